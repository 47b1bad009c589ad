/*
 * The index of tags: one skip list in the order of
 *     tag, state, queue number, time, id
 * so that the jobs of one tag, state and queue lie together, in list order.
 *
 * A tag's node lies in its job's own block, and holds only the tag and its links. The rest of its
 * place in the order is read from the job, which is why zset's skip list does not serve here.
 * A tag that is a UUID is kept as its 16 bytes, so tags are in no order that a caller may rely on.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_TAGS_H
#define QUEUE_STORE_EMBEDDED_INDEX_TAGS_H

#include "queue/store/embedded/index/entry.h"
#include "zset/sort.h"

enum {
    TAGS_MAX_HEIGHT = 15,
    TAGS_WARMED_MAX = 32
};

struct tag_node;

/* All zeroes is an empty index. */
struct tags {
    struct tag_node *first[TAGS_MAX_HEIGHT];
    int height;
};

/* The nodes that a new job will have. That of its key comes first. */
struct tags_plan {
    size_t count;
    size_t size; /* In bytes. */
    struct slice tags[JOB_TAGS_MAX + 1];
    uint8_t heights[JOB_TAGS_MAX + 1];
    char rooms[JOB_TAGS_MAX + 1][JOB_KEY_TAG_MAX];
};

void tags_plan(struct tags_plan *plan, struct runtime *runtime, struct slice tags,
               struct slice key);
void tags_write(const struct tags_plan *plan, struct skipnode *job); /* Into its tail, unlinked. */
struct slice tags_key(const struct skipnode *job);                   /* Empty if it has none. */

/* A job's state and time must not change while its tags are linked. */
void tags_link(struct tags *tags, struct skipnode *job);
void tags_unlink(struct tags *tags, struct skipnode *job);

/* To fill an empty index at once. The first adds a cell for each tag, and gives the next cell. */
struct sort_cell *tags_collect(const struct skipnode *job, struct sort_cell *cells);
void tags_link_collected(struct tags *tags, struct sort_cell *cells, size_t count);

struct tag_key {
    struct slice tag;
    enum job_state state;
    uint32_t queue;
    int64_t time_ms;
    struct slice id;
};

/* The first node that does not sort before the key, and the last that does. NULL for none. */
struct tag_node *tags_seek(const struct tags *tags, const struct tag_key *key);
struct tag_node *tags_seek_before(const struct tags *tags, const struct tag_key *key);
struct tag_node *tags_next(const struct tag_node *node);
struct tag_node *tags_prev(const struct tags *tags, const struct tag_node *node); /* A search. */

/* A node's job if the node, which may be NULL, has the key's tag, state and queue; else NULL. */
struct skipnode *tags_job(const struct tag_node *node, const struct tag_key *key);

/* Searches that only bring what they read into the cache, so that their waits for it overlap. */
struct tags_warming {
    const struct tags *tags;
    size_t count;
    struct tag_key keys[TAGS_WARMED_MAX];
    char rooms[TAGS_WARMED_MAX][JOB_KEY_TAG_MAX];
};

void tags_begin_warming(struct tags_warming *warming, const struct tags *tags);
/* The key's id must last until the warming is finished. */
void tags_warm(struct tags_warming *warming, const struct tag_key *key);
void tags_finish_warming(struct tags_warming *warming);

#endif
