/* The routes of pull workers. */
#include "http/api/handlers.h"

#include "http/api/scoping.h"
#include "http/forms/duration.h"
#include "http/forms/job_output.h"
#include "http/json/write.h"

enum {
    LEASE_USUAL_MS = 30 * 1000,
    LEASE_MAX_MS = 24 * 3600 * 1000
};

static bool read_lease(struct call *call, struct slice value, int64_t *ms)
{
    *ms = LEASE_USUAL_MS;
    return field_time(value, "lease", duration_parse, ms, &call->problem) &&
           ((*ms > 0 && *ms <= LEASE_MAX_MS) ||
            input_check(&call->input, "lease",
                        "it must be from 1ms to 24h; a bare number counts seconds"));
}

static void write_leased(struct buffer *out, const struct job *job)
{
    char room[JOB_LEASE_ID_MAX];
    json_put_raw(out, NULL, SLICE("{"));
    job_output_write(out, job, VIEW_WHOLE);
    json_put_string(out, "lease_id", job_lease_id(job, room));
}

static bool on_claimed(void *request, const struct store_page *page)
{
    if (reply_if_failed(request, page->status)) {
        return false;
    }
    struct buffer out = {0};
    json_put_raw(&out, NULL, SLICE("{\"jobs\":["));
    for (size_t i = 0; i < page->count; i++) {
        write_leased(&out, &page->jobs[i]);
        json_close(&out, "}");
    }
    json_close(&out, "]");
    json_close(&out, "}\n");
    bool sent = !reply_if_failed(request, out.failed ? STORE_UNAVAILABLE : STORE_OK) &&
                request_reply(request, 200, "application/json", buffer_slice(&out));
    buffer_free(&out);
    return sent;
}

static void on_left(struct request *request, void *puller)
{
    puller_abandon(puller);
    request_abort(request);
}

bool pull_claim(struct call *call)
{
    static const char *const names[] = {"limit", "lease", "wait"};
    struct slice values[COUNT_OF(names)] = {0};
    struct pull pull = {.limit = 1};
    struct api *api = call->api;
    if (!fields_read(call->body, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !field_count(values[0], "limit", 1, PAGE_MAX, &pull.limit, &call->problem) ||
        !read_lease(call, values[1], &pull.lease_ms) ||
        !field_time(values[2], "wait", duration_parse, &pull.wait_ms, &call->problem)) {
        return false;
    }
    const struct queue_settings *queue = scheduler_queue(api->scheduler, call->name);
    if (queue == NULL || !queue->pull) {
        return problem_set(&call->problem, queue == NULL ? 404 : 409,
                           queue == NULL ? "not_found" : "not_a_pull_queue",
                           "no pull queue has this name; set {\"pull\": true} on it first");
    }
    if (api->store->health(api->store) == STORE_UNAVAILABLE) {
        return problem_from_store(&call->problem, STORE_UNAVAILABLE);
    }
    pull.wait_ms = call_bound_wait(call, pull.wait_ms);
    struct puller *puller =
        scheduler_pull(api->scheduler, call->name, &pull, on_claimed, call->request);
    if (puller != NULL) {
        request_on_left(call->request, on_left, puller);
    }
    return call_started(call, puller != NULL);
}

static void on_reported(void *request, const struct store_answer *answer)
{
    if (answer->status == STORE_CONFLICT) {
        struct problem problem;
        problem_set(&problem, 409, "stale_lease",
                    "this lease is over, or was never the job's; the job is now %s",
                    job_state_names[answer->job->status.state]);
        problem_reply(&problem, request);
    } else if (answer->job != NULL && answer->job->status.leased) {
        struct buffer out = {0};
        write_leased(&out, answer->job);
        reply_object(request, 200, &out);
    } else {
        jobs_reply(request, answer);
    }
}

static bool send_report(struct call *call, struct slice lease_id, struct lease_result *report)
{
    report->scope = scoping_scope(call->request);
    if (!field_given(lease_id)) {
        return input_check(&call->input, "lease_id", "it is required: the claim gave it");
    }
    return input_string(&call->input, lease_id, "lease_id", &lease_id) &&
           call_started(call, scheduler_lease_result(call->api->scheduler, call->name, lease_id,
                                                     report, on_reported, call->request));
}

bool pull_ack(struct call *call)
{
    static const char *const name = "lease_id";
    struct slice value = {0};
    return fields_read(call->body, NULL, &name, 1, &value, &call->problem) &&
           send_report(call, value, &(struct lease_result){LEASE_ACK});
}

bool pull_nack(struct call *call)
{
    static const char *const names[] = {"lease_id", "delay", "error", "retry"};
    struct slice values[COUNT_OF(names)] = {0};
    struct lease_result report = {LEASE_NACK, -1, SLICE("the worker gave it back")};
    bool retry = true;
    if (!fields_read(call->body, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !field_time(values[1], "delay", duration_parse, &report.time_ms, &call->problem) ||
        (field_given(values[2]) &&
         !input_string(&call->input, values[2], "error", &report.error)) ||
        !field_bool(values[3], "retry", &retry, &call->problem)) {
        return false;
    }
    report.final = !retry;
    return send_report(call, values[0], &report);
}

bool pull_extend(struct call *call)
{
    static const char *const names[] = {"lease_id", "lease"};
    struct slice values[COUNT_OF(names)] = {0};
    struct lease_result report = {LEASE_EXTEND};
    return fields_read(call->body, NULL, names, COUNT_OF(names), values, &call->problem) &&
           read_lease(call, values[1], &report.time_ms) && send_report(call, values[0], &report);
}
