/*
 * The endings that owe a callback. A callback's id puts it in the shard of its job, so one call
 * both stores it and clears the debt.
 */
#include "queue/store/redis/state.h"

#include "queue/job/callback.h"

enum {
    PAGE_JOBS = 128,
    PAGE_BYTES = 1 << 20
};

/* The elements of put_callback's reply. */
enum {
    STATUS,
    CHANGED,
    VERSION
};

struct listing {
    struct op op;
    uint32_t shard;
    bool thorough;
};

struct callback_op {
    struct op op;
    const struct job *callback;
};

/* The first shard from this one on that is worth asking, or else the number of shards. */
static uint32_t next_shard(const struct listing *self, uint32_t shard)
{
    const struct redis_store *store = self->op.store;
    while (shard < store->shards && !self->thorough && !store->shard_states[shard].owes_callbacks) {
        shard++;
    }
    return shard;
}

static void ask(struct listing *self, struct store_ending after)
{
    struct redis_store *store = self->op.store;
    struct words words = op_function(store, self->shard, "list_owed");
    words_add(&words, after.id);
    words_add_number(&words, (int64_t)after.revision);
    words_add_number(&words, PAGE_JOBS);
    words_add_number(&words, PAGE_BYTES);
    if (after.id.size == 0 && !self->thorough) {
        store->shard_states[self->shard].owes_callbacks = false;
    }
    op_call(&self->op, self->shard, &words);
}

static void read_jobs(struct op *op, const redisReply *reply)
{
    for (size_t i = 1; reply_at(reply, i + 2) != NULL; i += 3) {
        struct job job = {reply_text(reply_at(reply, i))};
        if (job_record_read(reply_at(reply, i + 1), reply_at(reply, i + 2), &job)) {
            buffer_append(&op->data, &job, sizeof job);
        }
    }
    op->status = op->data.failed ? STORE_UNAVAILABLE : op->status;
}

/* A shard that is away holds up no other: its upkeep tells of its endings once it is back. */
static void on_listed(struct op *op)
{
    struct listing *self = (struct listing *)op;
    const redisReply *reply = op_reply(op, 0);
    if (reply == NULL && !self->thorough) {
        op->status = STORE_OK;
    }
    read_jobs(op, reply);
    size_t count = op->status == STORE_OK ? op->data.size / sizeof(struct job) : 0;
    uint32_t next = next_shard(self, self->shard + 1);
    bool goes_on = op->status == STORE_OK && next < op->store->shards;
    if (count == 0 && goes_on) {
        self->shard = next;
        ask(self, (struct store_ending){0});
        op_go_on_later(op, on_listed);
        return;
    }
    op->store->shard_states[self->shard].owes_callbacks |= count > 0;
    op->on_page(op->context,
                &(struct store_page){op->status, (const struct job *)op->data.data, count,
                                     count > 0 && (goes_on || reply_number(reply_at(reply, 0)))});
    op_free(op);
}

static bool list_owed(struct store *base, struct store_ending after, bool thorough,
                      store_page_fn *done, void *context)
{
    struct listing *self = op_new(base, sizeof *self, (struct slice){0}, context);
    if (self == NULL) {
        return false;
    }
    const struct redis_store *store = self->op.store;
    self->op.on_page = done;
    self->thorough = thorough;
    self->shard =
        after.id.size > 0 ? shard_of(store, after.id) : next_shard(self, 0) % store->shards;
    ask(self, after);
    return op_start(&self->op, on_listed);
}

static void on_put(struct op *op)
{
    const struct job *callback = ((struct callback_op *)op)->callback;
    const redisReply *reply = op_reply(op, 0);
    struct store_answer answer = {op->status, .position = -1};
    if (reply != NULL) {
        answer.status = (enum store_status)reply_number(reply_at(reply, STATUS));
        answer.changed = reply_number(reply_at(reply, CHANGED)) != 0;
    }
    if (answer.changed) {
        answer.job = callback;
        queues_note_listed(op->store, callback->queue, reply_number(reply_at(reply, VERSION)));
        notify_status(op->store, callback->id, callback->queue, &callback->status);
    }
    op->on_answer(op->context, &answer);
    op_free(op);
}

static bool put_callback(struct store *base, const struct job *callback, struct store_ending ending,
                         store_answer_fn *done, void *context)
{
    struct callback_op *self = op_new(base, sizeof *self, (struct slice){0}, context);
    if (self == NULL) {
        return false;
    }
    const struct redis_store *store = self->op.store;
    uint32_t shard = shard_of(store, ending.id);
    struct words words = op_function(store, shard, "put_callback");
    self->op.on_answer = done;
    self->callback = callback;
    words_add(&words, callback->id);
    job_record_add(&words, callback, true);
    words_add(&words, ending.id);
    words_add_number(&words, (int64_t)ending.revision);
    words_add_number(&words, slice_equal(callback->queue, CALLBACK_SPARE_QUEUE) ||
                                 queues_may_list(store, callback->queue));
    op_call(&self->op, shard, &words);
    return op_start(&self->op, on_put);
}

void redis_install_callbacks(struct store *store)
{
    store->list_owed = list_owed;
    store->put_callback = put_callback;
}
