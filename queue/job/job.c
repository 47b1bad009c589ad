#include "queue/job/job.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "queue/job/scope.h"

const char *const job_state_names[JOB_STATES] = {"scheduled", "running",   "succeeded",
                                                 "failed",    "cancelled", "expired"};

bool job_state_ended(enum job_state state)
{
    return state != JOB_SCHEDULED && state != JOB_RUNNING;
}

int64_t job_sort_time(const struct job_status *status)
{
    return job_state_ended(status->state) ? status->finished_at_ms : status->run_at_ms;
}

int64_t job_expiry(const struct job_spec *spec)
{
    return spec->expires_after_ms == 0 ? 0 : spec->due_at_ms + spec->expires_after_ms;
}

void job_schedule(struct job *job, int64_t run_at_ms)
{
    job->status = (struct job_status){
        .state = JOB_SCHEDULED,
        .attempts = job->status.attempts,
        .revision = job->status.revision,
        .run_at_ms = run_at_ms,
        .deadline_ms = job_expiry(&job->spec),
        .owes_callback = job->spec.delivery.callbacks[CALLBACK_FAILURE].size > 0,
    };
}

void job_end(struct job_status *status, enum job_state state, int64_t now_ms)
{
    *status = (struct job_status){
        .state = state,
        .attempts = status->attempts,
        .revision = status->revision,
        .run_at_ms = status->run_at_ms,
        .finished_at_ms = now_ms,
        .owes_callback = status->owes_callback && state == JOB_EXPIRED,
    };
}

struct slice job_lease_id(const struct job *job, char room[JOB_LEASE_ID_MAX])
{
    snprintf(room, JOB_LEASE_ID_MAX, "lease_%s_%u", job->spec.webhook_id + strlen("msg_"),
             job->status.attempts);
    return slice_of(room);
}

int64_t job_lateness_ms(const struct job *job, int64_t now_ms)
{
    return now_ms - (job->status.run_at_ms > job->spec.created_at_ms ? job->status.run_at_ms
                                                                     : job->spec.created_at_ms);
}

uint64_t job_queue_receiver(struct slice queue)
{
    return XXH3_64bits(queue.data, queue.size);
}

struct slice job_header(struct slice headers, struct slice wanted)
{
    for (struct slice name, value; slice_next(&headers, &name) && slice_next(&headers, &value);) {
        if (slice_equal_nocase(name, wanted)) {
            return value;
        }
    }
    return (struct slice){0};
}

bool job_takes_body(const struct job_spec *spec)
{
    return !slice_equal(spec->method, SLICE("GET")) && !slice_equal(spec->method, SLICE("HEAD"));
}

struct slice job_key_tag(struct slice key, char room[JOB_KEY_TAG_MAX])
{
    room[0] = JOB_KEY_MARK;
    return (struct slice){room, 1 + slice_keep(room + 1, JOB_KEY_MAX, key).size};
}

bool job_has_tag(struct slice tags, struct slice wanted)
{
    for (struct slice tag; slice_next(&tags, &tag);) {
        if (slice_equal(tag, wanted)) {
            return true;
        }
    }
    return false;
}

bool job_matches(const struct job *job, const struct job_filter *filter)
{
    int64_t time_ms = job_sort_time(&job->status);
    return !job->status.placeholder && time_ms >= filter->from_ms && time_ms <= filter->to_ms &&
           (filter->states == 0 || (filter->states & 1U << job->status.state) != 0) &&
           (filter->queue.size == 0 || slice_equal(filter->queue, job->queue)) &&
           scope_covers(filter->scope, job->queue) &&
           (filter->tag.size == 0 || (filter->tag.data[0] == JOB_KEY_MARK
                                          ? slice_equal(job->spec.key, slice_from(filter->tag, 1))
                                          : job_has_tag(job->spec.tags, filter->tag)));
}

size_t job_filter_size(const struct job_filter *filter)
{
    return filter->queue.size + filter->tag.size + filter->search.tag.size +
           filter->search.endpoint.size + filter->search.error.size + filter->search.text.size;
}

void job_filter_keep(struct job_filter *filter, char *room)
{
    filter->queue = slice_move(&room, filter->queue);
    filter->tag = slice_move(&room, filter->tag);
    filter->search.tag = slice_move(&room, filter->search.tag);
    filter->search.endpoint = slice_move(&room, filter->search.endpoint);
    filter->search.error = slice_move(&room, filter->search.error);
    filter->search.text = slice_move(&room, filter->search.text);
}

struct job *job_copy(const struct job *job)
{
    return job_copy_within(job, sizeof *job);
}

void *job_copy_within(const struct job *job, size_t size)
{
    static const size_t parts[] = {
        offsetof(struct job, id),
        offsetof(struct job, queue),
        offsetof(struct job, spec.delivery.url),
        offsetof(struct job, spec.delivery.headers),
        offsetof(struct job, spec.delivery.retry.delays),
        offsetof(struct job, spec.delivery.retry.stop_on),
        offsetof(struct job, spec.delivery.callbacks[CALLBACK_SUCCESS]),
        offsetof(struct job, spec.delivery.callbacks[CALLBACK_FAILURE]),
        offsetof(struct job, spec.trace.parent),
        offsetof(struct job, spec.trace.state),
        offsetof(struct job, spec.method),
        offsetof(struct job, spec.tags),
        offsetof(struct job, spec.key),
        offsetof(struct job, spec.body),
        offsetof(struct job, history),
        offsetof(struct job, scope),
        offsetof(struct job, spec.recurrence),
    };
    size_t whole_size = size;
    for (size_t i = 0; i < sizeof parts / sizeof parts[0]; i++) {
        whole_size += ((const struct slice *)((const char *)job + parts[i]))->size;
    }
    char *block = malloc(whole_size);
    if (block == NULL) {
        return NULL;
    }
    memcpy(block, job, sizeof *job);
    char *room = block + size;
    for (size_t i = 0; i < sizeof parts / sizeof parts[0]; i++) {
        struct slice part = *(const struct slice *)((const char *)job + parts[i]);
        *(struct slice *)(block + parts[i]) = slice_move(&room, part);
    }
    return block;
}
