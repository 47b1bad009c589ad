/* Tells an operator why a due job has not started. */
#ifndef QUEUE_WORKER_WAITS_H
#define QUEUE_WORKER_WAITS_H

#include "queue/job/queue_settings.h"
#include "queue/worker/admission.h"

enum wait_reason {
    WAIT_NOTHING,
    WAIT_PAUSED,
    WAIT_RATE,
    WAIT_CONCURRENCY,
    WAIT_HOST_CONCURRENCY,
    WAIT_NODE_CONCURRENCY,
    WAIT_BACK_OFF,
    WAIT_NO_URL,
    WAIT_PULL,
    WAIT_KEY_RATE,
    WAIT_KEY_CONCURRENCY,
    WAIT_ORDER, /* Only the store knows of this one. */
    WAIT_REASONS
};

/* What keeps a due job from starting on this node. It is valid until the caller returns. */
struct job_wait {
    enum wait_reason reason;
    struct back_off back_off;
};

/* `running` counts this node's attempts in the job's queue. */
struct job_wait waits_explain(const struct receivers *receivers, const struct queue_settings *queue,
                              uint32_t running, const struct job *job,
                              const struct applicant *applicant);

#endif
