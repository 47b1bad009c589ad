/* The operations that change jobs and queues, claims apart. */
#include "queue/store/embedded/state.h"

#include "queue/job/callback.h"
#include "queue/job/job_codec.h"
#include "queue/job/scope.h"
#include "queue/store/embedded/index/owed.h"

static bool finish_with(struct operation *operation, enum store_status status)
{
    operation->status = status;
    return true;
}

static bool finish_unchanged(struct operation *operation, enum store_status status,
                             const struct skipnode *job)
{
    operation->status = status;
    operation_snapshot(operation, job, operation->cancel.brief);
    return true;
}

static bool finish_write(struct operation *operation, enum write_result result,
                         enum store_status status)
{
    operation->changed = result == WRITE_DONE;
    operation->status = result == WRITE_DONE        ? status
                        : result == WRITE_TOO_LARGE ? STORE_DISK_FULL
                        : result == WRITE_NO_MEMORY ? STORE_JOB_LIMIT
                                                    : STORE_UNAVAILABLE;
    return result != WRITE_NO_ROOM;
}

static bool is_listed(const struct embedded *store, struct slice name)
{
    const struct index_queue *queue = index_find_queue(&store->index, name);
    return queue != NULL && queue->place.size != 0;
}

static bool at_queue_limit(const struct embedded *store)
{
    return store->index.queues_listed - is_listed(store, SCHEDULE_QUEUE) >=
           store->options.limits.max_queues;
}

static bool at_schedule_limit(const struct embedded *store)
{
    const struct index_queue *queue = index_find_queue(&store->index, SCHEDULE_QUEUE);
    return (queue != NULL ? skiplist_count(queue->sets[JOB_SCHEDULED]) : 0) >=
           store->options.limits.max_schedules;
}

static bool at_job_limit(const struct embedded *store)
{
    const uint64_t *counts = store->index.counts;
    return counts[JOB_SCHEDULED] + counts[JOB_RUNNING] + counts[JOB_FAILED] >=
           store->options.limits.max_jobs;
}

static bool counts_as_job(enum job_state state)
{
    return !job_state_ended(state) || state == JOB_FAILED;
}

static bool over_limit(const struct embedded *store, const struct job_status *status,
                       const struct skipnode *old)
{
    if (status->placeholder) {
        return old == NULL &&
               skiplist_count(store->index.placeholders) >= store->options.limits.max_jobs;
    }
    return counts_as_job(status->state) && (old == NULL || !counts_as_job(entry_of(old)->state)) &&
           at_job_limit(store);
}

/* With NULL settings, the queue is deleted. */
static enum write_result write_queue(struct embedded *store, struct slice name,
                                     const struct slice *settings, enum write_class class)
{
    struct record record = {.type = RECORD_DROP_QUEUE, .name = name};
    if (settings != NULL) {
        record.type = RECORD_QUEUE;
        record.settings = *settings;
    }
    enum write_result result = embedded_write(store, &record, class);
    if (result == WRITE_DONE && store->watched) {
        store->watcher.queue_changed(store->watcher.context, name, settings);
    }
    return result;
}

static bool displaces(const struct embedded *store, const struct job *job, enum put_mode mode,
                      const struct skipnode *old)
{
    const struct details details = entry_details(old);
    if (mode == PUT_UPDATE) {
        return details.revision == job->status.revision;
    }
    if (job->scope.size > 0 &&
        (details.placeholder ||
         !scope_covers(job->scope, index_queue_name(index_queue_of(&store->index, old))))) {
        return false;
    }
    if (mode == PUT_REPLACE || mode == PUT_KEEP || details.placeholder) {
        return mode == PUT_REPLACE;
    }
    return entry_of(old)->state != JOB_SCHEDULED ||
           (mode == PUT_LATER ? job->status.run_at_ms > entry_time(old)
                              : job->status.run_at_ms < entry_time(old) && details.attempts == 0);
}

/* On a full disk a schedule can still be paused and resumed, as a queue can. */
static enum write_class class_of(const struct embedded *store, const struct job *job)
{
    const struct skipnode *old =
        slice_equal(job->queue, SCHEDULE_QUEUE) ? index_find(&store->index, job->id) : NULL;
    if (old == NULL ||
        (entry_time(old) == SCHEDULE_NEVER_MS) == (job->status.run_at_ms == SCHEDULE_NEVER_MS)) {
        return WRITE_NEW;
    }
    size_t size = job->id.size + job->spec.tags.size + store->spec.size;
    return size <= entry_spec(old).size + SCHEDULE_PAUSE_BYTES ? WRITE_END : WRITE_NEW;
}

/* It follows the clock too, so that jobs from an import and new ones keep their order. */
static uint64_t next_sequence(const struct embedded *store)
{
    uint64_t now_us = (uint64_t)store->runtime->wall_ms(store->runtime) * 1000;
    return now_us > store->index.last_sequence ? now_us : store->index.last_sequence + 1;
}

/* A callback comes with the ending that owes it, and any other job with none. */
static enum write_result write_job(struct embedded *store, const struct job *job, uint64_t id_hash,
                                   bool list_queue, struct store_ending ending)
{
    struct job_spec numbered;
    const struct job_spec *spec = &job->spec;
    bool ranked = job_is_ranked(job) && !slice_equal(job->queue, SCHEDULE_QUEUE);
    if (ranked && spec->sequence == 0) {
        numbered = *spec;
        numbered.sequence = next_sequence(store);
        spec = &numbered;
    }
    buffer_clear(&store->spec);
    job_spec_encode(spec, &store->spec);
    if (store->spec.failed) {
        return WRITE_FAILED;
    }
    enum write_class class = ending.id.size > 0 ? WRITE_CALLBACK : class_of(store, job);
    if (list_queue) {
        /* A job that is refused must not leave its queue behind. */
        enum {
            OTHER_BYTES = 4096
        };
        size_t size = store->spec.size + job->history.size + OTHER_BYTES;
        enum write_result result =
            embedded_has_room(store, class, size)
                ? write_queue(store, job->queue, &(struct slice){0}, WRITE_END)
                : WRITE_NO_ROOM;
        if (result != WRITE_DONE) {
            return result;
        }
    }
    struct record record = {
        .type = RECORD_JOB,
        .name = job->id,
        .name_hash = id_hash,
        .status = job->status,
        .route = job->status.state == JOB_SCHEDULED ? route_of_job(job) : 0,
        .history = job->history,
        .queue = job->queue,
        .tags = job->spec.tags,
        .spec = buffer_slice(&store->spec),
        .ended_id = ending.id,
        .ended_revision = ending.revision,
    };
    if (ranked) {
        record_set_rank(&record, spec);
    }
    return memory_write_job(store, &record, class);
}

static enum write_result recall(struct embedded *store, enum write_result result, struct slice id,
                                uint64_t revision, bool displaced)
{
    if (result == WRITE_DONE && store->watched) {
        store->watcher.recalled(store->watcher.context, id, revision, displaced);
    }
    return result;
}

static bool run_put(struct operation *operation)
{
    struct embedded *store = operation->store;
    const struct job *job = operation->job;
    const struct skipnode *old =
        hashtable_find_hashed(store->index.jobs, operation->id_hash, job->id.data, job->id.size);
    bool update = operation->mode == PUT_UPDATE;
    if (old == NULL && update) {
        return finish_with(operation, STORE_NOT_FOUND);
    }
    if (old != NULL && !displaces(store, job, operation->mode, old)) {
        return finish_unchanged(operation, update ? STORE_CONFLICT : STORE_OK, old);
    }
    if (over_limit(store, &job->status, old)) {
        return finish_with(operation, STORE_JOB_LIMIT);
    }
    bool holds_schedule = slice_equal(job->queue, SCHEDULE_QUEUE);
    if (holds_schedule && old == NULL && at_schedule_limit(store)) {
        return finish_with(operation, STORE_SCHEDULE_LIMIT);
    }
    bool list_queue = !job_state_ended(job->status.state) && !is_listed(store, job->queue);
    if (list_queue && !holds_schedule && at_queue_limit(store)) {
        return finish_with(operation, STORE_QUEUE_LIMIT);
    }
    if (old == NULL && !memory_make_room(store)) {
        return finish_with(operation, STORE_JOB_LIMIT);
    }
    enum store_status status = old == NULL ? STORE_CREATED : STORE_OK;
    uint64_t running =
        old != NULL && entry_of(old)->state == JOB_RUNNING ? entry_details(old).revision : 0;
    bool keeps_key_busy =
        running > store->opened_at_revision && entry_of(old)->ranked && !entry_details(old).leased;
    if (keeps_key_busy && !flows_keep_request(&store->index.flows, old)) {
        return finish_with(operation, STORE_UNAVAILABLE);
    }
    enum write_result result =
        write_job(store, job, operation->id_hash, list_queue, (struct store_ending){0});
    if (keeps_key_busy && result != WRITE_DONE) {
        embedded_end_request(store, running);
    }
    return finish_write(
        operation, running != 0 ? recall(store, result, job->id, running, true) : result, status);
}

/* One record both stores the callback and clears the debt, so nothing can come between. */
static bool run_put_callback(struct operation *operation)
{
    struct embedded *store = operation->store;
    const struct job *job = operation->job;
    struct store_ending ending = {operation->name, operation->revision};
    if (owed_find(&store->index, ending) == NULL) {
        return finish_with(operation, STORE_NOT_FOUND);
    }
    if (index_find(&store->index, job->id) != NULL) {
        struct record made = {RECORD_OWED_DROP, ending.id, .status.revision = ending.revision};
        bool finished = finish_write(operation, embedded_write(store, &made, WRITE_END), STORE_OK);
        operation->changed = false;
        return finished;
    }
    bool list_queue = !is_listed(store, job->queue);
    if (list_queue && at_queue_limit(store) && !slice_equal(job->queue, CALLBACK_SPARE_QUEUE)) {
        return finish_with(operation, STORE_QUEUE_LIMIT);
    }
    if (!memory_make_room_for_callback(store)) {
        return finish_with(operation, STORE_JOB_LIMIT);
    }
    return finish_write(operation, write_job(store, job, operation->id_hash, list_queue, ending),
                        STORE_CREATED);
}

static bool finish_cancel(struct operation *operation, enum write_result result)
{
    bool finished = finish_write(operation, result, STORE_OK);
    if (result == WRITE_DONE) {
        finish_unchanged(operation, STORE_OK,
                         index_find(&operation->store->index, operation->name));
    }
    return finished;
}

/* Makes a placeholder, or keeps one for longer. */
static bool run_remember(struct operation *operation, const struct skipnode *old, int64_t now_ms)
{
    struct embedded *store = operation->store;
    struct job job = {
        .id = operation->name,
        .spec.created_at_ms = old != NULL ? entry_time(old) : now_ms,
        .status = {.state = JOB_CANCELLED, .placeholder = true},
    };
    job.status.finished_at_ms = job.spec.created_at_ms;
    job.status.deadline_ms = now_ms + operation->cancel.remember_ms;
    if (old != NULL &&
        index_describe(&store->index, old).status.deadline_ms >= job.status.deadline_ms) {
        return finish_unchanged(operation, STORE_OK, old);
    }
    if (over_limit(store, &job.status, old) || (old == NULL && !memory_make_room(store))) {
        return finish_with(operation, STORE_JOB_LIMIT);
    }
    enum write_result result = write_job(store, &job, 0, false, (struct store_ending){0});
    if (result == WRITE_NO_ROOM && !embedded_room_coming(store, WRITE_NEW)) {
        return finish_with(operation, STORE_DISK_FULL);
    }
    return finish_cancel(operation, result);
}

static bool run_forget(struct operation *operation, bool pending)
{
    struct embedded *store = operation->store;
    struct record drop = {.type = RECORD_DROP, .name = operation->name};
    enum write_result result = embedded_write(store, &drop, WRITE_END);
    if (result == WRITE_DONE && pending && store->watched) {
        store->watcher.ended(store->watcher.context, operation->name);
    }
    return finish_write(operation, result, STORE_OK);
}

static bool run_cancel(struct operation *operation)
{
    struct embedded *store = operation->store;
    const struct store_cancel *cancel = &operation->cancel;
    const struct skipnode *job = index_find(&store->index, operation->name);
    int64_t now_ms = store->runtime->wall_ms(store->runtime);
    if (cancel->remember_ms > 0 && operation->name.size > 0 &&
        (job == NULL || entry_details(job).placeholder)) {
        return run_remember(operation, job, now_ms);
    }
    if (job == NULL) {
        return finish_with(operation, STORE_NOT_FOUND);
    }
    struct record record = index_describe(&store->index, job);
    struct job_status *status = &record.status;
    if ((cancel->if_revision != 0 && cancel->if_revision != status->revision) ||
        (cancel->forget && status->state == JOB_RUNNING)) {
        return finish_unchanged(operation, STORE_CONFLICT, job);
    }
    if (cancel->forget) {
        return run_forget(operation, status->state == JOB_SCHEDULED);
    }
    if (job_state_ended(status->state) || status->cancel_requested) {
        return finish_unchanged(operation, STORE_OK, job);
    }
    if (status->state == JOB_RUNNING) {
        status->cancel_requested = true;
        return finish_cancel(operation, recall(store, embedded_write(store, &record, WRITE_END),
                                               operation->name, status->revision, false));
    }
    job_end(status, JOB_CANCELLED, now_ms);
    return finish_cancel(operation, embedded_advance(store, &record, (struct slice){0}, WRITE_END));
}

static bool run_settle(struct operation *operation)
{
    struct embedded *store = operation->store;
    const struct job *job = operation->job;
    const struct skipnode *held = index_find(&store->index, job->id);
    if (held == NULL || entry_of(held)->state != JOB_RUNNING ||
        entry_details(held).revision != job->status.revision) {
        embedded_end_request(store, job->status.revision);
        return finish_with(operation, STORE_CONFLICT);
    }
    struct record record = {
        .type = RECORD_STATUS,
        .name = job->id,
        .status = job->status,
        .route = job->status.state == JOB_SCHEDULED ? route_of_job(job) : 0,
        .history = job->history,
    };
    bool cancelling = entry_details(held).cancel_requested;
    if (job->status.state == JOB_RUNNING) {
        record.status.cancel_requested = cancelling;
        record.history = (struct slice){0};
        record.older_history = entry_history(held);
    } else if (cancelling && job->status.state != JOB_SUCCEEDED) {
        record.status.run_at_ms = entry_time(held);
        job_end(&record.status, JOB_CANCELLED, store->runtime->wall_ms(store->runtime));
    }
    enum write_result result = embedded_advance(store, &record, job->queue, WRITE_END);
    bool finished = finish_write(operation, result, STORE_OK);
    if (result == WRITE_DONE) {
        operation->job = NULL;
        if (cancelling) {
            operation_snapshot(operation, held, true);
        }
    }
    return finished;
}

static bool run_put_queue(struct operation *operation)
{
    struct embedded *store = operation->store;
    bool listed = is_listed(store, operation->name);
    if (!listed && at_queue_limit(store)) {
        return finish_with(operation, STORE_QUEUE_LIMIT);
    }
    /* On a full disk a queue can still be paused or slowed, but not given more to keep. */
    enum {
        SMALL_SETTINGS = 32
    };
    bool grows = !listed || operation->bytes.size >
                                index_find_queue(&store->index, operation->name)->settings.size +
                                    SMALL_SETTINGS;
    enum write_result result =
        write_queue(store, operation->name, &operation->bytes, grows ? WRITE_NEW : WRITE_END);
    if (grows && result == WRITE_NO_ROOM && !embedded_room_coming(store, WRITE_NEW)) {
        return finish_with(operation, STORE_DISK_FULL);
    }
    return finish_write(operation, result, listed ? STORE_OK : STORE_CREATED);
}

static bool run_delete_queue(struct operation *operation)
{
    struct embedded *store = operation->store;
    if (!is_listed(store, operation->name)) {
        return finish_with(operation, STORE_NOT_FOUND);
    }
    const struct index_queue *queue = index_find_queue(&store->index, operation->name);
    if (skiplist_count(queue->sets[JOB_SCHEDULED]) + skiplist_count(queue->sets[JOB_RUNNING]) > 0) {
        return finish_with(operation, STORE_CONFLICT);
    }
    return finish_write(operation, write_queue(store, operation->name, NULL, WRITE_END), STORE_OK);
}

static bool submit(struct operation *operation, bool (*run)(struct operation *operation),
                   store_answer_fn *done)
{
    if (operation == NULL) {
        return false;
    }
    operation->write = run;
    operation->on_answer = done;
    if (run == run_put || run == run_put_callback) {
        operation_put(operation);
    } else {
        operation_write(operation);
    }
    return true;
}

static bool put(struct store *store, const struct job *job, enum put_mode mode,
                store_answer_fn *done, void *context)
{
    struct operation *operation = operation_new_put(store, job, (struct slice){0}, context);
    if (operation != NULL) {
        operation->mode = mode;
    }
    return submit(operation, run_put, done);
}

static bool put_callback(struct store *store, const struct job *callback,
                         struct store_ending ending, store_answer_fn *done, void *context)
{
    struct operation *operation = operation_new_put(store, callback, ending.id, context);
    if (operation != NULL) {
        operation->revision = ending.revision;
    }
    return submit(operation, run_put_callback, done);
}

static bool cancel_job(struct store *store, const struct store_cancel *cancel,
                       store_answer_fn *done, void *context)
{
    struct operation *operation = operation_new(store, cancel->id, context);
    if (operation != NULL) {
        operation->cancel = *cancel;
    }
    return submit(operation, run_cancel, done);
}

static bool settle(struct store *store, const struct job *job, store_answer_fn *done, void *context)
{
    struct operation *operation = operation_new(store, (struct slice){0}, context);
    if (operation != NULL) {
        operation->job = job;
    }
    return submit(operation, run_settle, done);
}

static bool put_queue(struct store *store, struct slice name, struct slice settings,
                      store_answer_fn *done, void *context)
{
    struct operation *operation = operation_new(store, name, context);
    if (operation != NULL) {
        operation->bytes = settings;
    }
    return submit(operation, run_put_queue, done);
}

static bool delete_queue(struct store *store, struct slice name, store_answer_fn *done,
                         void *context)
{
    return submit(operation_new(store, name, context), run_delete_queue, done);
}

static enum store_status health(struct store *base)
{
    const struct embedded *store = (struct embedded *)base;
    if (!embedded_usable(store)) {
        return STORE_UNAVAILABLE;
    }
    enum {
        SMALL_JOB_BYTES = 1024
    };
    if (!embedded_has_room(store, WRITE_NEW, SMALL_JOB_BYTES) &&
        !embedded_room_coming(store, WRITE_NEW)) {
        return STORE_DISK_FULL;
    }
    return at_job_limit(store) || memory_full(store) ? STORE_JOB_LIMIT : STORE_OK;
}

void writes_install(struct store *store)
{
    store->put = put;
    store->put_callback = put_callback;
    store->cancel = cancel_job;
    store->settle = settle;
    store->put_queue = put_queue;
    store->delete_queue = delete_queue;
    store->health = health;
}
