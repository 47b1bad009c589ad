/* What the store does as time passes: it expires jobs, and forgets those kept long enough. */
#include "queue/store/embedded/state.h"

#include "queue/store/embedded/index/merge.h"

enum {
    PASS_WRITES = 1024,
    RETRY_MS = 250,
    HELD_RETRY_MS = 60 * 1000
};

enum {
    FINISHED = 1U << JOB_SUCCEEDED | 1U << JOB_CANCELLED | 1U << JOB_EXPIRED
};

struct pass {
    struct embedded *store;
    int64_t now_ms;
    int writes_left;
};

static bool too_many_finished(const struct embedded *store)
{
    const uint64_t *counts = store->index.counts;
    return counts[JOB_SUCCEEDED] + counts[JOB_CANCELLED] + counts[JOB_EXPIRED] >
           store->options.limits.max_finished;
}

void upkeep_note(struct embedded *store, const struct job_status *status)
{
    const struct store_limits *limits = &store->options.limits;
    if (job_state_ended(status->state)) {
        clock_steps_look(store->runtime); /* Retention must know of the clock that stamped it. */
    }
    if (status->deadline_ms != 0) {
        alarm_set_by(&store->upkeep, status->deadline_ms + 1);
    } else if (status->state == JOB_FAILED) {
        alarm_set_by(&store->upkeep, status->finished_at_ms + limits->failed_retention_ms);
    } else if (job_state_ended(status->state)) {
        alarm_set_by(&store->upkeep,
                     too_many_finished(store) ? 0 : status->finished_at_ms + limits->retention_ms);
    }
}

enum write_result upkeep_expire(struct embedded *store, const struct skipnode *job, int64_t now_ms)
{
    struct record record = index_describe(&store->index, job);
    job_end(&record.status, JOB_EXPIRED, now_ms);
    return embedded_advance(store, &record, (struct slice){0}, WRITE_END);
}

/* Expires, lapses or drops the job if its time has come. Otherwise sets the alarm, and returns
 * false. */
static bool end_at(struct pass *pass, struct skipnode *job, int64_t at_ms)
{
    struct embedded *store = pass->store;
    if (at_ms > pass->now_ms || pass->writes_left == 0) {
        alarm_set_by(&store->upkeep, at_ms);
        return false;
    }
    pass->writes_left--;
    if (entry_of(job)->state == JOB_RUNNING) {
        leases_lapse(store, job, pass->now_ms);
        return true;
    }
    struct record drop = {.type = RECORD_DROP, .name = entry_id(job)};
    enum write_result result = entry_of(job)->state == JOB_SCHEDULED
                                   ? upkeep_expire(store, job, pass->now_ms)
                                   : embedded_write(store, &drop, WRITE_END);
    if (result != WRITE_DONE) {
        alarm_set_by(&store->upkeep, pass->now_ms + RETRY_MS);
    }
    return result == WRITE_DONE;
}

/* After a step of the clock, a job may look older than it is, and must then be kept for longer. */
static int64_t forget_at(const struct pass *pass, const struct skipnode *job, int64_t retention_ms,
                         int64_t cutoff_ms)
{
    int64_t at_ms = entry_time(job) + retention_ms;
    int64_t left_ms = entry_time(job) - cutoff_ms;
    return at_ms > pass->now_ms || left_ms <= 0
               ? at_ms
               : pass->now_ms + (left_ms < HELD_RETRY_MS ? left_ms : HELD_RETRY_MS);
}

static void trim(struct pass *pass, unsigned states, int64_t retention_ms)
{
    struct embedded *store = pass->store;
    struct store_range range = {.filter = {.states = states, .to_ms = INT64_MAX}};
    int64_t cutoff_ms = clock_steps_cutoff_ms(store->runtime, retention_ms);
    struct merge merge;
    if (merge_start(&merge, &store->index, &range)) {
        for (struct skipnode *job; (job = merge_next(&merge)) != NULL;) {
            bool evict = states == FINISHED && too_many_finished(store);
            if (!end_at(pass, job, evict ? 0 : forget_at(pass, job, retention_ms, cutoff_ms))) {
                break;
            }
        }
    } else {
        alarm_set_by(&store->upkeep, pass->now_ms + RETRY_MS);
    }
    merge_release(&merge);
}

void upkeep_run(void *context)
{
    struct embedded *store = context;
    if (!embedded_usable(store)) {
        return;
    }
    operations_run_gathered(store); /* Or a watcher's next operation would, in mid-pass. */
    struct pass pass = {store, store->runtime->wall_ms(store->runtime), PASS_WRITES};
    leases_follow_clock(store);
    const struct heap *deadlines = &store->index.deadlines;
    while (deadlines->count > 0 &&
           end_at(&pass, deadlines->cells[0].item, deadlines->cells[0].key + 1)) {
    }
    alarm_set_by(&store->upkeep, index_forget_keys(&store->index, pass.now_ms, PASS_WRITES));
    trim(&pass, FINISHED, store->options.limits.retention_ms);
    trim(&pass, 1U << JOB_FAILED, store->options.limits.failed_retention_ms);
}
