/* An operation's way from waiting for room, through the sync and the reads, to its answer. */
#include "queue/store/embedded/state.h"

#include <stdlib.h>
#include <string.h>

#include "queue/job/job_codec.h"

/* Large answers are read so much for each turn of the loop, and small ones pass them. */
enum {
    LARGE_BYTES = 64 * 1024,
    TURN_BYTES = 4 << 20,
    READING_BYTES_MAX = 32 << 20
};

/* A whole batch may have waited, for room in the log or for a slow sync. */
enum {
    TURN_WRITES = 256,
    TURN_ANSWERS = 512
};

enum {
    CACHE_LINE = 64
};

void operation_list_add(struct operation_list *list, struct operation *operation)
{
    operation->next = NULL;
    *(list->first == NULL ? &list->first : &list->last->next) = operation;
    list->last = operation;
}

struct operation *operation_list_take(struct operation_list *list)
{
    struct operation *operation = list->first;
    list->first = operation->next;
    return operation;
}

static struct operation *make_operation(struct store *store, struct slice name, size_t room_size,
                                        void *context)
{
    struct operation *operation = malloc(sizeof *operation + room_size);
    if (operation == NULL) {
        return NULL;
    }
    *operation = (struct operation){
        .store = (struct embedded *)store,
        .answer = operation_answer_job,
        .context = context,
        .name = {operation->name_room, 0},
        .number = -1,
    };
    /* A name too long to exist becomes the empty one, which does not exist either. */
    if (name.size > 0 && name.size <= JOB_ID_MAX) {
        memcpy(operation->name_room, name.data, name.size);
        operation->name.size = name.size;
    }
    return operation;
}

struct operation *operation_new(struct store *store, struct slice name, void *context)
{
    operations_run_gathered((struct embedded *)store);
    return make_operation(store, name, JOB_ID_MAX, context);
}

struct operation *operation_new_put(struct store *store, const struct job *job, struct slice name,
                                    void *context)
{
    struct operation *operation = make_operation(store, name, name.size, context);
    if (operation != NULL) {
        operation->job = job;
        operation->id_hash =
            hashtable_hash(operation->store->index.jobs, job->id.data, job->id.size);
    }
    return operation;
}

void operation_answer_job(struct operation *operation, const struct job *jobs)
{
    bool worked = operation->status != STORE_UNAVAILABLE;
    struct store_answer answer = {operation->status, worked && operation->changed, jobs,
                                  operation->number};
    if (answer.changed && jobs == NULL) {
        answer.job = operation->job;
    }
    operation->on_answer(operation->context, &answer);
}

size_t operation_count(const struct operation *operation)
{
    return operation->snapshots.size / sizeof(struct snapshot);
}

static struct snapshot *snapshot_at(const struct operation *operation, size_t i)
{
    return (struct snapshot *)operation->snapshots.data + i;
}

static bool reserve_snapshot(struct operation *operation)
{
    return buffer_reserve(&operation->snapshots, sizeof(struct snapshot)) != NULL;
}

/* Lists the records to read for a snapshot: none, one, or its job's and then its history's. */
static size_t places_of(const struct snapshot *snapshot, struct place places[2])
{
    places[0] = snapshot->spec;
    places[1] = snapshot->history;
    if (snapshot->spec.size == 0) {
        return 0;
    }
    return snapshot->history.size == 0 || snapshot->history.at == snapshot->spec.at ? 1 : 2;
}

struct snapshot *operation_snapshot(struct operation *operation, const struct skipnode *job,
                                    bool brief)
{
    struct record record = index_describe(&operation->store->index, job);
    return operation_snapshot_of(operation, &record, brief ? (struct place){0} : entry_spec(job));
}

struct snapshot *operation_snapshot_of(struct operation *operation, const struct record *record,
                                       struct place spec)
{
    if (!reserve_snapshot(operation)) {
        operation->status = STORE_UNAVAILABLE;
        return NULL;
    }
    struct snapshot *snapshot = snapshot_at(operation, operation_count(operation));
    operation->snapshots.size += sizeof *snapshot;
    snapshot->status = record->status;
    snapshot->status.forced = (record->route & ROUTE_FORCED) != 0;
    snapshot->spec = spec;
    snapshot->history = record->older_history;
    snapshot->id_size = record->name.size;
    memcpy(snapshot->id, record->name.data, record->name.size);

    struct place places[2];
    for (size_t i = 0, count = places_of(snapshot, places); i < count; i++) {
        log_pin(operation->store->log, places[i]);
        operation->snapshot_bytes += places[i].size;
    }
    return snapshot;
}

static void conclude(struct operation *operation, const struct job *jobs)
{
    for (size_t i = 0; i < operation_count(operation); i++) {
        struct place places[2];
        for (size_t k = 0, count = places_of(snapshot_at(operation, i), places); k < count; k++) {
            log_unpin(operation->store->log, places[k]);
        }
    }
    operation->answer(operation, jobs);
    buffer_free(&operation->snapshots);
    buffer_free(&operation->data);
    free(operation);
}

static void fail(struct operation *operation)
{
    operation->status = STORE_UNAVAILABLE;
    conclude(operation, NULL);
}

static bool decode_item(const struct log_read_item *item, struct slice id, struct record *record)
{
    struct slice bytes = {item->data, item->place.size};
    struct slice body;
    return frame_next_record(&bytes, &body) && record_decode(body, record) &&
           slice_equal(record->name, id);
}

/* Returns the item after the job's own, or NULL once the log has failed. */
static const struct log_read_item *decode_job(struct log *log, const struct snapshot *snapshot,
                                              const struct log_read_item *item, struct job *job)
{
    *job = (struct job){.id = {snapshot->id, snapshot->id_size}, .status = snapshot->status};
    struct place places[2];
    for (size_t i = 0, count = places_of(snapshot, places); i < count; i++, item++) {
        struct record record;
        if (!decode_item(item, job->id, &record) ||
            (i == 0 && !job_spec_decode(record.spec, &job->spec))) {
            log_fail_damaged(log, item->place.at);
            return NULL;
        }
        if (i == 0) {
            job->queue = record.queue;
            job->spec.tags = record.tags;
        }
        if (item->place.at == snapshot->history.at) {
            job->history = record.history;
        }
    }
    return item;
}

static void decode_and_answer(struct operation *operation)
{
    struct log *log = operation->store->log;
    struct job *jobs = (struct job *)operation->data.data;
    const struct log_read_item *item = operation->read.items;
    for (size_t i = 0; i < operation_count(operation) && item != NULL && !log_failed(log); i++) {
        item = decode_job(log, snapshot_at(operation, i), item, &jobs[i]);
    }
    if (log_failed(log)) {
        fail(operation);
    } else {
        conclude(operation, jobs);
    }
}

static void on_read(struct log_read *read)
{
    struct operation *operation = (struct operation *)read;
    struct embedded *store = operation->store;
    store->reading_in_order -= operation->in_order;
    store->reading_bytes -= operation->snapshot_bytes;
    if (store->large.first != NULL) {
        store->runtime->timer_start(store->answer_timer, 0);
    }
    decode_and_answer(operation);
}

bool operation_reserve_read(struct operation *operation, const struct skipnode *job)
{
    size_t each = sizeof(struct job) + 2 * sizeof(struct log_read_item);
    size_t size = (operation_count(operation) + 1) * each + operation->snapshot_bytes +
                  entry_spec(job).size + entry_history(job).size;
    if (size > operation->data.capacity) {
        struct buffer larger = {0}; /* To grow the old one would copy it, though it is empty. */
        if (buffer_reserve(&larger, size + operation->data.capacity) == NULL) {
            return false;
        }
        buffer_free(&operation->data);
        operation->data = larger;
    }
    return reserve_snapshot(operation);
}

/* One block holds the jobs, the list of reads, and the bytes read. */
static bool plan_reads(struct operation *operation)
{
    size_t count = operation_count(operation);
    size_t jobs_size = count * sizeof(struct job);
    size_t items_size = 2 * count * sizeof(struct log_read_item);
    char *block =
        buffer_reserve(&operation->data, jobs_size + items_size + operation->snapshot_bytes);
    if (block == NULL) {
        return false;
    }
    struct log_read *read = &operation->read;
    *read =
        (struct log_read){.items = (struct log_read_item *)(block + jobs_size), .done = on_read};
    char *data = block + jobs_size + items_size;
    for (size_t i = 0; i < count; i++) {
        struct place places[2];
        for (size_t k = 0, n = places_of(snapshot_at(operation, i), places); k < n; k++) {
            read->items[read->count++] = (struct log_read_item){places[k], data, -1};
            data += places[k].size;
        }
    }
    return true;
}

static void load_and_answer(struct operation *operation)
{
    struct embedded *store = operation->store;
    bool has_jobs = operation_count(operation) > 0;
    if (log_failed(store->log) || operation->status == STORE_UNAVAILABLE ||
        (has_jobs && !plan_reads(operation))) {
        fail(operation);
    } else if (!has_jobs) {
        conclude(operation, NULL);
    } else if (log_read(store->log, &operation->read,
                        operation->in_order && store->reading_in_order > 0)) {
        decode_and_answer(operation);
    } else {
        store->reading_in_order += operation->in_order;
        store->reading_bytes += operation->snapshot_bytes;
    }
}

void operation_finish(struct operation *operation)
{
    struct embedded *store = operation->store;
    operation->durable_at = log_appended(store->log);
    operation_list_add(&store->syncing, operation);
    if (operation->durable_at == log_durable(store->log) || log_failed(store->log)) {
        store->runtime->timer_start(store->answer_timer, 0);
    }
}

void operation_finish_promptly(struct operation *operation)
{
    operation_list_add(&operation->store->prompt, operation);
    operation->store->runtime->timer_start(operation->store->answer_timer, 0);
}

void operation_take_turn(struct operation *operation,
                         void (*next)(struct operation *operation, const struct job *jobs),
                         void *context)
{
    operation->answer = next;
    operation->context = context;
    operation_finish_promptly(operation);
}

static void run_writes(struct embedded *store, struct operation_list *queue)
{
    for (size_t planned = 0, done = 0; queue->first != NULL; planned--, done++) {
        if (done == TURN_WRITES) {
            store->runtime->timer_start(store->answer_timer, 0);
            return;
        }
        struct operation *operation = queue->first;
        if (queue == &store->puts && planned == 0) {
            planned = plan_puts(&store->index, operation);
        }
        if (!embedded_usable(store)) {
            operation->status = STORE_UNAVAILABLE;
        } else if (queue == &store->puts && compaction_lags(store)) {
            return;
        } else if (!operation->write(operation)) {
            if (embedded_room_coming(store, queue == &store->puts ? WRITE_NEW : WRITE_END)) {
                return;
            }
            operation->status = STORE_DISK_FULL;
        }
        operation_finish(operation_list_take(queue));
    }
}

void operation_write(struct operation *operation)
{
    struct operation_list *queue = &operation->store->writes;
    operation_list_add(queue, operation);
    if (queue->first == operation) {
        run_writes(operation->store, queue);
    }
}

void operation_put(struct operation *operation)
{
    struct embedded *store = operation->store;
    bool held_up = store->puts.first != NULL && store->puts_gathered == 0;
    operation_list_add(&store->puts, operation);
    if (!held_up && ++store->puts_gathered == SKIPLIST_PLAN_MAX) {
        operations_run_gathered(store);
    } else if (!held_up) {
        store->runtime->timer_start(store->answer_timer, 0);
    }
}

void operations_run_gathered(struct embedded *store)
{
    if (store->puts_gathered > 0) {
        store->puts_gathered = 0;
        run_writes(store, &store->puts);
    }
}

static void answer_in_turn(struct operation *operation)
{
    /* While a sync ran, other work has pushed a batch's operations out of the cache. */
    for (size_t at = 0; operation->next != NULL && at < sizeof *operation; at += CACHE_LINE) {
        __builtin_prefetch((const char *)operation->next + at);
    }
    if (operation->snapshot_bytes > LARGE_BYTES && !operation->in_order) {
        operation_list_add(&operation->store->large, operation);
    } else {
        load_and_answer(operation);
    }
}

static void answer_large(struct embedded *store)
{
    for (size_t bytes = 0;
         store->large.first != NULL && store->reading_bytes < READING_BYTES_MAX;) {
        if (bytes >= TURN_BYTES) {
            store->runtime->timer_start(store->answer_timer, 0);
            return;
        }
        bytes += store->large.first->snapshot_bytes;
        load_and_answer(operation_list_take(&store->large));
    }
}

void operations_progress(void *context)
{
    struct embedded *store = context;
    operations_run_gathered(store);
    run_writes(store, &store->writes);
    run_writes(store, &store->puts);
    commands_progress(store);

    /* What the callbacks ask for is answered in a later pass, so that none can hog the loop. */
    struct operation_list prompt = store->prompt;
    const struct operation *last = store->syncing.first != NULL ? store->syncing.last : NULL;
    store->prompt.first = NULL;
    while (prompt.first != NULL) {
        answer_in_turn(operation_list_take(&prompt));
    }
    for (int taken = 0;
         last != NULL &&
         (store->syncing.first->durable_at <= log_durable(store->log) || log_failed(store->log));
         taken++) {
        if (taken == TURN_ANSWERS) {
            store->runtime->timer_start(store->answer_timer, 0);
            break;
        }
        last = store->syncing.first != last ? last : NULL;
        answer_in_turn(operation_list_take(&store->syncing));
    }
    answer_large(store);
}

bool operations_pending(const struct embedded *store)
{
    return store->puts.first != NULL || store->commands.first != NULL ||
           store->writes.first != NULL || store->prompt.first != NULL ||
           store->large.first != NULL || store->syncing.first != NULL;
}
