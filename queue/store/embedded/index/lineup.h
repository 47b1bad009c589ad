/* The order in which a queue's flows are served. See queue/store/embedded/index/flows.h. */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_LINEUP_H
#define QUEUE_STORE_EMBEDDED_INDEX_LINEUP_H

#include "queue/store/embedded/index/keys.h"

enum flow_place {
    FLOW_OFF,      /* Not in the lineup: its key is ordered, and it does not have the next job. */
    FLOW_UNPARKED, /* Where every claim looks. */
    FLOW_PARKED,   /* In its lane. */
    FLOW_HELD      /* With the others of its key, until that has room. */
};

/* The extra bytes of its node in the lineup. */
struct flow {
    struct flow_name {
        struct key *key;
        uint64_t lane;
        int64_t priority;
    } name;
    LIST_ENTRY(flow) link;
    struct skipnode *node;
    struct heap jobs; /* By run_at, and then by creation. */
    int64_t turn_ms;  /* When it may go next. Those that are due go in the order of this time. */
    enum flow_place place;
};

struct flow *lineup_new_flow(uint64_t random); /* Zeroed. NULL when out of memory. */

/* Among flows with the same turn, the one with the lower `move` goes first. */
void lineup_move(struct flow *flow, enum flow_place place, int64_t turn_ms, uint64_t move);

/*
 * Of a lane, or with 0 of the flows that are not parked: the next one of the highest priority that
 * has any due; else the one that is due soonest; else NULL.
 */
struct flow *lineup_first(const struct queue_keys *owner, uint64_t lane, int64_t now_ms);
struct flow *lineup_last(const struct queue_keys *owner, uint64_t lane);
struct flow *lineup_first_held(const struct key *key);

#endif
