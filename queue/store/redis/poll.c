/*
 * Each second a node asks every shard which queues have changed, and which have a job due soon. So
 * no notification has to arrive, and an idle shard costs the same however many queues it has.
 */
#include "queue/store/redis/state.h"

/* The elements of the reply. */
enum {
    TIME,
    LAST_CHANGE,
    HAS_ALL_CHANGES,
    CHANGES,
    CURSOR,
    DUE
};

/* Those of a change. */
enum {
    NAME,
    VERSION,
    SETTINGS
};

struct question {
    uint32_t shard;
    struct slice cursor;
};

struct poll {
    struct op op;
    int64_t asked_at_ms;
    uint64_t deletions_at_ask;
    size_t count;
    struct question questions[];
};

/* Redis read its clock between the question and the answer. The runtime's is moved only as far as
 * that requires. */
static void follow_clock(const struct poll *poll)
{
    struct runtime *runtime = poll->op.store->runtime;
    int64_t redis_ms = 0;
    for (size_t i = 0; redis_ms == 0 && i < poll->count; i++) {
        redis_ms = reply_number(reply_at(op_reply(&poll->op, i), TIME));
    }
    int64_t answered_ms = runtime->wall_ms(runtime);
    int64_t asked_ms = answered_ms - (runtime->mono_ms(runtime) - poll->asked_at_ms) - 1;
    if (redis_ms != 0 && !poll->op.store->options.own_clock &&
        (redis_ms > answered_ms || redis_ms < asked_ms)) {
        runtime->wall_offset_ms += redis_ms - answered_ms;
    }
}

/* What the changes do not settle is left to a listing of all queues. */
static void take_in_changes(const struct poll *poll, struct shard_state *state,
                            const redisReply *reply)
{
    struct redis_store *store = poll->op.store;
    const redisReply *change;
    store->refresh_wanted |=
        state->unlisted || (state->polled && reply_number(reply_at(reply, HAS_ALL_CHANGES)) == 0);
    for (size_t i = 0; (change = reply_at(reply_at(reply, CHANGES), i)) != NULL; i++) {
        if (poll->deletions_at_ask != store->queue_deletions) {
            store->refresh_wanted = true; /* The change may be from before that. */
            break;
        }
        queues_note_change(store, reply_text(reply_at(change, NAME)),
                           reply_number(reply_at(change, VERSION)),
                           reply_text(reply_at(change, SETTINGS)));
    }
    state->last_change = reply_number(reply_at(reply, LAST_CHANGE));
    state->polled = true;
    state->unlisted = false;
}

static void take_in_due(struct redis_store *store, uint32_t shard, const redisReply *due)
{
    for (size_t i = 0; reply_at(due, i + 2) != NULL; i += 3) {
        if (reply_number(reply_at(due, i + 2)) != 0) {
            queues_note_ranked(store, reply_text(reply_at(due, i)));
        }
        queues_note_due(store, reply_text(reply_at(due, i)), shard,
                        reply_number(reply_at(due, i + 1)));
    }
}

static void ask(struct poll *poll)
{
    struct redis_store *store = poll->op.store;
    poll->asked_at_ms = store->runtime->mono_ms(store->runtime);
    poll->deletions_at_ask = store->queue_deletions;
    for (size_t i = 0; i < poll->count; i++) {
        const struct question *question = &poll->questions[i];
        const struct shard_state *state = &store->shard_states[question->shard];
        struct words words = op_function(store, question->shard, "poll");
        words_add_number(&words, state->polled ? state->last_change : -1);
        words_add_number(&words, NEAR_MS);
        words_add(&words, question->cursor);
        op_call(&poll->op, question->shard, &words);
    }
}

static void on_answered(struct op *op)
{
    struct poll *poll = (struct poll *)op;
    struct redis_store *store = op->store;
    size_t unfinished = 0;
    if (poll->questions[0].cursor.size == 0) {
        follow_clock(poll);
    }
    for (size_t i = 0; i < poll->count; i++) {
        const redisReply *reply = op_reply(op, i);
        uint32_t shard = poll->questions[i].shard;
        struct shard_state *state = &store->shard_states[shard];
        state->refresh_failed = reply == NULL;
        if (reply == NULL) {
            state->unlisted |= !state->polled;
            continue;
        }
        take_in_changes(poll, state, reply);
        take_in_due(store, shard, reply_at(reply, DUE));
        struct slice cursor = reply_text(reply_at(reply, CURSOR));
        if (cursor.size > 0) {
            poll->questions[unfinished++] = (struct question){shard, cursor};
        }
    }
    poll->count = unfinished;
    if (unfinished > 0 && !store->closing) {
        ask(poll);
        op_go_on(op, on_answered);
        return;
    }
    op_free(op);
    store->polling = false;
    if (store->refresh_wanted) {
        queues_refresh(store, store->refreshing); /* One under way may have asked too soon. */
    }
    if (store->poll_again) {
        poll_shards(store, false);
    }
}

void poll_shards(struct redis_store *store, bool afresh)
{
    store->poll_again = store->polling && (store->poll_again || afresh);
    size_t size = sizeof(struct poll) + store->shards * sizeof(struct question);
    struct poll *poll = store->polling || store->closing
                            ? NULL
                            : op_new(&store->store, size, (struct slice){0}, NULL);
    if (poll == NULL) {
        return;
    }
    for (; poll->count < store->shards; poll->count++) {
        poll->questions[poll->count].shard = (uint32_t)poll->count;
    }
    ask(poll);
    store->polling = op_start(&poll->op, on_answered);
}
