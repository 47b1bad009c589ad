#include "queue/store/embedded/index/pool.h"

#include <assert.h>
#include <stdint.h>
#include <sys/mman.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#define ASAN_UNPOISON_MEMORY_REGION(start, size)
#endif

/* A slab is aligned to its size, which is how a block finds it. */
#define SLAB_SIZE ((size_t)256 << 10)
#define KEPT_SIZE 4096
#define HUGE_PAGE_SIZE ((size_t)2 << 20)
#define LARGE_POOL ((size_t)8 << 20)

struct slab {
    LIST_ENTRY(slab) link;
    void *returned; /* A list through the first word of each block. */
    size_t untouched_at;
    size_t block_size;
    size_t taken;
};

static bool is_full(const struct slab *slab)
{
    return slab->returned == NULL && slab->untouched_at + slab->block_size > SLAB_SIZE;
}

/* The bytes are aligned to their size. NULL when out of memory. */
static char *map_aligned(size_t size)
{
    char *start = mmap(NULL, 2 * size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) {
        return NULL;
    }
    /* Mappings are handed out downwards, so the upper part joins the one before and they count as
     * one. */
    size_t lead = size - (uintptr_t)start % size;
    munmap(start, lead);
    if (lead < size) {
        munmap(start + lead + size, size - lead);
    }
    return start + lead;
}

/*
 * A size that has filled a slab will fill more. In a large pool those are cut from huge pages,
 * which spares each visit to a job a miss in the page tables.
 */
static struct slab *map_slab(struct pool *pool, size_t steps)
{
    bool huge = pool->has_filled[steps] && pool->touched > LARGE_POOL;
    if (huge && pool->spare_size == 0 && (pool->spare = map_aligned(HUGE_PAGE_SIZE)) != NULL) {
        pool->spare_size = HUGE_PAGE_SIZE;
        madvise(pool->spare, HUGE_PAGE_SIZE, MADV_HUGEPAGE);
#ifdef MADV_POPULATE_WRITE
        madvise(pool->spare, HUGE_PAGE_SIZE, MADV_POPULATE_WRITE); /* Where there are none. */
#endif
    }
    struct slab *slab;
    if (pool->spare_size > 0 && pool->has_filled[steps]) {
        pool->spare_size -= SLAB_SIZE;
        slab = (struct slab *)(pool->spare + pool->spare_size);
    } else if ((slab = (struct slab *)map_aligned(SLAB_SIZE)) == NULL) {
        return NULL;
    }
    *slab = (struct slab){.untouched_at = sizeof *slab, .block_size = steps * POOL_STEP};
    return slab;
}

static void unmap_slab(struct pool *pool, struct slab *slab)
{
    pool->touched -= slab->untouched_at - sizeof *slab;
    LIST_REMOVE(slab, link);
    ASAN_UNPOISON_MEMORY_REGION(slab, SLAB_SIZE);
    munmap(slab, SLAB_SIZE);
}

void *pool_take(struct pool *pool, size_t size)
{
    assert(size > 0 && size <= POOL_BLOCK_MAX);
    size_t steps = (size + POOL_STEP - 1) / POOL_STEP;
    struct slab *slab = LIST_FIRST(&pool->with_room[steps]);
    if (pool->limit != 0 && pool->touched >= pool->limit &&
        (slab == NULL || slab->returned == NULL)) {
        pool->refused = true;
        return NULL;
    }
    if (slab == NULL) {
        slab = map_slab(pool, steps);
        if (slab == NULL) {
            return NULL;
        }
        LIST_INSERT_HEAD(&pool->with_room[steps], slab, link);
    }
    void *block = slab->returned;
    if (block != NULL) {
        ASAN_UNPOISON_MEMORY_REGION(block, slab->block_size);
        slab->returned = *(void **)block;
    } else {
        block = (char *)slab + slab->untouched_at;
        slab->untouched_at += slab->block_size;
        pool->touched += slab->block_size;
    }
    slab->taken++;
    pool->used += slab->block_size;
    if (is_full(slab)) {
        LIST_REMOVE(slab, link);
        LIST_INSERT_HEAD(&pool->full, slab, link);
        pool->has_filled[steps] = true;
    }
    return block;
}

static struct slab *slab_of(const void *block)
{
    return (struct slab *)((char *)block - (uintptr_t)block % SLAB_SIZE);
}

size_t pool_size_of(const void *block)
{
    return slab_of(block)->block_size;
}

void pool_give_back(struct pool *pool, void *block)
{
    struct slab *slab = slab_of(block);
    pool->used -= slab->block_size;
    size_t steps = slab->block_size / POOL_STEP;
    if (is_full(slab)) {
        LIST_REMOVE(slab, link);
        LIST_INSERT_HEAD(&pool->with_room[steps], slab, link);
    }
    *(void **)block = slab->returned;
    slab->returned = block;
    ASAN_POISON_MEMORY_REGION(block, slab->block_size);
    /* One that is hardly used stays, or a job that comes and goes would map one each time. */
    if (--slab->taken == 0 && slab->untouched_at > KEPT_SIZE) {
        unmap_slab(pool, slab);
    }
}

void pool_release(struct pool *pool)
{
    for (size_t steps = 0; steps <= POOL_BLOCK_MAX / POOL_STEP; steps++) {
        while (!LIST_EMPTY(&pool->with_room[steps])) {
            unmap_slab(pool, LIST_FIRST(&pool->with_room[steps]));
        }
    }
    while (!LIST_EMPTY(&pool->full)) {
        unmap_slab(pool, LIST_FIRST(&pool->full));
    }
    if (pool->spare_size > 0) {
        munmap(pool->spare, pool->spare_size);
    }
}
