/*
 * A job in the index: one skip list node, whose member is the id and whose score is job_sort_time.
 * Its block of memory is
 *
 *     struct entry | struct ranking, if ranked | queue number, if far | the node | its tags
 *
 * Most jobs in a large store only wait for their first attempt, and have no struct details.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_ENTRY_H
#define QUEUE_STORE_EMBEDDED_INDEX_ENTRY_H

#include "queue/job/job.h"
#include "queue/store/embedded/index/pool.h"
#include "queue/store/embedded/log/log.h"
#include "zset/skiplist.h"

struct details {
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
    uint8_t lane_kind; /* While it has a lane_slot. */
    bool cancel_requested : 1;
    bool placeholder : 1;
    bool leased : 1;
    bool owes_callback : 1;
};

enum {
    ENTRY_SEGMENT_BITS = 22,
    ENTRY_OFFSET_BITS = 28,
    ENTRY_SIZE_BITS = 14,
    ENTRY_REVISION_BITS = 43,
    ENTRY_QUEUE_BITS = 12,
    ENTRY_FAR_QUEUE = (1 << ENTRY_QUEUE_BITS) - 1 /* The number is after the entry instead. */
};

/* Each byte counts a million times over. A job whose numbers do not fit here gets details. */
struct __attribute__((packed)) entry {
    union {
        uint64_t route;
        struct details *details; /* They take the place of the route and the next four fields. */
    };
    uint64_t spec_segment : ENTRY_SEGMENT_BITS;
    uint64_t spec_offset : ENTRY_OFFSET_BITS;
    uint64_t spec_size : ENTRY_SIZE_BITS;
    uint64_t revision : ENTRY_REVISION_BITS;
    uint64_t queue : ENTRY_QUEUE_BITS;
    uint64_t state : 3;
    uint64_t tag_count : 4;
    uint64_t ranked : 1; /* It has a key or a priority. */
    uint64_t has_details : 1;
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

static inline struct entry *entry_of(const struct skipnode *job)
{
    return skipnode_extra(job);
}

/* A copy of the job's details, or of what they would be. */
static inline struct details entry_details(const struct skipnode *job)
{
    const struct entry *entry = entry_of(job);
    if (entry->has_details) {
        return *entry->details;
    }
    return (struct details){.spec_at = (uint64_t)entry->spec_segment << 32 | entry->spec_offset,
                            .revision = entry->revision,
                            .route = entry->route,
                            .spec_size = entry->spec_size};
}

/* An unlinked job with `tail_size` bytes after its id. NULL when out of memory. */
struct skipnode *entry_new(struct pool *pool, struct slice id, uint32_t queue, bool ranked,
                           size_t tail_size, uint64_t random);

/* Gives the job details of its own, unless it has them. False when out of memory. */
bool entry_add_details(struct pool *pool, struct skipnode *job);

/* A job without details of its own can hold only a route, and these two if they are small. */
bool entry_can_hold(struct place spec, uint64_t revision);
void entry_set_details(struct skipnode *job, const struct details *details);

uint32_t entry_queue(const struct skipnode *job); /* Its number. */
struct slice entry_id(const struct skipnode *job);
int64_t entry_time(const struct skipnode *job);
bool entry_sorts_first(const struct skipnode *a, const struct skipnode *b);
struct ranking *entry_ranking(const struct skipnode *job);
bool entry_created_first(const void *a, const void *b); /* Of two ranked jobs. */
struct place entry_spec(const struct skipnode *job);
struct place entry_history(const struct skipnode *job);

#endif
