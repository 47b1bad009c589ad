#include "queue/job/callback.h"

#include "queue/base/wire.h"

const char *const callback_names[CALLBACK_KINDS] = {"on_success", "on_failure"};

void callback_pack(const struct callback *callback, struct buffer *out)
{
    char receiver[CALLBACK_RECEIVER_SIZE];
    wire_store64(receiver, callback->receiver);
    buffer_append(out, receiver, sizeof receiver);
    buffer_append(out, callback->url.data, callback->url.size);
    buffer_append(out, "", 1);
    buffer_append(out, callback->queue.data, callback->queue.size);
    buffer_append(out, "", 1);
    buffer_append(out, callback->headers.data, callback->headers.size);
}

struct callback callback_unpack(struct slice packed)
{
    struct callback callback = {0};
    if (packed.size > CALLBACK_RECEIVER_SIZE) {
        callback.receiver = wire_load64(packed.data);
        callback.headers = slice_from(packed, CALLBACK_RECEIVER_SIZE);
        slice_next(&callback.headers, &callback.url);
        slice_next(&callback.headers, &callback.queue);
    }
    return callback;
}

struct slice callback_for_state(const struct job_spec *spec, enum job_state state)
{
    return state == JOB_SUCCEEDED ? spec->delivery.callbacks[CALLBACK_SUCCESS]
           : state == JOB_FAILED || state == JOB_EXPIRED
               ? spec->delivery.callbacks[CALLBACK_FAILURE]
               : (struct slice){0};
}

/* A pull queue would hand the callback to its workers, so its callbacks have a queue beside it. */
struct slice callback_queue(const struct callback *callback, struct slice job_queue, bool pull,
                            char room[JOB_QUEUE_MAX])
{
    if (callback->queue.size > 0 || !pull) {
        return callback->queue.size > 0 ? callback->queue : job_queue;
    }
    struct slice suffix = SLICE(".callbacks");
    size_t size = slice_keep(room, JOB_QUEUE_MAX - suffix.size, job_queue).size;
    memcpy(room + size, suffix.data, suffix.size);
    return (struct slice){room, size + suffix.size};
}
