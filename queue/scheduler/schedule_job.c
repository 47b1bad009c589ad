#include "queue/scheduler/schedule_job.h"

#include <stdlib.h>
#include <xxhash.h>

#include "queue/job/history.h"
#include "queue/job/job_codec.h"
#include "queue/worker/worker.h"

/* A run has no request to make a digest of, so its digest holds two marks of eight bytes. */
enum {
    TEMPLATE_AT = 0,
    REWIND_AT = 8
};

/* A hash of all that says what a run sends, and where. 0 when out of memory. */
static uint64_t template_mark(struct creator *creator, const struct schedule *schedule)
{
    struct job_spec spec = schedule->spec;
    struct buffer bytes = {0};
    const struct queue_settings *queue = worker_queue(
        creator->worker, schedule->queue.size > 0 ? schedule->queue : SLICE("default"));
    if (queue != NULL) {
        spec.delivery.url = spec.delivery.url.size > 0 ? spec.delivery.url : queue->defaults.url;
    }
    spec.delivery.receiver = 0;
    spec.created_at_ms = 0;
    spec.body = (struct slice){0};
    wire_put_bytes(&bytes, queue != NULL ? queue->defaults.headers : (struct slice){0});
    wire_put_bytes(&bytes, schedule->queue);
    wire_put_bytes(&bytes, spec.tags);
    job_spec_encode(&spec, &bytes);
    struct slice body = schedule->spec.body;
    uint64_t mark = bytes.failed ? 0
                                 : XXH3_64bits_withSeed(bytes.data, bytes.size,
                                                        XXH3_64bits(body.data, body.size));
    buffer_free(&bytes);
    return mark;
}

static uint64_t mark_at(const struct job *job, size_t at)
{
    return wire_load64((const char *)job->spec.digest + at);
}

bool schedule_job_create(struct creator *creator, const struct schedule *schedule, int64_t run_ms,
                         int64_t due_ms, store_answer_fn *done, void *context)
{
    struct buffer id = {0};
    schedule_job_id(schedule, run_ms, &id);
    struct job job = {buffer_slice(&id), schedule->queue, schedule->spec};
    job.spec.created_at_ms = creator->runtime->wall_ms(creator->runtime);
    job.spec.due_at_ms = due_ms;
    wire_store64((char *)job.spec.digest + TEMPLATE_AT, template_mark(creator, schedule));
    wire_store64((char *)job.spec.digest + REWIND_AT, (uint64_t)schedule->rewound_from_ms);
    bool started = !id.failed && create_job(creator, &job, ON_CONFLICT_KEEP, done, context);
    buffer_free(&id);
    return started;
}

bool schedule_job_get_last(struct store *store, const struct schedule *schedule,
                           store_answer_fn *done, void *context)
{
    struct buffer id = {0};
    schedule_job_id(schedule, schedule->last_run_ms, &id);
    bool started = !id.failed && store->look_up(store, buffer_slice(&id), done, context);
    buffer_free(&id);
    return started;
}

bool schedule_job_is_stranger(const struct schedule *schedule, const struct job *job)
{
    return !job->status.placeholder && schedule->queue.size > 0 &&
           !slice_equal(job->queue, schedule->queue);
}

struct last_cancel {
    struct store *store;
    const struct schedule *schedule;
    store_answer_fn *done;
    void *context;
};

static void on_last_found(void *context, const struct store_answer *answer)
{
    struct last_cancel self = *(struct last_cancel *)context;
    free(context);
    struct store_answer ending = {answer->status, .position = -1};
    if (answer->job != NULL && schedule_job_is_stranger(self.schedule, answer->job)) {
        ending.status = STORE_NOT_FOUND;
    } else if (answer->job != NULL) {
        struct store_cancel cancel = {answer->job->id, .brief = true};
        if (self.store->cancel(self.store, &cancel, self.done, self.context)) {
            return;
        }
        ending.status = STORE_UNAVAILABLE;
    }
    self.done(self.context, &ending);
}

bool schedule_job_cancel_last(struct store *store, const struct schedule *schedule,
                              store_answer_fn *done, void *context)
{
    struct last_cancel *self = malloc(sizeof *self);
    if (self == NULL || !schedule_job_get_last(store, schedule, on_last_found, self)) {
        free(self);
        return false;
    }
    *self = (struct last_cancel){store, schedule, done, context};
    return true;
}

/* A job that an older release made has no mark, and is judged by its URL and body. */
static bool has_present_template(struct creator *creator, const struct schedule *schedule,
                                 const struct job *job)
{
    struct slice url = schedule->spec.delivery.url;
    uint64_t mark = template_mark(creator, schedule);
    return mark != 0 && mark_at(job, TEMPLATE_AT) != 0
               ? mark == mark_at(job, TEMPLATE_AT)
               : (url.size == 0 || slice_equal(url, job->spec.delivery.url)) &&
                     slice_equal(schedule->spec.body, job->spec.body);
}

bool schedule_job_holds_back(struct creator *creator, const struct schedule *schedule,
                             const struct job *last, int64_t now_ms)
{
    /* One that was made while the clock was ahead may wait for weeks. */
    bool waits_for_clock =
        last->status.state == JOB_SCHEDULED && schedule->last_run_ms > now_ms + CLOCK_STEP_LEAST_MS;
    return !job_state_ended(last->status.state) && !waits_for_clock &&
           has_present_template(creator, schedule, last);
}

int64_t schedule_job_soonest_retry_ms(const struct job *job, int64_t now_ms)
{
    struct history history;
    history_decode(job->history, &history);
    /* A job that someone has moved is due at the time that they asked for. */
    if (job->status.state != JOB_SCHEDULED || history.count == 0 || job->spec.due_at_ms > now_ms) {
        return job->status.run_at_ms;
    }
    const struct attempt *last = &history.attempts[history.count - 1];
    int64_t ended_ms = last->started_at_ms + last->duration_ms + 1;
    int64_t wait_ms = last->retry_after_ms;
    int64_t soonest_ms = (ended_ms < now_ms ? ended_ms : now_ms) + wait_ms + (wait_ms > 0);
    soonest_ms = soonest_ms > now_ms ? soonest_ms : now_ms;
    return soonest_ms < job->status.run_at_ms ? soonest_ms : job->status.run_at_ms;
}

bool schedule_job_predates_rewind(const struct schedule *schedule, const struct job *job)
{
    return schedule->rewound_from_ms != 0 &&
           mark_at(job, REWIND_AT) != (uint64_t)schedule->rewound_from_ms;
}
