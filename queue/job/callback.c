#include "queue/job/callback.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "queue/base/wire.h"

/* An id is this, a hash of the job's id, another ~ and a hash of the ending. */
#define ID_PREFIX "callback~"

enum {
    HASH_DIGITS = 16,
    FAMILY_AT = sizeof ID_PREFIX - 1
};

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

/* A job's webhook id changes whenever it starts afresh, but not when a backup is restored. */
void callback_identify(const struct job *ended, struct job *callback,
                       char id_room[CALLBACK_ID_SIZE + 1])
{
    uint64_t family = callback_family(ended->id);
    XXH128_hash_t ending = XXH3_128bits_withSeed(ended->spec.webhook_id, JOB_WEBHOOK_ID_SIZE,
                                                 family + (uint64_t)ended->status.finished_at_ms);
    snprintf(id_room, CALLBACK_ID_SIZE + 1, ID_PREFIX "%016" PRIx64 "~%016" PRIx64, family,
             ending.high64);
    callback->id = (struct slice){id_room, CALLBACK_ID_SIZE};
    snprintf(callback->spec.webhook_id, sizeof callback->spec.webhook_id,
             "msg_%016" PRIX64 "%010" PRIX64, ending.high64, ending.low64 >> 24);
    wire_store64((char *)callback->spec.digest, ending.high64);
    wire_store64((char *)callback->spec.digest + sizeof(uint64_t), ending.low64);
}

bool callback_has_id(struct slice id)
{
    return id.size == CALLBACK_ID_SIZE && memcmp(id.data, ID_PREFIX, FAMILY_AT) == 0 &&
           id.data[FAMILY_AT + HASH_DIGITS] == '~';
}

uint64_t callback_family(struct slice id)
{
    if (!callback_has_id(id)) {
        return XXH3_64bits(id.data, id.size);
    }
    char digits[HASH_DIGITS + 1] = "";
    memcpy(digits, id.data + FAMILY_AT, HASH_DIGITS);
    return strtoull(digits, NULL, 16);
}
