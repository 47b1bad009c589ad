#include "http/api/api.h"

#include <string.h>

#include "http/api/jobs.h"

enum {
    ENVELOPE_MAX = 256 * 1024
};

static void on_health(struct request *request, void *context)
{
    (void)context;
    request_reply(request, 200, "application/json", SLICE("{\"status\":\"ok\"}\n"));
}

/* At the job limit the store still takes writes, and cancels must keep reaching it. */
static void on_ready(struct request *request, void *context)
{
    struct api *api = context;
    enum store_status status = api->stopping ? STORE_UNAVAILABLE : api->store->health(api->store);
    if (status == STORE_OK || status == STORE_JOB_LIMIT) {
        on_health(request, context);
        return;
    }
    struct problem problem;
    jobs_explain(status, &problem);
    problem.status = 503;
    problem_reply(&problem, request);
}

/* A path that ends in a slash is followed by one more segment. */
static const struct route {
    const char *path;
    const char *allowed;
    request_fn *get;
    request_fn *post;
    request_fn *remove;
} routes[] = {
    {"/v1/jobs", "POST", .post = jobs_create},
    {JOB_PATH, "GET, HEAD, DELETE", .get = jobs_get, .remove = jobs_cancel},
    {"/healthz", "GET, HEAD", .get = on_health},
    {"/readyz", "GET, HEAD", .get = on_ready},
};

static const struct route *find_route(struct slice path)
{
    for (size_t i = 0; i < sizeof routes / sizeof routes[0]; i++) {
        struct slice own = slice_of(routes[i].path);
        bool takes_name = own.data[own.size - 1] == '/';
        if (takes_name ? path.size > own.size && memcmp(path.data, own.data, own.size) == 0 &&
                             memchr(path.data + own.size, '/', path.size - own.size) == NULL
                       : slice_equal(path, own)) {
            return &routes[i];
        }
    }
    return NULL;
}

void api_route(struct request *request, void *context)
{
    struct api *api = context;
    const struct route *route = find_route(request_path(request));
    if (route == NULL) {
        request_fail(
            request, 404, "not_found",
            "there is no such route; jobs are at /v1/jobs/{id}, with any / in the id as %2F");
        return;
    }
    const char *method = request_method(request);
    request_fn *handler = strcmp(method, "GET") == 0 || strcmp(method, "HEAD") == 0 ? route->get
                          : strcmp(method, "POST") == 0                             ? route->post
                          : strcmp(method, "DELETE") == 0                           ? route->remove
                                                                                    : NULL;
    if (handler == NULL) {
        request_add_header(request, "Allow", slice_of(route->allowed));
        request_fail(request, 405, "method_not_allowed",
                     "this route takes the methods in the Allow header");
        return;
    }
    /* Escapes, base64 and UTF-16 make a payload larger on the wire than it is. */
    request_read_body(request, ENVELOPE_MAX + (handler == route->post ? 6 * api->max_payload : 0),
                      handler, api);
}
