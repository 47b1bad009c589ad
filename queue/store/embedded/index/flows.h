/*
 * Finds the next job among those with a key or a priority, without going over any that must wait.
 * docs/architecture.md has the idea, which the Redis store shares.
 *
 * A flow is the scheduled jobs of one key and one priority that were last parked in one lane, or
 * never. Its queue's lineup has one place for each flow, by lane, priority and time. So a key that
 * is at its limit costs one move for each flow, however many jobs those have.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_FLOWS_H
#define QUEUE_STORE_EMBEDDED_INDEX_FLOWS_H

#include "queue/job/route.h"
#include "queue/store/embedded/index/keys.h"
#include "queue/store/embedded/index/lineup.h"

struct flows {
    struct runtime *runtime;
    struct keys keys;
    struct hashtable *table;
    struct buffer replaced; /* The requests in flight of jobs that were replaced. */
    uint64_t moves;
    bool loading;

    /* The key and flow that the job of the current record leaves, and those that it joins. */
    struct flow_touch {
        struct key *key;
        struct flow *flow;
    } left, joined;
    bool turn_over; /* That job has started, or its attempt has ended. */

    /* Unless NULL, told when a claim may find a job in the queue from at_ms on. */
    void (*due)(void *context, const struct index_queue *queue, int64_t at_ms);
    void *context;
};

bool flows_init(struct flows *flows, struct runtime *runtime); /* After false, release it. */
void flows_release(struct flows *flows);
uint64_t flows_memory(const struct flows *flows);

/*
 * The steps of a change to a ranked job. The first gets the memory that the job needs in its new
 * state, and is false without it. The last must follow in any case.
 */
bool flows_prepare(struct flows *flows, struct queue_keys *owner, const struct skipnode *job,
                   enum job_state state);
void flows_unlink(struct flows *flows, struct skipnode *job);
void flows_link(struct flows *flows, struct skipnode *job);
void flows_update(struct flows *flows);

/*
 * A running job is about to be replaced, and its request counts against its key until the second
 * is called, which gives its queue, or NULL if it has no such request. False when out of memory.
 */
bool flows_keep_request(struct flows *flows, const struct skipnode *job);
struct index_queue *flows_end_request(struct flows *flows, uint64_t revision);

/* New limits take a sweep over the queue's keys, so many flows at a time. True when it is done. */
void flows_set_limits(struct queue_keys *owner, const struct key_limits *limits);
void flows_begin_sweep(struct queue_keys *owner);
bool flows_sweep(struct flows *flows, struct queue_keys *owner, size_t steps);

/*
 * The job to offer from a flow that the lineup has as due: its first, or else its newest. NULL if
 * its key allows none now, and then the flow has moved.
 */
struct skipnode *flows_offer(struct flows *flows, struct flow *flow, bool newest, int64_t now_ms);

/* The job that was offered must wait in a lane of this kind. False when out of memory. */
bool flows_park(struct flows *flows, struct skipnode *job, enum lane_kind kind, int64_t now_ms);

#endif
