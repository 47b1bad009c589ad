#include "queue/store/embedded/state.h"

#include <stdlib.h>
#include <string.h>

enum {
    RECORD_OVERHEAD = 64 * 1024,  /* More than all of a job's record but its payload. */
    FILE_SIZE_LEAST = 192 * 1024, /* Half of it holds any record of a set. */
    COPY_GROWTH = 24, /* A copy has the job's status of today, whose numbers take more bytes. */
    RECORD_HEADERS = RECORD_HEADER_SIZE + 2 * FRAME_HEADER_SIZE
};

bool embedded_usable(const struct embedded *store)
{
    return !store->closing && !log_failed(store->log);
}

/* docs/storage.md says why each part is there. */
static uint64_t room_to_leave(const struct embedded *store, enum write_class class)
{
    if (class == WRITE_COMPACTION) {
        return 0;
    }
    uint32_t segment_size = log_segment_size(store->log);
    uint64_t for_copies =
        COPY_GROWTH * (hashtable_count(store->index.jobs) + skiplist_count(store->index.owed));
    if (class <= WRITE_CALLBACK) {
        return for_copies + store->index.ending_bytes +
               (class == WRITE_NEW ? segment_size / 2 : segment_size / 8 * 3) +
               log_usage(store->log).live / 500;
    }
    return for_copies + (class == WRITE_CLAIM ? segment_size / 4 : 0);
}

bool embedded_has_room(const struct embedded *store, enum write_class class, size_t size)
{
    log_follow_limit(store->log);
    int64_t room = log_room(store->log);
    if (class == WRITE_COMPACTION) {
        room += log_kept_back(store->log);
    }
    return room >= (int64_t)(room_to_leave(store, class) + size + RECORD_HEADERS);
}

bool embedded_room_coming(const struct embedded *store, enum write_class class)
{
    return !log_disk_full(store->log) ||
           (class != WRITE_NEW && !log_cramped(store->log) && !store->compaction.starved &&
            (store->compaction.phase != COMPACTION_IDLE || log_recycling(store->log) ||
             compaction_wanted(store)));
}

void embedded_keep_room(struct embedded *store)
{
    log_keep_room(store->log, room_to_leave(store, WRITE_NEW) + log_segment_size(store->log) +
                                  store->room_asked);
}

static void await_idle_keys(struct embedded *store)
{
    int64_t at_ms = keys_next_idle_ms(&store->index.flows.keys);
    if (at_ms != INT64_MAX) {
        alarm_set_by(&store->upkeep, at_ms);
    }
}

enum write_result embedded_write(struct embedded *store, const struct record *record,
                                 enum write_class class)
{
    buffer_clear(&store->body);
    record_encode(record, &store->body);
    if (store->body.failed) {
        return WRITE_FAILED;
    }
    bool has_room = embedded_has_room(store, class, store->body.size);
    if (store->body.size + RECORD_HEADERS > log_segment_size(store->log) / 2 ||
        (class <= WRITE_CALLBACK && store->body.size > log_size_limit(store->log) / 3)) {
        return WRITE_TOO_LARGE;
    }
    if (!has_room) {
        return WRITE_NO_ROOM;
    }
    struct place place;
    if (!log_prepare(store->log, store->body.size, &place) || !schedule_ids_apply(store, record) ||
        !index_apply(&store->index, record, place)) {
        return WRITE_FAILED;
    }
    log_append(store->log, buffer_slice(&store->body));
    store->compaction.added += class <= WRITE_CALLBACK ? place.size : 0;
    embedded_keep_room(store);
    await_idle_keys(store);
    return WRITE_DONE;
}

void embedded_end_request(struct embedded *store, uint64_t revision)
{
    index_end_request(&store->index, revision);
    await_idle_keys(store);
}

static void tell_if_owed(const struct embedded *store)
{
    if (skiplist_count(store->index.owed) > 0 && store->watcher.owed != NULL) {
        store->watcher.owed(store->watcher.context);
    }
}

enum write_result embedded_advance(struct embedded *store, struct record *record,
                                   struct slice queue, enum write_class class)
{
    const struct job_status *status = &record->status;
    record->status.revision = store->index.last_revision + 1;
    if (status->leased || status->placeholder) {
        leases_expect(store);
    }
    enum write_result result = embedded_write(store, record, class);
    if (result != WRITE_DONE) {
        return result;
    }
    upkeep_note(store, status);
    if (store->index.uncapped != NULL && store->watched) {
        store->watcher.due(store->watcher.context, index_queue_name(store->index.uncapped), 0);
    }
    store->index.uncapped = NULL;
    if (store->watched && status->state == JOB_SCHEDULED) {
        store->watcher.due(store->watcher.context, queue, status->run_at_ms);
    } else if (store->watched && job_state_ended(status->state)) {
        store->watcher.ended(store->watcher.context, record->name);
        tell_if_owed(store);
    }
    return WRITE_DONE;
}

static void on_progress(void *context)
{
    struct embedded *store = context;
    compaction_step(store); /* First, so that a spare is made from an old segment if it can be. */
    operations_progress(store);
    compaction_step(store);
    embedded_keep_room(store);
}

static void on_failure(void *context, const char *message)
{
    struct embedded *store = context;
    store->runtime->timer_start(store->answer_timer, 0);
    store->options.failed(store->options.context, message);
}

static void on_flow_due(void *context, const struct index_queue *queue, int64_t at_ms)
{
    struct embedded *store = context;
    if (store->watched) {
        store->watcher.due(store->watcher.context, index_queue_name(queue), at_ms);
    }
}

static void watch(struct store *base, const struct store_watcher *watcher)
{
    struct embedded *store = (struct embedded *)base;
    store->watched = watcher != NULL;
    if (watcher == NULL) {
        return;
    }
    store->watcher = *watcher;
    store->index.flows.due = on_flow_due;
    store->index.flows.context = store;
    for (uint32_t number = 0; number < store->index.queue_slots; number++) {
        const struct index_queue *queue = store->index.queues[number];
        if (queue == NULL || queue->place.size == 0) {
            continue;
        }
        struct slice settings = buffer_slice(&queue->settings);
        watcher->queue_changed(watcher->context, index_queue_name(queue), &settings);
        const struct skipnode *first = skiplist_first(queue->sets[JOB_SCHEDULED]);
        if (first != NULL) {
            watcher->due(watcher->context, index_queue_name(queue), entry_time(first));
        }
    }
    tell_if_owed(store);
    leases_report_orphans(store);
}

static uint64_t size_of(struct store *base)
{
    return log_size(((struct embedded *)base)->log);
}

static void free_store(struct embedded *store)
{
    index_release(&store->index);
    skiplist_free(store->schedule_ids);
    log_free(store->log);
    disk_free(store->own_disk);
    alarm_release(&store->upkeep);
    store->runtime->timer_free(store->answer_timer);
    store->runtime->timer_free(store->orphan_timer);
    store->runtime->timer_free(store->lease_timer);
    store->runtime->timer_free(store->compaction.timer);
    buffer_free(&store->compaction.file);
    buffer_free(&store->body);
    buffer_free(&store->spec);
    buffer_free(&store->words);
    free(store->folder);
    free(store);
}

static void close_store(struct store *base)
{
    struct embedded *store = (struct embedded *)base;
    store->closing = true;
    do {
        operations_progress(store);
        log_finish(store->log);
    } while (operations_pending(store));
    leases_close(store);
    free_store(store);
}

static bool make_parts(struct embedded *store)
{
    struct runtime *runtime = store->runtime;
    const struct embedded_options *options = &store->options;
    uint32_t least_size = 3 * (options->max_payload + RECORD_OVERHEAD);
    uint32_t size = options->segment_size > least_size ? options->segment_size : least_size;
    uint64_t limit = options->disk->size_limit(options->disk);
    struct log_options log_options = {
        .folder = store->folder = strdup(options->folder),
        .disk = options->disk,
        .segment_size = limit < size && limit >= FILE_SIZE_LEAST ? (uint32_t)limit : size,
        .context = store,
        .progressed = on_progress,
        .failed = on_failure,
    };
    store->log = log_new(runtime, &log_options);
    store->answer_timer = runtime->timer_new(runtime, operations_progress, store);
    store->orphan_timer = runtime->timer_new(runtime, leases_report_orphans, store);
    store->lease_timer = runtime->timer_new(runtime, leases_watch_clock, store);
    store->compaction.timer = runtime->timer_new(runtime, compaction_step, store);
    return store->folder != NULL && store->log != NULL && store->answer_timer != NULL &&
           store->orphan_timer != NULL && store->lease_timer != NULL &&
           store->compaction.timer != NULL &&
           index_init(&store->index, runtime, store->log, &options->limits.sets) &&
           alarm_init(&store->upkeep, runtime, upkeep_run, store);
}

static bool start(struct embedded *store, struct buffer *error)
{
    if (store->options.disk == NULL) {
        store->options.disk = store->own_disk = disk_new(store->options.folder, true, error);
        if (store->own_disk == NULL) {
            return false;
        }
    }
    if (!make_parts(store)) {
        buffer_printf(error, "out of memory");
        return false;
    }
    bool recovered = load_index(store, error);
    if (recovered && !schedule_ids_load(store)) {
        buffer_printf(error, "out of memory");
        return false;
    }
    return recovered;
}

struct store *embedded_open(struct runtime *runtime, const struct embedded_options *options,
                            struct buffer *error)
{
    struct embedded *store = malloc(sizeof *store);
    if (store == NULL) {
        buffer_printf(error, "out of memory");
        return NULL;
    }
    *store = (struct embedded){
        .store = {.watch = watch, .size = size_of, .close = close_store},
        .runtime = runtime,
        .options = *options,
    };
    if (!start(store, error)) {
        free_store(store);
        return NULL;
    }
    writes_install(&store->store);
    reads_install(&store->store);
    claims_install(&store->store);
    commands_install(&store->store);
    store->clock_offset_ms = runtime->wall_ms(runtime) - runtime->mono_ms(runtime);
    leases_open(store);
    leases_watch_clock(store);
    store->upkeep.fires_at_steps = true;
    alarm_set_by(&store->upkeep, 0);
    embedded_keep_room(store);
    return &store->store;
}
