/*
 * What the index knows of each key: which of its jobs is first, how many run, and when one last
 * started. A key exists while it has a pending job, and then for as long as its rate needs it.
 * Jobs that have only a priority share the key with the empty name, which no limit applies to.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_KEYS_H
#define QUEUE_STORE_EMBEDDED_INDEX_KEYS_H

#include <sys/queue.h>

#include "queue/base/heap.h"
#include "queue/base/runtime.h"
#include "queue/job/job.h"
#include "queue/job/key_limits.h"
#include "queue/store/embedded/index/entry.h"

struct index_queue;

/* One queue's part. */
struct queue_keys {
    struct key_limits limits;
    bool has_limits; /* They have been set, if only to none. */
    LIST_HEAD(, key) all;
    struct key *unswept;     /* The first whose flows may stand where older limits put them. */
    struct skiplist *lineup; /* See queue/store/embedded/index/flows.h. NULL until it is needed. */
    struct index_queue *queue;
};

struct key {
    LIST_ENTRY(key) link;
    LIST_HEAD(, flow) flows;
    struct heap scheduled; /* By the time asked for, and then by creation. */
    int64_t last_start_us;
    uint32_t running; /* With the requests in flight of jobs that were replaced. */
    uint32_t flows_held;
    uint32_t idle_slot;
    uint32_t name_size;
    struct queue_keys *owner; /* With the name that follows it, this is what the table goes by. */
    char name[];
};

struct keys {
    struct hashtable *table;
    struct heap idle; /* Those without jobs, by when they can be forgotten. */
    uint64_t memory;
};

bool keys_init(struct keys *keys, struct runtime *runtime); /* After false, release it. */
void keys_release(struct keys *keys);

/* Finds or makes a key, with room for one more scheduled job. NULL when out of memory. */
struct key *keys_open(struct keys *keys, struct queue_keys *owner, struct slice name);

/* Frees the key, now or when its rate allows, if it has no flow and nothing runs. */
void keys_tidy(struct keys *keys, struct key *key, int64_t now_ms);

/* When the first idle key can be forgotten, or INT64_MAX. The second does so, and gives its queue.
 */
int64_t keys_next_idle_ms(const struct keys *keys);
struct index_queue *keys_forget_idle(struct keys *keys);

const struct key_limits *key_limits_of(const struct key *key);
bool key_is_full(const struct key *key);
struct skipnode *key_first_job(const struct key *key); /* NULL if none is scheduled. */

int64_t key_next_start_ms(struct key *key, int64_t now_ms); /* That its rate allows. */
void key_note_start(struct key *key, int64_t at_ms);

#endif
