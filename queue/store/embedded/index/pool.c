#include "queue/store/embedded/index/pool.h"

#include <assert.h>
#include <stdint.h>
#include <string.h>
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
#define PREFETCH_BYTES 256 /* New blocks are written at once, one after the other. */
#define HUGE_PAGE_SIZE ((size_t)2 << 20)
#define LARGE_POOL ((size_t)2 << 20)

/* Larger blocks come in fewer sizes, so that more of those that are freed can be used again. */
#define SMALL_BLOCK_MAX 128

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

/* NULL when out of memory. */
static char *map_aligned(size_t size, size_t alignment)
{
    char *start =
        mmap(NULL, size + alignment, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) {
        return NULL;
    }
    /* Mappings are handed out downwards, so the upper part joins the one before and they count as
     * one. */
    size_t lead = alignment - (uintptr_t)start % alignment;
    munmap(start, lead);
    if (lead < alignment) {
        munmap(start + lead + size, alignment - lead);
    }
    return start + lead;
}

/* They are huge pages if the system gives any, which spares visits to jobs the page tables. */
struct pool_pages pool_reserve(struct pool *pool, size_t size)
{
    size -= size % HUGE_PAGE_SIZE;
    char *start = size > 0 && pool->touched > LARGE_POOL && pool->reserved.size == 0
                      ? map_aligned(size, HUGE_PAGE_SIZE)
                      : NULL;
    if (start == NULL) {
        return (struct pool_pages){0};
    }
    madvise(start, size, MADV_HUGEPAGE);
    return pool->reserved = (struct pool_pages){start, size};
}

void pool_fault_in(struct pool_pages pages)
{
#ifdef MADV_POPULATE_WRITE
    if (pages.size > 0) {
        madvise(pages.start, pages.size, MADV_POPULATE_WRITE); /* Cheaper than a fault for each. */
    }
#else
    (void)pages;
#endif
}

static void unmap_pages(struct pool_pages *pages)
{
    if (pages->size > 0) {
        munmap(pages->start, pages->size);
    }
    *pages = (struct pool_pages){0};
}

void pool_drop_reserve(struct pool *pool)
{
    unmap_pages(&pool->spare);
    unmap_pages(&pool->reserved);
}

/* A size that has filled a slab will fill more. The others must not take up whole pages. */
static struct slab *map_slab(struct pool *pool, size_t steps)
{
    if (pool->has_filled[steps] && pool->spare.size == 0) {
        pool_fault_in(pool_reserve(pool, HUGE_PAGE_SIZE));
        pool->spare = pool->reserved;
        pool->reserved = (struct pool_pages){0};
    }
    struct slab *slab;
    if (pool->has_filled[steps] && pool->spare.size > 0) {
        pool->spare.size -= SLAB_SIZE;
        slab = (struct slab *)(pool->spare.start + pool->spare.size);
    } else if ((slab = (struct slab *)map_aligned(SLAB_SIZE, SLAB_SIZE)) == NULL) {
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
    size = size > sizeof(void *) ? size : sizeof(void *);
    size_t unit = size <= SMALL_BLOCK_MAX ? POOL_STEP : POOL_ALIGNMENT;
    size_t steps = (size + unit - 1) / unit * unit / POOL_STEP;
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
        memcpy(&slab->returned, block, sizeof slab->returned);
    } else {
        block = (char *)slab + slab->untouched_at;
        __builtin_prefetch((char *)block + PREFETCH_BYTES, 1);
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
    memcpy(block, &slab->returned, sizeof slab->returned);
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
    pool_drop_reserve(pool);
}
