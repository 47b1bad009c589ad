/* What the parts of the scheduler share. */
#ifndef QUEUE_SCHEDULER_STATE_H
#define QUEUE_SCHEDULER_STATE_H

#include <sys/queue.h>

#include "queue/scheduler/scheduler.h"

struct scheduler {
    struct runtime *runtime;
    struct store *store;
    struct worker *worker;
    struct schedule_runs *runs;
    struct callbacks *callbacks;
    struct creator creator;
    bool stopping;

    struct hashtable *waited_ids; /* To the first waiter for each. */
    LIST_HEAD(, waiter) waiters;
    struct hashtable *edited_ids; /* To the edit that has its turn. */
    STAILQ_HEAD(, queue_edit) queue_edits;
    struct timer *queue_edit_timer;
    bool editing_queue; /* The first edit is at the store. */
};

/* Whether scheduler_retry would change this job. */
bool job_edits_would_retry(struct job_retry *retry, const struct job *job, int64_t now_ms);

struct hashtable *waiters_new_table(struct runtime *runtime);
void waiters_wake(void *context, struct slice id);
void waiters_wake_all(struct scheduler *scheduler);
void waiters_free_all(struct scheduler *scheduler);

struct hashtable *edits_new_table(struct runtime *runtime);

void queue_edits_run(void *context);
void queue_edits_fail_all(struct scheduler *scheduler);

#endif
