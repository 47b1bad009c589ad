/* The routes of schedules. */
#include "http/api/handlers.h"

#include <stdlib.h>

#include "http/api/schedule_outcome.h"
#include "http/api/scoping.h"
#include "http/forms/cursor.h"
#include "http/forms/datetime.h"
#include "http/forms/schedule_json.h"
#include "http/forms/spec_input.h"
#include "http/json/write.h"
#include "queue/calendar/plan.h"
#include "queue/job/scope.h"
#include "queue/scheduler/schedule_run_now.h"

enum {
    PAGE_BYTES = 8 << 20,
    SLICE_SCHEDULES = 32 /* A list shows so many in one turn of the loop. */
};

/* A schedule as an open JSON object, which waits for the outcome of its last runs. */
struct shown {
    struct buffer json;
    struct schedule_outcome outcome;
};

struct schedule_call {
    struct api *api;
    struct request *request;
    int64_t after_ms;
    bool previews;
    struct slice name; /* In a list, the last so far. */
    char name_room[SCHEDULE_NAME_MAX];
    struct buffer json; /* The request's; or a list's reply. */
    uint32_t limit;
    size_t listed_bytes;
    bool more;
    bool failing_only;

    struct shown shown[SLICE_SCHEDULES];
    size_t shown_count;
    size_t pending;
    enum store_status status;
    void (*all_shown)(struct schedule_call *call);

    enum schedule_source source;
    bool dry_run;
    struct input input;
    struct buffer headers;
    struct problem problem;
};

static void set_name(struct schedule_call *call, struct slice name)
{
    call->name = (struct slice){call->name_room, name.size};
    if (name.size > 0) {
        memcpy(call->name_room, name.data, name.size);
    }
}

static void free_call(struct schedule_call *call)
{
    for (size_t i = 0; i < SLICE_SCHEDULES; i++) {
        buffer_free(&call->shown[i].json);
    }
    buffer_free(&call->json);
    buffer_free(&call->input.texts);
    buffer_free(&call->headers);
    free(call);
}

/* Takes the value of ?after. NULL, with the call's problem, on failure. */
static struct schedule_call *keep_call(struct call *call, struct slice after)
{
    int64_t after_ms = call->now_ms;
    if (!field_time(after, "after", datetime_parse, &after_ms, &call->problem)) {
        return NULL;
    }
    struct schedule_call *kept = malloc(sizeof *kept);
    if (kept == NULL) {
        problem_no_memory(&call->problem);
        return NULL;
    }
    *kept = (struct schedule_call){call->api, call->request, after_ms, field_given(after)};
    set_name(kept, call->name);
    return kept;
}

static struct schedule_call *keep_call_with_query(struct call *call, bool changes)
{
    static const char *const names[] = {"after", "dry_run"};
    struct slice values[COUNT_OF(names)] = {0};
    bool dry_run = false;
    struct schedule_call *kept =
        fields_read(call->query, NULL, names, changes ? 2 : 1, values, &call->problem) &&
                field_bool(values[1], "dry_run", &dry_run, &call->problem)
            ? keep_call(call, values[0])
            : NULL;
    if (kept != NULL) {
        kept->dry_run = dry_run;
    }
    return kept;
}

static bool check_started(struct call *call, struct schedule_call *kept, bool started)
{
    if (!started) {
        free_call(kept);
    }
    return call_started(call, started);
}

static bool refuse_unknown(struct problem *problem)
{
    return problem_set(problem, 404, "not_found", "no schedule has this name");
}

static void end_step(void *context)
{
    struct schedule_call *call = context;
    if (--call->pending == 0) {
        call->all_shown(call);
    }
}

/* The call must have a step pending. */
static void show(struct schedule_call *call, const struct schedule *schedule)
{
    struct shown *shown = &call->shown[call->shown_count++];
    bool waits = !call->previews && !schedule->paused &&
                 schedule->next_run_ms > call->after_ms - schedule->put_off_ms;
    buffer_clear(&shown->json);
    json_put_raw(&shown->json, NULL, SLICE("{"));
    schedule_json_write(&shown->json, schedule, scoping_view(call->request),
                        waits ? schedule->next_run_ms - 1 : call->after_ms);
    call->listed_bytes += shown->json.size;

    call->pending++;
    shown->outcome = (struct schedule_outcome){call->api->store, &shown->json, end_step, call,
                                               scoping_scope(call->request)};
    schedule_outcome_write(&shown->outcome, schedule);
}

static bool is_in_scope(const struct schedule_call *call, const struct schedule *schedule)
{
    return scope_covers(scoping_scope(call->request), schedule->queue);
}

static void reply_with_one(struct schedule_call *call)
{
    reply_object(call->request, 200, &call->shown[0].json);
    free_call(call);
}

/* It is sent once the caller ends its own step. */
static void show_alone(struct schedule_call *call, const struct schedule *schedule)
{
    call->all_shown = reply_with_one;
    call->pending = 1;
    show(call, schedule);
}

static void refuse(struct schedule_call *call, enum store_status status)
{
    if (status == STORE_NOT_FOUND) {
        refuse_unknown(&call->problem);
    } else if (status != STORE_CONFLICT) { /* That one's problem is set already. */
        problem_from_store(&call->problem, status);
    }
    problem_reply(&call->problem, call->request);
    free_call(call);
}

static void on_answer(void *context, const struct store_answer *answer)
{
    struct schedule_call *call = context;
    struct schedule schedule;
    if (!store_worked(answer->status)) {
        refuse(call, answer->status);
    } else if (!schedule_from_job(answer->job, &schedule) || !is_in_scope(call, &schedule)) {
        refuse(call, STORE_NOT_FOUND);
    } else {
        show_alone(call, &schedule);
        end_step(call);
    }
}

static void on_deleted(void *context, const struct store_answer *answer)
{
    struct schedule_call *call = context;
    if (store_worked(answer->status)) {
        reply_deleted(call->request, call->name);
        free_call(call);
    } else {
        refuse(call, answer->status);
    }
}

bool schedules_get(struct call *call)
{
    struct schedule_call *kept = keep_call_with_query(call, false);
    return kept != NULL &&
           check_started(call, kept,
                         scheduler_get_schedule(call->api->scheduler, call->name, on_answer, kept));
}

bool schedules_delete(struct call *call)
{
    struct schedule_call *kept = keep_call(call, (struct slice){0});
    return kept != NULL &&
           check_started(call, kept,
                         scheduler_delete_schedule(call->api->scheduler, call->name,
                                                   scoping_scope(call->request), on_deleted, kept));
}

static bool check_job(struct schedule_call *call, const struct schedule *stored,
                      struct schedule *wanted)
{
    struct job_delivery *delivery = &wanted->spec.delivery;
    return (scoping_check_job(call->request,
                              &(struct job){.queue = wanted->queue, .spec = wanted->spec},
                              &call->problem) &&
            spec_input_unmask(delivery, stored != NULL ? &stored->spec.delivery : NULL,
                              &call->headers, &call->problem) &&
            jobs_check_target(call->api,
                              &(struct job){.queue = wanted->queue, .spec = wanted->spec},
                              &call->problem)) ||
           problem_nest(&call->problem, "job");
}

static bool fill(void *context, const struct schedule *stored, struct schedule *wanted)
{
    struct schedule_call *call = context;
    if (stored != NULL && !is_in_scope(call, stored)) {
        return call->source == SCHEDULE_PATCH
                   ? refuse_unknown(&call->problem)
                   : problem_set(
                         &call->problem, 409, "id_conflict",
                         "this name is in use outside the token's queues; use another name");
    }
    if (stored != NULL) {
        *wanted = *stored;
    } else if (call->source == SCHEDULE_PATCH) {
        return refuse_unknown(&call->problem);
    }
    buffer_free(&call->input.texts);
    buffer_clear(&call->headers);
    if (!input_open(&call->input, call->json.size, &call->problem) ||
        !schedule_json_read(&call->input, buffer_slice(&call->json), call->source,
                            call->api->limits.max_payload, wanted)) {
        return false;
    }
    if (wanted->name.size > 0 && !slice_equal(wanted->name, call->name)) {
        return input_check(&call->input, "name", "a schedule cannot be renamed; leave it out");
    }
    /* One whose queue has lost its URL can still be paused. */
    bool job_kept = stored != NULL && wanted->queue.data == stored->queue.data;
    return job_kept || check_job(call, stored, wanted);
}

/* Shows what would be stored, and then refuses it. */
static bool fill_dry(void *context, const struct schedule *stored, struct schedule *wanted)
{
    struct schedule_call *call = context;
    if (!fill(call, stored, wanted)) {
        return false;
    }
    wanted->name = call->name;
    int64_t now_ms = call->api->runtime->wall_ms(call->api->runtime);
    if (!plan_change(stored, wanted, now_ms)) {
        return problem_in_field(&call->problem, "timezone", "this machine's tzdata lacks it");
    }
    call->after_ms = call->previews ? call->after_ms : now_ms;
    show_alone(call, wanted);
    return false;
}

static void on_dry_run(void *context, const struct store_answer *answer)
{
    struct schedule_call *call = context;
    if (call->shown_count > 0) {
        end_step(call);
    } else {
        on_answer(call, answer);
    }
}

static bool set(struct call *call, enum schedule_source source)
{
    struct schedule_call *kept = keep_call_with_query(call, true);
    if (kept == NULL) {
        return false;
    }
    kept->source = source;
    buffer_append(&kept->json, call->body.data, call->body.size);
    return check_started(call, kept,
                         !kept->json.failed &&
                             scheduler_set_schedule(call->api->scheduler, call->name,
                                                    kept->dry_run ? fill_dry : fill,
                                                    kept->dry_run ? on_dry_run : on_answer, kept));
}

bool schedules_put(struct call *call)
{
    return set(call, SCHEDULE_WHOLE);
}

bool schedules_patch(struct call *call)
{
    return set(call, SCHEDULE_PATCH);
}

static void on_run(void *request, const struct store_answer *answer)
{
    struct problem problem;
    if (answer->status == STORE_NOT_FOUND) {
        refuse_unknown(&problem);
        problem_reply(&problem, request);
    } else {
        jobs_reply_created(request, answer);
    }
}

bool schedules_run(struct call *call)
{
    return fields_read(call->body, NULL, NULL, 0, NULL, &call->problem) &&
           call_started(call,
                        schedule_run_now(call->api->scheduler, call->name,
                                         scoping_scope(call->request), on_run, call->request));
}

static bool page_has_room(const struct schedule_call *call)
{
    return call->limit > 0 && call->listed_bytes < PAGE_BYTES;
}

static bool add_to_list(void *context, const struct schedule *schedule)
{
    struct schedule_call *call = context;
    if (!is_in_scope(call, schedule)) {
        return true;
    }
    show(call, schedule);
    set_name(call, schedule->name);
    call->limit--;
    return page_has_room(call) && call->shown_count < SLICE_SCHEDULES;
}

static void on_listed(void *context, enum store_status status, bool more)
{
    struct schedule_call *call = context;
    call->status = status;
    call->more = more;
    end_step(call);
}

static bool list_slice(struct schedule_call *call, struct slice after)
{
    call->shown_count = 0;
    call->pending = 1;
    return scheduler_list_schedules(call->api->scheduler, after, add_to_list, on_listed, call);
}

static void go_on_listing(struct schedule_call *call)
{
    for (size_t i = 0; i < call->shown_count; i++) {
        if (!call->failing_only || call->shown[i].outcome.failing) {
            json_put_raw(&call->json, NULL, buffer_slice(&call->shown[i].json));
            json_close(&call->json, "}");
        }
        call->json.failed |= call->shown[i].json.failed;
    }
    if (call->status == STORE_OK && call->more && page_has_room(call)) {
        if (list_slice(call, call->name)) {
            return;
        }
        call->status = STORE_UNAVAILABLE;
    }
    if (!reply_if_failed(call->request, call->status)) {
        json_close(&call->json, "]");
        cursor_write(&call->json, call->more ? &(struct store_cursor){0, call->name} : NULL);
        reply_object(call->request, 200, &call->json);
    }
    free_call(call);
}

bool schedules_list(struct call *call)
{
    static const char *const names[] = {"after", "limit", "cursor", "failing"};
    struct slice values[COUNT_OF(names)] = {0};
    struct store_cursor cursor = {0};
    uint32_t limit = PAGE_USUAL;
    bool failing_only = false;
    if (!fields_read(call->query, NULL, names, COUNT_OF(names), values, &call->problem) ||
        !field_count(values[1], "limit", 1, PAGE_MAX, &limit, &call->problem) ||
        !field_bool(values[3], "failing", &failing_only, &call->problem) ||
        !cursor_read(&call->input, values[2], &cursor)) {
        return false;
    }
    struct schedule_call *kept = keep_call(call, values[0]);
    if (kept == NULL) {
        return false;
    }
    kept->limit = limit;
    kept->failing_only = failing_only;
    kept->all_shown = go_on_listing;
    json_put_raw(&kept->json, NULL, SLICE("{\"schedules\":["));
    return check_started(call, kept, list_slice(kept, cursor.id));
}
