/* Failed jobs, grouped by queue, endpoint and last error. */
#include "http/api/handlers.h"

#include <stdlib.h>

#include "http/api/job_walk.h"
#include "http/api/scoping.h"
#include "http/forms/filter.h"
#include "http/json/write.h"
#include "queue/job/search.h"

enum {
    GROUPS_MAX = 200
};

struct group {
    struct slice queue;
    struct slice endpoint;
    struct slice error;
    struct slice sample_id; /* The newest. */
    uint64_t count;
    int64_t first_ms;
    int64_t last_ms;
    char bytes[];
};

struct survey {
    struct request *request;
    struct group *groups[GROUPS_MAX];
    size_t group_count;
    uint64_t ungrouped; /* Jobs whose group there was no room for. */
    bool failed;
};

static struct group *new_group(const struct group *wanted)
{
    struct group *group = malloc(sizeof *group + wanted->queue.size + wanted->endpoint.size +
                                 wanted->error.size + wanted->sample_id.size);
    if (group != NULL) {
        *group = *wanted;
        char *room = group->bytes;
        group->queue = slice_move(&room, group->queue);
        group->endpoint = slice_move(&room, group->endpoint);
        group->error = slice_move(&room, group->error);
        group->sample_id = slice_move(&room, group->sample_id);
    }
    return group;
}

/* The jobs come newest first. */
static bool add_job(void *context, const struct job *job)
{
    struct survey *self = context;
    char endpoint[JOB_URL_MAX + 1];
    char error[HISTORY_ERROR_MAX];
    int64_t at_ms = job->status.finished_at_ms;
    struct group own = {job->queue,
                        search_endpoint(job->spec.delivery.url, endpoint),
                        search_last_error(job, error),
                        job->id,
                        1,
                        at_ms,
                        at_ms};
    for (size_t i = 0; i < self->group_count; i++) {
        struct group *group = self->groups[i];
        if (slice_equal(group->endpoint, own.endpoint) && slice_equal(group->error, own.error) &&
            slice_equal(group->queue, own.queue)) {
            group->count++;
            group->first_ms = at_ms;
            return true;
        }
    }
    if (self->group_count == GROUPS_MAX) {
        self->ungrouped++;
        return true;
    }
    self->groups[self->group_count] = new_group(&own);
    self->failed = self->groups[self->group_count] == NULL;
    self->group_count += !self->failed;
    return !self->failed;
}

static int largest_first(const void *left, const void *right)
{
    const struct group *a = *(const struct group *const *)left;
    const struct group *b = *(const struct group *const *)right;
    if (a->count != b->count) {
        return a->count > b->count ? -1 : 1;
    }
    return a->last_ms != b->last_ms ? (a->last_ms > b->last_ms ? -1 : 1)
                                    : slice_compare(a->sample_id, b->sample_id);
}

static void write_group(struct buffer *out, const struct group *group)
{
    json_put_raw(out, NULL, SLICE("{"));
    json_put_string(out, "queue", group->queue);
    json_put_string(out, "endpoint", group->endpoint);
    json_put_string(out, "error", group->error);
    json_put_number(out, "count", group->count);
    json_put_time(out, "first_at", group->first_ms);
    json_put_time(out, "last_at", group->last_ms);
    json_put_string(out, "sample_id", group->sample_id);
    json_close(out, "}");
}

static void on_surveyed(void *context, enum store_status status, const struct store_cursor *next)
{
    struct survey *self = context;
    struct buffer out = {0};
    uint64_t count = self->ungrouped;
    qsort((void *)self->groups, self->group_count, sizeof(struct group *), largest_first);
    json_put_raw(&out, NULL, SLICE("{\"groups\":["));
    for (size_t i = 0; i < self->group_count; i++) {
        write_group(&out, self->groups[i]);
        count += self->groups[i]->count;
        free(self->groups[i]);
    }
    json_close(&out, "]");
    json_put_number(&out, "count", count);
    json_put_number(&out, "ungrouped", self->ungrouped);
    json_put_bool(&out, "partial", next != NULL || self->ungrouped > 0);
    if (!reply_if_failed(self->request, self->failed ? STORE_UNAVAILABLE : status)) {
        reply_object(self->request, 200, &out);
    }
    buffer_free(&out);
    free(self);
}

bool dead_letters_list(struct call *call)
{
    static const char *const names[] = {FILTER_FIELDS};
    static const struct job_visitor visitor = {add_job, NULL, on_surveyed};
    struct slice values[COUNT_OF(names)] = {0};
    struct store_range range = {.descending = true};
    if (!fields_read(call->query, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !filter_read(&call->input, values, &range.filter) || !scoping_narrow(call, &range.filter)) {
        return false;
    }
    if ((range.filter.states & ~(1U << JOB_FAILED)) != 0) {
        return input_check(&call->input, field_given(values[FILTER_STATE]) ? "state" : "retrying",
                           "dead letters are failed jobs; list others with /v1/jobs");
    }
    range.filter.states = 1U << JOB_FAILED;
    struct survey *self = calloc(1, sizeof *self);
    if (self == NULL || !job_walk_start(call->api->store, &range, SIZE_MAX, &visitor, self)) {
        free(self);
        return problem_no_memory(&call->problem);
    }
    self->request = call->request;
    return true;
}
