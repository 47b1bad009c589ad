/*
 * Memory for the index's jobs. Blocks of one size share a slab, with no header each and
 * none of the holes that requests leave between long-lived blocks of malloc's. An empty slab is
 * given back.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_POOL_H
#define QUEUE_STORE_EMBEDDED_INDEX_POOL_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

enum {
    POOL_BLOCK_MAX = 3456, /* A job with the tallest nodes, and the longest id, key and tags. */
    POOL_STEP = 2,
    POOL_ALIGNMENT = 8
};

struct pool_pages {
    char *start;
    size_t size;
};

/* All zeroes is an empty pool. It must not move afterwards. */
struct pool {
    LIST_HEAD(, slab) with_room[POOL_BLOCK_MAX / POOL_STEP + 1];
    LIST_HEAD(, slab) full;
    bool has_filled[POOL_BLOCK_MAX / POOL_STEP + 1]; /* A slab of that size. */
    struct pool_pages spare;                         /* What slabs are cut from, in a large pool. */
    struct pool_pages reserved;                      /* The next spare. */
    size_t touched; /* The bytes of its slabs that have been a block. */
    size_t used;    /* Those that are one now. */
    size_t limit;   /* Unless 0, once it has touched this much it only reuses blocks. */
    bool refused;   /* A take failed for that. */
};

/* It has POOL_ALIGNMENT if its size is a multiple of that. NULL when out of memory. */
void *pool_take(struct pool *pool, size_t size);
size_t pool_size_of(const void *block);
void pool_give_back(struct pool *pool, void *block);

/*
 * For a pool that grows fast. The first maps about so many bytes for it, unless it is small or has
 * a reserve left, and gives them. Any thread may then fault them in with the second, until the
 * third gives back what has not been used.
 */
struct pool_pages pool_reserve(struct pool *pool, size_t size);
void pool_fault_in(struct pool_pages pages);
void pool_drop_reserve(struct pool *pool);

void pool_release(struct pool *pool); /* With all its blocks. */

#endif
