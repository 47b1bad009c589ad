/* A job in the index: one skip list node, whose member is the id and whose score is job_sort_time.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_ENTRY_H
#define QUEUE_STORE_EMBEDDED_INDEX_ENTRY_H

#include "queue/store/embedded/log/log.h"
#include "zset/skiplist.h"

/* The node's extra bytes. Each one counts a million times over. */
struct entry {
    uint64_t spec_at;
    uint64_t history_at;
    uint64_t revision;
    union {
        uint64_t route;        /* Scheduled. */
        int64_t started_at_ms; /* Running. */
        int64_t run_at_ms;     /* Ended. */
    };
    uint32_t spec_size;
    uint32_t history_size;
    uint32_t attempts;
    uint32_t lane_slot;
    uint32_t deadline_slot;
    uint16_t queue;
    uint8_t state : 3;
    bool owes_callback : 1;
    uint8_t lane_kind : 4; /* While it has a lane_slot. */
    uint8_t tag_count : 4;
    bool cancel_requested : 1;
    bool placeholder : 1;
    bool leased : 1;
    bool ranked : 1; /* It has a key or a priority, and so a struct ranking after its tags. */
    struct skipnode *tags[];
};

struct ranking {
    union {
        struct flow *flow; /* Scheduled. */
        struct key *key;   /* Running. */
    };
    int64_t due_at_ms;
    uint64_t sequence;
    uint32_t flow_slot;
    uint32_t key_slot;
    int priority;
};

struct entry *entry_of(const struct skipnode *job);
struct slice entry_id(const struct skipnode *job);
int64_t entry_time(const struct skipnode *job);
bool entry_sorts_first(const struct skipnode *a, const struct skipnode *b);
struct ranking *entry_ranking(const struct skipnode *job);
bool entry_created_first(const void *a, const void *b); /* Of two ranked jobs. */
struct place entry_spec(const struct skipnode *job);
struct place entry_history(const struct skipnode *job);

#endif
