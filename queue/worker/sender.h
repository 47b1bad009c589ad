/* How the worker gets a job to its receiver. http/webhook/ has the real one. */
#ifndef QUEUE_WORKER_SENDER_H
#define QUEUE_WORKER_SENDER_H

#include <stdatomic.h>

#include "queue/job/job.h"
#include "queue/job/outcome.h"

/* The outcome is valid during the call. */
typedef void send_done_fn(void *context, const struct send_outcome *outcome);

/* What the worker asks of one attempt. */
struct send_terms {
    /*
     * It may fall during the attempt. The request begins to leave no more often than this, counting
     * the times it is sent again because its connection broke.
     */
    atomic_uint sends_allowed;
    bool fresh_connection; /* Looks the name up again, and uses no kept connection. */
    bool endpoint_busy;    /* It has other requests in flight, so this one may wait for others. */
    bool backlog;          /* Likewise, as the job is part of one. */
    struct slice signing_secrets; /* Those of the job's queue. Valid only during `send`. */
};

struct sender {
    /*
     * Starts the attempt that job->status.attempts numbers. The job stays valid until `done`,
     * which is called once and never from inside this call. False when out of memory, and then
     * nothing was sent and `done` is not called.
     *
     * The terms last as long. The request does not leave before the caller has returned to the
     * loop: a recall may follow in the same callback.
     */
    bool (*send)(struct sender *sender, const struct job *job, const struct send_terms *terms,
                 send_done_fn *done, void *context);

    /* Ends every attempt in flight, calling its `done` before returning. No send may follow. */
    void (*interrupt)(struct sender *sender);
};

#endif
