/* Streams all stored state. A page is asked for only when the one before it has left. */
#include "http/api/handlers.h"

#include <stdlib.h>

#include "http/forms/exported.h"
#include "http/forms/queue_json.h"
#include "http/forms/schedule_json.h"
#include "http/forms/set_export.h"
#include "http/json/write.h"
#include "queue/job/callback.h"
#include "queue/worker/marks.h"

enum {
    PAGE_BYTES = 1 << 20
};

struct exporter {
    struct chore chore;
    bool (*fetch)(struct exporter *self); /* Asks for the next page. NULL after the last. */
    uint64_t cursor; /* Of the scan; before that, the revision of the last ending. */
    int64_t began_ms;
    struct buffer last_name;
    struct buffer
        first_runs; /* By name: each schedule's next run, from before the jobs were read. */
    struct wire_reader runs_left;
    size_t visited_size;
    struct set_export sets;
    struct buffer out;
    uint64_t lines;
    bool fetching;
    bool begun;
    bool left;
};

static void release(struct chore *chore)
{
    struct exporter *self = (struct exporter *)chore;
    buffer_free(&self->out);
    buffer_free(&self->last_name);
    buffer_free(&self->first_runs);
    set_export_release(&self->sets);
}

static struct buffer *open_line(struct exporter *self, const char *type)
{
    self->lines++;
    json_put_raw(&self->out, NULL, SLICE("{"));
    json_put_string(&self->out, "type", slice_of(type));
    return &self->out;
}

/* Once the reply has begun, only a broken connection can say that it is not whole. */
static void give_up(struct exporter *self, enum store_status status)
{
    if (self->begun || !reply_if_failed(self->chore.request, status)) {
        request_abort(self->chore.request);
    }
    chore_free(&self->chore);
}

static void step(void *context)
{
    struct exporter *self = context;
    self->fetching = true;
    if (!self->fetch(self)) {
        give_up(self, STORE_UNAVAILABLE);
    }
}

static void on_drained(struct request *request, void *context)
{
    (void)request;
    chore_continue(context);
}

static void on_left(struct request *request, void *context)
{
    (void)request;
    struct exporter *self = context;
    self->left = true;
    if (!self->fetching) {
        give_up(self, STORE_OK);
    }
}

static void send_page(struct exporter *self, enum store_status status)
{
    struct request *request = self->chore.request;
    self->fetching = false;
    if (self->fetch == NULL) {
        struct buffer *out = open_line(self, "end");
        json_put_number(out, "lines", self->lines);
        json_close(out, "}\n");
    }
    if (status != STORE_OK || self->out.failed || self->left) {
        give_up(self, self->out.failed ? STORE_UNAVAILABLE : status);
        return;
    }
    if (!self->begun) {
        self->begun = true;
        request_reply_begin(request, 200, "application/x-ndjson", on_drained, self);
        request_on_left(request, on_left, self);
    }
    bool sent = request_reply_write(request, buffer_slice(&self->out));
    buffer_clear(&self->out);
    if (self->fetch == NULL) {
        request_reply_end(request);
        chore_free(&self->chore);
    } else if (sent) {
        chore_continue(&self->chore);
    }
}

static void on_sets(void *context, enum store_status status, struct slice replies)
{
    struct exporter *self = context;
    if (status == STORE_OK && !set_export_take(&self->sets, replies, &self->out, &self->lines)) {
        self->fetch = NULL;
    }
    send_page(self, status);
}

static bool fetch_sets(struct exporter *self)
{
    struct store *store = self->chore.api->store;
    struct slice commands = set_export_ask(&self->sets);
    return commands.size > 0 && store->run_commands(store, commands, on_sets, self);
}

/* Says whether the page has room for another. */
static bool pass_schedule(struct exporter *self, const struct schedule *schedule)
{
    buffer_clear(&self->last_name);
    buffer_append(&self->last_name, schedule->name.data, schedule->name.size);
    self->out.failed |= self->last_name.failed || self->first_runs.failed;
    self->visited_size += sizeof *schedule + schedule->spec.body.size;
    return self->visited_size < PAGE_BYTES;
}

static bool add_schedule(void *context, const struct schedule *schedule)
{
    struct exporter *self = context;
    struct schedule shown = *schedule;
    while (self->runs_left.rest.size > 0) {
        struct wire_reader reader = self->runs_left;
        int order = slice_compare(wire_get_bytes(&reader), schedule->name);
        int64_t run_ms = (int64_t)wire_get_number(&reader);
        if (order > 0) {
            break;
        }
        self->runs_left = reader;
        if (order == 0 && !shown.paused && run_ms < shown.next_run_ms) {
            shown.next_run_ms = run_ms;
        }
    }
    schedule_json_write(open_line(self, "schedule"), &shown, VIEW_EXPORT, 0);
    json_close(&self->out, "}\n");
    return pass_schedule(self, schedule);
}

static void on_schedules(void *context, enum store_status status, bool more)
{
    struct exporter *self = context;
    self->fetch = more ? self->fetch : fetch_sets;
    send_page(self, status);
}

static bool list_schedules(struct exporter *self, schedule_visit_fn *visit, schedules_done_fn *done)
{
    self->visited_size = 0;
    return scheduler_list_schedules(self->chore.api->scheduler, buffer_slice(&self->last_name),
                                    visit, done, self);
}

/*
 * Schedules go after the jobs, so that an import makes no run a second time; but with their next
 * runs from before, so that one that the jobs' scan had passed is not lost.
 */
static bool fetch_schedules(struct exporter *self)
{
    return list_schedules(self, add_schedule, on_schedules);
}

static void add_job(struct exporter *self, const struct job *job)
{
    job_output_write(open_line(self, "job"), job, VIEW_EXPORT);
    json_close(&self->out, "}\n");
}

static void add_callback(struct exporter *self, const struct job *ended)
{
    struct job *callback = scheduler_build_callback(self->chore.api->scheduler, ended);
    if (callback != NULL) {
        add_job(self, callback);
    }
    self->out.failed |= callback == NULL;
    free(callback);
}

/*
 * The callback of a job that ends during the export may lie where the scan has passed. A time that
 * is still ahead was stamped before the clock stepped back.
 */
static bool may_miss_callback(const struct exporter *self, const struct job *job)
{
    struct runtime *runtime = self->chore.api->runtime;
    const struct job_status *status = &job->status;
    return callback_for_state(&job->spec, status->state).size > 0 &&
           (status->owes_callback ||
            (status->finished_at_ms > self->began_ms &&
             status->finished_at_ms <= runtime->wall_ms(runtime) + CLOCK_STEP_LEAST_MS));
}

static void on_jobs(void *context, const struct store_page *page)
{
    struct exporter *self = context;
    for (size_t i = 0; i < page->count; i++) {
        if (!slice_equal(page->jobs[i].queue, SCHEDULE_QUEUE) && !mark_has_id(page->jobs[i].id)) {
            add_job(self, &page->jobs[i]);
            if (may_miss_callback(self, &page->jobs[i])) {
                add_callback(self, &page->jobs[i]);
            }
        }
    }
    self->cursor = page->scan_cursor;
    self->fetch = page->more ? self->fetch : fetch_schedules;
    send_page(self, page->status);
}

static bool fetch_jobs(struct exporter *self)
{
    struct store *store = self->chore.api->store;
    return store->scan(store, self->cursor, on_jobs, self);
}

static void on_owed(void *context, const struct store_page *page)
{
    struct exporter *self = context;
    buffer_clear(&self->last_name);
    self->cursor = 0;
    for (size_t i = 0; i < page->count; i++) {
        add_callback(self, &page->jobs[i]);
    }
    if (page->more && page->count > 0) {
        const struct job *last = &page->jobs[page->count - 1];
        buffer_append(&self->last_name, last->id.data, last->id.size);
        self->out.failed |= self->last_name.failed;
        self->cursor = last->status.revision;
    } else {
        self->fetch = fetch_jobs;
    }
    send_page(self, page->status);
}

/*
 * A callback that is still owed goes as the job that it will be, so an import owes none. These go
 * before the jobs: one that is made meanwhile then comes twice under one id, and is not missed.
 */
static bool fetch_owed(struct exporter *self)
{
    struct store *store = self->chore.api->store;
    return store->list_owed(store,
                            (struct store_ending){buffer_slice(&self->last_name), self->cursor},
                            true, on_owed, self);
}

static bool note_first_run(void *context, const struct schedule *schedule)
{
    struct exporter *self = context;
    wire_put_bytes(&self->first_runs, schedule->name);
    wire_put_number(&self->first_runs, (uint64_t)schedule->next_run_ms);
    return pass_schedule(self, schedule);
}

static void on_first_runs(void *context, enum store_status status, bool more)
{
    struct exporter *self = context;
    if (!more) {
        buffer_clear(&self->last_name);
        self->runs_left.rest = buffer_slice(&self->first_runs);
        self->fetch = fetch_owed;
    }
    send_page(self, status);
}

static bool fetch_first_runs(struct exporter *self)
{
    return list_schedules(self, note_first_run, on_first_runs);
}

static void on_queues(void *context, enum store_status status, const struct store_queue *queues,
                      size_t count)
{
    struct exporter *self = context;
    for (size_t i = 0; i < count; i++) {
        queue_json_write(open_line(self, "queue"), &queues[i], VIEW_EXPORT);
        json_close(&self->out, "}\n");
    }
    buffer_clear(&self->last_name);
    if (count > 0) {
        buffer_append(&self->last_name, queues[count - 1].name.data, queues[count - 1].name.size);
        self->out.failed |= self->last_name.failed;
    } else {
        self->fetch = fetch_first_runs;
    }
    send_page(self, status);
}

/* Queues go first, so that an import pauses a queue before its jobs come. */
static bool fetch_queues(struct exporter *self)
{
    struct store *store = self->chore.api->store;
    return store->list_queues(store, buffer_slice(&self->last_name), on_queues, self);
}

bool export_all(struct call *call)
{
    struct exporter *self = chore_new(call, sizeof *self, step, release);
    if (self == NULL) {
        return false;
    }
    struct buffer *out = open_line(self, "export");
    json_put_number(out, "version", EXPORT_VERSION);
    json_put_time(out, "exported_at", call->now_ms);
    json_close(out, "}\n");
    self->began_ms = call->now_ms;
    self->fetch = fetch_queues;
    step(self);
    return true;
}
