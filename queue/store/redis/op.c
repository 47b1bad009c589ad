#include "queue/store/redis/state.h"

#include <event2/event.h>
#include <stdio.h>
#include <stdlib.h>

#include "queue/job/callback.h"

enum {
    ERROR_LOG_GAP_MS = 5000
};

struct awaiting {
    struct op *op;
    size_t index;
    uint32_t shard;
};

void *op_new(struct store *store, size_t size, struct slice name, void *context)
{
    struct op *op = calloc(1, size);
    if (op == NULL) {
        return NULL;
    }
    op->store = (struct redis_store *)store;
    op->context = context;
    /* A name too long to exist becomes the empty one, which does not exist either. */
    op->name = (struct slice){op->name_room, name.size <= sizeof op->name_room ? name.size : 0};
    if (op->name.size > 0) {
        memcpy(op->name_room, name.data, name.size);
    }
    return op;
}

static size_t reply_count(const struct op *op)
{
    return op->replies.size / sizeof(redisReply *);
}

void op_forget_replies(struct op *op)
{
    for (size_t i = 0; i < reply_count(op); i++) {
        freeReplyObject(((redisReply **)op->replies.data)[i]);
    }
    buffer_clear(&op->replies);
}

void op_free(struct op *op)
{
    op_forget_replies(op);
    op->store->runtime->timer_free(op->timer);
    buffer_free(&op->replies);
    buffer_free(&op->data);
    free(op);
}

/* Schedules, whose ids start with a control character, stay together: their limit is then exact. */
uint32_t shard_of(const struct redis_store *store, struct slice id)
{
    if (store->shards == 1 || id.size == 0 || (unsigned char)id.data[0] < ' ') {
        return 0;
    }
    return (uint32_t)(callback_family(id) % store->shards);
}

int64_t shard_max_jobs(const struct redis_store *store)
{
    return (int64_t)((store->options.limits.max_jobs + store->shards - 1) / store->shards);
}

struct words op_function_on(const struct redis_store *store, const char *name)
{
    char full_name[64];
    snprintf(full_name, sizeof full_name, "%s_%s", store->library_name, name);
    struct words words = {0};
    buffer_reserve(&words.bytes, 768);
    words_add_all(&words, (const char *[]){"FCALL", full_name, NULL});
    return words;
}

struct words op_function(const struct redis_store *store, uint32_t shard, const char *name)
{
    struct words words = op_function_on(store, name);
    const struct words *keys = &store->shard_keys[shard];
    buffer_append(&words.bytes, keys->bytes.data, keys->bytes.size);
    words.count += keys->count;
    if (store->options.own_clock) {
        words_add_number(&words, store->runtime->wall_ms(store->runtime));
    } else {
        words_add(&words, SLICE("0"));
    }
    return words;
}

static void note_failure(struct op *op, const redisReply *error)
{
    struct redis_store *store = op->store;
    bool full = reply_is_error(error, "OOM");
    int64_t now_ms = store->runtime->mono_ms(store->runtime);
    store->full |= full;
    if (op->status == STORE_OK) {
        op->status = full ? STORE_DISK_FULL : STORE_UNAVAILABLE;
    }
    if (error != NULL && now_ms - store->error_logged_at_ms > ERROR_LOG_GAP_MS) {
        store->error_logged_at_ms = now_ms;
        runtime_logf(store->runtime, LEVEL_ERROR, "Redis refuses a command: %s", error->str);
    }
}

static void on_reply(void *context, redisReply *reply)
{
    struct awaiting awaiting = *(struct awaiting *)context;
    struct op *op = awaiting.op;
    free(context);
    if (reply_is_error(reply, "NOREPLICAS") || reply_is_error(reply, "MISCONF")) {
        op->store->shard_states[awaiting.shard].upkeep_failed = true;
    }
    if (reply == NULL || (reply->type == REDIS_REPLY_ERROR && !op->keeps_errors)) {
        note_failure(op, reply);
        freeReplyObject(reply);
    } else {
        notify_flows_due(op->store, awaiting.shard, reply);
        ((redisReply **)op->replies.data)[awaiting.index] = reply;
    }
    if (--op->pending == 0) {
        op->then(op);
    }
}

void op_call(struct op *op, uint32_t shard, struct words *words)
{
    if (op->then != NULL) { /* It begins a phase. */
        op->then = NULL;
        op->phase_start = reply_count(op);
    }
    struct awaiting *awaiting = malloc(sizeof *awaiting);
    buffer_append(&op->replies, &(redisReply *){NULL}, sizeof(redisReply *));
    words->bytes.failed |= awaiting == NULL || op->replies.failed;
    if (awaiting != NULL) {
        *awaiting = (struct awaiting){op, reply_count(op) - 1, shard};
    }
    if (op->store->identity.foreign && !op->despite_layout) {
        words->count = 0;
    }
    if (client_call(op->store->client, shard, words, on_reply, awaiting)) {
        op->pending++;
    } else {
        free(awaiting);
        op->status = STORE_UNAVAILABLE;
    }
}

bool op_start(struct op *op, op_phase_fn *then)
{
    if (op->pending == 0) {
        op_free(op);
        return false;
    }
    op->then = then;
    return true;
}

void op_go_on(struct op *op, op_phase_fn *then)
{
    op->then = then;
    if (op->pending == 0) {
        then(op);
    }
}

static void wake(void *context)
{
    struct op *op = context;
    LIST_REMOVE(op, entry);
    op->then(op);
}

bool op_prepare_rest(struct op *op)
{
    struct runtime *runtime = op->store->runtime;
    op->timer = op->timer != NULL ? op->timer : runtime->timer_new(runtime, wake, op);
    return op->timer != NULL;
}

void op_rest(struct op *op, int64_t ms, op_phase_fn *then)
{
    struct redis_store *store = op->store;
    op->then = then;
    if (!op_prepare_rest(op) || store->closing) {
        then(op);
        return;
    }
    LIST_INSERT_HEAD(&store->resting, op, entry);
    store->runtime->timer_start(op->timer, ms);
}

void op_go_on_later(struct op *op, op_phase_fn *then)
{
    op->then = then;
    if (op->pending == 0) {
        op_rest(op, 0, then);
    }
}

void op_wake(struct op *op)
{
    op->store->runtime->timer_stop(op->timer);
    wake(op);
}

void ops_wake_all(struct redis_store *store)
{
    for (struct op *op = LIST_FIRST(&store->resting), *next; op != NULL; op = next) {
        next = LIST_NEXT(op, entry);
        op_wake(op);
    }
}

const redisReply *op_reply(const struct op *op, size_t index)
{
    index += op->phase_start;
    return index < reply_count(op) ? ((redisReply **)op->replies.data)[index] : NULL;
}

void ops_await_all(struct redis_store *store)
{
    while (!client_idle(store->client)) {
        client_send_now(store->client);
        event_base_loop(store->base, client_idle(store->client) ? EVLOOP_NONBLOCK : EVLOOP_ONCE);
    }
}

static void keep_reply(void *place, redisReply *reply)
{
    *(redisReply **)place = reply;
}

redisReply *op_await_call(struct redis_store *store, uint32_t shard, struct words *words)
{
    redisReply *reply = NULL;
    client_call(store->client, shard, words, keep_reply, &reply);
    ops_await_all(store);
    return reply;
}
