/*
 * Frees disk by copying what still matters out of the oldest segment, a slice at a time, and then
 * removing it. Going strictly by age means that a record that ended or dropped a job never goes
 * before the record that made it.
 */
#include "queue/store/embedded/state.h"

#include <string.h>

#include "queue/store/embedded/index/owed.h"

/* A due job waits for the slice that is being copied, and its claim shares that slice's sync. */
enum {
    SLICE_BYTES = 64 * 1024,
    HURRIED_SLICE_BYTES = 256 * 1024,
    RECORD_COST = 128, /* A slice looks at one record, at most, for so many of its bytes. */
    SET_BYTE_COST = 2, /* Each of a set record's many members is looked up. */
    RETRY_MS = 20
};

static uint64_t tolerated_dead(const struct embedded *store, struct log_usage usage)
{
    return log_segment_size(store->log) / 2 + usage.live / 2;
}

bool compaction_wanted(const struct embedded *store)
{
    struct log_usage usage = log_usage(store->log);
    if (log_cramped(store->log) || (usage.oldest != 0 && usage.oldest_live == 0)) {
        return !log_cramped(store->log);
    }
    if (!log_disk_full(store->log)) {
        return usage.dead > tolerated_dead(store, usage);
    }
    /* The share of live data keeps the frame headers of the copies from counting as a gain. */
    return usage.dead + usage.head_dead > log_segment_size(store->log) / 8 + usage.live / 1000;
}

/* Far behind, it lets writers add half a segment for each that it frees, so the log stays bounded.
 */
bool compaction_lags(const struct embedded *store)
{
    if (store->compaction.added < log_segment_size(store->log) / 2 || log_disk_full(store->log)) {
        return false;
    }
    struct log_usage usage = log_usage(store->log);
    return usage.dead > 2 * tolerated_dead(store, usage);
}

static struct embedded *owner_of(struct task *task)
{
    return (struct embedded *)((char *)task - offsetof(struct embedded, compaction.task));
}

static void run_load(struct task *task)
{
    struct embedded *store = owner_of(task);
    struct compaction *self = &store->compaction;
    self->error = segment_load(store->options.disk, self->segment, SIZE_MAX, &self->file);
}

static void on_loaded(struct task *task)
{
    struct embedded *store = owner_of(task);
    struct compaction *self = &store->compaction;
    if (self->error != 0) {
        struct segment_name name = segment_name(self->segment);
        log_fail(store->log, "cannot read %s/%s: %s", store->folder, name.text,
                 strerror(-self->error));
    }
    self->phase = COMPACTION_COPYING;
    compaction_step(store);
}

/* Turns an old record into its copy for today. False if nothing needs it any more. */
static bool update_record(const struct index *index, struct record *record, uint64_t at)
{
    if (record->type == RECORD_QUEUE) {
        const struct index_queue *queue = index_find_queue(index, record->name);
        return queue != NULL && queue->place.at == at;
    }
    bool of_job =
        record->type == RECORD_JOB || record->type == RECORD_OWED || record->history.size > 0;
    const struct skipnode *job = of_job ? index_find(index, record->name) : NULL;
    struct record now;
    if (job != NULL && (entry_spec(job).at == at || entry_history(job).at == at)) {
        now = index_describe(index, job);
    } else if (of_job && owed_describe_at(index, record->name, at, &now)) {
        record->type = RECORD_OWED;
    } else {
        return false;
    }
    record->status = now.status;
    record->route = now.route;
    if (now.older_history.at == at) {
        record->older_history = (struct place){0};
    } else {
        record->older_history = now.older_history;
        record->history = (struct slice){0};
    }
    return true;
}

static uint64_t position(const struct compaction *self, const char *at)
{
    return (uint64_t)self->segment << 32 | (uint64_t)(at - self->file.data);
}

static bool write_copy(struct embedded *store, const struct record *record)
{
    enum write_result result = embedded_write(store, record, WRITE_COMPACTION);
    if (result == WRITE_NO_ROOM && !store->compaction.starved) {
        store->runtime->timer_start(store->answer_timer, 0); /* For writes that counted on it. */
    }
    store->compaction.starved = result == WRITE_NO_ROOM;
    return result == WRITE_DONE;
}

/* False if it has to wait. Adds the bytes it copied. */
static bool copy_next(struct embedded *store, size_t *copied)
{
    struct compaction *self = &store->compaction;
    if (self->records.size == 0) {
        bool seal;
        if (!frame_read(buffer_slice(&self->file), self->salt, self->next_frame, &self->records,
                        &seal)) {
            log_fail_damaged(store->log, position(self, self->file.data + self->next_frame));
            return false;
        }
        self->next_frame += FRAME_HEADER_SIZE + self->records.size;
        return true;
    }
    uint64_t at = position(self, self->records.data);
    struct slice rest = self->records;
    struct slice body;
    struct record record;
    if (!frame_next_record(&rest, &body) || !record_decode(body, &record)) {
        log_fail_damaged(store->log, at);
        return false;
    }
    *copied += record.type == RECORD_SET ? body.size * SET_BYTE_COST : 0;
    if (record.type == RECORD_SET
            ? sets_update_record(&store->index.sets, &record, self->segment, &store->spec)
            : update_record(&store->index, &record, at)) {
        if (!write_copy(store, &record)) {
            return false;
        }
        *copied += body.size;
    }
    self->records = rest;
    return true;
}

/* Slices are small while it keeps the pace that compaction_lags would enforce. */
static size_t slice_bytes(const struct embedded *store)
{
    const struct compaction *self = &store->compaction;
    struct log_usage usage = log_usage(store->log);
    bool outpaced = 2 * self->added > self->next_frame + log_segment_size(store->log) / 8;
    bool hurried =
        outpaced || log_disk_full(store->log) || usage.dead > 3 * tolerated_dead(store, usage);
    return hurried ? HURRIED_SLICE_BYTES : SLICE_BYTES;
}

/* Returns how long to wait before the next step. */
static int64_t copy_slice(struct embedded *store)
{
    struct compaction *self = &store->compaction;
    size_t copied = 0;
    size_t most = slice_bytes(store);
    for (size_t i = 0; log_usage(store->log).oldest_live > 0; i++) {
        if (i == most / RECORD_COST || copied >= most) {
            return 0;
        }
        /* The members of a deleted set count as live until it is swept. */
        if (!SLIST_EMPTY(&store->index.sets.deleted) || !copy_next(store, &copied)) {
            return RETRY_MS;
        }
    }
    struct record first = {.type = RECORD_FIRST, .first_segment = self->segment + 1};
    if (!write_copy(store, &first)) {
        return RETRY_MS;
    }
    self->phase = COMPACTION_RETIRING;
    return 0;
}

static void begin(struct embedded *store)
{
    struct compaction *self = &store->compaction;
    if (log_usage(store->log).oldest == 0 && !log_seal(store->log)) {
        return;
    }
    struct log_usage usage = log_usage(store->log);
    self->added = 0;
    self->segment = usage.oldest;
    self->salt = usage.oldest_salt;
    self->next_frame = SEGMENT_HEADER_SIZE;
    self->records = (struct slice){0};
    self->phase = COMPACTION_SEALING;
    self->durable_at = log_appended(store->log);
}

void compaction_step(void *context)
{
    struct embedded *store = context;
    struct compaction *self = &store->compaction;
    if (embedded_usable(store) && self->phase == COMPACTION_IDLE && compaction_wanted(store)) {
        begin(store);
    } else if (self->phase == COMPACTION_IDLE) {
        buffer_free(&self->file); /* Not between segments: unmapping it stalls the loop. */
    }
    if (!embedded_usable(store) || log_cramped(store->log) ||
        log_durable(store->log) < self->durable_at) {
        return;
    }
    if (self->phase == COMPACTION_SEALING && log_usage(store->log).oldest_live > 0) {
        self->phase = COMPACTION_LOADING;
        self->task = (struct task){.run = run_load, .done = on_loaded};
        store->runtime->submit(store->runtime, LANE_UPKEEP, &self->task);
    } else if (self->phase == COMPACTION_SEALING || self->phase == COMPACTION_COPYING) {
        self->phase = COMPACTION_COPYING;
        store->runtime->timer_start(self->timer, copy_slice(store));
        self->durable_at = log_appended(store->log);
    } else if (self->phase == COMPACTION_RETIRING) {
        if (log_retire_oldest(store->log)) {
            self->phase = COMPACTION_IDLE;
        } else {
            store->runtime->timer_start(self->timer, RETRY_MS);
        }
    }
}
