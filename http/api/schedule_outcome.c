#include "http/api/schedule_outcome.h"

#include "http/json/write.h"
#include "queue/job/scope.h"
#include "queue/job/search.h"
#include "queue/scheduler/schedule_job.h"

/* Empty unless the job's last attempt failed, or it ended badly without an error to show. */
static struct slice failure_of(const struct job *job, char room[HISTORY_ERROR_MAX])
{
    if (job == NULL || job->status.state == JOB_SUCCEEDED) {
        return (struct slice){0};
    }
    struct slice error = search_last_error(job, room);
    enum job_state state = job->status.state;
    bool lost = state == JOB_FAILED || state == JOB_EXPIRED;
    return error.size == 0 && lost ? slice_of(job_state_names[state]) : error;
}

static const struct job *job_of(const struct schedule_outcome *self,
                                const struct store_answer *answer)
{
    return answer->job != NULL && scope_owns(self->scope, answer->job) ? answer->job : NULL;
}

static void finish(void *context, const struct store_answer *answer)
{
    struct schedule_outcome *self = context;
    char room[HISTORY_ERROR_MAX];
    struct slice error = failure_of(job_of(self, answer), room);
    json_put_raw(self->json, "last_failure", error.size > 0 ? SLICE("{") : SLICE("null"));
    if (error.size > 0) {
        json_put_string(self->json, "job_id", answer->job->id);
        json_put_string(self->json, "error", error);
        json_close(self->json, "}");
    }
    self->failing = error.size > 0 && self->has_runs;
    self->done(self->context);
}

/* Until an attempt of the last run has ended, the run before it tells how the schedule is doing. */
static void on_last_job(void *context, const struct store_answer *answer)
{
    struct schedule_outcome *self = context;
    const struct job *job = job_of(self, answer);
    if (job != NULL) {
        json_put_string(self->json, "last_state", slice_of(job_state_names[job->status.state]));
    } else {
        json_put_raw(self->json, "last_state", SLICE("null"));
    }
    char room[HISTORY_ERROR_MAX];
    struct slice previous_id = {self->previous_id, self->previous_id_size};
    bool open =
        job != NULL && !job_state_ended(job->status.state) && failure_of(job, room).size == 0;
    if (!open || previous_id.size == 0 ||
        !self->store->look_up(self->store, previous_id, finish, self)) {
        finish(self, answer);
    }
}

void schedule_outcome_write(struct schedule_outcome *self, const struct schedule *schedule)
{
    struct buffer id = {0};
    if (schedule->previous_run_ms != 0) {
        schedule_job_id(schedule, schedule->previous_run_ms, &id);
    }
    self->previous_id_size =
        id.failed ? 0 : slice_keep(self->previous_id, JOB_ID_MAX, buffer_slice(&id)).size;
    buffer_free(&id);
    self->has_runs = schedule->next_run_ms != INT64_MAX;
    if (schedule->last_run_ms == 0 ||
        !schedule_job_get_last(self->store, schedule, on_last_job, self)) {
        on_last_job(self, &(struct store_answer){STORE_NOT_FOUND});
    }
}
