/* The order in which one claim comes to a queue's jobs, over all the lanes that it looks at. */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_SOURCES_H
#define QUEUE_STORE_EMBEDDED_INDEX_SOURCES_H

#include "queue/store/embedded/index/index.h"
#include "queue/store/store.h"

struct sources {
    struct index_queue *queue;
    bool newest_first;
    size_t count;
    uint64_t lanes[STORE_CLAIM_LANES + 1];
    struct skipnode
        *jobs[STORE_CLAIM_LANES + 1]; /* Each lane's next that is in no flow, or NULL. */
};

/* A job, or else a flow. A job that is ranked only marks how far lane 0 has been searched. */
struct candidate {
    struct skipnode *job;
    struct flow *flow;
    int64_t turn_ms;
    int rank;
    size_t source;
};

/* Tells the claim of the lanes that are empty. */
void sources_open(struct sources *sources, struct index_queue *queue,
                  const struct store_claim *claim);

/* The best of those that are due, or else the one that is due soonest. False if there is none. */
bool sources_first(const struct sources *sources, int64_t now_ms, struct candidate *first);

/* After the candidate has been dealt with. With `closes`, its lane is looked at no more. */
void sources_advance(struct sources *sources, const struct candidate *candidate, bool closes);

#endif
