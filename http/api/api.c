#include "http/api/api.h"

#include <string.h>

#include "http/api/handlers.h"
#include "http/api/job_address.h"
#include "http/api/scoping.h"
#include "http/forms/names.h"
#include "http/json/charset.h"
#include "http/json/scan.h"
#include "http/ui/files.h"
#include "http/webhook/encoding.h"

enum {
    ENVELOPE_MAX = 256 * 1024,
    LISTED_ID_MAX = 256
};

static bool file_get(struct call *call)
{
    return files_serve(call->request) ||
           problem_set(&call->problem, 404, "not_found", "there is no such file");
}

enum body_kind {
    BODY_IGNORED,
    BODY_SMALL,    /* JSON, where nothing at all counts as {}. */
    BODY_JOB,      /* JSON that may hold a payload. */
    BODY_RETRY,    /* Likewise, or nothing at all. */
    BODY_IDS,      /* JSON that may hold a batch of ids. */
    BODY_BATCH,    /* For the handler to decode. */
    BODY_COMMANDS, /* Likewise. */
    BODY_STREAM    /* For the handler to read. */
};

/* A GET needs a read token and any other request a full one, unless its flags say otherwise. */
enum {
    QUERY = 1,   /* The handler reads the query. Otherwise there must be none. */
    PUBLIC = 2,  /* It holds no data, and is open to all under any name. */
    SECRET = 4,  /* It shows secrets, and so needs a full token. */
    COMMANDS = 8 /* A read token gets in, and the handler checks. */
};

/*
 * A * stands for one segment of the path, or for several if it is a job's id. That is unambiguous
 * as long as, for each method, either all of a job's routes end in a word of their own or none
 * does.
 */
static const struct route {
    const char *method;
    const char *path;
    call_fn *handler;
    enum body_kind body;
    unsigned flags;
    name_check_fn *check_name;
    /*
     * The right that a scoped token needs; without one, the route is closed to them. A queue in the
     * path is checked here. For all else the handler must keep to the scope: see scoping.h.
     */
    enum right scoped;
} routes[] = {
    {"POST", "/v1/jobs", jobs_create, BODY_JOB, .scoped = RIGHT_WRITE},
    {"GET", "/v1/jobs", search_list, BODY_IGNORED, QUERY, .scoped = RIGHT_READ},
    {"GET", "/v1/jobs/*", jobs_get, BODY_IGNORED, QUERY, name_check_id, RIGHT_READ},
    {"DELETE", "/v1/jobs/*", jobs_cancel, BODY_IGNORED, QUERY, name_check_id, RIGHT_WRITE},
    {"PATCH", "/v1/jobs/*", jobs_change, BODY_JOB, 0, name_check_id, RIGHT_WRITE},
    {"POST", "/v1/jobs/*/retry", jobs_retry, BODY_RETRY, 0, name_check_id, RIGHT_WRITE},
    {"POST", "/v1/batch", batch_create, BODY_BATCH, .scoped = RIGHT_WRITE},
    {"POST", "/v1/bulk/cancel", bulk_cancel, BODY_IDS, .scoped = RIGHT_WRITE},
    {"POST", "/v1/bulk/retry", bulk_retry, BODY_IDS, .scoped = RIGHT_WRITE},
    {"POST", "/v1/bulk/delete", bulk_delete, BODY_IDS, .scoped = RIGHT_WRITE},
    {"GET", "/v1/dead-letters", dead_letters_list, BODY_IGNORED, QUERY, .scoped = RIGHT_READ},
    {"GET", "/v1/timeline", search_timeline, BODY_IGNORED, QUERY, .scoped = RIGHT_READ},
    {"GET", "/v1/queues", queues_get, .scoped = RIGHT_READ},
    {"GET", "/v1/queues/*", queues_get, BODY_IGNORED, 0, name_check_queue, RIGHT_READ},
    {"PUT", "/v1/queues/*", queues_put, BODY_SMALL, 0, name_check_queue},
    {"PATCH", "/v1/queues/*", queues_patch, BODY_SMALL, 0, name_check_queue},
    {"DELETE", "/v1/queues/*", queues_delete, BODY_IGNORED, 0, name_check_queue},
    {"POST", "/v1/queues/*/claim", pull_claim, BODY_SMALL, 0, name_check_queue, RIGHT_WORK},
    {"POST", "/v1/jobs/*/ack", pull_ack, BODY_SMALL, 0, name_check_id, RIGHT_WORK},
    {"POST", "/v1/jobs/*/nack", pull_nack, BODY_SMALL, 0, name_check_id, RIGHT_WORK},
    {"POST", "/v1/jobs/*/extend", pull_extend, BODY_SMALL, 0, name_check_id, RIGHT_WORK},
    {"GET", "/v1/schedules", schedules_list, BODY_IGNORED, QUERY, .scoped = RIGHT_READ},
    {"GET", "/v1/schedules/*", schedules_get, BODY_IGNORED, QUERY, name_check_schedule, RIGHT_READ},
    {"PUT", "/v1/schedules/*", schedules_put, BODY_JOB, QUERY, name_check_schedule, RIGHT_WRITE},
    {"PATCH", "/v1/schedules/*", schedules_patch, BODY_JOB, QUERY, name_check_schedule,
     RIGHT_WRITE},
    {"DELETE", "/v1/schedules/*", schedules_delete, BODY_IGNORED, 0, name_check_schedule,
     RIGHT_WRITE},
    {"POST", "/v1/schedules/*/run", schedules_run, BODY_SMALL, 0, name_check_schedule, RIGHT_WRITE},
    {"POST", "/v1/zset", sets_command, BODY_COMMANDS, COMMANDS},
    {"POST", "/v1/zset/pipeline", sets_pipeline, BODY_COMMANDS, COMMANDS},
    {"GET", "/v1/export", export_all, BODY_IGNORED, SECRET},
    {"POST", "/v1/import", import_all, BODY_STREAM},
    {"GET", "/v1/stats", stats_get, BODY_IGNORED, QUERY, .scoped = RIGHT_READ},
    {"GET", "/metrics", stats_metrics, BODY_IGNORED, QUERY},
    {"GET", "/openapi.json", file_get, BODY_IGNORED, QUERY | PUBLIC},
    {"GET", "/", file_get, BODY_IGNORED, QUERY | PUBLIC},
    {"GET", "/ui/*", file_get, BODY_IGNORED, QUERY | PUBLIC},
    {"GET", "/healthz", stats_liveness, BODY_IGNORED, QUERY | PUBLIC},
    {"GET", "/readyz", stats_readiness, BODY_IGNORED, QUERY | PUBLIC},
};

static bool path_matches(const char *pattern, struct slice path, bool slashes, struct slice *name)
{
    size_t at = 0;
    for (; *pattern != '\0'; pattern++) {
        if (*pattern == '*') {
            struct slice rest = slice_from(path, at);
            size_t after = strlen(pattern + 1);
            *name = slashes && rest.size > after ? (struct slice){rest.data, rest.size - after}
                                                 : slice_take_until(&rest, '/');
            at += name->size;
        }
        if (*pattern == '*' ? name->size == 0 : at == path.size || path.data[at++] != *pattern) {
            return false;
        }
    }
    return at == path.size;
}

static const struct route *find_route(const struct request *request, struct slice *name)
{
    const char *method = request_method(request);
    method = strcmp(method, "HEAD") == 0 ? "GET" : method;
    struct slice path = request_path(request);
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (strcmp(routes[i].method, method) == 0 &&
            path_matches(routes[i].path, path, routes[i].check_name == name_check_id, name)) {
            return &routes[i];
        }
    }
    return NULL;
}

/* Errors there are strings, as Upstash's clients expect. */
static bool is_about_sets(const struct request *request)
{
    struct slice path = request_path(request);
    struct slice start = SLICE("/v1/zset");
    return path.size >= start.size && memcmp(path.data, start.data, start.size) == 0 &&
           (path.size == start.size || path.data[start.size] == '/');
}

static void refuse_route(struct request *request)
{
    struct buffer allowed = {0};
    struct slice name;
    for (size_t i = 0; i < COUNT_OF(routes); i++) {
        if (path_matches(routes[i].path, request_path(request), false, &name)) {
            buffer_printf(&allowed, "%s%s%s", allowed.size > 0 ? ", " : "", routes[i].method,
                          strcmp(routes[i].method, "GET") == 0 ? ", HEAD" : "");
        }
    }
    if (allowed.size == 0 && is_about_sets(request)) {
        request_fail(request, 404, "not_found",
                     slice_equal(request_path(request), SLICE("/v1/zset/multi-exec"))
                         ? "there are no transactions; a pipeline runs commands in order"
                         : "there is no such route; POST a command to /v1/zset as a JSON list");
    } else if (allowed.size == 0) {
        request_fail(request, 404, "not_found", "there is no such route; /openapi.json lists them");
    } else {
        request_add_header(request, "Allow", buffer_slice(&allowed));
        request_fail(request, 405, "method_not_allowed",
                     "this route takes the methods in the Allow header");
    }
    buffer_free(&allowed);
}

static bool read_name(struct call *call, const struct route *route, struct buffer *room)
{
    if (route->check_name == NULL) {
        call->name = (struct slice){0};
        return true;
    }
    const char *field = route->check_name == name_check_id ? "id" : "name";
    if (!percent_decode(call->name, room)) {
        return problem_in_field(&call->problem, field,
                                "it has a %% without two hex digits; write %% as %%25");
    }
    call->name = buffer_slice(room);
    return call_started(call, !room->failed) &&
           route->check_name(call->name, field, &call->problem) &&
           (route->check_name != name_check_queue ||
            scoping_check_queue(call->request, call->name, field, &call->problem));
}

static bool read_query(struct call *call, const struct route *route, struct buffer *room)
{
    struct slice query = call->query;
    call->query = SLICE("{}");
    if (query.size == 0) {
        return true;
    }
    bool valid = fields_from_query(query, room, &call->problem);
    call->query = buffer_slice(room);
    return valid && ((route->flags & QUERY) != 0 ||
                     fields_read(call->query, NULL, NULL, 0, NULL, &call->problem));
}

static bool read_body(struct call *call, const struct route *route, struct buffer *room)
{
    if (route->body != BODY_SMALL && route->body != BODY_JOB && route->body != BODY_RETRY &&
        route->body != BODY_IDS) {
        return true;
    }
    call->body = request_body(call->request);
    if (!charset_decode(&call->body, request_header(call->request, "Content-Type"), room,
                        &call->problem)) {
        return false;
    }
    if ((route->body == BODY_SMALL || route->body == BODY_RETRY) &&
        slice_trim(call->body).size == 0) {
        call->body = SLICE("{}");
    }
    return json_check(&call->body, &call->problem);
}

static bool admit(struct call *call, const struct route *route)
{
    unsigned flags = route != NULL ? route->flags : 0;
    bool reads = route == NULL || (flags & COMMANDS) ||
                 (strcmp(route->method, "GET") == 0 && !(flags & SECRET));
    return (flags & PUBLIC) ||
           access_check(call->api->access, call->request, reads ? ACCESS_READ : ACCESS_FULL,
                        &call->level, &call->problem) ||
           scoping_admit(call, route != NULL ? route->scoped : RIGHTS_ALL);
}

static void refuse(const struct call *call)
{
    (is_about_sets(call->request) ? problem_reply_as_text : problem_reply)(&call->problem,
                                                                           call->request);
}

static void handle(struct request *request, void *context)
{
    struct api *api = context;
    struct call call = {api, request, .now_ms = api->runtime->wall_ms(api->runtime)};
    const struct route *route = find_route(request, &call.name);
    struct buffer rooms[4] = {0};
    call.query = request_query(request);
    if (((route->flags & COMMANDS) && !admit(&call, route)) ||
        (route->check_name == name_check_id &&
         !job_address_read(&call.name, &call.query, &rooms[3], &call.problem)) ||
        !read_name(&call, route, &rooms[0]) || !read_query(&call, route, &rooms[1]) ||
        !read_body(&call, route, &rooms[2]) ||
        !input_open(&call.input, call.query.size + call.body.size, &call.problem) ||
        !route->handler(&call)) {
        refuse(&call);
    }
    buffer_free(&call.input.texts);
    for (size_t i = 0; i < COUNT_OF(rooms); i++) {
        buffer_free(&rooms[i]);
    }
}

static size_t body_limit(const struct api_limits *limits, enum body_kind kind)
{
    switch (kind) {
    case BODY_RETRY:
    case BODY_JOB: /* Escapes, base64 and UTF-16 make a payload larger on the wire than it is. */
        return ENVELOPE_MAX + 6 * limits->max_payload;
    case BODY_IDS:
        return ENVELOPE_MAX + LISTED_ID_MAX * limits->max_batch;
    case BODY_COMMANDS:
        return limits->max_set_request;
    case BODY_BATCH:
        return limits->max_batch_size;
    default:
        return ENVELOPE_MAX;
    }
}

void api_route(struct request *request, void *context)
{
    struct api *api = context;
    struct slice name;
    const struct route *route = find_route(request, &name);
    struct call call;
    call.api = api;
    call.request = request;
    if (is_about_sets(request)) {
        request_errors_as_text(request);
    }
    if (!admit(&call, route) ||
        (route != NULL && route->body != BODY_IGNORED &&
         !charset_check_coding(request_header(request, "Content-Encoding"), &call.problem))) {
        refuse(&call);
    } else if (route == NULL) {
        refuse_route(request);
    } else if (route->body == BODY_STREAM) {
        handle(request, api);
    } else {
        request_read_body(request, body_limit(&api->limits, route->body), handle, api);
    }
}
