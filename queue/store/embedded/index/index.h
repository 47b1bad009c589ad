/*
 * What the store holds in memory. A job's entry moves between its queue's sorted sets, one for each
 * state, and a single table finds it by id. Everything else about a job stays in the log.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_INDEX_H
#define QUEUE_STORE_EMBEDDED_INDEX_INDEX_H

#include "queue/base/heap.h"
#include "queue/store/embedded/index/directory.h"
#include "queue/store/embedded/index/flows.h"
#include "queue/store/embedded/index/lanes.h"
#include "queue/store/embedded/index/tags.h"
#include "queue/store/embedded/log/record.h"
#include "queue/store/embedded/sets/sets.h"

struct index_queue {
    struct skiplist *sets[JOB_STATES];
    struct lanes lanes;
    struct queue_keys keys;
    struct buffer settings;
    struct place place; /* Of its record. A deleted queue has none, and stays for its ended jobs. */
    bool capped;        /* A claim found it at its limit of running jobs. */
    uint32_t number;
    struct directory_nodes nodes;
    size_t name_size;
    char name[JOB_QUEUE_MAX];
};

struct index {
    struct runtime *runtime;
    struct log *log;
    struct pool pool;
    struct pool details; /* Apart, since no limit may keep a job from running or ending. */
    struct hashtable *jobs;
    struct hashtable *queues_by_name;
    struct index_queue **queues; /* By number, with gaps. */
    uint32_t queue_slots;
    uint32_t queues_listed;
    uint32_t first_gap; /* None lies before it. */
    struct directory directory;
    uint64_t merges;
    struct skiplist *placeholders;
    struct tags tags;
    struct skiplist *owed;     /* See queue/store/embedded/index/owed.h. */
    struct skiplist_plan plan; /* For the puts that are being run. */
    struct hashtable *lanes;
    struct flows flows;
    struct heap deadlines;
    struct sets sets;
    struct buffer unfinished;    /* In a replay, the records so far of a command that has more. */
    uint64_t counts[JOB_STATES]; /* Without placeholders. */
    uint64_t ending_bytes;       /* Log space that it takes to end every job. */
    uint64_t finished_memory;    /* Of the jobs that succeeded, were cancelled or expired. */
    uint64_t settings_memory;
    uint64_t owed_memory; /* No part of index_memory. */
    uint64_t leases;
    uint64_t tag_count;
    struct index_queue *uncapped; /* One that the last record gave room. */
    uint64_t last_revision;
    uint64_t last_sequence;
    uint32_t first_segment;
};

/* The index must not move afterwards. After false (out of memory), release it. */
bool index_init(struct index *index, struct runtime *runtime, struct log *log,
                const struct set_limits *set_limits);
void index_release(struct index *index);

/*
 * The one place where anything changes, for live traffic and replay alike. False when out of
 * memory, with no job changed.
 */
bool index_apply(struct index *index, const struct record *record, struct place place);

struct skipnode *index_find(const struct index *index, struct slice id);
struct index_queue *index_find_queue(const struct index *index, struct slice name);
struct index_queue *index_queue_of(const struct index *index, const struct skipnode *job);
struct slice index_queue_name(const struct index_queue *queue);
bool index_queue_hidden(const struct index_queue *queue); /* It holds the schedules. */
void index_free_queue_if_unused(struct index *index, struct index_queue *queue); /* Accepts NULL. */

/* The request in flight of a job that was replaced is over. See flows_keep_request. */
void index_end_request(struct index *index, uint64_t revision);

/* Forgets so many keys at most that only their rate has kept. Gives when to do that next. */
int64_t index_forget_keys(struct index *index, int64_t now_ms, size_t most);

/* What its jobs, tags, keys and queues take. The second is the part that only finished jobs need.
 */
uint64_t index_memory(const struct index *index);
uint64_t index_finished_memory(const struct index *index);

/* A RECORD_STATUS that would change nothing. */
struct record index_describe(const struct index *index, const struct skipnode *job);

#endif
