#include "queue/store/redis/state.h"

#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "queue/base/incbin.h"

EMBED_FILE(callbacks_lua, "queue/store/redis/lua/callbacks.lua")
EMBED_FILE(claims_lua, "queue/store/redis/lua/claims.lua")
EMBED_FILE(upgrade_lua, "queue/store/redis/lua/upgrade.lua")
EMBED_FILE(checks_lua, "queue/store/redis/lua/checks.lua")
EMBED_FILE(flows_lua, "queue/store/redis/lua/flows.lua")
EMBED_FILE(peek_lua, "queue/store/redis/lua/peek.lua")
EMBED_FILE(jobs_lua, "queue/store/redis/lua/jobs.lua")
EMBED_FILE(poll_lua, "queue/store/redis/lua/poll.lua")
EMBED_FILE(reads_lua, "queue/store/redis/lua/reads.lua")
EMBED_FILE(receipts_lua, "queue/store/redis/lua/receipts.lua")
EMBED_FILE(writes_lua, "queue/store/redis/lua/writes.lua")

static void watch(struct store *base, const struct store_watcher *watcher)
{
    struct redis_store *store = (struct redis_store *)base;
    store->watched = watcher != NULL;
    if (watcher != NULL) {
        store->watcher = *watcher;
        queues_tell_all(store);
        redis_poll(store);
    }
}

static void close_store(struct store *base)
{
    struct redis_store *store = (struct redis_store *)base;
    store->closing = true;
    ops_wake_all(store);
    if (store->watched && receipts_upkeep(store)) {
        ops_await_all(store);
    }
    client_free(store->client);
    receipts_free_all(store);
    redis_tls_free(store->tls);
    for (uint32_t shard = 0; store->shard_keys != NULL && shard < store->shards; shard++) {
        buffer_free(&store->shard_keys[shard].bytes);
    }
    free(store->shard_keys);
    free(store->shard_states);
    free(store->settles);
    queues_free_table(store->queues);
    alarm_release(&store->upkeep);
    store->runtime->timer_free(store->poll_timer);
    store->runtime->timer_free(store->publish_timer);
    buffer_free(&store->library);
    buffer_free(&store->identity.secret);
    buffer_free(&store->channel);
    buffer_free(&store->outbox);
    free(store);
}

bool redis_idle(const struct store *store)
{
    return client_idle(((const struct redis_store *)store)->client);
}

/* The library is named after its text, so that nodes of different versions each find their own. */
static bool make_library(struct redis_store *store)
{
    const struct slice parts[] = {jobs_lua(),   reads_lua(),    flows_lua(),    upgrade_lua(),
                                  writes_lua(), receipts_lua(), peek_lua(),     claims_lua(),
                                  poll_lua(),   checks_lua(),   callbacks_lua()};
    size_t count = sizeof parts / sizeof parts[0];
    uint64_t hash = 0;
    for (size_t i = 0; i < count; i++) {
        hash = XXH3_64bits_withSeed(parts[i].data, parts[i].size, hash);
    }
    snprintf(store->library_name, sizeof store->library_name, "laterd_%08x", (uint32_t)hash);
    buffer_printf(&store->library, "#!lua name=%s\nlocal LIBRARY = '%s'\n", store->library_name,
                  store->library_name);
    for (size_t i = 0; i < count; i++) {
        buffer_append(&store->library, parts[i].data, parts[i].size);
    }
    return !store->library.failed;
}

static bool make_keys(struct redis_store *store)
{
    static const char *const names[] = {"records", "specs", "index", "deadlines", "meta"};
    struct buffer key = {0};
    bool made = true;
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        struct words *keys = &store->shard_keys[shard];
        struct slice start = client_key_start(store->client, shard);
        words_add_number(keys, sizeof names / sizeof names[0]);
        for (size_t i = 0; i < sizeof names / sizeof names[0]; i++) {
            buffer_clear(&key);
            buffer_printf(&key, "%.*s%s", (int)start.size, start.data, names[i]);
            words_add(keys, buffer_slice(&key));
            made &= !key.failed && !keys->bytes.failed;
        }
    }
    buffer_free(&key);
    return made;
}

static bool make_parts(struct redis_store *store)
{
    struct runtime *runtime = store->runtime;
    const struct redis_options *options = &store->options;
    /* Channels belong to no database. */
    buffer_printf(&store->channel, "%snews:%s", options->prefix, options->url.database);
    store->queues = queues_new_table(runtime);
    store->poll_timer = runtime->timer_new(runtime, redis_poll, store);
    store->publish_timer = runtime->timer_new(runtime, notifications_publish, store);
    store->shard_keys = calloc(store->shards, sizeof *store->shard_keys);
    store->settles = calloc(store->shards, sizeof *store->settles);
    store->shard_states = calloc(store->shards, sizeof *store->shard_states);
    if (store->settles == NULL || store->shard_states == NULL || store->channel.failed ||
        store->queues == NULL || store->poll_timer == NULL || store->publish_timer == NULL ||
        store->shard_keys == NULL || !make_library(store) ||
        !alarm_init(&store->upkeep, runtime, redis_upkeep_run, store)) {
        return false;
    }
    store->client =
        client_new(store->base, runtime,
                   &(struct client_options){&options->url, store->tls, options->sentinel_user,
                                            options->sentinel_password, options->prefix,
                                            store->shards, options->replicas, options->timeout_ms,
                                            buffer_slice(&store->library), store->library_name});
    return store->client != NULL && make_keys(store);
}

bool redis_load_secret(struct store *store, struct slice candidate, struct buffer *secret,
                       struct buffer *error)
{
    return identity_agree((struct redis_store *)store, "signing-secret", candidate, secret, error);
}

/* The layout's name changes last, so that the next start finishes an upgrade that was cut short. */
static bool upgrade_layout(struct redis_store *store, struct buffer *error)
{
    bool upgraded = true;
    for (uint32_t shard = 0; upgraded && shard <= store->shards; shard++) {
        bool is_last = shard == store->shards;
        struct words words =
            is_last ? identity_set_layout(store) : op_function(store, shard, "upgrade");
        redisReply *reply = op_await_call(store, is_last ? 0 : shard, &words);
        upgraded = reply != NULL && !reply_is_error(reply, "");
        if (!upgraded) {
            buffer_printf(error, "--store: cannot upgrade the jobs there from layout 1: %s",
                          reply != NULL ? reply->str : client_cause(store->client));
        }
        freeReplyObject(reply);
    }
    if (upgraded) {
        runtime_logf(store->runtime, LEVEL_WARN,
                     "upgraded Redis from layout 1 to " LAYOUT_VERSION
                     "; nodes of the older release can no longer use it");
    }
    return upgraded;
}

static bool check_layout(struct redis_store *store, struct buffer *error)
{
    char *own = store->identity.layout;
    snprintf(own, sizeof store->identity.layout, "version " LAYOUT_VERSION ", %u shards",
             store->shards);
    struct buffer found = {0};
    identity_await_restoration(store);
    bool same = identity_agree(store, "layout", slice_of(own), &found, error);
    char older[sizeof store->identity.layout];
    snprintf(older, sizeof older, "version 1, %u shards", store->shards);
    if (same && slice_equal(buffer_slice(&found), slice_of(older))) {
        same = upgrade_layout(store, error);
    } else if (same && !slice_equal(buffer_slice(&found), slice_of(own))) {
        buffer_printf(
            error,
            "--store: the jobs there are laid out as \"%.*s\", and this node has \"%s\"; set "
            "--redis-shards to match, or run a newer laterd",
            (int)found.size, found.data, own);
        same = false;
    }
    buffer_free(&found);
    return same;
}

/* Redis does not name a command that it denies a function. The library quotes them in capitals. */
static bool check_permissions(struct redis_store *store, struct buffer *error)
{
    struct words words = op_function(store, 0, "denied");
    for (struct slice rest = buffer_slice(&store->library); rest.size > 0;) {
        struct slice word = slice_take_until(&rest, '\'');
        if (rest.size > 0 && word.size > 1 &&
            strspn(word.data, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == word.size) {
            words_add(&words, word);
        }
    }
    redisReply *reply = op_await_call(store, 0, &words);
    bool denied = reply_is_error(reply, "NOPERM") || reply_at(reply, 0) != NULL;
    if (denied) {
        buffer_printf(error, "--store: Redis's ACL denies what laterd needs:%s%s",
                      reply->str != NULL ? " " : "", reply->str != NULL ? reply->str : "");
    }
    for (size_t i = 0; reply_at(reply, i) != NULL; i++) {
        buffer_printf(error, " %s", reply_at(reply, i)->str);
    }
    freeReplyObject(reply);
    return !denied;
}

struct store *redis_open(struct event_base *base, struct runtime *runtime,
                         const struct redis_options *options, struct buffer *error)
{
    struct redis_store *store = malloc(sizeof *store);
    if (store == NULL) {
        return NULL;
    }
    *store = (struct redis_store){
        {.shared = true, .watch = watch, .close = close_store},
        base,
        runtime,
        *options,
        .shards = options->url.kind == REDIS_CLUSTER ? options->shards : 1,
        .node = runtime->random(runtime),
    };
    store->store.sharded = store->shards > 1;
    runtime->follows_store = !options->own_clock;
    receipts_init(store);
    redis_install_callbacks(&store->store);
    redis_install_health(&store->store);
    redis_install_jobs(&store->store);
    redis_install_pages(&store->store);
    redis_install_claims(&store->store);
    redis_install_settles(&store->store);
    redis_install_queues(&store->store);
    redis_install_sets(&store->store);
    bool opened =
        (!options->url.tls ||
         (store->tls = redis_tls_new(&options->tls, &store->options.url, error)) != NULL) &&
        make_parts(store) && client_await_ready(store->client, error) && check_layout(store, error);
    if (opened) { /* Only now, since a node that listens counts as one that knows the layout. */
        client_subscribe(store->client, store->channel.data, notifications_receive, store);
        opened = client_await_ready(store->client, error) && check_permissions(store, error);
    }
    if (!opened) {
        close_store(&store->store);
        return NULL;
    }
    poll_shards(store, false); /* First, so that later ones bring all that the listing misses. */
    queues_refresh(store, true);
    ops_await_all(store);
    identity_check(store);
    ops_await_all(store);
    return &store->store;
}
