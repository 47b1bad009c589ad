#include "http/api/scoping.h"

#include "http/api/call.h"
#include "http/json/write.h"
#include "queue/job/callback.h"
#include "queue/job/scope.h"

static bool forbid(struct problem *problem)
{
    problem->status = 403;
    problem->code = "out_of_scope";
    return false;
}

bool scoping_admit(struct call *call, enum right right)
{
    const struct grant *grant = access_find_grant(call->api->access, call->request);
    if (grant == NULL) {
        return false;
    }
    if (right == 0) {
        return problem_set(&call->problem, 403, "out_of_scope",
                           "a scoped token is only for the jobs and schedules of its queues; this "
                           "takes a token for the whole daemon");
    }
    if ((grant->rights & right) == 0) {
        return problem_set(&call->problem, 403, "out_of_scope",
                           "this takes the right to %s, which the token does not have",
                           grant_right_name(right));
    }
    return call_started(call, request_attach(call->request, grant, grant_size(grant)));
}

const struct grant *scoping_grant(const struct request *request)
{
    return request_attachment(request);
}

struct slice scoping_scope(const struct request *request)
{
    const struct grant *grant = scoping_grant(request);
    return grant != NULL ? slice_of(grant->scope) : (struct slice){0};
}

bool scoping_check_queue(const struct request *request, struct slice queue, const char *field,
                         struct problem *problem)
{
    struct slice scope = scoping_scope(request);
    return scope_covers(scope, queue) ||
           problem_in_field(problem, field, "the token is not for the queue %.*s, only for %s",
                            (int)queue.size, queue.data, scope.data) ||
           forbid(problem);
}

bool scoping_narrow(struct call *call, struct job_filter *filter)
{
    filter->scope = scoping_scope(call->request);
    return filter->queue.size == 0 ||
           scoping_check_queue(call->request, filter->queue, "queue", &call->problem);
}

bool scoping_check_id(const struct request *request, struct slice id, struct problem *problem)
{
    return scoping_grant(request) == NULL || (!schedule_id_is_of_run(id) && !callback_has_id(id)) ||
           problem_in_field(
               problem, "id",
               "it has the form of a schedule's run (NAME@TIME) or of a callback, which a scoped "
               "token cannot take; use another mark, such as NAME:TIME") ||
           forbid(problem);
}

bool scoping_check_job(const struct request *request, const struct job *job,
                       struct problem *problem)
{
    if (scoping_grant(request) == NULL) {
        return true;
    }
    if (!scoping_check_queue(request, job->queue, "queue", problem)) {
        return false;
    }
    const struct api *api = request_server_context(request);
    const struct queue_settings *settings = scheduler_queue(api->scheduler, job->queue);
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        char room[JOB_QUEUE_MAX];
        struct callback callback = callback_unpack(job->spec.delivery.callbacks[kind]);
        struct slice queue =
            callback_queue(&callback, job->queue, settings != NULL && settings->pull, room);
        if (callback.url.size > 0 && !scoping_check_queue(request, queue, "queue", problem)) {
            return problem_nest(problem, callback_names[kind]);
        }
    }
    return scoping_check_id(request, job->id, problem);
}

enum job_view scoping_view(const struct request *request)
{
    const struct grant *grant = scoping_grant(request);
    return grant == NULL || (grant->rights & RIGHT_READ) != 0 ? VIEW_WHOLE : VIEW_BRIEF;
}

void scoping_write(struct buffer *out, const struct grant *grant)
{
    json_put_raw(out, "scope", SLICE("{\"queues\":["));
    for (struct slice rest = slice_of(grant->scope); rest.size > 0;) {
        json_put_string(out, NULL, slice_take_until(&rest, ','));
    }
    json_close(out, "]");
    json_put_raw(out, "rights", SLICE("["));
    for (unsigned right = RIGHT_READ; right <= RIGHT_WORK; right <<= 1) {
        if ((grant->rights & right) != 0) {
            json_put_string(out, NULL, slice_of(grant_right_name(right)));
        }
    }
    json_close(out, "]}");
}
