/* A run that is asked for by hand. It becomes the last run, and leaves the next one alone. */
#ifndef QUEUE_SCHEDULER_SCHEDULE_RUN_NOW_H
#define QUEUE_SCHEDULER_SCHEDULE_RUN_NOW_H

#include "queue/scheduler/scheduler.h"

/* Answers as the calls in scheduler.h do: STORE_CREATED with the job, or STORE_NOT_FOUND. */
bool schedule_run_now(struct scheduler *scheduler, struct slice name, struct slice scope,
                      store_answer_fn *done, void *context);

#endif
