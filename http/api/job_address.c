#include "http/api/job_address.h"

#include <ctype.h>

#include "http/forms/names.h"
#include "http/webhook/encoding.h"

#define JOBS_PATH "/v1/jobs/"

bool job_address_read(struct slice *id, struct slice *query, struct buffer *room,
                      struct problem *problem)
{
    if (!slice_equal(*id, SLICE("-"))) {
        return true;
    }
    struct slice given = {0};
    for (struct slice rest = *query; rest.size > 0;) {
        struct slice pair = slice_take_until(&rest, '&');
        struct slice value = pair;
        if (!slice_equal(slice_take_until(&value, '='), SLICE("job_id"))) {
            buffer_printf(room, "%.*s&", (int)pair.size, pair.data);
        } else if (given.size > 0 || value.size == 0) {
            return problem_in_field(problem, "job_id", "give it once, with the job's id");
        } else {
            given = value;
        }
    }
    size_t query_size = room->size;
    for (size_t i = 0; i < given.size; i++) {
        buffer_append(room, given.data[i] == '+' ? " " : &given.data[i], 1);
    }
    if (given.size > 0 && !room->failed) {
        *query = (struct slice){room->data, query_size};
        *id = slice_from(buffer_slice(room), query_size);
    }
    return !room->failed || problem_no_memory(problem);
}

/* Empty unless it is a plain path, so that the header cannot send a client to another host. */
static struct slice forwarded_prefix(const struct request *request)
{
    struct slice prefix = request_header(request, "X-Forwarded-Prefix");
    for (size_t i = 0; i < prefix.size; i++) {
        char mark = prefix.data[i];
        bool valid = mark == '/' ? i == 0 || prefix.data[i - 1] != '/'
                                 : i > 0 && (isalnum((unsigned char)mark) || strchr("-._~%", mark));
        if (!valid) {
            return (struct slice){0};
        }
    }
    prefix.size -= prefix.size > 0 && prefix.data[prefix.size - 1] == '/';
    return prefix;
}

/* From the request's folder up to /v1/, and then down to the jobs. */
static void append_relative_start(const struct request *request, struct buffer *out)
{
    struct slice below = slice_from(request_path(request), strlen("/v1/"));
    for (size_t i = 0; i < below.size; i++) {
        buffer_append_text(out, below.data[i] == '/' ? "../" : "");
    }
    buffer_append_text(out, "jobs/");
}

/*
 * nginx's plain proxy_pass speaks HTTP/1.0 and does not name the prefix that it strips. Only a
 * relative reference is right under every prefix.
 */
bool job_address_add_location(struct request *request, struct slice id)
{
    struct slice prefix = forwarded_prefix(request);
    bool relative = prefix.size == 0 && request_is_http_1_0(request);
    struct buffer location = {0};
    if (relative) {
        append_relative_start(request, &location);
    } else {
        buffer_append(&location, prefix.data, prefix.size);
        buffer_append_text(&location, JOBS_PATH);
    }
    if ((relative || prefix.size > 0) && !name_survives_proxy(id)) {
        buffer_append_text(&location, "-?job_id=");
    }
    percent_encode(id, &location);
    bool made = !location.failed;
    if (made) {
        request_add_header(request, "Location", buffer_slice(&location));
    }
    buffer_free(&location);
    return made;
}

bool job_address_refuse_altered(struct request *request)
{
    struct slice path = request_path(request);
    int slashes = strcmp(request_method(request), "POST") == 0 ? -1 : 0; /* It ends in a verb. */
    for (size_t i = strlen(JOBS_PATH); i < path.size; i++) {
        slashes += path.data[i] == '/';
    }
    if (slashes > 0) {
        request_fail(
            request, 404, "not_found",
            "no job has the id as it arrived. A proxy may alter an id that starts or ends with /, "
            "or has // or /../ in it; name such a job as /v1/jobs/-?job_id=ID");
    }
    return slashes > 0;
}
