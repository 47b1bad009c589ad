#include "queue/scheduler/create.h"

#include <stdlib.h>
#include <string.h>

#include "queue/job/callback.h"
#include "queue/job/retry.h"
#include "queue/job/scope.h"
#include "queue/scheduler/debounce.h"
#include "queue/worker/worker.h"

struct creation {
    struct job job;
    struct store *store;
    enum put_mode mode;
    bool reject_others;
    bool id_was_free; /* But for a cancel that was remembered for other queues. */
    store_answer_fn *done;
    void *context;
};

/*
 * `later` and `earlier` go by the time that was asked for. A store knows only the time of the next
 * attempt, so it keeps a job that waits for a retry whenever that might be right.
 */
static bool wins_by_due_time(const struct creation *creation, const struct job *kept)
{
    int64_t lead_ms = creation->job.spec.due_at_ms - kept->spec.due_at_ms;
    return kept->status.state == JOB_SCHEDULED &&
           (creation->mode == PUT_LATER ? lead_ms > 0
                                        : creation->mode == PUT_EARLIER && lead_ms < 0);
}

bool create_ignores_cancel(const struct job *kept, const struct job *job)
{
    return kept->status.placeholder && !job->status.placeholder &&
           !scope_covers(scope_of_placeholder(kept), job->queue);
}

/* Whether the job that a store kept is to be displaced after all. */
static bool wins(const struct creation *creation, const struct job *kept)
{
    return create_ignores_cancel(kept, &creation->job) ||
           (scope_owns(creation->job.scope, kept) &&
            (creation->mode == PUT_REPLACE || wins_by_due_time(creation, kept)));
}

static void on_put(void *context, const struct store_answer *answer)
{
    struct creation *creation = context;
    struct store_answer result = *answer;
    const struct job *kept = answer->changed ? NULL : answer->job;
    bool overtaken = answer->status == STORE_CONFLICT || answer->status == STORE_NOT_FOUND;
    if (overtaken || (kept != NULL && wins(creation, kept))) {
        creation->id_was_free = !overtaken && create_ignores_cancel(kept, &creation->job);
        creation->job.status.revision = overtaken ? 0 : kept->status.revision;
        if (creation->store->put(creation->store, &creation->job,
                                 overtaken ? creation->mode : PUT_UPDATE, on_put, creation)) {
            return;
        }
        result = (struct store_answer){.status = STORE_UNAVAILABLE, .position = -1};
    } else if (answer->changed && creation->id_was_free) {
        result.status = STORE_CREATED;
    } else if (kept != NULL && !scope_owns(creation->job.scope, kept) &&
               (!kept->status.placeholder || creation->mode == PUT_REPLACE)) {
        result = (struct store_answer){.status = STORE_CONFLICT, .position = -1};
    } else if (creation->reject_others && kept != NULL && !kept->status.placeholder &&
               memcmp(kept->spec.digest, creation->job.spec.digest, JOB_DIGEST_SIZE) != 0) {
        result.status = STORE_CONFLICT;
    }
    creation->done(creation->context, &result);
    free(creation);
}

static void route_by_queue_if_no_url(struct job *job)
{
    if (job->spec.delivery.url.size == 0 && !job->status.placeholder) {
        job->spec.delivery.receiver = job_queue_receiver(job->queue);
    }
}

bool create_put(struct store *store, const struct job *job, enum on_conflict on_conflict,
                store_answer_fn *done, void *context)
{
    static const enum put_mode modes[] = {
        [ON_CONFLICT_REJECT] = PUT_KEEP,     [ON_CONFLICT_KEEP] = PUT_KEEP,
        [ON_CONFLICT_REPLACE] = PUT_REPLACE, [ON_CONFLICT_LATER] = PUT_LATER,
        [ON_CONFLICT_EARLIER] = PUT_EARLIER,
    };
    struct creation *creation = job_copy_within(job, sizeof *creation);
    if (creation == NULL) {
        return false;
    }
    creation->store = store;
    creation->mode = modes[on_conflict];
    creation->reject_others = on_conflict == ON_CONFLICT_REJECT;
    creation->id_was_free = false;
    creation->done = done;
    creation->context = context;
    bool started = store->put(store, &creation->job, creation->mode, on_put, creation);
    if (!started) {
        free(creation);
    }
    return started;
}

static void merge_headers(struct slice own, struct slice defaults, struct buffer *merged)
{
    for (struct slice name, value; slice_next(&defaults, &name) && slice_next(&defaults, &value);) {
        if (job_header(own, name).data == NULL) {
            buffer_append(merged, name.data, name.size + 1 + value.size + 1);
        }
    }
    buffer_append(merged, own.data, own.size);
}

static void inherit(struct job_delivery *delivery, const struct job_delivery *defaults,
                    struct buffer *headers)
{
    if (delivery->url.size == 0) {
        delivery->url = defaults->url;
        delivery->receiver = defaults->receiver;
    }
    if (defaults->headers.size > 0) {
        merge_headers(delivery->headers, defaults->headers, headers);
        delivery->headers = buffer_slice(headers);
    }
    if (delivery->timeout_ms == 0) {
        delivery->timeout_ms = defaults->timeout_ms;
    }
    retry_inherit(&delivery->retry, &defaults->retry);
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        if (delivery->callbacks[kind].size == 0) {
            delivery->callbacks[kind] = defaults->callbacks[kind];
        }
    }
}

void create_fill_in(const struct creator *creator, struct job_delivery *delivery,
                    const struct job_delivery *defaults, struct buffer *headers)
{
    if (defaults != NULL) {
        inherit(delivery, defaults, headers);
    }
    if (delivery->timeout_ms == 0) {
        delivery->timeout_ms = creator->timeout_ms;
    }
    retry_inherit(&delivery->retry, &creator->retry);
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        if (callback_unpack(delivery->callbacks[kind]).url.size == 0) {
            delivery->callbacks[kind] = (struct slice){0};
        }
    }
}

void create_webhook_id(struct creator *creator, struct job_spec *spec)
{
    enum {
        PREFIX_SIZE = JOB_WEBHOOK_ID_SIZE - ID_SIZE
    };
    memcpy(spec->webhook_id, "msg_", PREFIX_SIZE);
    id_make(&creator->ids, creator->runtime, spec->webhook_id + PREFIX_SIZE);
    spec->webhook_id[JOB_WEBHOOK_ID_SIZE] = '\0';
}

bool create_job(struct creator *creator, const struct job *request, enum on_conflict on_conflict,
                store_answer_fn *done, void *context)
{
    struct job job = {
        .id = request->id, .queue = request->queue, .spec = request->spec, .scope = request->scope};
    char made_id[ID_SIZE];
    if (job.id.size == 0) {
        id_make(&creator->ids, creator->runtime, made_id);
        job.id = (struct slice){made_id, sizeof made_id};
    }
    if (job.queue.size == 0) {
        job.queue = SLICE("default");
    }
    if (job.spec.method.size == 0) {
        job.spec.method = SLICE("POST");
    }

    struct buffer headers = {0};
    const struct queue_settings *queue = worker_queue(creator->worker, job.queue);
    create_fill_in(creator, &job.spec.delivery, queue != NULL ? &queue->defaults : NULL, &headers);
    create_webhook_id(creator, &job.spec);
    job_schedule(&job, job.spec.due_at_ms);
    route_by_queue_if_no_url(&job);

    bool started = !headers.failed &&
                   (debouncer_takes(creator->debouncer, &job)
                        ? debouncer_put(creator->debouncer, &job, on_conflict, done, context)
                        : create_put(creator->store, &job, on_conflict, done, context));
    buffer_free(&headers);
    return started;
}

bool create_imported(struct creator *creator, const struct job *job, store_answer_fn *done,
                     void *context)
{
    struct job imported = *job;
    route_by_queue_if_no_url(&imported);
    if (!job->status.placeholder) {
        retry_inherit(&imported.spec.delivery.retry, &creator->retry);
    }
    struct buffer history = {0};
    bool ready = true;
    if (job->status.state == JOB_RUNNING && !job->status.leased) {
        struct send_outcome outcome = retry_interruption();
        ready = retry_conclude(&imported, &outcome, creator->runtime->wall_ms(creator->runtime), 0,
                               0, &history);
    } else if (job->status.state == JOB_SCHEDULED) {
        job_schedule(&imported, job->status.run_at_ms);
    } else if (!job->status.placeholder && !job->status.leased) {
        job_end(&imported.status, job->status.state, job->status.finished_at_ms);
    }
    bool started = ready && create_put(creator->store, &imported, ON_CONFLICT_KEEP, done, context);
    buffer_free(&history);
    return started;
}
