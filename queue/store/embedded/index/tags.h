/*
 * The index of tags: one skip list, in which all scores are 0 and a member is
 *     tag, NUL, state, queue number, time, id
 * with big-endian numbers. So the jobs of one tag, state and queue lie together, in list order, and
 * a rarely used tag costs no more than its one node. A node's extra bytes point at its job.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_TAGS_H
#define QUEUE_STORE_EMBEDDED_INDEX_TAGS_H

#include "queue/job/job.h"
#include "queue/store/embedded/index/entry.h"
#include "queue/store/embedded/index/pool.h"

size_t tags_count(struct slice tags);

/* Gives a new job its unlinked nodes, also one for its key. After false (no memory), free them. */
bool tags_make(struct runtime *runtime, struct pool *pool, struct skipnode *job, struct slice tags,
               struct slice key);
struct slice tags_key(const struct skipnode *job); /* Empty if it has none. */
void tags_free(struct pool *pool, struct skipnode *job);

/* Once the job itself is linked, in the queue of this number. */
void tags_link(struct skiplist *tags, struct skipnode *job, uint32_t queue);
void tags_unlink(struct skiplist *tags, struct skipnode *job);

struct tag_key {
    struct slice tag;
    enum job_state state;
    uint32_t queue;
    int64_t time_ms; /* Not negative. */
    struct slice id;
};

/* The first node that does not sort before the key, or NULL. */
struct skipnode *tags_seek(const struct skiplist *tags, const struct tag_key *key);

/* A node's job if the node, which may be NULL, has the key's tag and state; else NULL. */
struct skipnode *tags_job(const struct skipnode *node, const struct tag_key *key);

#endif
