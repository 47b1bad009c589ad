/* The routes of queues. */
#include "http/api/handlers.h"

#include <stdlib.h>

#include "http/api/all_queues.h"
#include "http/api/long_reply.h"
#include "http/api/scoping.h"
#include "http/forms/queue_secrets.h"
#include "http/forms/spec_input.h"
#include "http/json/write.h"
#include "queue/job/scope.h"

struct queue_call {
    struct api *api;
    struct request *request;
    struct slice name; /* Empty for the list. */
    char name_room[JOB_QUEUE_MAX];
    struct long_reply list;
};

static struct queue_call *keep_call(const struct call *call)
{
    struct queue_call *kept = malloc(sizeof *kept);
    if (kept != NULL) {
        *kept = (struct queue_call){call->api, call->request, {kept->name_room, call->name.size}};
        if (call->name.size > 0) {
            memcpy(kept->name_room, call->name.data, call->name.size);
        }
    }
    return kept;
}

static bool check_started(struct call *call, struct queue_call *kept, bool started)
{
    if (!started) {
        free(kept);
    }
    return call_started(call, started);
}

/* Replies and frees the call if the status is an error, and says whether it did. */
static bool end_if_failed(struct queue_call *call, enum store_status status)
{
    if (status == STORE_NOT_FOUND) {
        request_fail(call->request, 404, "not_found",
                     "no queue has this name; one exists from its first job or setting");
    } else if (status == STORE_CONFLICT) {
        request_fail(call->request, 409, "queue_not_empty",
                     "the queue has scheduled or running jobs; cancel them, or let them end");
    } else if (!reply_if_failed(call->request, status)) {
        return false;
    }
    free(call);
    return true;
}

static void write_queue(const struct queue_call *call, struct buffer *out,
                        const struct store_queue *queue)
{
    int64_t now_ms = call->api->runtime->wall_ms(call->api->runtime);
    queue_json_write(out, queue, scoping_grant(call->request) != NULL ? VIEW_BRIEF : VIEW_WHOLE);
    json_put_raw(out, "counts", SLICE("{"));
    for (int state = 0; state < JOB_STATES; state++) {
        json_put_number(out, job_state_names[state], queue->counts[state]);
    }
    json_close(out, "}");
    json_put_number(out, "overdue_ms",
                    queue->first_due_ms < now_ms ? (uint64_t)(now_ms - queue->first_due_ms) : 0);
}

static void on_queue(void *context, enum store_status status, const struct store_queue *queue,
                     size_t count)
{
    (void)count;
    struct queue_call *call = context;
    if (!end_if_failed(call, status)) {
        struct buffer out = {0};
        json_put_raw(&out, NULL, SLICE("{"));
        write_queue(call, &out, queue);
        reply_object(call->request, 200, &out);
        free(call);
    }
}

static void on_listed(void *context, enum store_status status, const struct store_queue *queues,
                      size_t count)
{
    struct queue_call *call = context;
    struct buffer *out = &call->list.out;
    if (call->list.request == NULL) {
        call->list = (struct long_reply){call->request, "application/json"};
        json_put_raw(out, NULL, SLICE("{\"queues\":["));
    }
    for (size_t i = 0; i < count; i++) {
        if (scope_covers(scoping_scope(call->request), queues[i].name)) {
            json_put_raw(out, NULL, SLICE("{"));
            write_queue(call, out, &queues[i]);
            json_close(out, "}");
        }
    }
    if (count > 0) {
        out->failed = !long_reply_flush(&call->list);
    } else {
        json_close(out, "]}\n");
        long_reply_end(&call->list, status);
        free(call);
    }
}

static bool show(struct queue_call *call)
{
    struct store *store = call->api->store;
    return call->name.size > 0 ? store->get_queue(store, call->name, on_queue, call)
                               : all_queues_visit(store, on_listed, call);
}

bool queues_get(struct call *call)
{
    struct queue_call *kept = keep_call(call);
    return check_started(call, kept, kept != NULL && show(kept));
}

static void on_set(void *call, const struct store_answer *answer)
{
    if (!end_if_failed(call, answer->status) && !show(call)) {
        end_if_failed(call, STORE_UNAVAILABLE);
    }
}

bool queues_check_order(const struct api *api, const struct queue_settings *settings,
                        struct problem *problem)
{
    return !settings->keys.ordered || !api->store->sharded ||
           problem_in_field(problem, "ordered",
                            "a Redis cluster spreads a key's jobs over shards that have no common "
                            "order; use key_concurrency, or --redis-shards 1");
}

static bool set(struct call *call, unsigned also_fields)
{
    struct scheduler *scheduler = call->api->scheduler;
    struct queue_json queue;
    if (!queue_json_read(&call->input, call->body, &queue) ||
        !queues_check_order(call->api, &queue.settings, &call->problem) ||
        !jobs_check_addresses(call->api, &queue.settings.defaults, &call->problem)) {
        return false;
    }
    if (queue.name.size > 0 && !slice_equal(queue.name, call->name)) {
        return input_check(&call->input, "name", "a queue cannot be renamed; leave it out");
    }
    const struct queue_settings *stored = scheduler_queue(scheduler, call->name);
    struct buffer headers = {0};
    struct buffer secrets = {0};
    queue.fields |= also_fields;
    bool started =
        spec_input_unmask(&queue.settings.defaults, stored != NULL ? &stored->defaults : NULL,
                          &headers, &call->problem) &&
        queue_secrets_unmask(&queue, stored != NULL ? stored->signing_secrets : SLICE(""), &secrets,
                             &call->problem);
    if (started) {
        struct queue_call *kept = keep_call(call);
        started = check_started(call, kept,
                                kept != NULL &&
                                    scheduler_set_queue(scheduler, call->name, &queue.settings,
                                                        queue.fields, false, on_set, kept));
    }
    buffer_free(&headers);
    buffer_free(&secrets);
    return started;
}

bool queues_put(struct call *call)
{
    return set(call, QUEUE_ALL_FIELDS);
}

bool queues_patch(struct call *call)
{
    return set(call, 0);
}

static void on_deleted(void *context, const struct store_answer *answer)
{
    struct queue_call *call = context;
    if (!end_if_failed(call, answer->status)) {
        reply_deleted(call->request, call->name);
        free(call);
    }
}

bool queues_delete(struct call *call)
{
    struct store *store = call->api->store;
    struct queue_call *kept = keep_call(call);
    return check_started(call, kept,
                         kept != NULL && store->delete_queue(store, call->name, on_deleted, kept));
}
