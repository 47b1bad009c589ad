#include "queue/job/retry.h"

#include "queue/job/callback.h"
#include "queue/job/history.h"
#include "queue/job/job_codec.h"
#include "queue/job/stop_on.h"

void retry_inherit(struct retry_policy *policy, const struct retry_policy *from)
{
    if (policy->stop_on.size == 0) {
        policy->stop_on = from->stop_on;
    }
    if (policy->delay_count > 0) {
        if (policy->max_attempts == 0) {
            policy->max_attempts = policy->delay_count + 1;
        }
        return;
    }
    if (policy->max_attempts == 0) {
        policy->max_attempts = from->max_attempts;
    }
    if (policy->min_delay_ms == 0 && policy->max_delay_ms == 0 && from->delay_count > 0) {
        policy->delay_count = from->delay_count;
        policy->delays = from->delays;
        return;
    }
    if (policy->min_delay_ms == 0) {
        bool capped = policy->max_delay_ms != 0 && policy->max_delay_ms < from->min_delay_ms;
        policy->min_delay_ms = capped ? policy->max_delay_ms : from->min_delay_ms;
    }
    if (policy->max_delay_ms == 0 && from->max_delay_ms != 0) {
        policy->max_delay_ms =
            from->max_delay_ms > policy->min_delay_ms ? from->max_delay_ms : policy->min_delay_ms;
    }
}

int64_t retry_delay_ms(const struct retry_policy *policy, uint32_t failures, uint64_t random)
{
    if (policy->delay_count > 0) {
        return job_delay_at(policy->delays,
                            (failures < policy->delay_count ? failures : policy->delay_count) - 1);
    }
    int64_t delay_ms = policy->min_delay_ms;
    for (uint32_t i = 1; i < failures && delay_ms > 0 && delay_ms < policy->max_delay_ms; i++) {
        delay_ms *= 2;
    }
    delay_ms = delay_ms < policy->max_delay_ms ? delay_ms : policy->max_delay_ms;
    return delay_ms + (int64_t)(random % (uint64_t)(delay_ms / 5 + 1));
}

static void after_failure(struct job *job, const struct send_outcome *outcome, uint32_t failures,
                          int64_t now_ms, uint64_t random)
{
    const struct retry_policy *policy = &job->spec.delivery.retry;
    if (outcome->final || stop_on_has(policy->stop_on, outcome->status) ||
        failures >= policy->max_attempts) {
        job_end(&job->status, JOB_FAILED, now_ms);
        return;
    }
    int64_t delay_ms = retry_delay_ms(policy, failures + outcome->excused, random);
    if (outcome->retry_exactly || outcome->retry_after_ms > delay_ms) {
        delay_ms = outcome->retry_after_ms;
    }
    int64_t run_at_ms = now_ms + delay_ms + (delay_ms > 0); /* now_ms is rounded down. */
    if (run_at_ms < job->status.run_at_ms) {                /* The clock stepped back. */
        run_at_ms = job->status.run_at_ms;
    }
    int64_t expiry_ms = job_expiry(&job->spec);
    if (expiry_ms != 0 && run_at_ms > expiry_ms) {
        job_end(&job->status, JOB_EXPIRED, now_ms);
    } else {
        job_schedule(job, run_at_ms);
    }
}

bool retry_conclude(struct job *job, const struct send_outcome *outcome, int64_t now_ms,
                    int64_t duration_ms, uint64_t random, struct buffer *history_bytes)
{
    bool succeeded = outcome->status >= 200 && outcome->status <= 299;
    struct history history;
    history_decode(job->history, &history);
    history.failures += !succeeded && !outcome->interrupted && !outcome->excused;
    (outcome->terse ? history_add_tersely : history_add)(
        &history, &(struct attempt){job->status.started_at_ms, duration_ms > 0 ? duration_ms : 0,
                                    outcome->status, outcome->error, outcome->response,
                                    outcome->terse ? 0 : outcome->retry_after_ms});
    buffer_clear(history_bytes);
    history_encode(&history, history_bytes);
    if (history_bytes->failed) {
        return false;
    }
    job->history = buffer_slice(history_bytes);
    if (succeeded) {
        job_end(&job->status, JOB_SUCCEEDED, now_ms);
    } else if (job->status.cancel_requested) {
        job_end(&job->status, JOB_CANCELLED, now_ms);
    } else if (outcome->interrupted) {
        job_schedule(job, job->status.run_at_ms);
    } else {
        after_failure(job, outcome, history.failures, now_ms, random);
    }
    if (job_state_ended(job->status.state)) {
        job->status.owes_callback = callback_for_state(&job->spec, job->status.state).size > 0;
    }
    return true;
}

bool retry_in_time(const struct job *job, int64_t now_ms)
{
    int64_t expiry_ms = job_expiry(&job->spec);
    /* A delivery must be over before its claim is, or another node could be at it too. */
    bool covered = job->status.leased || job->status.deadline_ms == 0 ||
                   now_ms + job->spec.delivery.timeout_ms <= job->status.deadline_ms;
    return covered && now_ms >= job->status.run_at_ms && (expiry_ms == 0 || now_ms <= expiry_ms);
}

void retry_unclaim(struct job *job)
{
    job->status.attempts--;
    job_schedule(job, job->status.run_at_ms);
}

struct send_outcome retry_interruption(void)
{
    return (struct send_outcome){
        .error = SLICE("interrupted: laterd stopped before the attempt ended"),
        .interrupted = true,
    };
}
