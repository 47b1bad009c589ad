#include "queue/scheduler/schedule_run_now.h"

#include <stdlib.h>

#include "queue/calendar/timing.h"
#include "queue/scheduler/edit.h"
#include "queue/scheduler/schedule_job.h"

struct extra_run {
    struct scheduler *scheduler;
    store_answer_fn *done;
    void *context;
    struct slice scope;
    struct job *holder;
    struct schedule schedule;
    int64_t run_ms;
    struct job *made;
};

static void finish(struct extra_run *run, enum store_status status)
{
    run->done(run->context, &(struct store_answer){status, run->made != NULL, run->made, -1});
    free(run->holder);
    free(run->made);
    free(run);
}

static enum edit_result note_run(struct edit *edit, struct job *holder, int64_t now_ms)
{
    const struct extra_run *run = edit->context;
    struct schedule schedule;
    if (!schedule_from_job(holder, &schedule) ||
        schedule.created_at_ms != run->schedule.created_at_ms ||
        (schedule.last_run_ms != run->schedule.last_run_ms && schedule.last_run_ms > run->run_ms &&
         schedule.last_run_ms <= now_ms)) {
        return EDIT_NEEDLESS;
    }
    schedule.previous_run_ms = schedule.last_run_ms;
    schedule.last_run_ms = run->run_ms;
    schedule.skips_in_a_row = 0;
    return schedule_to_job(&schedule, holder, &edit->scratch) ? EDIT_MADE : EDIT_FAILED;
}

/* The job is stored, so the answer is yes even if the schedule could not note it. */
static void on_noted(void *context, const struct store_answer *answer)
{
    (void)answer;
    finish(context, STORE_CREATED);
}

static void note(struct extra_run *run)
{
    struct edit edit = {run->scheduler, note_run, on_noted, run};
    if (!edit_start(&edit, sizeof edit, run->holder->id, NULL)) {
        finish(run, STORE_CREATED);
    }
}

static void on_last_cancelled(void *context, const struct store_answer *answer)
{
    if (answer->status == STORE_OK || answer->status == STORE_NOT_FOUND) {
        note(context);
    } else {
        finish(context, STORE_UNAVAILABLE); /* Unlike a refusal, that admits to a change. */
    }
}

static void create(struct extra_run *run);

/* The last run is cancelled only now, so that a store that refuses the new job leaves it alone. */
static void on_created(void *context, const struct store_answer *answer)
{
    struct extra_run *run = context;
    const struct schedule *schedule = &run->schedule;
    if (answer->status == STORE_OK) { /* Another run has this millisecond's id. */
        run->run_ms--;
        create(run);
    } else if (answer->status != STORE_CREATED || (run->made = job_copy(answer->job)) == NULL) {
        finish(run, answer->status != STORE_CREATED ? answer->status : STORE_UNAVAILABLE);
    } else if (schedule->overlap != OVERLAP_REPLACE || schedule->last_run_ms == 0 ||
               schedule->last_run_ms == run->run_ms) {
        note(run);
    } else if (!schedule_job_cancel_last(run->scheduler->store, schedule, on_last_cancelled, run)) {
        finish(run, STORE_UNAVAILABLE);
    }
}

/* It must not take the id of a run that the schedule has yet to make. */
static void create(struct extra_run *run)
{
    struct timing timing;
    if (timing_open(&timing, &run->schedule)) {
        run->run_ms -= timing_next_ms(&timing, run->run_ms - 1) == run->run_ms;
    }
    if (!schedule_job_create(&run->scheduler->creator, &run->schedule, run->run_ms, run->run_ms,
                             on_created, run)) {
        finish(run, STORE_UNAVAILABLE);
    }
}

static void on_schedule(void *context, const struct store_answer *answer)
{
    struct extra_run *run = context;
    struct scheduler *scheduler = run->scheduler;
    run->run_ms = scheduler->runtime->wall_ms(scheduler->runtime);
    if (answer->job != NULL && !schedule_or_job_in_scope(answer->job, run->scope)) {
        finish(run, STORE_NOT_FOUND);
    } else if (answer->job == NULL || (run->holder = job_copy(answer->job)) == NULL ||
               !schedule_from_job(run->holder, &run->schedule)) {
        finish(run, answer->job == NULL ? answer->status : STORE_UNAVAILABLE);
    } else {
        create(run);
    }
}

bool schedule_run_now(struct scheduler *scheduler, struct slice name, struct slice scope,
                      store_answer_fn *done, void *context)
{
    struct extra_run *run = malloc(sizeof *run);
    if (run != NULL) {
        *run = (struct extra_run){scheduler, done, context, scope};
        if (scheduler_get_schedule(scheduler, name, on_schedule, run)) {
            return true;
        }
    }
    free(run);
    return false;
}
