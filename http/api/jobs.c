#include "http/api/jobs.h"

#include <string.h>

#include "http/api/api.h"
#include "http/api/fields.h"
#include "http/api/job_input.h"
#include "http/api/job_output.h"
#include "http/api/json_scan.h"
#include "http/api/text.h"
#include "http/webhook/encoding.h"

void jobs_explain(enum store_status status, struct problem *problem)
{
    switch (status) {
    case STORE_NOT_FOUND:
        problem_set(problem, 404, "not_found",
                    "no job has this id; it was never created, or is past its retention");
        break;
    case STORE_CONFLICT:
        problem_set(
            problem, 409, "id_conflict",
            "a different job has this id; use another id, or set on_conflict to keep or replace");
        break;
    case STORE_DISK_FULL:
        problem_set(problem, 507, "disk_full", "the data folder's disk is full; free some space");
        break;
    case STORE_JOB_LIMIT:
        problem_set(problem, 507, "job_limit",
                    "the job limit is reached; wait, or raise --max-jobs");
        break;
    case STORE_QUEUE_LIMIT:
        problem_set(problem, 507, "queue_limit",
                    "the queue limit is reached; use a queue that exists, or raise --max-queues");
        break;
    default:
        problem_set(problem, 503, "unavailable",
                    "the store cannot answer now; the request is safe to repeat if it names an id");
    }
}

static void reply(struct request *request, int status, const struct store_answer *answer,
                  bool with_body)
{
    struct buffer out = {0};
    bool worked = answer->status == STORE_OK || answer->status == STORE_CREATED;
    if (worked) {
        job_output_write(&out, answer->job, with_body, answer->position);
        buffer_append(&out, "\n", 1);
    }
    if (worked && !out.failed) {
        request_reply(request, status, "application/json", buffer_slice(&out));
    } else {
        struct problem problem;
        jobs_explain(answer->status, &problem);
        problem_reply(&problem, request);
    }
    buffer_free(&out);
}

static void on_created(void *request, const struct store_answer *answer)
{
    if (answer->status == STORE_CREATED) {
        struct buffer location = {0};
        buffer_append(&location, JOB_PATH, strlen(JOB_PATH));
        percent_encode(answer->job->id, &location);
        request_add_header(request, "Location", buffer_slice(&location));
        buffer_free(&location);
    }
    reply(request, answer->status == STORE_CREATED ? 201 : 200, answer, false);
}

static bool has_url(struct api *api, const struct job *job, struct problem *problem)
{
    if (job->spec.delivery.url.size > 0) {
        return true;
    }
    const struct queue_settings *queue = scheduler_queue(api->scheduler, job->queue);
    return (queue != NULL && queue->defaults.url.size > 0) ||
           problem_in_field(problem, "url", "it is required: the http or https URL to call");
}

void jobs_create(struct request *request, void *context)
{
    struct api *api = context;
    struct problem problem;
    struct buffer converted = {0};
    struct job_input input;
    input.texts = (struct buffer){0};
    struct slice body = request_body(request);
    bool started =
        fields_read_query(request_query(request), NULL, NULL, &problem) &&
        text_decode(&body, request_header(request, "Content-Type"), &converted, &problem) &&
        json_check(&body, &problem) &&
        job_input_read(&input, body, api->runtime->wall_ms(api->runtime), api->max_payload,
                       &problem) &&
        has_url(api, &input.job, &problem) &&
        (scheduler_create(api->scheduler, &input.job, input.on_conflict, on_created, request) ||
         problem_no_memory(&problem));
    if (!started) {
        problem_reply(&problem, request);
    }
    buffer_free(&input.texts);
    buffer_free(&converted);
}

typedef bool job_action_fn(struct api *api, struct request *request, struct slice id, int64_t ms);

/* Reads the path's id and the query's one duration, and starts the action with them. */
static void act_on_job(struct api *api, struct request *request, const char *key,
                       job_action_fn *action)
{
    struct slice path = request_path(request);
    struct slice encoded = {path.data + strlen(JOB_PATH), path.size - strlen(JOB_PATH)};
    struct buffer id = {0};
    struct problem problem;
    int64_t ms = 0;
    bool started = (percent_decode(encoded, &id) ||
                    problem_in_field(&problem, "id",
                                     "it has a %% without two hex digits; write %% as %%25")) &&
                   (!id.failed || problem_no_memory(&problem)) &&
                   job_input_check_id(buffer_slice(&id), &problem) &&
                   fields_read_query(request_query(request), key, &ms, &problem) &&
                   (action(api, request, buffer_slice(&id), ms) || problem_no_memory(&problem));
    if (!started) {
        problem_reply(&problem, request);
    }
    buffer_free(&id);
}

static void on_found(void *request, const struct store_answer *answer)
{
    reply(request, 200, answer, true);
}

static void on_left(struct request *request, void *waiter)
{
    waiter_abandon(waiter);
    request_abort(request);
}

static bool start_get(struct api *api, struct request *request, struct slice id, int64_t wait_ms)
{
    if (wait_ms == 0) {
        return api->store->get(api->store, id, on_found, request);
    }
    struct waiter *waiter =
        scheduler_wait(api->scheduler, id, wait_ms < api->max_wait_ms ? wait_ms : api->max_wait_ms,
                       on_found, request);
    if (waiter != NULL) {
        request_on_left(request, on_left, waiter);
    }
    return waiter != NULL;
}

void jobs_get(struct request *request, void *context)
{
    act_on_job(context, request, "wait", start_get);
}

static void on_cancelled(void *request, const struct store_answer *answer)
{
    enum job_state state = answer->job != NULL ? answer->job->status.state : JOB_CANCELLED;
    if (state == JOB_CANCELLED || state == JOB_RUNNING) {
        reply(request, state == JOB_RUNNING ? 202 : 200, answer, true);
        return;
    }
    struct problem problem;
    problem_set(&problem, 409, "already_finished",
                "the job has already ended as %s, and cannot be cancelled", job_state_name(state));
    problem_reply(&problem, request);
}

static bool start_cancel(struct api *api, struct request *request, struct slice id,
                         int64_t remember_ms)
{
    return api->store->cancel(api->store, &(struct store_cancel){id, remember_ms}, on_cancelled,
                              request);
}

void jobs_cancel(struct request *request, void *context)
{
    act_on_job(context, request, "remember", start_cancel);
}
