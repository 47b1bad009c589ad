#include "http/api/scoping.h"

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
