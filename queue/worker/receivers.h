/*
 * What is known of those that jobs go to. A receiver is a host, a path pattern on it, or an
 * endpoint of that pattern (see queue/job/route.h), and they form a tree. admission.c decides from
 * it which job may start, slots.c records in it how attempts went, and parking.c keeps the waiting
 * lanes.
 *
 * A receiver stays while something uses it. Of the others, only the latest few thousand are kept.
 * Times are monotonic.
 */
#ifndef QUEUE_WORKER_RECEIVERS_H
#define QUEUE_WORKER_RECEIVERS_H

#include <sys/queue.h>

#include "queue/base/runtime.h"
#include "queue/job/history.h"
#include "queue/job/route.h"
#include "queue/store/store.h"
#include "queue/worker/breaker.h"

struct parked_lane;
TAILQ_HEAD(lane_list, parked_lane);
TAILQ_HEAD(receiver_list, receiver);

/* What was known of an endpoint when a request to it started. */
enum reputation {
    REPUTATION_UNKNOWN,
    REPUTATION_FAILING,
    REPUTATION_WORKING, /* And it had no other request in flight. */
    REPUTATION_BUSY,    /* It worked, and had. */
    REPUTATIONS
};

/* Why a receiver is backed off, for an operator. The texts end in NUL, and may be cut short. */
struct last_failure {
    int status; /* 0 for no response. */
    char error[HISTORY_ERROR_MAX + 1];
    char host[264];
    char path[200];
};

/* A host to which no request gets out. */
struct outage {
    struct breaker breaker;
    bool ongoing;
    int64_t since_ms;
    int64_t failed_at_ms;
    int64_t marked_at_ms;
    int64_t oldest_job_ms; /* When the oldest job of the breaker's failures fell due. */
};

/* See trials.c. The run_at of jobs is by the wall clock. */
struct trials {
    TAILQ_HEAD(, trial_lane) lanes; /* Those of first attempts, at this receiver's level. */
    uint32_t in_flight;
    bool last_succeeded;
    int64_t newest_run_at_ms;
    int64_t tried_run_at_ms;  /* A trial of this time failed or is under way. */
    int64_t arrived_at_ms;    /* When the newest was parked, */
    int64_t untried_since_ms; /* and the first since the last trial. */
    int64_t next_at_ms;
};

/* The same over a host and all its patterns. */
struct host_trials {
    uint32_t in_flight;
    int64_t newest_run_at_ms;
    int64_t tried_run_at_ms;
    int64_t arrived_at_ms;
    int64_t next_at_ms;
};

struct receiver {
    uint64_t key;
    struct receivers *owner;
    struct receiver *parent;
    enum route_level level;
    uint32_t users; /* Children, slots and lanes. */
    TAILQ_ENTRY(receiver) idle_link;

    uint32_t in_flight;
    uint32_t probes_in_flight;
    uint32_t in_flight_by[REPUTATIONS]; /* Of a host. */
    int64_t tight_since_ms;             /* Of a host: when it last reached its reserve of slots. */
    uint32_t busy_patterns;             /* Of a host: those with a request in flight. */
    uint32_t answers;                   /* Of late, and since its last failure. */
    int64_t answered_at_ms;
    int64_t yields_until_ms;
    struct breaker breaker;
    struct outage outage;
    struct last_failure *last_failure;

    struct lane_list waiting;    /* The lanes that it holds. */
    struct receiver_list checks; /* Of a host: those to ask again when one of its requests ends. */
    TAILQ_ENTRY(receiver) check_link;
    TAILQ_ENTRY(receiver) crowded_link;
    bool to_check;
    bool crowded;         /* A host that waits for other hosts' slots. */
    int64_t rival_period; /* Of a host: the last in which it counted among the rivals. */
    uint32_t lanes_woken; /* Of a host: opened, and not yet seen by a claim. */
    uint32_t wake_slot;
    struct trials trials;
    struct host_trials host_trials;
};

/* How many answering hosts have had to wait for slots, in a short period and the one before. */
struct rivals {
    int64_t period;
    uint32_t count;
    uint32_t count_before;
};

struct receivers {
    struct runtime *runtime;
    struct store *store;
    uint32_t concurrency;
    uint32_t host_concurrency;
    uint32_t in_flight;
    uint32_t busy_hosts; /* With a request in flight. */
    struct rivals rivals;
    struct hashtable *table;
    struct receiver_list idle; /* Longest idle first. */
    size_t idle_count;
};

/* NULL when out of memory. */
struct receivers *receivers_new(struct runtime *runtime, struct store *store, uint32_t concurrency,
                                uint32_t host_concurrency);
void receivers_free(struct receivers *receivers); /* Accepts NULL. */

/* A route's receivers by level. One of which nothing is known reads as all zeroes. */
void receivers_look_up(const struct receivers *receivers, uint64_t route,
                       const struct receiver *found[ROUTE_LEVELS]);

/* Finds or adds one, and keeps it until receiver_drop. NULL when out of memory. */
struct receiver *receivers_use(struct receivers *receivers, uint64_t route, enum route_level level);
void receiver_keep(struct receiver *receiver);

/* Any call may evict an idle receiver, so do not keep the pointer. Accepts NULL. */
void receiver_drop(struct receiver *receiver);

struct receiver *receiver_host(struct receiver *receiver);

/* One that is backed off. */
struct back_off {
    enum route_level level;
    bool unreachable;
    const struct last_failure *failure;
    uint32_t in_flight;
    int64_t for_ms;
    int64_t next_probe_in_ms;
};
typedef void back_off_fn(void *context, const struct back_off *back_off);

bool receiver_describe(const struct receiver *receiver, struct back_off *back_off);
void receivers_list_backed_off(const struct receivers *receivers, back_off_fn *visit,
                               void *context);

#endif
