#include "http/webhook/pool.h"

#include <openssl/rand.h>
#include <stdlib.h>

#include "zset/hashtable.h"

enum {
    SOON_MS = 1000,
    HOST_SLOTS_PER_THREAD = 16 /* With fewer, a thread would be woken for every few requests. */
};

/* Room for one connection. It stays with one thread, and its cache is that thread's to touch. */
struct pool_slot {
    struct connection_cache cache;
    struct sender_thread *thread;
    struct pool_host *host;
    bool connected; /* When it was last given back. */
    TAILQ_ENTRY(pool_slot) host_link;
    TAILQ_ENTRY(pool_slot) idle_link;
};

TAILQ_HEAD(pool_slots, pool_slot);

/* It lasts as long as it has a slot. */
struct pool_host {
    uint64_t key;
    uint32_t slots;
    uint32_t in_use;
    bool lends;             /* Its last request was soon over, and left the connection open. */
    int64_t looked_up_ms;   /* When a transfer last asked for a fresh lookup, or 0. */
    struct pool_slots idle; /* The connected ones, latest first, and then the others. */
};

struct pool {
    transfer_fn *returned;
    void *context;
    struct hashtable *hosts;
    struct pool_slots idle; /* In the order in which other hosts may take them. */
    uint32_t slots;
    uint32_t slots_max;
    uint32_t thread_count;
    struct sender_thread *threads[];
};

static const void *host_key(const void *host, size_t *size)
{
    *size = sizeof(uint64_t);
    return &((const struct pool_host *)host)->key;
}

/* NULL when out of memory. */
static struct pool_host *find_or_add_host(struct pool *self, uint64_t key)
{
    struct pool_host *host = hashtable_find(self->hosts, &key, sizeof key);
    if (host != NULL || (host = malloc(sizeof *host)) == NULL) {
        return host;
    }
    *host = (struct pool_host){key};
    TAILQ_INIT(&host->idle);
    if (!hashtable_add(self->hosts, host)) {
        free(host);
        return NULL;
    }
    return host;
}

static void drop_if_unused(struct pool *self, struct pool_host *host)
{
    if (host->slots == 0) {
        free(hashtable_remove(self->hosts, &host->key, sizeof host->key));
    }
}

static struct pool_slot *take(struct pool *self, struct pool_slot *slot)
{
    TAILQ_REMOVE(&slot->host->idle, slot, host_link);
    TAILQ_REMOVE(&self->idle, slot, idle_link);
    return slot;
}

/* One of the longest idle, on this thread if possible. Its thread closes what it holds. */
static struct pool_slot *choose_victim(const struct pool *self, const struct sender_thread *thread)
{
    struct pool_slot *slot = TAILQ_FIRST(&self->idle);
    for (uint32_t i = 0; slot != NULL && i < 2 * self->thread_count; i++) {
        if (slot->thread == thread) {
            return slot;
        }
        slot = TAILQ_NEXT(slot, idle_link);
    }
    return TAILQ_FIRST(&self->idle);
}

static struct pool_slot *add_slot(struct pool *self, struct pool_host *host)
{
    struct sender_thread *thread =
        self->threads[(host->key + host->slots / HOST_SLOTS_PER_THREAD) % self->thread_count];
    struct pool_slot *slot = NULL;
    if (self->slots < self->slots_max && (slot = malloc(sizeof *slot)) != NULL) {
        *slot = (struct pool_slot){{sender_thread_sockets(thread)}, thread};
        self->slots++;
        host->slots++;
    } else if ((slot = choose_victim(self, thread)) != NULL) {
        host->slots++;
        take(self, slot)->host->slots--;
        drop_if_unused(self, slot->host);
    } else {
        drop_if_unused(self, host);
        return NULL;
    }
    slot->host = host;
    return slot;
}

/* A transfer that wants a new connection leaves the kept ones alone. */
static struct pool_slot *choose_slot(struct pool *self, struct pool_host *host, bool fresh)
{
    struct pool_slot *slot = fresh ? TAILQ_LAST(&host->idle, pool_slots) : TAILQ_FIRST(&host->idle);
    return slot != NULL && !(fresh && slot->connected) ? take(self, slot) : add_slot(self, host);
}

bool pool_send(struct pool *pool, struct transfer *transfer)
{
    struct transfer_terms *terms = &transfer->terms;
    struct pool_host *host = find_or_add_host(pool, terms->origin.host);
    struct pool_slot *slot = host != NULL ? choose_slot(pool, host, terms->fresh_connection) : NULL;
    if (slot == NULL) {
        return false;
    }
    /* Each thread has its own DNS cache, and a fresh lookup must outdate them all. */
    host->looked_up_ms = terms->fresh_connection ? transfer->started_ms : host->looked_up_ms;
    terms->looked_up_ms = host->looked_up_ms;
    terms->host_lends = host->in_use++ > 0 && host->lends;
    transfer->cache = &slot->cache;
    sender_thread_send(slot->thread, transfer);
    return true;
}

static void on_returned(void *context, struct transfer *transfer)
{
    struct pool *self = context;
    struct pool_slot *slot = (struct pool_slot *)transfer->cache;
    slot->host->in_use--;
    int64_t took_ms = sockets_now_us() / 1000 - transfer->started_ms - transfer->setup_ms;
    slot->host->lends = transfer->kept_open && took_ms < SOON_MS;
    slot->connected = transfer->left_connected;
    if (slot->connected) {
        TAILQ_INSERT_HEAD(&slot->host->idle, slot, host_link);
        TAILQ_INSERT_TAIL(&self->idle, slot, idle_link);
    } else {
        TAILQ_INSERT_TAIL(&slot->host->idle, slot, host_link);
        TAILQ_INSERT_HEAD(&self->idle, slot, idle_link);
    }
    self->returned(self->context, transfer);
}

struct pool *pool_new(struct event_base *base, uint32_t threads, uint32_t transfers,
                      transfer_fn *returned, void *context)
{
    uint64_t seed[2];
    struct pool *self = RAND_bytes((unsigned char *)seed, sizeof seed) == 1
                            ? malloc(sizeof *self + threads * sizeof(struct sender_thread *))
                            : NULL;
    if (self == NULL) {
        return NULL;
    }
    *self =
        (struct pool){returned, context, hashtable_new(host_key, seed), .slots_max = 2 * transfers};
    TAILQ_INIT(&self->idle);
    while (self->thread_count < threads && (self->threads[self->thread_count] = sender_thread_new(
                                                base, transfers, on_returned, self)) != NULL) {
        self->thread_count++;
    }
    if (self->hosts == NULL || self->thread_count < threads) {
        pool_free(self);
        return NULL;
    }
    return self;
}

void pool_stop(struct pool *pool)
{
    for (uint32_t i = 0; i < pool->thread_count; i++) {
        sender_thread_stop(pool->threads[i]);
    }
}

void pool_free(struct pool *pool)
{
    if (pool == NULL) {
        return;
    }
    pool_stop(pool);
    for (struct pool_slot *slot = TAILQ_FIRST(&pool->idle); slot != NULL;
         slot = TAILQ_NEXT(slot, idle_link)) {
        connection_cache_empty(&slot->cache);
    }
    /* A newer libcurl closes some of those connections only now, and tells their slots. */
    for (uint32_t i = 0; i < pool->thread_count; i++) {
        sender_thread_free(pool->threads[i]);
    }
    for (struct pool_slot *slot = TAILQ_FIRST(&pool->idle), *next; slot != NULL; slot = next) {
        next = TAILQ_NEXT(slot, idle_link);
        free(slot);
    }
    hashtable_free(pool->hosts, free);
    free(pool);
}
