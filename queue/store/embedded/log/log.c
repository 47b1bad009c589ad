#include "queue/store/embedded/log/state.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

struct log *log_new(struct runtime *runtime, const struct log_options *options)
{
    struct log *log = malloc(sizeof *log);
    if (log == NULL) {
        return NULL;
    }
    *log = (struct log){
        .runtime = runtime,
        .options = *options,
        .first = 1,
        .marked = true,
        .size_limit = UINT32_MAX,
        .commit_timer = runtime->timer_new(runtime, log_on_commit_timer, log),
        .mark_timer = runtime->timer_new(runtime, log_on_mark_timer, log),
        .spare_timer = runtime->timer_new(runtime, log_on_spare_timer, log),
        .commit.file = -1,
    };
    if (log->commit_timer == NULL || log->mark_timer == NULL || log->spare_timer == NULL) {
        log_free(log);
        return NULL;
    }
    return log;
}

void log_free(struct log *log)
{
    if (log == NULL) {
        return;
    }
    for (uint32_t number = log->first; number < log_end(log); number++) {
        log_close_file(log, log_segment(log, number));
    }
    if (log->commit.file >= 0) {
        log->options.disk->close(log->options.disk, log->commit.file);
    }
    log->runtime->timer_free(log->commit_timer);
    log->runtime->timer_free(log->mark_timer);
    log->runtime->timer_free(log->spare_timer);
    buffer_free(&log->segments);
    buffer_free(&log->reused);
    free(log);
}

void log_fail(struct log *log, const char *format, ...)
{
    if (log->failed) {
        return;
    }
    log->failed = true;
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    log->options.failed(log->options.context, message);
}

void log_fail_damaged(struct log *log, uint64_t at)
{
    struct segment_name name = segment_name((uint32_t)(at >> 32));
    log_fail(log, "%s/%s is damaged at offset %u", log->options.folder, name.text, (uint32_t)at);
}

bool log_failed(const struct log *log)
{
    return log->failed;
}

uint32_t log_end(const struct log *log)
{
    return log->first + (uint32_t)(log->segments.size / sizeof(struct segment));
}

struct segment *log_segment(const struct log *log, uint32_t number)
{
    if (number < log->first || number >= log_end(log)) {
        return NULL;
    }
    return (struct segment *)log->segments.data + (number - log->first);
}

bool log_add_segment(struct log *log, const struct segment_header *header)
{
    struct segment segment = {header->salt, header->size, SEGMENT_HEADER_SIZE, .file = -1};
    buffer_append(&log->segments, &segment, sizeof segment);
    return !log->segments.failed;
}

/* During a replay, a record can point at one whose segment is gone; a later one moves it. */
static void add_live(struct log *log, struct place place, int64_t bytes)
{
    struct segment *segment = log_segment(log, (uint32_t)(place.at >> 32));
    if (segment != NULL) {
        segment->live += (uint32_t)bytes;
        log->live += (uint64_t)bytes;
    }
}

void log_retain(struct log *log, struct place place)
{
    add_live(log, place, place.size);
}

void log_release(struct log *log, struct place place)
{
    add_live(log, place, -(int64_t)place.size);
}

struct log_usage log_usage(const struct log *log)
{
    const struct segment *oldest = log_segment(log, log->first);
    const struct segment *head = log_segment(log, log->head);
    return (struct log_usage){
        .live = log->live,
        .dead = log->full_bytes - (log->live - head->live),
        .head_dead = head->used - head->live,
        .oldest = log->first < log->head ? log->first : 0,
        .oldest_live = oldest->live,
        .oldest_salt = oldest->salt,
    };
}

uint64_t log_size(const struct log *log)
{
    uint64_t size = 0;
    for (uint32_t number = log->first; number < log_end(log); number++) {
        size += log_segment(log, number)->size;
    }
    return size;
}
