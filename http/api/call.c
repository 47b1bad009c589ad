#include "http/api/call.h"

#include <stdlib.h>

#include "http/json/write.h"

bool call_started(struct call *call, bool started)
{
    return started || problem_no_memory(&call->problem);
}

int64_t call_bound_wait(const struct call *call, int64_t wait_ms)
{
    return wait_ms < call->api->limits.max_wait_ms ? wait_ms : call->api->limits.max_wait_ms;
}

void reply_json(struct request *request, int status, struct buffer *json)
{
    buffer_append(json, "\n", 1);
    if (!reply_if_failed(request, json->failed ? STORE_UNAVAILABLE : STORE_OK)) {
        request_reply(request, status, "application/json", buffer_slice(json));
    }
    buffer_free(json);
}

void reply_object(struct request *request, int status, struct buffer *object)
{
    json_close(object, "}");
    reply_json(request, status, object);
}

void reply_deleted(struct request *request, struct slice name)
{
    struct buffer out = {0};
    json_put_raw(&out, NULL, SLICE("{"));
    json_put_string(&out, "name", name);
    json_put_bool(&out, "deleted", true);
    reply_object(request, 200, &out);
}

bool reply_if_failed(struct request *request, enum store_status status)
{
    if (store_worked(status)) {
        return false;
    }
    struct problem problem;
    problem_from_store(&problem, status);
    problem_reply(&problem, request);
    return true;
}

void *chore_new(struct call *call, size_t size, timer_fn *step,
                void (*release)(struct chore *chore))
{
    struct runtime *runtime = call->api->runtime;
    struct chore *chore = calloc(1, size);
    if (chore == NULL || (chore->timer = runtime->timer_new(runtime, step, chore)) == NULL) {
        free(chore);
        problem_no_memory(&call->problem);
        return NULL;
    }
    chore->api = call->api;
    chore->request = call->request;
    chore->release = release;
    LIST_INSERT_HEAD(&call->api->chores, chore, link);
    return chore;
}

void chore_continue(struct chore *chore)
{
    chore->api->runtime->timer_start(chore->timer, 0);
}

void chore_free(struct chore *chore)
{
    LIST_REMOVE(chore, link);
    chore->api->runtime->timer_free(chore->timer);
    chore->release(chore);
    free(chore);
}

void api_release(struct api *api)
{
    for (struct chore *chore = LIST_FIRST(&api->chores), *next; chore != NULL; chore = next) {
        next = LIST_NEXT(chore, link);
        chore_free(chore);
    }
}
