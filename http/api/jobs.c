/* The routes of a single job. */
#include "http/api/handlers.h"

#include <stdlib.h>

#include "http/api/job_address.h"
#include "http/api/scoping.h"
#include "http/forms/duration.h"
#include "http/forms/job_input.h"
#include "http/forms/job_output.h"
#include "http/forms/retry_input.h"
#include "http/forms/wait_output.h"
#include "http/json/write.h"
#include "http/webhook/target.h"
#include "queue/job/callback.h"
#include "queue/job/scope.h"

static void write_held_by(struct buffer *out, const struct request *request,
                          const struct store_answer *answer)
{
    const struct api *api = request_server_context(request);
    const struct job *job = answer->job;
    int64_t now_ms = api->runtime->wall_ms(api->runtime);
    if (job->status.run_at_ms <= now_ms) {
        struct job_wait wait = scheduler_explain(api->scheduler, job);
        if (answer->waiting_for.size > 0) {
            json_put_string(out, "waiting_for", answer->waiting_for);
            wait.reason = wait.reason == WAIT_PAUSED ? WAIT_PAUSED : WAIT_ORDER;
        }
        if (scoping_grant(request) != NULL) {
            wait.back_off.failure = NULL; /* It may be that of another team's job. */
        }
        wait_output_held_by(out, &wait, now_ms);
    }
}

/* Only the answer to a get of a scheduled job has a position. */
static void reply(struct request *request, int status, const struct store_answer *answer,
                  enum job_view view, bool explains)
{
    if ((answer->status == STORE_NOT_FOUND && job_address_refuse_altered(request)) ||
        reply_if_failed(request, answer->status)) {
        return;
    }
    struct buffer out = {0};
    json_put_raw(&out, NULL, SLICE("{"));
    job_output_write(&out, answer->job, view == VIEW_WHOLE ? scoping_view(request) : view);
    if (answer->position >= 0) {
        json_put_number(&out, "position", (uint64_t)answer->position);
    }
    if (explains && answer->job->status.state == JOB_SCHEDULED) {
        write_held_by(&out, request, answer);
    }
    reply_object(request, status, &out);
}

void jobs_explain_failure(const struct store_answer *answer, struct problem *problem)
{
    if (answer->status == STORE_CONFLICT && answer->job == NULL) {
        problem_set(problem, 409, "id_conflict",
                    "this id is in use outside the token's queues; use another id");
    } else {
        problem_from_store(problem, answer->status);
    }
}

/* Sends the error if the answer is a conflict, and says whether it did. */
static bool reply_if_id_taken(struct request *request, const struct store_answer *answer)
{
    if (answer->status == STORE_CONFLICT) {
        struct problem problem;
        jobs_explain_failure(answer, &problem);
        problem_reply(&problem, request);
    }
    return answer->status == STORE_CONFLICT;
}

void jobs_reply_created(void *request, const struct store_answer *answer)
{
    enum store_status status = answer->status;
    if (status == STORE_CREATED && !job_address_add_location(request, answer->job->id)) {
        status = STORE_UNAVAILABLE;
    }
    if (!reply_if_id_taken(request, answer) && !reply_if_failed(request, status)) {
        reply(request, status == STORE_CREATED ? 201 : 200, answer, VIEW_BRIEF, false);
    }
}

static bool check_address(const struct api *api, struct slice url, const char *field,
                          struct problem *problem)
{
    struct address address;
    char room[ADDRESS_TEXT_SIZE];
    const char *fault = url.size > 0 ? target_check_name(url) : NULL;
    if (fault != NULL) {
        return problem_in_field(problem, field, "its host is not a valid name: %s", fault);
    }
    return url.size == 0 || !target_address(url, &address) ||
           address_policy_allows(api->addresses, &address) ||
           problem_in_field(problem, field,
                            "its address, %s, is denied by --deny-net; --allow-net can allow it",
                            address_text(&address, room));
}

bool jobs_check_address(const struct api *api, struct slice url, struct problem *problem)
{
    return check_address(api, url, "url", problem);
}

bool jobs_check_addresses(const struct api *api, const struct job_delivery *delivery,
                          struct problem *problem)
{
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        if (!check_address(api, callback_unpack(delivery->callbacks[kind]).url,
                           callback_names[kind], problem)) {
            return false;
        }
    }
    return jobs_check_address(api, delivery->url, problem);
}

bool jobs_check_target(struct api *api, const struct job *job, struct problem *problem)
{
    bool allowed = jobs_check_addresses(api, &job->spec.delivery, problem);
    if (!allowed || job->spec.delivery.url.size > 0) {
        return allowed;
    }
    const struct queue_settings *queue = scheduler_queue(api->scheduler, job->queue);
    return (queue != NULL && (queue->pull || queue->defaults.url.size > 0)) ||
           problem_in_field(problem, "url", "it is required: the http or https URL to call");
}

bool jobs_read_trace(const struct request *request, struct buffer *room, struct trace *trace,
                     struct problem *problem)
{
    *trace = (struct trace){0};
    request_join_headers(request, "traceparent", room);
    size_t parent_size = room->size;
    if (parent_size > 0) {
        request_join_headers(request, "tracestate", room);
        *trace = trace_accept((struct slice){room->data, parent_size},
                              slice_from(buffer_slice(room), parent_size));
    }
    return !room->failed || problem_no_memory(problem);
}

bool jobs_submit(struct request *request, struct input *input, struct slice json, int64_t now_ms,
                 const struct trace *trace, store_answer_fn *done, void *context)
{
    struct api *api = request_server_context(request);
    struct job job;
    enum on_conflict on_conflict;
    if (!job_input_read(input, json, now_ms, api->limits.max_payload, &job, &on_conflict)) {
        return false;
    }
    job.scope = scoping_scope(request);
    job.spec.trace = *trace;
    return scoping_check_job(request, &job, input->problem) &&
           jobs_check_target(api, &job, input->problem) &&
           (scheduler_create(api->scheduler, &job, on_conflict, done, context) ||
            problem_no_memory(input->problem));
}

bool jobs_create(struct call *call)
{
    struct buffer room = {0};
    struct trace trace;
    bool started = jobs_read_trace(call->request, &room, &trace, &call->problem) &&
                   jobs_submit(call->request, &call->input, call->body, call->now_ms, &trace,
                               jobs_reply_created, call->request);
    buffer_free(&room);
    return started;
}

void jobs_reply(void *request, const struct store_answer *answer)
{
    reply(request, 200, answer, VIEW_WHOLE, false);
}

static void on_read(void *request, const struct store_answer *answer)
{
    static const struct store_answer unknown = {.status = STORE_NOT_FOUND};
    bool hidden = answer->status == STORE_OK && !scope_owns(scoping_scope(request), answer->job);
    reply(request, 200, hidden ? &unknown : answer, VIEW_WHOLE, !hidden);
}

static void on_left(struct request *request, void *waiter)
{
    waiter_abandon(waiter);
    request_abort(request);
}

bool jobs_get(struct call *call)
{
    static const char *const names[] = {"wait", "position"};
    struct api *api = call->api;
    struct slice values[COUNT_OF(names)] = {0};
    int64_t wait_ms = 0;
    bool with_position = true;
    if (!fields_read(call->query, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !field_time(values[0], "wait", duration_parse, &wait_ms, &call->problem) ||
        !field_bool(values[1], "position", &with_position, &call->problem)) {
        return false;
    }
    if (wait_ms == 0) {
        return call_started(call, (with_position ? api->store->get : api->store->look_up)(
                                      api->store, call->name, on_read, call->request));
    }
    struct waiter *waiter =
        scheduler_wait(api->scheduler, call->name, call_bound_wait(call, wait_ms), with_position,
                       scoping_scope(call->request), on_read, call->request);
    if (waiter != NULL) {
        request_on_left(call->request, on_left, waiter);
    }
    return call_started(call, waiter != NULL);
}

static void refuse_in_state(struct request *request, const struct job *job, const char *mend)
{
    struct problem problem;
    if (job->status.state == JOB_RUNNING) {
        problem_set(&problem, 409, "job_running", "an attempt is in flight; wait for it to end");
    } else {
        problem_set(&problem, 409, "already_finished", "the job has already ended as %s%s",
                    job_state_names[job->status.state],
                    job->status.placeholder ? ", before it was created" : mend);
    }
    problem_reply(&problem, request);
}

static void on_cancelled(void *request, const struct store_answer *answer)
{
    if (reply_if_id_taken(request, answer)) {
        return;
    }
    enum job_state state = answer->job != NULL ? answer->job->status.state : JOB_CANCELLED;
    if (state == JOB_CANCELLED || state == JOB_RUNNING) {
        reply(request, state == JOB_RUNNING ? 202 : 200, answer, VIEW_WHOLE, false);
    } else {
        refuse_in_state(request, answer->job, ", and cannot be cancelled");
    }
}

static void on_erased(void *request, const struct store_answer *answer)
{
    if (answer->status == STORE_CONFLICT) {
        refuse_in_state(request, answer->job, "");
    } else if (!reply_if_failed(request, answer->status)) {
        struct buffer out = {0};
        json_put_raw(&out, NULL, SLICE("{"));
        job_output_write(&out, answer->job, VIEW_BRIEF);
        json_put_bool(&out, "erased", true);
        reply_object(request, 200, &out);
    }
}

bool jobs_cancel(struct call *call)
{
    static const char *const names[] = {"remember", "erase"};
    struct slice values[COUNT_OF(names)] = {0};
    struct scheduler *scheduler = call->api->scheduler;
    struct slice scope = scoping_scope(call->request);
    int64_t remember_ms = 0;
    bool erases = false;
    if (!fields_read(call->query, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !field_time(values[0], "remember", duration_parse, &remember_ms, &call->problem) ||
        !field_bool(values[1], "erase", &erases, &call->problem)) {
        return false;
    }
    if (!erases) {
        return (remember_ms == 0 || scoping_check_id(call->request, call->name, &call->problem)) &&
               call_started(call, scheduler_cancel(scheduler, call->name, remember_ms, scope,
                                                   on_cancelled, call->request));
    }
    if (remember_ms > 0) {
        return input_check(&call->input, "remember", "it keeps the id taken, and erase frees it");
    }
    return call_started(call,
                        scheduler_erase(scheduler, call->name, scope, on_erased, call->request));
}

static void on_moved(void *request, const struct store_answer *answer)
{
    if (answer->status != STORE_CONFLICT) {
        jobs_reply(request, answer);
    } else if (answer->job->status.state != JOB_SCHEDULED) {
        refuse_in_state(request, answer->job, "; retry it, or create it with on_conflict replace");
    } else {
        struct problem problem;
        problem_in_field(&problem, "shift", "it would put the job more than 10 years ahead");
        problem_reply(&problem, request);
    }
}

static const char no_body[] = "the job's method is GET or HEAD, which carry no body";

static void on_body_changed(void *request, const struct store_answer *answer)
{
    if (answer->status == STORE_CONFLICT && answer->job->status.state == JOB_SCHEDULED &&
        !job_takes_body(&answer->job->spec)) {
        struct problem problem;
        problem_in_field(&problem, "payload", "%s", no_body);
        problem_reply(&problem, request);
    } else {
        on_moved(request, answer);
    }
}

bool jobs_change(struct call *call)
{
    struct api *api = call->api;
    struct job_change change;
    if (!job_input_change(&call->input, call->body, call->now_ms, api->limits.max_payload,
                          &change)) {
        return false;
    }
    change.scope = scoping_scope(call->request);
    return call_started(
        call, scheduler_change(api->scheduler, call->name, &change,
                               change.body_kind == JOB_BODY_NONE ? on_moved : on_body_changed,
                               call->request));
}

struct retry_call {
    struct job_retry retry;
    struct correction *correction;
    struct request *request;
};

/* False if the job's state alone explains the refusal. */
static bool explain_refusal(const struct job_retry *retry, const struct job *job,
                            struct problem *problem)
{
    static const char *const causes[][2] = {
        [CORRECTION_NO_BODY] = {"payload", no_body},
        [CORRECTION_MASK_UNKNOWN] = {"url", "its password or token is a mask; send the real one"},
        [CORRECTION_LONG_URL] = {"url", "with the job's credentials it is over 8 KiB"},
        [CORRECTION_MANY_HEADERS] = {"headers", "the job would have over 200, or 64 KiB of them"},
        [CORRECTION_NO_MEMORY] = {NULL},
    };
    const char *const *cause = causes[retry->corrected];
    if (cause[0] != NULL) {
        return !problem_in_field(problem, cause[0], "%s", cause[1]);
    }
    return retry->states != 0 && (retry->states & 1U << job->status.state) == 0 &&
           !problem_set(problem, 409, "state_mismatch", "the job's state is %s, not if_state",
                        job_state_names[job->status.state]);
}

static void on_retried(void *context, const struct store_answer *answer)
{
    struct retry_call *self = context;
    struct problem problem;
    if (answer->status == STORE_CONFLICT && explain_refusal(&self->retry, answer->job, &problem)) {
        problem_reply(&problem, self->request);
    } else {
        on_moved(self->request, answer);
    }
    free(self->correction);
    free(self);
}

bool jobs_retry(struct call *call)
{
    struct api *api = call->api;
    struct correction given;
    unsigned states = 0;
    if (!retry_input_read(&call->input, call->body, api->limits.max_payload, &given, &states) ||
        !jobs_check_address(api, given.url, &call->problem)) {
        return false;
    }
    struct retry_call *self = malloc(sizeof *self);
    struct correction *correction = correction_copy(&given);
    if (self != NULL && correction != NULL) {
        *self = (struct retry_call){
            {correction, states, .scope = scoping_scope(call->request)}, correction, call->request};
        if (scheduler_retry(api->scheduler, call->name, &self->retry, on_retried, self)) {
            return true;
        }
    }
    free(correction);
    free(self);
    return problem_no_memory(&call->problem);
}
