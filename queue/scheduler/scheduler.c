#include "queue/scheduler/state.h"

#include <stdlib.h>

#include "queue/scheduler/debounce.h"
#include "queue/scheduler/schedule_runs.h"
#include "queue/worker/worker.h"

static void on_due(void *context, struct slice queue, int64_t at_ms)
{
    struct scheduler *scheduler = context;
    if (slice_equal(queue, SCHEDULE_QUEUE)) {
        schedule_runs_note_due(scheduler->runs, at_ms);
    } else {
        worker_note_due(scheduler->worker, queue, at_ms);
    }
}

static void on_queue_changed(void *context, struct slice queue, const struct slice *settings)
{
    struct scheduler *scheduler = context;
    if (!slice_equal(queue, SCHEDULE_QUEUE) &&
        !worker_set_queue(scheduler->worker, queue, settings)) {
        runtime_logf(
            scheduler->runtime, LEVEL_ERROR,
            "cannot load the settings of queue %.*s; its jobs wait until they are set again",
            (int)queue.size, queue.data);
    }
}

static void on_lapsed(void *context, const struct job *job, enum store_lapse lapse)
{
    worker_recover(((struct scheduler *)context)->worker, job, lapse);
}

static void on_recalled(void *context, struct slice id, uint64_t revision, bool displaced)
{
    worker_recall(((struct scheduler *)context)->worker, id, revision, displaced);
}

static void on_owed(void *context)
{
    callbacks_note_owed(((struct scheduler *)context)->callbacks);
}

struct scheduler *scheduler_new(struct runtime *runtime, struct store *store, struct sender *sender,
                                const struct scheduler_options *options)
{
    struct scheduler *scheduler = malloc(sizeof *scheduler);
    if (scheduler == NULL) {
        return NULL;
    }
    *scheduler = (struct scheduler){
        .runtime = runtime,
        .store = store,
        .worker =
            worker_new(runtime, store, sender, options->concurrency, options->host_concurrency),
        .waited_ids = waiters_new_table(runtime),
        .edited_ids = edits_new_table(runtime),
        .queue_edit_timer = runtime->timer_new(runtime, queue_edits_run, scheduler),
    };
    STAILQ_INIT(&scheduler->queue_edits);
    scheduler->creator =
        (struct creator){runtime, store, scheduler->worker, options->timeout_ms, options->retry};
    scheduler->creator.debouncer = debouncer_new(runtime, store);
    scheduler->runs = schedule_runs_new(&scheduler->creator);
    scheduler->callbacks =
        callbacks_new(&scheduler->creator, options->write_callback_payload, options->max_payload);
    if (scheduler->worker == NULL || scheduler->creator.debouncer == NULL ||
        scheduler->callbacks == NULL || scheduler->runs == NULL || scheduler->waited_ids == NULL ||
        scheduler->edited_ids == NULL || scheduler->queue_edit_timer == NULL) {
        scheduler_free(scheduler);
        return NULL;
    }
    store->watch(store, &(struct store_watcher){scheduler, on_due, waiters_wake, on_recalled,
                                                on_queue_changed, on_lapsed, on_owed});
    return scheduler;
}

void scheduler_stop(struct scheduler *scheduler, int64_t grace_ms, void (*stopped)(void *context),
                    void *context)
{
    scheduler->stopping = true;
    schedule_runs_stop(scheduler->runs);
    callbacks_stop(scheduler->callbacks);
    waiters_wake_all(scheduler);
    worker_stop(scheduler->worker, grace_ms, stopped, context);
}

void scheduler_free(struct scheduler *scheduler)
{
    if (scheduler == NULL) {
        return;
    }
    waiters_free_all(scheduler);
    queue_edits_fail_all(scheduler);
    debouncer_free(scheduler->creator.debouncer);
    scheduler->runtime->timer_free(scheduler->queue_edit_timer);
    hashtable_free(scheduler->waited_ids, NULL);
    hashtable_free(scheduler->edited_ids, NULL);
    schedule_runs_free(scheduler->runs);
    callbacks_free(scheduler->callbacks);
    worker_free(scheduler->worker);
    free(scheduler);
}

const struct queue_settings *scheduler_queue(struct scheduler *scheduler, struct slice name)
{
    return worker_queue(scheduler->worker, name);
}

const struct receivers *scheduler_receivers(const struct scheduler *scheduler)
{
    return worker_receivers(scheduler->worker);
}

struct job_wait scheduler_explain(const struct scheduler *scheduler, const struct job *job)
{
    return worker_explain(scheduler->worker, job);
}

struct puller *scheduler_pull(struct scheduler *scheduler, struct slice queue,
                              const struct pull *pull, pull_answer_fn *done, void *context)
{
    return worker_pull(scheduler->worker, queue, pull, done, context);
}

bool scheduler_create(struct scheduler *scheduler, const struct job *request,
                      enum on_conflict on_conflict, store_answer_fn *done, void *context)
{
    return create_job(&scheduler->creator, request, on_conflict, done, context);
}

bool scheduler_import(struct scheduler *scheduler, const struct job *job, store_answer_fn *done,
                      void *context)
{
    return create_imported(&scheduler->creator, job, done, context);
}

struct job *scheduler_build_callback(struct scheduler *scheduler, const struct job *ended)
{
    return callbacks_build(scheduler->callbacks, ended);
}
