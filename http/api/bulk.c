/* Cancelling, re-running and deleting jobs by their ids or by a filter. */
#include "http/api/handlers.h"

#include <inttypes.h>

#include "http/api/scoping.h"
#include "http/forms/filter.h"
#include "http/forms/job_input.h"
#include "http/forms/retry_input.h"
#include "http/json/scan.h"
#include "http/json/write.h"

enum {
    IDS = FILTER_FIELD_COUNT,
    DRY_RUN,
    CORRECTION
};

static void on_done(void *request, enum store_status status, uint64_t count)
{
    if (status == STORE_OK) {
        struct buffer out = {0};
        json_put_raw(&out, NULL, SLICE("{"));
        json_put_number(&out, "count", count);
        reply_object(request, 200, &out);
        return;
    }
    struct problem cause;
    struct problem problem;
    problem_from_store(&cause, status);
    problem_set(&problem, cause.status, cause.code, "stopped after %" PRIu64 " jobs: %s", count,
                cause.message);
    problem_reply(&problem, request);
}

static const void *id_key(const void *entry, size_t *size)
{
    *size = ((const struct slice *)entry)->size;
    return ((const struct slice *)entry)->data;
}

/* An id listed twice must not have its job run twice. */
static void join_distinct(struct runtime *runtime, struct slice *ids, size_t count,
                          struct buffer *run)
{
    struct hashtable *seen = runtime_new_table(runtime, id_key);
    run->failed |= seen == NULL;
    for (size_t i = 0; i < count && !run->failed; i++) {
        if (hashtable_find(seen, ids[i].data, ids[i].size) == NULL) {
            run->failed |= !hashtable_add(seen, &ids[i]);
            buffer_append(run, ids[i].data, ids[i].size);
            buffer_append(run, "", 1);
        }
    }
    hashtable_free(seen, NULL);
}

static bool read_ids(struct call *call, struct slice array, struct buffer *run)
{
    struct buffer ids = {0};
    size_t count = 0;
    bool valid = array.data[0] == '[' || input_check(&call->input, "ids", "it must be a list");
    for (struct slice id; valid && json_next(&array, NULL, &id);) {
        valid = ++count > call->api->limits.max_batch
                    ? problem_in_field(&call->problem, "ids", "it takes up to %zu (--max-batch)",
                                       call->api->limits.max_batch)
                    : job_input_id(&call->input, id, "ids", &id);
        buffer_append(&ids, &id, sizeof id);
    }
    valid = valid && call_started(call, !ids.failed);
    if (valid && count > 0) {
        join_distinct(call->api->runtime, (struct slice *)ids.data, count, run);
    }
    buffer_free(&ids);
    return valid && call_started(call, !run->failed);
}

/* `"retrying": false` is what a form sends when nothing is chosen. */
static bool check_given(struct call *call, const struct slice *values,
                        const struct job_filter *filter)
{
    size_t given = 0;
    for (size_t i = 0; i <= IDS; i++) {
        given += i == FILTER_RETRYING ? filter->search.retrying == RETRYING_ONLY
                                      : field_given(values[i]);
    }
    return given > 0 || problem_in_field(&call->problem, "ids",
                                         "send it, or a filter such as queue, state, tag or q");
}

static bool start(struct call *call, enum bulk_action action)
{
    static const char *const names[] = {FILTER_FIELDS, "ids", "dry_run", CORRECTION_FIELDS};
    struct slice values[COUNT_OF(names)] = {0};
    struct bulk_request request = {action};
    if (!fields_read(call->body, NULL, names, action == BULK_RETRY ? COUNT_OF(names) : CORRECTION,
                     values, &call->problem) ||
        !filter_read(&call->input, values, &request.filter) ||
        !check_given(call, values, &request.filter) || !scoping_narrow(call, &request.filter) ||
        !field_bool(values[DRY_RUN], "dry_run", &request.dry_run, &call->problem) ||
        !retry_input_correction(&call->input, values + CORRECTION, true, &request.correction) ||
        !jobs_check_address(call->api, request.correction.url, &call->problem)) {
        return false;
    }
    struct buffer ids = {0};
    bool by_ids = field_given(values[IDS]);
    if (action == BULK_DELETE && !by_ids && !field_given(values[FILTER_STATE])) {
        request.filter.states = 1U << JOB_FAILED; /* `retrying` alone must delete no pending job. */
    }
    bool started = !by_ids || read_ids(call, values[IDS], &ids);
    request.ids = buffer_slice(&ids);
    if (started && by_ids && ids.size == 0) {
        on_done(call->request, STORE_OK, 0); /* An empty list means no job, never every job. */
    } else if (started) {
        started = call_started(
            call, scheduler_bulk(call->api->scheduler, &request, on_done, call->request));
    }
    buffer_free(&ids);
    return started;
}

bool bulk_cancel(struct call *call)
{
    return start(call, BULK_CANCEL);
}

bool bulk_retry(struct call *call)
{
    return start(call, BULK_RETRY);
}

bool bulk_delete(struct call *call)
{
    return start(call, BULK_DELETE);
}
