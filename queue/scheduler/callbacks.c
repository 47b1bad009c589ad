#include "queue/scheduler/callbacks.h"

#include <stdlib.h>

#include "queue/job/callback.h"
#include "queue/worker/worker.h"

enum {
    RETRY_MS = 500
};

/* A round goes through all that is owed, a page at a time. */
struct callbacks {
    struct creator *creator;
    callback_payload_fn *write_payload;
    size_t max_payload;
    struct timer *timer;
    bool busy;  /* The timer is set, or the store has been asked. */
    bool again; /* Another round must follow. */
    bool stopping;

    struct store_ending after;
    char after_id[JOB_ID_MAX];
    size_t pending;            /* Of this page. */
    bool made_any;             /* Likewise. */
    enum store_status refusal; /* Likewise; STORE_OK for none. */
    bool warned;
};

struct making {
    struct callbacks *owner;
    struct job *callback;
    struct store_ending ending;
    char ending_id[JOB_ID_MAX];
    struct slice
        own_queue; /* The ended job's, if it can take the callback and has not been tried. */
    char own_queue_room[JOB_QUEUE_MAX];
};

/*
 * A queue's default headers are often credentials. They go to another host than the job's own only
 * if the callback names that queue. No callback takes over callbacks.
 */
static struct job_delivery defaults_for(const struct queue_settings *queue,
                                        const struct callback *callback, const struct job *ended,
                                        bool same_queue)
{
    struct job_delivery defaults = queue != NULL ? queue->defaults : (struct job_delivery){0};
    memset(defaults.callbacks, 0, sizeof defaults.callbacks);
    uint64_t receiver =
        defaults.url.size > 0 || !same_queue ? defaults.receiver : ended->spec.delivery.receiver;
    if (callback->queue.size == 0 && callback->receiver != receiver) {
        defaults.headers = (struct slice){0};
    }
    return defaults;
}

struct job *callbacks_build(struct callbacks *callbacks, const struct job *ended)
{
    struct creator *creator = callbacks->creator;
    struct callback callback =
        callback_unpack(callback_for_state(&ended->spec, ended->status.state));
    const struct queue_settings *queue = worker_queue(creator->worker, ended->queue);
    int64_t now_ms = creator->runtime->wall_ms(creator->runtime);
    char id_room[CALLBACK_ID_SIZE + 1];
    char queue_room[JOB_QUEUE_MAX];
    struct buffer payload = {0};
    callbacks->write_payload(ended, callbacks->max_payload + CALLBACK_PAYLOAD_EXTRA, &payload);
    struct job job = {
        .queue = callback_queue(&callback, ended->queue, queue != NULL && queue->pull, queue_room),
        .spec = {.delivery = {callback.url, callback.receiver, callback.headers},
                 .method = SLICE("POST"),
                 .body_kind = JOB_BODY_JSON,
                 .body = buffer_slice(&payload),
                 .created_at_ms = now_ms,
                 .due_at_ms = now_ms,
                 .trace = ended->spec.trace},
    };
    callback_identify(ended, &job, id_room);
    job_schedule(&job, now_ms);

    struct job_delivery defaults = defaults_for(worker_queue(creator->worker, job.queue), &callback,
                                                ended, slice_equal(job.queue, ended->queue));
    struct buffer own_headers = {0};
    if (job_header(defaults.headers, SLICE("content-type")).data != NULL &&
        job_header(callback.headers, SLICE("content-type")).data == NULL) {
        static const char json_type[] = "Content-Type\0application/json";
        buffer_append(&own_headers, callback.headers.data, callback.headers.size);
        buffer_append(&own_headers, json_type, sizeof json_type);
        job.spec.delivery.headers = buffer_slice(&own_headers);
    }
    struct buffer headers = {0};
    create_fill_in(creator, &job.spec.delivery, &defaults, &headers);
    struct job *built =
        payload.failed || own_headers.failed || headers.failed ? NULL : job_copy(&job);
    buffer_free(&payload);
    buffer_free(&own_headers);
    buffer_free(&headers);
    return built;
}

static void warn_if_held_up(struct callbacks *self)
{
    bool full = self->refusal == STORE_DISK_FULL || self->refusal == STORE_JOB_LIMIT;
    if (full && !self->warned) {
        runtime_logf(self->creator->runtime, LEVEL_WARN,
                     "the store is full; callbacks are kept, and sent once there is room");
    }
    self->warned = full || (self->warned && self->refusal != STORE_OK);
}

/* After a page that made nothing it waits, and then goes on with the next. */
static void end_step(struct callbacks *self, enum store_status status)
{
    self->made_any |= store_worked(status);
    if (!store_worked(status) && status != STORE_NOT_FOUND) {
        self->refusal = status;
        self->again = true;
    }
    if (--self->pending > 0) {
        return;
    }
    warn_if_held_up(self);
    self->busy = self->again || self->after.id.size > 0;
    if (self->busy) {
        self->creator->runtime->timer_start(
            self->timer, self->refusal != STORE_OK && !self->made_any ? RETRY_MS : 0);
    }
}

static void on_put(void *context, const struct store_answer *answer)
{
    struct making *making = context;
    struct callbacks *self = making->owner;
    struct store *store = self->creator->store;
    struct job *callback = making->callback;
    if (answer->status == STORE_QUEUE_LIMIT &&
        !slice_equal(callback->queue, CALLBACK_SPARE_QUEUE)) {
        callback->queue = making->own_queue.size > 0 ? making->own_queue : CALLBACK_SPARE_QUEUE;
        making->own_queue.size = 0;
        if (store->put_callback(store, callback, making->ending, on_put, making)) {
            return;
        }
    }
    end_step(self, answer->status);
    free(callback);
    free(making);
}

static bool start_making(struct callbacks *self, const struct job *ended)
{
    struct store *store = self->creator->store;
    struct making *making = malloc(sizeof *making);
    if (making == NULL) {
        return false;
    }
    *making = (struct making){self, callbacks_build(self, ended)};
    making->ending = (struct store_ending){slice_keep(making->ending_id, JOB_ID_MAX, ended->id),
                                           ended->status.revision};
    const struct queue_settings *queue = worker_queue(self->creator->worker, ended->queue);
    if (queue != NULL && !queue->pull) {
        making->own_queue = slice_keep(making->own_queue_room, JOB_QUEUE_MAX, ended->queue);
    }
    if (making->callback != NULL &&
        store->put_callback(store, making->callback, making->ending, on_put, making)) {
        return true;
    }
    free(making->callback);
    free(making);
    return false;
}

static void on_page(void *context, const struct store_page *page)
{
    struct callbacks *self = context;
    self->after = (struct store_ending){0};
    if (page->more && page->count > 0) {
        const struct job *last = &page->jobs[page->count - 1];
        self->after = (struct store_ending){slice_keep(self->after_id, JOB_ID_MAX, last->id),
                                            last->status.revision};
    }
    for (size_t i = 0; i < page->count && !self->stopping; i++) {
        self->pending++;
        if (!start_making(self, &page->jobs[i])) {
            end_step(self, STORE_UNAVAILABLE);
        }
    }
    end_step(self, page->status == STORE_OK ? STORE_NOT_FOUND : page->status);
}

static void ask_for_page(void *context)
{
    struct callbacks *self = context;
    struct store *store = self->creator->store;
    if (self->stopping) {
        return;
    }
    self->again &= self->after.id.size > 0;
    self->pending = 1;
    self->made_any = false;
    self->refusal = STORE_OK;
    if (!store->list_owed(store, self->after, false, on_page, self)) {
        end_step(self, STORE_UNAVAILABLE);
    }
}

void callbacks_note_owed(struct callbacks *callbacks)
{
    callbacks->again = true;
    if (!callbacks->busy) {
        callbacks->busy = true;
        callbacks->creator->runtime->timer_start(callbacks->timer, 0);
    }
}

struct callbacks *callbacks_new(struct creator *creator, callback_payload_fn *write_payload,
                                size_t max_payload)
{
    struct callbacks *self = malloc(sizeof *self);
    if (self == NULL) {
        return NULL;
    }
    *self = (struct callbacks){creator, write_payload, max_payload,
                               creator->runtime->timer_new(creator->runtime, ask_for_page, self)};
    if (self->timer == NULL) {
        free(self);
        return NULL;
    }
    return self;
}

void callbacks_stop(struct callbacks *callbacks)
{
    callbacks->stopping = true;
}

void callbacks_free(struct callbacks *callbacks)
{
    if (callbacks != NULL) {
        callbacks->creator->runtime->timer_free(callbacks->timer);
        free(callbacks);
    }
}
