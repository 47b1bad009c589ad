/*
 * Running jobs that nobody runs any more: those of a process that ended, and lapsed leases.
 *
 * A crash can come between a lease's sync and its reply, so no lease from before one is held
 * against its job. A clean stop says that it was none by a last record, which the next start
 * removes: a placeholder, whose run_at is the last revision before the latest crash.
 */
#include "queue/store/embedded/state.h"

#define CLEAN_STOP_ID SLICE("\002stop") /* No user's id has a control character. */

enum {
    REPORT_AGAIN_MS = 1000,
    WATCH_MS = 500,
    STEP_MS = 500 /* The two clocks are read one after the other, so they never quite agree. */
};

void leases_open(struct embedded *store)
{
    store->opened_at_revision = store->crashed_at_revision = store->index.last_revision;
    const struct skipnode *stop = index_find(&store->index, CLEAN_STOP_ID);
    if (stop == NULL) {
        return;
    }
    if (entry_details(stop).revision == store->index.last_revision) { /* Else it is left over. */
        store->crashed_at_revision = (uint64_t)entry_details(stop).run_at_ms;
    }
    embedded_write(store, &(struct record){.type = RECORD_DROP, .name = CLEAN_STOP_ID}, WRITE_END);
}

/* If this cannot be written, the stop passes for a crash. */
void leases_close(struct embedded *store)
{
    struct record stop = {.type = RECORD_JOB,
                          .name = CLEAN_STOP_ID,
                          .status = {.state = JOB_CANCELLED,
                                     .placeholder = true,
                                     .revision = store->index.last_revision + 1,
                                     .run_at_ms = (int64_t)store->crashed_at_revision}};
    if (store->index.leases > 0 && embedded_write(store, &stop, WRITE_END) == WRITE_DONE) {
        log_finish(store->log);
    }
}

static void answer_lapsed(struct operation *operation, const struct job *jobs)
{
    struct embedded *store = operation->store;
    if (jobs != NULL && store->watched) {
        bool crashed = jobs->status.revision <= store->crashed_at_revision;
        store->watcher.lapsed(store->watcher.context, jobs, crashed ? LAPSE_CRASH : LAPSE_PLAIN);
    }
}

/* It may come to nothing for lack of memory, so a job is reported until it is settled. */
static void report(struct embedded *store, const struct skipnode *job)
{
    struct operation *operation = operation_new(&store->store, (struct slice){0}, NULL);
    if (operation != NULL) {
        operation->answer = answer_lapsed;
        operation_snapshot(operation, job, false);
        operation_finish(operation);
    }
}

static void visit_running(struct embedded *store, bool leased,
                          void (*visit)(struct embedded *store, struct skipnode *job, int64_t ms),
                          int64_t ms)
{
    for (uint32_t number = 0; number < store->index.queue_slots; number++) {
        const struct index_queue *queue = store->index.queues[number];
        for (struct skipnode *job = queue != NULL ? skiplist_first(queue->sets[JOB_RUNNING]) : NULL;
             job != NULL; job = skipnode_next(job)) {
            if (entry_details(job).leased == leased) {
                visit(store, job, ms);
            }
        }
    }
}

static void report_orphan(struct embedded *store, struct skipnode *job, int64_t unused)
{
    (void)unused;
    if (entry_details(job).revision <= store->opened_at_revision) {
        report(store, job);
        store->runtime->timer_start(store->orphan_timer, REPORT_AGAIN_MS);
    }
}

/* The folder's lock shows that whoever was delivering these jobs is gone. */
void leases_report_orphans(void *context)
{
    operations_run_gathered(context); /* Or a report would, in mid-visit. */
    visit_running(context, false, report_orphan, 0);
}

void leases_lapse(struct embedded *store, struct skipnode *job, int64_t now_ms)
{
    report(store, job);
    heap_set(&store->index.deadlines, job, now_ms + REPORT_AGAIN_MS);
}

static void shift_lease(struct embedded *store, struct skipnode *job, int64_t by_ms)
{
    struct record record = index_describe(&store->index, job);
    record.status.deadline_ms += by_ms;
    if (embedded_write(store, &record, WRITE_CLAIM) != WRITE_DONE) {
        heap_set(&store->index.deadlines, job, record.status.deadline_ms);
    }
}

/* There may be too many to write again, so a restart goes by the times that were stored. */
static void shift_placeholders(struct embedded *store, int64_t by_ms)
{
    for (struct skipnode *job = skiplist_first(store->index.placeholders); job != NULL;
         job = skipnode_next(job)) {
        int64_t deadline_ms = index_describe(&store->index, job).status.deadline_ms + by_ms;
        heap_set(&store->index.deadlines, job, deadline_ms > 0 ? deadline_ms : 1);
    }
}

/*
 * A lease or a placeholder ends at a wall time, to outlast a restart. A step of that clock must not
 * cut it short.
 */
void leases_follow_clock(struct embedded *store)
{
    struct runtime *runtime = store->runtime;
    int64_t step_ms =
        runtime->wall_ms(runtime) - runtime->mono_ms(runtime) - store->clock_offset_ms;
    if (step_ms > STEP_MS || step_ms < -STEP_MS) {
        store->clock_offset_ms += step_ms;
        visit_running(store, true, shift_lease, step_ms);
        shift_placeholders(store, step_ms);
        alarm_set_by(&store->upkeep, 0);
    }
}

void leases_watch_clock(void *context)
{
    struct embedded *store = context;
    if (store->index.leases > 0) {
        leases_expect(store);
    }
}

void leases_expect(struct embedded *store)
{
    leases_follow_clock(store);
    store->runtime->timer_start(store->lease_timer, WATCH_MS);
}
