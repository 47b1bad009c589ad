#include "queue/receivers.h"

#include <stdlib.h>
#include <sys/queue.h>
#include <xxhash.h>

enum {
    TROUBLED_JOBS = 5, /* Different jobs in a row, so that one bad job condemns nobody. */
    FIRST_PROBE_MS = 250,
    LONGEST_PROBE_MS = 5000,
    LONGEST_RETRY_AFTER_MS = 30 * 1000,
    FORGET_TROUBLE_MS = 60 * 1000,
    ANSWERING_MS = 1000,
    IDLE_KEPT = 4096,
};

struct receiver {
    uint64_t key;
    struct receivers *owner;
    uint32_t in_flight;
    bool parked;
    bool idle;
    TAILQ_ENTRY(receiver) idle_link;

    int64_t answering_until_ms;
    int64_t troubled_at_ms;
    uint32_t troubled_count; /* Backed off at TROUBLED_JOBS. */
    uint64_t troubled_jobs[TROUBLED_JOBS];
    int64_t probe_at_ms;
    int64_t probe_gap_ms;
    struct timer *probe_timer;
};

struct receivers {
    struct runtime *runtime;
    struct store *store;
    uint32_t host_concurrency;
    uint32_t free_slots;
    uint32_t reserved_slots;
    struct hashtable *table;
    TAILQ_HEAD(, receiver) idle; /* Longest idle first. */
    size_t idle_count;
};

static const void *receiver_key(const void *receiver, size_t *size)
{
    *size = sizeof(uint64_t);
    return &((const struct receiver *)receiver)->key;
}

struct receivers *receivers_new(struct runtime *runtime, struct store *store, uint32_t concurrency,
                                uint32_t host_concurrency)
{
    struct receivers *receivers = malloc(sizeof *receivers);
    if (receivers == NULL) {
        return NULL;
    }
    uint32_t beyond_one_host = concurrency > host_concurrency ? concurrency - host_concurrency : 0;
    *receivers = (struct receivers){
        .runtime = runtime,
        .store = store,
        .host_concurrency = host_concurrency,
        .free_slots = concurrency,
        .reserved_slots = concurrency / 4 < beyond_one_host ? concurrency / 4 : beyond_one_host,
        .table = runtime_new_table(runtime, receiver_key),
    };
    TAILQ_INIT(&receivers->idle);
    if (receivers->table == NULL) {
        free(receivers);
        return NULL;
    }
    return receivers;
}

static void free_receiver(void *entry)
{
    struct receiver *receiver = entry;
    receiver->owner->runtime->timer_free(receiver->probe_timer);
    free(receiver);
}

void receivers_free(struct receivers *receivers)
{
    if (receivers != NULL) {
        hashtable_free(receivers->table, free_receiver);
        free(receivers);
    }
}

bool receivers_have_slot(const struct receivers *receivers)
{
    return receivers->free_slots > 0;
}

static void leave_idle(struct receiver *receiver)
{
    if (receiver->idle) {
        TAILQ_REMOVE(&receiver->owner->idle, receiver, idle_link);
        receiver->owner->idle_count--;
        receiver->idle = false;
    }
}

/* Lets the receiver's jobs be asked about again. It may be freed by the next call. */
static void reopen(void *context)
{
    struct receiver *receiver = context;
    struct receivers *owner = receiver->owner;
    if (receiver->parked) {
        receiver->parked = false;
        owner->store->unpark(owner->store, receiver->key);
    }
    if (receiver->in_flight > 0 || receiver->idle) {
        return;
    }
    if (owner->idle_count == IDLE_KEPT) {
        struct receiver *oldest = TAILQ_FIRST(&owner->idle);
        leave_idle(oldest);
        free_receiver(hashtable_remove(owner->table, &oldest->key, sizeof oldest->key));
    }
    TAILQ_INSERT_TAIL(&owner->idle, receiver, idle_link);
    owner->idle_count++;
    receiver->idle = true;
}

static struct receiver *find_or_add(struct receivers *receivers, uint64_t key)
{
    struct receiver *receiver = hashtable_find(receivers->table, &key, sizeof key);
    if (receiver != NULL || (receiver = malloc(sizeof *receiver)) == NULL) {
        return receiver;
    }
    *receiver = (struct receiver){.key = key, .owner = receivers};
    receiver->probe_timer = receivers->runtime->timer_new(receivers->runtime, reopen, receiver);
    if (receiver->probe_timer == NULL || !hashtable_add(receivers->table, receiver)) {
        free_receiver(receiver);
        return NULL;
    }
    return receiver;
}

/*
 * Receivers that hang can fill all but the reserved slots. Of those, each receiver gets one, and
 * more only while it keeps answering. So a refusal always leaves an attempt whose end reopens it.
 */
static bool has_share(const struct receiver *receiver, int64_t now_ms)
{
    const struct receivers *owner = receiver->owner;
    if (receiver->in_flight >= owner->host_concurrency) {
        return false;
    }
    return receiver->in_flight == 0 || owner->free_slots > owner->reserved_slots ||
           (now_ms < receiver->answering_until_ms && receiver->in_flight < owner->free_slots / 4);
}

enum store_verdict receivers_admit(struct receivers *receivers, uint64_t key,
                                   struct receiver **receiver)
{
    struct receiver *found = receivers->free_slots > 0 ? find_or_add(receivers, key) : NULL;
    if (found == NULL) {
        return VERDICT_STOP;
    }
    leave_idle(found);
    int64_t now_ms = receivers->runtime->mono_ms(receivers->runtime);
    if (found->in_flight == 0 && now_ms - found->troubled_at_ms > FORGET_TROUBLE_MS) {
        found->troubled_count = 0;
    }
    bool backed_off = found->troubled_count == TROUBLED_JOBS;
    bool too_soon = backed_off && now_ms < found->probe_at_ms;
    if (too_soon) {
        receivers->runtime->timer_start(found->probe_timer, found->probe_at_ms - now_ms);
    }
    if (too_soon || !has_share(found, now_ms)) {
        found->parked = true;
        return VERDICT_PARK;
    }
    if (backed_off) {
        int64_t doubled_ms = 2 * found->probe_gap_ms;
        found->probe_gap_ms = doubled_ms < LONGEST_PROBE_MS ? doubled_ms : LONGEST_PROBE_MS;
        found->probe_at_ms = now_ms + found->probe_gap_ms;
    }
    found->in_flight++;
    receivers->free_slots--;
    *receiver = found;
    return VERDICT_TAKE;
}

static void note_trouble(struct receiver *receiver, const struct job *job, int64_t retry_after_ms,
                         int64_t now_ms)
{
    receiver->troubled_at_ms = now_ms;
    receiver->answering_until_ms = 0;
    if (receiver->troubled_count < TROUBLED_JOBS) {
        uint64_t hash = XXH3_64bits(job->id.data, job->id.size);
        for (uint32_t i = 0; i < receiver->troubled_count; i++) {
            if (receiver->troubled_jobs[i] == hash) {
                return;
            }
        }
        receiver->troubled_jobs[receiver->troubled_count++] = hash;
        receiver->probe_gap_ms = FIRST_PROBE_MS;
        receiver->probe_at_ms = now_ms + FIRST_PROBE_MS;
    }
    int64_t asked_ms = now_ms + (retry_after_ms < LONGEST_RETRY_AFTER_MS ? retry_after_ms
                                                                         : LONGEST_RETRY_AFTER_MS);
    receiver->probe_at_ms = asked_ms > receiver->probe_at_ms ? asked_ms : receiver->probe_at_ms;
}

void receiver_release(struct receiver *receiver, const struct job *job,
                      const struct send_outcome *outcome)
{
    struct runtime *runtime = receiver->owner->runtime;
    if (outcome != NULL && !outcome->interrupted) {
        int64_t now_ms = runtime->mono_ms(runtime);
        int status = outcome->status;
        if (status == 0 || status == 429 || (status >= 502 && status <= 504)) {
            note_trouble(receiver, job, outcome->retry_after_ms, now_ms);
        } else {
            bool quick = runtime->wall_ms(runtime) - job->status.started_at_ms < ANSWERING_MS;
            receiver->troubled_count = 0;
            receiver->answering_until_ms = quick ? now_ms + ANSWERING_MS : 0;
        }
    }
    receiver->in_flight--;
    receiver->owner->free_slots++;
    reopen(receiver);
}
