#include "queue/worker/waits.h"

/* A store keeps these limits itself, so a node can only infer that one of them holds. */
static enum wait_reason limit_of(const struct queue_settings *queue, const struct job *job)
{
    bool keyed = job->spec.key.size > 0;
    return keyed && queue->keys.rate_starts != 0   ? WAIT_KEY_RATE
           : keyed && queue->keys.concurrency != 0 ? WAIT_KEY_CONCURRENCY
           : queue->rate_starts != 0               ? WAIT_RATE
           : queue->concurrency != 0               ? WAIT_CONCURRENCY
           : queue->pull                           ? WAIT_PULL
                                                   : WAIT_NOTHING;
}

struct job_wait waits_explain(const struct receivers *receivers, const struct queue_settings *queue,
                              uint32_t running, const struct job *job,
                              const struct applicant *applicant)
{
    if (queue->paused || queue->pull) {
        return (struct job_wait){queue->paused ? WAIT_PAUSED : limit_of(queue, job)};
    }
    if (job->spec.delivery.url.size == 0 && queue->defaults.url.size == 0) {
        return (struct job_wait){WAIT_NO_URL};
    }
    struct job_wait wait = {WAIT_BACK_OFF};
    struct ruling ruling =
        admission_rule(receivers, applicant, receivers->runtime->mono_ms(receivers->runtime));
    if (!admission_back_off(receivers, applicant->route, &ruling, &wait.back_off)) {
        wait.reason = queue->concurrency != 0 && running >= queue->concurrency ? WAIT_CONCURRENCY
                      : ruling.hold == HOLD_HOST_SLOTS ? WAIT_HOST_CONCURRENCY
                      : ruling.hold == HOLD_ALL_SLOTS  ? WAIT_NODE_CONCURRENCY
                                                       : limit_of(queue, job);
    }
    return wait;
}
