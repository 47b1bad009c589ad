/* The jobs of a schedule's runs: how one is made, and what the last one means for the next. */
#ifndef QUEUE_SCHEDULER_SCHEDULE_JOB_H
#define QUEUE_SCHEDULER_SCHEDULE_JOB_H

#include "queue/calendar/schedule.h"
#include "queue/scheduler/create.h"

/* As create_job. A job that has the run's id is kept. */
bool schedule_job_create(struct creator *creator, const struct schedule *schedule, int64_t run_ms,
                         int64_t due_ms, store_answer_fn *done, void *context);

/* As the store's get and cancel, for the job of the last run. */
bool schedule_job_get_last(struct store *store, const struct schedule *schedule,
                           store_answer_fn *done, void *context);
/* The schedule must stay valid until the answer. */
bool schedule_job_cancel_last(struct store *store, const struct schedule *schedule,
                              store_answer_fn *done, void *context);

/* Whether, under OVERLAP_SKIP, a run that is due now is left out for the last one's job. */
bool schedule_job_holds_back(struct creator *creator, const struct schedule *schedule,
                             const struct job *last, int64_t now_ms);

/* The soonest time for the retry that a job waits for. Its own run_at if it waits for none. */
int64_t schedule_job_soonest_retry_ms(const struct job *job, int64_t now_ms);

/* Whether a run's job was made before the schedule followed the clock's last step back. */
bool schedule_job_predates_rewind(const struct schedule *schedule, const struct job *job);

/* A job of another queue that has a run's id may be another team's, and is never the last run. */
bool schedule_job_is_stranger(const struct schedule *schedule, const struct job *job);

#endif
