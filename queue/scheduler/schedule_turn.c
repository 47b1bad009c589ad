#include "queue/scheduler/schedule_turn.h"

#include <inttypes.h>
#include <stdlib.h>

#include "queue/base/timestamp.h"
#include "queue/calendar/plan.h"
#include "queue/scheduler/schedule_job.h"

struct turn {
    struct creator *creator;
    struct turn_terms terms;
    struct job *holder;
    struct schedule schedule; /* As it is to be stored. */
    int64_t stored_last_ms;
    enum plan_correction correction;
    struct due_run run;
    uint64_t skipped[SKIP_REASONS];
    struct job *retried;
    struct job moved;
    struct buffer moved_room;
};

static void finish_with(struct turn *turn, const char *cause)
{
    turn->terms.done(turn->terms.context, schedule_name_in(turn->holder->id), cause);
    buffer_free(&turn->moved_room);
    free(turn->retried);
    free(turn->holder);
    free(turn);
}

/* A conflict is no failure: the change that came between notifies, and so brings another turn. */
static bool went_through(enum store_status status)
{
    return store_worked(status) || status == STORE_CONFLICT || status == STORE_NOT_FOUND;
}

static void finish(struct turn *turn, enum store_status status)
{
    finish_with(turn, went_through(status) ? NULL
                      : status == STORE_UNAVAILABLE
                          ? "the store cannot answer"
                          : "the disk, --max-jobs or --max-queues is exhausted");
}

static void check_started(struct turn *turn, bool started)
{
    if (!started) {
        finish_with(turn, "out of memory");
    }
}

static void log_correction(const struct turn *turn)
{
    const struct schedule *schedule = &turn->schedule;
    struct buffer time = {0};
    if (schedule->next_run_ms != INT64_MAX) {
        timestamp_append(&time, schedule->next_run_ms);
    }
    runtime_logf(turn->creator->runtime, LEVEL_WARN, "schedule %.*s: %s, so its next run is %s%.*s",
                 (int)schedule->name.size, schedule->name.data,
                 turn->correction == PLAN_ZONE_CHANGED ? "its time zone has new rules"
                                                       : "the clock went back",
                 time.size > 0 ? "at " : "past its end", (int)time.size,
                 time.size > 0 ? time.data : "");
    buffer_free(&time);
}

/* Of runs that are skipped in a row, the first, second, fourth and so on are logged. */
static void report(const struct turn *turn)
{
    struct runtime *runtime = turn->creator->runtime;
    const struct schedule *schedule = &turn->schedule;
    int size = (int)schedule->name.size;
    uint64_t in_a_row = schedule->skips_in_a_row;
    for (int reason = 0; reason < SKIP_REASONS; reason++) {
        runtime->metrics.skipped_runs[reason] += turn->skipped[reason];
    }
    if (turn->correction != PLAN_AS_STORED) {
        log_correction(turn);
    }
    if (turn->skipped[SKIP_MISSED] > 0) {
        runtime_logf(runtime, LEVEL_WARN, "schedule %.*s skipped the runs that it missed: %" PRIu64,
                     size, schedule->name.data, turn->skipped[SKIP_MISSED]);
    }
    if (turn->skipped[SKIP_OVERLAP] + turn->skipped[SKIP_REPEATED] > 0 &&
        (in_a_row & (in_a_row - 1)) == 0) {
        runtime_logf(runtime, LEVEL_WARN, "schedule %.*s skipped a run (%" PRIu64 " in a row): %s",
                     size, schedule->name.data, in_a_row,
                     turn->skipped[SKIP_OVERLAP] > 0 ? "the job of its last run has not ended"
                                                     : "it was made before the clock went back");
    }
}

static void move_on(struct turn *turn);

/* A change that came between stands. But a run that was made is noted in it. */
static void on_moved(void *context, const struct store_answer *answer)
{
    struct turn *turn = context;
    int64_t made_ms = turn->schedule.last_run_ms;
    int64_t created_at_ms = turn->schedule.created_at_ms;
    if (answer->changed) {
        report(turn);
    }
    struct job *changed = answer->status == STORE_CONFLICT && made_ms != turn->stored_last_ms
                              ? job_copy(answer->job)
                              : NULL;
    if (changed != NULL) {
        free(turn->holder);
        turn->holder = changed;
        if (schedule_from_job(changed, &turn->schedule) &&
            turn->schedule.created_at_ms == created_at_ms &&
            turn->schedule.last_run_ms == turn->stored_last_ms) {
            turn->schedule.last_run_ms = made_ms;
            turn->schedule.skips_in_a_row = 0;
            turn->correction = PLAN_AS_STORED;
            memset(turn->skipped, 0, sizeof turn->skipped);
            move_on(turn);
            return;
        }
    }
    finish(turn, answer->status);
}

static void move_on(struct turn *turn)
{
    struct store *store = turn->creator->store;
    if (turn->schedule.last_run_ms != turn->stored_last_ms) {
        turn->schedule.previous_run_ms = turn->stored_last_ms;
    }
    turn->moved = *turn->holder;
    buffer_clear(&turn->moved_room);
    check_started(turn, schedule_to_job(&turn->schedule, &turn->moved, &turn->moved_room) &&
                            store->put(store, &turn->moved, PUT_UPDATE, on_moved, turn));
}

static void skip(struct turn *turn, enum skip_reason reason)
{
    turn->skipped[reason]++;
    turn->schedule.skipped_runs++;
    turn->schedule.skips_in_a_row++;
    move_on(turn);
}

static void on_created(void *context, const struct store_answer *answer)
{
    struct turn *turn = context;
    if (!store_worked(answer->status)) {
        finish(turn, answer->status);
    } else if (schedule_job_predates_rewind(&turn->schedule, answer->job)) {
        skip(turn, SKIP_REPEATED);
    } else if (schedule_job_is_stranger(&turn->schedule, answer->job)) {
        move_on(turn);
    } else {
        turn->schedule.last_run_ms = turn->run.run_ms;
        turn->schedule.skips_in_a_row = 0;
        move_on(turn);
    }
}

static void create(struct turn *turn)
{
    check_started(turn, schedule_job_create(turn->creator, &turn->schedule, turn->run.run_ms,
                                            turn->run.due_ms, on_created, turn));
}

static void on_last_cancelled(void *context, const struct store_answer *answer)
{
    if (went_through(answer->status)) {
        create(context);
    } else {
        finish(context, answer->status);
    }
}

/* If the retry could not be moved, the next run tries again. */
static void on_retry_moved(void *context, const struct store_answer *answer)
{
    (void)answer;
    skip(context, SKIP_OVERLAP);
}

static void on_last_job(void *context, const struct store_answer *answer)
{
    struct turn *turn = context;
    struct store *store = turn->creator->store;
    const struct job *last = answer->job;
    int64_t now_ms = turn->creator->runtime->wall_ms(turn->creator->runtime);
    if (!went_through(answer->status)) {
        finish(turn, answer->status);
        return;
    }
    if (last == NULL || schedule_job_is_stranger(&turn->schedule, last) ||
        !schedule_job_holds_back(turn->creator, &turn->schedule, last, now_ms)) {
        create(turn);
        return;
    }
    int64_t retry_ms = schedule_job_soonest_retry_ms(last, now_ms);
    if (retry_ms < last->status.run_at_ms && (turn->retried = job_copy(last)) != NULL) {
        job_schedule(turn->retried, retry_ms);
        check_started(turn, store->put(store, turn->retried, PUT_UPDATE, on_retry_moved, turn));
    } else {
        skip(turn, SKIP_OVERLAP);
    }
}

static void follow_overlap(struct turn *turn)
{
    struct store *store = turn->creator->store;
    struct schedule *schedule = &turn->schedule;
    turn->skipped[SKIP_MISSED] = turn->terms.clock_jumped ? 0 : turn->run.missed;
    schedule->skipped_runs += turn->skipped[SKIP_MISSED];
    if (turn->run.run_ms == 0 || turn->run.run_ms == schedule->last_run_ms) {
        move_on(turn);
    } else if (schedule->overlap == OVERLAP_ALLOW || schedule->last_run_ms == 0) {
        create(turn);
    } else if (schedule->overlap == OVERLAP_REPLACE) {
        check_started(turn, schedule_job_cancel_last(store, schedule, on_last_cancelled, turn));
    } else {
        check_started(turn, schedule_job_get_last(store, schedule, on_last_job, turn));
    }
}

/* A crash may have come between making a run and noting it. It was not missed then. */
static void on_first_missed(void *context, const struct store_answer *answer)
{
    struct turn *turn = context;
    if (!went_through(answer->status)) {
        finish(turn, answer->status);
        return;
    }
    if (answer->job != NULL && !schedule_job_is_stranger(&turn->schedule, answer->job) &&
        !schedule_job_predates_rewind(&turn->schedule, answer->job)) {
        turn->run.missed--;
    } else {
        turn->schedule.last_run_ms = turn->stored_last_ms;
    }
    follow_overlap(turn);
}

static void run(struct turn *turn, const struct timing *timing, int64_t now_ms)
{
    struct schedule *schedule = &turn->schedule;
    int64_t first_ms = schedule->next_run_ms;
    turn->run = plan_advance(schedule, timing, now_ms, now_ms - turn->terms.up_ms);
    if (turn->run.missed == 0) {
        follow_overlap(turn);
        return;
    }
    schedule->last_run_ms = first_ms;
    check_started(turn,
                  schedule_job_get_last(turn->creator->store, schedule, on_first_missed, turn));
}

void schedule_turn_start(struct creator *creator, const struct job *holder,
                         const struct turn_terms *terms)
{
    struct turn *turn = calloc(1, sizeof *turn);
    if (turn == NULL || (turn->holder = job_copy(holder)) == NULL) {
        free(turn);
        terms->done(terms->context, schedule_name_in(holder->id), "out of memory");
        return;
    }
    turn->creator = creator;
    turn->terms = *terms;
    struct timing timing;
    if (!schedule_from_job(turn->holder, &turn->schedule) ||
        !timing_open(&timing, &turn->schedule)) {
        finish_with(turn, terms->checks_only ? NULL : "this machine's tzdata lacks its time zone");
        return;
    }
    int64_t now_ms = creator->runtime->wall_ms(creator->runtime);
    turn->stored_last_ms = turn->schedule.last_run_ms;
    turn->correction = plan_check(&turn->schedule, &timing, now_ms);
    if (!terms->checks_only && plan_is_due(&turn->schedule, now_ms)) {
        run(turn, &timing, now_ms);
    } else if (turn->correction != PLAN_AS_STORED) {
        move_on(turn);
    } else {
        finish(turn, STORE_OK);
    }
}
