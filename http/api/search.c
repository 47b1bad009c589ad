/* The list of jobs, and the timeline. */
#include "http/api/handlers.h"

#include <stdlib.h>

#include "http/api/job_walk.h"
#include "http/api/long_reply.h"
#include "http/api/scoping.h"
#include "http/forms/cursor.h"
#include "http/forms/duration.h"
#include "http/forms/filter.h"
#include "http/forms/job_output.h"
#include "http/json/write.h"

enum {
    PAGE_BYTES = 8 << 20,
    STEPS_USUAL = 60,
    STEPS_MAX = 2000,
    STEP_USUAL_MS = 60 * 1000
};

static bool write_job(void *context, const struct job *job)
{
    struct long_reply *reply = context;
    json_put_raw(&reply->out, NULL, SLICE("{"));
    job_output_write(&reply->out, job, VIEW_WHOLE);
    json_close(&reply->out, "}");
    return true;
}

static bool has_room(void *context)
{
    struct long_reply *reply = context;
    return reply->sent + reply->out.size < PAGE_BYTES && long_reply_flush(reply);
}

/* Once it is too late for an error, the page ends early and the next one meets it. */
static void end_page(void *context, enum store_status status, const struct store_cursor *next)
{
    struct long_reply *reply = context;
    json_close(&reply->out, "]");
    cursor_write(&reply->out, next);
    json_close(&reply->out, "}\n");
    long_reply_end(reply, reply->sent > 0 ? STORE_OK : status);
    free(reply);
}

static bool start_listing(struct call *call, const struct store_range *range, size_t limit)
{
    static const struct job_visitor visitor = {write_job, has_room, end_page};
    struct long_reply *reply = malloc(sizeof *reply);
    if (reply == NULL || !job_walk_start(call->api->store, range, limit, &visitor, reply)) {
        free(reply);
        return false;
    }
    *reply = (struct long_reply){call->request, "application/json"};
    json_put_raw(&reply->out, NULL, SLICE("{\"jobs\":["));
    return true;
}

bool search_list(struct call *call)
{
    static const char *const names[] = {FILTER_FIELDS, "order", "limit", "cursor"};
    static const char *const orders[] = {"asc", "desc"};
    enum {
        ORDER = FILTER_FIELD_COUNT,
        LIMIT,
        CURSOR
    };
    struct slice values[COUNT_OF(names)] = {0};
    struct store_range range = {0};
    size_t order = 0;
    uint32_t limit = PAGE_USUAL;
    if (!fields_read(call->query, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !filter_read(&call->input, values, &range.filter) || !scoping_narrow(call, &range.filter) ||
        !field_choice(values[ORDER], "order", orders, COUNT_OF(orders), &order, &call->problem) ||
        !field_count(values[LIMIT], "limit", 1, PAGE_MAX, &limit, &call->problem) ||
        !cursor_read(&call->input, values[CURSOR], &range.after)) {
        return false;
    }
    range.descending = order == 1;
    return call_started(call, start_listing(call, &range, limit));
}

struct timeline_reply {
    struct request *request;
    struct store_timeline timeline;
};

static void write_timeline(struct buffer *out, const struct store_timeline *timeline,
                           const uint64_t *counts, size_t steps)
{
    uint64_t total = 0;
    json_put_time(out, "from", timeline->from_ms);
    json_put_time(out, "to", timeline->to_ms);
    json_put_duration(out, "step", timeline->step_ms);
    json_put_raw(out, "steps", SLICE("["));
    for (size_t i = 0; i < steps; i++) {
        json_put_raw(out, NULL, SLICE("{"));
        json_put_time(out, "from", timeline->from_ms + (int64_t)i * timeline->step_ms);
        json_put_number(out, "count", counts[i]);
        json_close(out, "}");
        total += counts[i];
    }
    json_close(out, "]");
    json_put_number(out, "total", total);
}

static void on_counts(void *context, enum store_status status, const uint64_t *counts, size_t steps)
{
    struct timeline_reply *reply = context;
    if (!reply_if_failed(reply->request, status)) {
        struct buffer out = {0};
        json_put_raw(&out, NULL, SLICE("{"));
        write_timeline(&out, &reply->timeline, counts, steps);
        reply_object(reply->request, 200, &out);
    }
    free(reply);
}

static bool read_timeline(struct call *call, struct store_timeline *timeline)
{
    static const char *const names[] = {"step", "queue", "from", "to"};
    struct slice values[1 + FILTER_FIELD_COUNT] = {0};
    struct job_filter filter;
    int64_t step_ms = -1;
    if (!fields_read(call->query, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !filter_read(&call->input, values + 1, &filter) || !scoping_narrow(call, &filter) ||
        !field_time(values[0], "step", duration_parse, &step_ms, &call->problem)) {
        return false;
    }
    int64_t from_ms = filter.from_ms != 0 ? filter.from_ms : call->now_ms;
    int64_t to_ms = filter.to_ms != INT64_MAX
                        ? filter.to_ms
                        : from_ms + STEPS_USUAL * (step_ms > 0 ? step_ms : STEP_USUAL_MS);
    if (to_ms <= from_ms) {
        return input_check(&call->input, "to", "it must be after from, which is now if not given");
    }
    if (to_ms >= SCHEDULE_NEVER_MS) {
        return input_check(&call->input, filter.to_ms != INT64_MAX ? "to" : "from",
                           "the timeline must end before the year 10000");
    }
    step_ms = step_ms >= 0 ? step_ms : (to_ms - from_ms - 1) / STEPS_USUAL + 1;
    *timeline = (struct store_timeline){filter.queue, from_ms, to_ms, step_ms, filter.scope};
    return (step_ms > 0 && (to_ms - from_ms - 1) / step_ms < STEPS_MAX) ||
           input_check(&call->input, "step", "it makes more than 2000 steps; take a longer one");
}

bool search_timeline(struct call *call)
{
    struct store_timeline timeline;
    if (!read_timeline(call, &timeline)) {
        return false;
    }
    struct store *store = call->api->store;
    struct timeline_reply *reply = malloc(sizeof *reply);
    if (reply != NULL) {
        *reply = (struct timeline_reply){call->request, timeline};
        if (store->timeline(store, &timeline, on_counts, reply)) {
            return true;
        }
    }
    free(reply);
    return problem_no_memory(&call->problem);
}
