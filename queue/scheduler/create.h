/* Brings jobs into the store: new ones, and exported ones. */
#ifndef QUEUE_SCHEDULER_CREATE_H
#define QUEUE_SCHEDULER_CREATE_H

#include "queue/job/ids.h"
#include "queue/store/store.h"

enum on_conflict {
    ON_CONFLICT_REJECT,
    ON_CONFLICT_KEEP,
    ON_CONFLICT_REPLACE,
    ON_CONFLICT_LATER,
    ON_CONFLICT_EARLIER,
};

struct creator {
    struct runtime *runtime;
    struct store *store;
    struct worker *worker;     /* It knows each queue's defaults. */
    int64_t timeout_ms;        /* For a job that has none from its request or its queue. */
    struct retry_policy retry; /* Likewise. */
    struct id_maker ids;
    struct debouncer *debouncer;
};

/* As scheduler_create and scheduler_import. */
bool create_job(struct creator *creator, const struct job *request, enum on_conflict on_conflict,
                store_answer_fn *done, void *context);
bool create_imported(struct creator *creator, const struct job *job, store_answer_fn *done,
                     void *context);

/* Stores a job that is filled in and scheduled, without debouncing it. It copies the job. */
bool create_put(struct store *store, const struct job *job, enum on_conflict on_conflict,
                store_answer_fn *done, void *context);

/* Whether `kept` is a cancel that was remembered for other queues than the job's. */
bool create_ignores_cancel(const struct job *kept, const struct job *job);

/* Adds a queue's defaults, unless NULL, and the daemon's. Merged headers go to the buffer. */
void create_fill_in(const struct creator *creator, struct job_delivery *delivery,
                    const struct job_delivery *defaults, struct buffer *headers);
void create_webhook_id(struct creator *creator, struct job_spec *spec);

#endif
