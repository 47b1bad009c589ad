/*
 * What one node tells the others, by pub/sub. The notifications of one turn of the loop go out as
 * one message. None has to arrive: each node's poll finds the same, later.
 */
#include "queue/store/redis/state.h"

enum notification_kind {
    NOTIFY_DUE,
    NOTIFY_ENDED,
    NOTIFY_DISPLACED,
    NOTIFY_CANCEL_REQUESTED,
    NOTIFY_QUEUES
};

enum {
    EARLY_RECALLS_MAX = 1 << 20,
    CHANGE_LOGGED = 1 /* With NOTIFY_QUEUES. The poll misses what a node of layout 1 changes. */
};

struct notification {
    enum notification_kind kind;
    struct slice name;
    uint64_t number;
    uint64_t shard; /* Only with NOTIFY_DUE. */
};

static struct notification decode(struct wire_reader *reader)
{
    struct notification notification = {(enum notification_kind)wire_get_number(reader)};
    notification.name = wire_get_bytes(reader);
    notification.number = wire_get_number(reader);
    notification.shard = notification.kind == NOTIFY_DUE ? wire_get_number(reader) : 0;
    return notification;
}

static void encode(struct buffer *out, enum notification_kind kind, struct slice name,
                   uint64_t number)
{
    wire_put_number(out, kind);
    wire_put_bytes(out, name);
    wire_put_number(out, number);
}

/* A recall can overtake the answer that brings its job, so it is kept until that has come. */
static void keep_recall(struct redis_store *store, enum notification_kind kind, struct slice id,
                        uint64_t revision)
{
    for (struct take *take = LIST_FIRST(&store->takes); take != NULL;
         take = LIST_NEXT(take, entry)) {
        if (take->recalls.size < EARLY_RECALLS_MAX) {
            encode(&take->recalls, kind, id, revision);
        }
    }
}

static void tell(struct redis_store *store, enum notification_kind kind, struct slice name,
                 uint64_t number)
{
    const struct store_watcher *watcher = &store->watcher;
    if (!store->watched) {
        return;
    }
    if (kind == NOTIFY_ENDED) {
        watcher->ended(watcher->context, name);
    } else if (kind == NOTIFY_DISPLACED || kind == NOTIFY_CANCEL_REQUESTED) {
        watcher->recalled(watcher->context, name, number, kind == NOTIFY_DISPLACED);
        keep_recall(store, kind, name, number);
    } else if (kind == NOTIFY_QUEUES) {
        store->refresh_wanted |= number != CHANGE_LOGGED;
        identity_check(store);
        poll_shards(store, true);
    }
}

void notifications_before_take(struct redis_store *store, struct take *take)
{
    LIST_INSERT_HEAD(&store->takes, take, entry);
}

void notifications_after_take(struct redis_store *store, struct take *take)
{
    LIST_REMOVE(take, entry);
    for (struct wire_reader reader = {.rest = buffer_slice(&take->recalls)};
         reader.rest.size > 0;) {
        struct notification notification = decode(&reader);
        if (store->watched && !reader.failed) {
            store->watcher.recalled(store->watcher.context, notification.name, notification.number,
                                    notification.kind == NOTIFY_DISPLACED);
        }
    }
    buffer_free(&take->recalls);
}

static void add(struct redis_store *store, enum notification_kind kind, struct slice name,
                uint64_t number)
{
    if (store->outbox.size == 0) {
        wire_put_number(&store->outbox, store->node);
    }
    encode(&store->outbox, kind, name, number);
    store->runtime->timer_start(store->publish_timer, 0);
}

static void add_due(struct redis_store *store, uint32_t shard)
{
    struct shard_state *state = &store->shard_states[shard];
    if (state->due_queue != NULL) {
        add(store, NOTIFY_DUE, state->due_queue->name, (uint64_t)state->due_ms);
        wire_put_number(&store->outbox, shard);
        state->due_queue = NULL;
    }
}

/* Of a shard's jobs that follow each other in one queue, only the earliest is published. */
void notify_due(struct redis_store *store, struct slice queue, uint32_t shard, int64_t at_ms)
{
    struct shard_state *state = &store->shard_states[shard];
    const struct known_queue *known = queues_find(store, queue);
    if (known != NULL && at_ms < store->runtime->wall_ms(store->runtime) + NEAR_MS) {
        if (state->due_queue != known) {
            add_due(store, shard);
            state->due_queue = known;
            state->due_ms = at_ms;
        }
        state->due_ms = at_ms < state->due_ms ? at_ms : state->due_ms;
        store->runtime->timer_start(store->publish_timer, 0);
    }
    queues_note_due(store, queue, shard, at_ms);
}

void notify_flows_due(struct redis_store *store, uint32_t shard, redisReply *reply)
{
    redisReply *due = reply->elements > 0 ? reply->element[reply->elements - 1] : NULL;
    const redisReply *mark = reply_at(due, 0);
    if (due == NULL || mark == NULL || mark->type != REDIS_REPLY_STATUS ||
        strcmp(mark->str, "due") != 0) {
        return;
    }
    for (size_t i = 1; i + 1 < due->elements; i += 2) {
        queues_note_ranked(store, reply_text(due->element[i]));
        notify_due(store, reply_text(due->element[i]), shard, reply_number(due->element[i + 1]));
    }
    reply->elements--;
    freeReplyObject(due);
}

void notify_ended(struct redis_store *store, struct slice id)
{
    add(store, NOTIFY_ENDED, id, 0);
    tell(store, NOTIFY_ENDED, id, 0);
}

void notify_recalled(struct redis_store *store, struct slice id, uint64_t revision, bool displaced)
{
    enum notification_kind kind = displaced ? NOTIFY_DISPLACED : NOTIFY_CANCEL_REQUESTED;
    add(store, kind, id, revision);
    tell(store, kind, id, revision);
}

void notify_queues_changed(struct redis_store *store)
{
    add(store, NOTIFY_QUEUES, (struct slice){0}, CHANGE_LOGGED);
}

void notify_owed(struct redis_store *store, uint32_t shard)
{
    store->shard_states[shard].owes_callbacks = true;
    if (store->watched && store->watcher.owed != NULL) {
        store->watcher.owed(store->watcher.context);
    }
}

void notify_status(struct redis_store *store, struct slice id, struct slice queue,
                   const struct job_status *status)
{
    const struct store_limits *limits = &store->options.limits;
    uint32_t shard = shard_of(store, id);
    if (status->deadline_ms != 0) {
        redis_upkeep_by(store, shard, status->deadline_ms + 1);
    } else if (job_state_ended(status->state)) {
        /* Under a large limit on their number, the poll keeps up. */
        bool failed = status->state == JOB_FAILED;
        redis_upkeep_by(store, shard,
                        !failed && limits->max_finished < 1000
                            ? 0
                            : status->finished_at_ms +
                                  (failed ? limits->failed_retention_ms : limits->retention_ms));
    }
    if (status->state == JOB_SCHEDULED) {
        notify_due(store, queue, shard, status->run_at_ms);
    } else if (job_state_ended(status->state)) {
        notify_ended(store, id);
        if (status->owes_callback) {
            notify_owed(store, shard);
        }
    }
}

static void on_published(void *context, redisReply *reply)
{
    struct redis_store *store = context;
    if (reply_is_error(reply, "NOPERM") && !store->publish_refused) {
        store->publish_refused = true;
        runtime_logf(
            store->runtime, LEVEL_WARN,
            "Redis refuses PUBLISH, so other nodes hear of changes up to a second late: %s",
            reply->str);
    }
    store->others_listening = reply != NULL ? reply_number(reply) - 1 : store->others_listening;
    freeReplyObject(reply);
}

void notifications_publish(void *context)
{
    struct redis_store *store = context;
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        add_due(store, shard);
    }
    if (store->outbox.size > 0 && !store->outbox.failed) {
        struct words words = {0};
        words_add_all(&words, (const char *[]){"PUBLISH", store->channel.data, NULL});
        words_add(&words, buffer_slice(&store->outbox));
        client_call(store->client, 0, &words, on_published, store);
    }
    buffer_clear(&store->outbox);
    store->runtime->timer_stop(store->publish_timer);
}

bool notifications_greet_others(struct redis_store *store)
{
    notify_queues_changed(store);
    notifications_publish(store);
    store->others_listening = -1;
    ops_await_all(store);
    return store->others_listening >= 0; /* It was counted as if this node listened too. */
}

void notifications_receive(void *context, struct slice message)
{
    struct redis_store *store = context;
    struct wire_reader reader = {.rest = message};
    /* It has subscribed anew, and says hello so that the others count it. */
    if (message.size == 0) {
        notify_queues_changed(store);
        if (store->watched) {
            redis_poll(store);
        }
        return;
    }
    if (wire_get_number(&reader) == store->node) {
        return;
    }
    store->others_listening = store->others_listening > 0 ? store->others_listening : 1;
    while (reader.rest.size > 0) {
        struct notification notification = decode(&reader);
        if (!reader.failed && notification.kind == NOTIFY_DUE &&
            notification.shard < store->shards) {
            queues_note_due(store, notification.name, (uint32_t)notification.shard,
                            (int64_t)notification.number);
        } else if (!reader.failed) {
            tell(store, notification.kind, notification.name, notification.number);
        }
    }
}
