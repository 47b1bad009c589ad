/* Streams all stored state. A page is asked for only when the one before it has left. */
#include "http/api/handlers.h"

#include "http/api/exported.h"
#include "http/api/json_write.h"
#include "http/api/queue_json.h"
#include "http/api/schedule_json.h"

enum {
    PAGE_BYTES = 1 << 20
};

struct exporter {
    struct chore chore;
    bool (*fetch)(struct exporter *self); /* Asks for the next page. NULL after the last. */
    uint64_t cursor;
    struct buffer last_name;
    struct buffer out;
    uint64_t lines;
    bool fetching;
    bool begun;
    bool left;
};

static void release(struct chore *chore)
{
    buffer_free(&((struct exporter *)chore)->out);
    buffer_free(&((struct exporter *)chore)->last_name);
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

static bool add_schedule(void *context, const struct schedule *schedule)
{
    struct exporter *self = context;
    schedule_json_write(open_line(self, "schedule"), schedule, VIEW_EXPORT, 0);
    json_close(&self->out, "}\n");
    buffer_clear(&self->last_name);
    buffer_append(&self->last_name, schedule->name.data, schedule->name.size);
    self->out.failed |= self->last_name.failed;
    return self->out.size < PAGE_BYTES;
}

static void on_schedules(void *context, enum store_status status, bool more)
{
    struct exporter *self = context;
    self->fetch = more ? self->fetch : NULL;
    send_page(self, status);
}

/* Schedules go after jobs, so that none is behind a run that the export holds. */
static bool fetch_schedules(struct exporter *self)
{
    return scheduler_list_schedules(self->chore.api->scheduler, buffer_slice(&self->last_name),
                                    add_schedule, on_schedules, self);
}

static void on_jobs(void *context, const struct store_page *page)
{
    struct exporter *self = context;
    for (size_t i = 0; i < page->count; i++) {
        if (!slice_equal(page->jobs[i].queue, SCHEDULE_QUEUE)) {
            job_output_write(open_line(self, "job"), &page->jobs[i], VIEW_EXPORT);
            json_close(&self->out, "}\n");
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

static void on_queues(void *context, enum store_status status, const struct store_queue *queues,
                      size_t count)
{
    struct exporter *self = context;
    for (size_t i = 0; i < count; i++) {
        queue_json_write(open_line(self, "queue"), &queues[i], VIEW_EXPORT);
        json_close(&self->out, "}\n");
    }
    self->fetch = fetch_jobs;
    send_page(self, status);
}

/* Queues go first, so that an import pauses a queue before its jobs come. */
static bool fetch_queues(struct exporter *self)
{
    struct store *store = self->chore.api->store;
    return store->get_queues(store, (struct slice){0}, on_queues, self);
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
    self->fetch = fetch_queues;
    step(self);
    return true;
}
