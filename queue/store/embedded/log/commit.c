/* Appending to the log. What gathers while one sync runs goes out together in the next. */
#include "queue/store/embedded/log/state.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

/*
 * Damage to the last frame looks like a torn write. So a log that falls idle, or is closed, gets
 * an empty frame, which proves that the one before it was synced.
 */
enum {
    MARK_AFTER_MS = 200
};

/* So many are synced without waiting for the turn's other requests, which are read meanwhile. */
enum {
    PROMPT_RECORDS = 32
};

/* A synced frame's memory serves the next, which need then not be copied as it grows. */
enum {
    REUSED_BYTES_MAX = 1024 * 1024
};

static void free_frames(struct log *log, struct frame *frame)
{
    while (frame != NULL) {
        struct frame *next = frame->next;
        if (log->reused.data == NULL && frame->bytes.capacity <= REUSED_BYTES_MAX) {
            log->reused = (struct buffer){frame->bytes.data, 0, frame->bytes.capacity};
            frame->bytes = (struct buffer){0};
        }
        buffer_free(&frame->bytes);
        free(frame);
        frame = next;
    }
}

static int write_frame(struct disk *disk, struct commit *commit, struct frame *frame)
{
    if (commit->file_segment != frame->segment) {
        if (commit->file >= 0) {
            disk->close(disk, commit->file);
        }
        struct segment_name name = segment_name(frame->segment);
        commit->file_segment = frame->segment;
        commit->file = disk->open(disk, name.text, false);
    }
    if (commit->file < 0) {
        return commit->file;
    }
    struct buffer *bytes = &frame->bytes;
    frame_write_header(bytes->data, frame->salt, frame->offset,
                       (uint32_t)bytes->size - FRAME_HEADER_SIZE, frame->seal);
    int result = disk->write(disk, commit->file, bytes->data, bytes->size, frame->offset);
    return result != 0 ? result : disk->sync(disk, commit->file);
}

/* Recovery counts on this: no frame is written before the one ahead of it is synced. */
static void run_commit(struct task *task)
{
    struct log *log = LOG_OF(task, commit.task);
    struct commit *commit = &log->commit;
    int64_t began_us = metrics_stopwatch_us();
    for (struct frame *frame = commit->frames; frame != NULL && commit->error == 0;
         frame = frame->next) {
        commit->error = write_frame(log->options.disk, commit, frame);
    }
    commit->took_us = metrics_stopwatch_us() - began_us;
}

static void on_committed(struct task *task)
{
    struct log *log = LOG_OF(task, commit.task);
    free_frames(log, log->commit.frames);
    log->commit.frames = NULL;
    if (log->commit.error != 0) {
        /* The kernel may have dropped the pages, so a second sync could succeed and lie. */
        struct segment_name name = segment_name(log->commit.file_segment);
        log_fail(log, "cannot write and sync %s/%s: %s", log->options.folder, name.text,
                 strerror(-log->commit.error));
        return;
    }
    histogram_add(&log->runtime->metrics.sync, log->commit.took_us);
    log->durable = log->commit.appended;
    log_on_commit_timer(log);
    log->options.progressed(log->options.context);
    if (log->commit.frames == NULL && !log->marked) {
        log->runtime->timer_start(log->mark_timer, MARK_AFTER_MS);
    }
}

void log_on_commit_timer(void *context)
{
    struct log *log = context;
    if (log->waiting == NULL || log->commit.frames != NULL || log->failed) {
        return;
    }
    log->commit.task = (struct task){.run = run_commit, .done = on_committed};
    log->commit.frames = log->waiting;
    log->commit.appended = log->appended;
    log->waiting = NULL;
    log->open = NULL;
    log->runtime->submit(log->runtime, LANE_COMMIT, &log->commit.task);
}

static bool open_frame(struct log *log)
{
    if (log->open != NULL) {
        return true;
    }
    struct frame *frame = calloc(1, sizeof *frame);
    if (frame == NULL) {
        return false;
    }
    frame->bytes = log->reused;
    log->reused = (struct buffer){0};
    if (buffer_reserve(&frame->bytes, FRAME_HEADER_SIZE) == NULL) {
        free(frame);
        return false;
    }
    struct segment *head = log_segment(log, log->head);
    frame->bytes.size = FRAME_HEADER_SIZE;
    frame->salt = head->salt;
    frame->segment = log->head;
    frame->offset = head->used;
    head->used += FRAME_HEADER_SIZE;

    struct frame **end = &log->waiting;
    while (*end != NULL) {
        end = &(*end)->next;
    }
    *end = log->open = frame;
    if (log->commit.frames == NULL) {
        log->runtime->timer_start(log->commit_timer, 0);
    }
    return true;
}

/* There must always be room left for an empty frame, to seal the segment with. */
static bool fits_in_head(const struct log *log, size_t size)
{
    size_t headers = log->open == NULL ? 2 * FRAME_HEADER_SIZE : FRAME_HEADER_SIZE;
    return (int64_t)(size + headers) <= log_head_left(log);
}

bool log_seal(struct log *log)
{
    if (log->head + 1 == log_end(log) || !open_frame(log)) {
        return false;
    }
    log->open->seal = true;
    log->open = NULL;
    log->full_bytes += log_segment(log, log->head)->used;
    log->head++;
    log->appended++;
    return true;
}

bool log_prepare(struct log *log, size_t body_size, struct place *place)
{
    size_t size = RECORD_HEADER_SIZE + body_size;
    if (log->failed || size > log->options.segment_size / 2 ||
        (!fits_in_head(log, size) && !log_seal(log)) || !open_frame(log)) {
        return false;
    }
    if (buffer_reserve(&log->open->bytes, size) == NULL) {
        log->open->bytes.failed = false; /* What the frame holds is still good. */
        return false;
    }
    *place = (struct place){(uint64_t)log->head << 32 | log_segment(log, log->head)->used,
                            (uint32_t)size};
    return true;
}

void log_append(struct log *log, struct slice body)
{
    frame_add_record(&log->open->bytes, body);
    assert(!log->open->bytes.failed);
    log_segment(log, log->head)->used += RECORD_HEADER_SIZE + (uint32_t)body.size;
    log->appended++;
    log->marked = false;
    if (log->commit.frames == NULL && log->appended - log->durable == PROMPT_RECORDS) {
        log->runtime->timer_start(log->commit_timer, TIMER_NEXT);
    }
}

uint64_t log_appended(const struct log *log)
{
    return log->appended;
}

uint64_t log_durable(const struct log *log)
{
    return log->durable;
}

void log_on_mark_timer(void *context)
{
    struct log *log = context;
    log_follow_limit(log);
    if (!log->marked && log->durable == log->appended && fits_in_head(log, 0)) {
        log->marked = open_frame(log);
    }
}

void log_finish(struct log *log)
{
    log->finishing = true;
    log_on_commit_timer(log);
    log->runtime->finish_tasks(log->runtime);
    log_on_mark_timer(log);
    log_on_commit_timer(log);
    log->runtime->finish_tasks(log->runtime);
    if (log->failed) {
        free_frames(log, log->waiting);
        log->waiting = NULL;
        log->open = NULL;
    }
}
