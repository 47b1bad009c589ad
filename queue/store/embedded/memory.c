/*
 * Keeps the index within its share of the memory. Once that is used up, the oldest finished jobs
 * make way for new ones, down to a quarter of it. After that, new ids are refused.
 */
#include "queue/store/embedded/state.h"

#include "queue/store/embedded/index/merge.h"

/* Enough of the smallest jobs to make room for the largest. */
enum {
    EVICTIONS_MAX = 64
};

static bool over_limit(const struct embedded *store)
{
    uint64_t limit = store->options.limits.max_memory;
    return limit != 0 && index_memory(&store->index) + store->index.owed_memory >= limit;
}

static bool may_evict(const struct embedded *store)
{
    return store->index.finished_memory > 0 &&
           index_finished_memory(&store->index) > store->options.limits.max_memory / 4;
}

bool memory_full(const struct embedded *store)
{
    return over_limit(store) && !may_evict(store);
}

static bool evict_oldest(struct embedded *store)
{
    struct store_range finished = {
        .filter = {.states = 1U << JOB_SUCCEEDED | 1U << JOB_CANCELLED | 1U << JOB_EXPIRED,
                   .to_ms = INT64_MAX}};
    struct merge merge;
    const struct skipnode *job =
        merge_start(&merge, &store->index, &finished) ? merge_next(&merge) : NULL;
    merge_release(&merge);
    return job != NULL && embedded_write(store, &(struct record){RECORD_DROP, entry_id(job)},
                                         WRITE_END) == WRITE_DONE;
}

bool memory_make_room(struct embedded *store)
{
    for (int evicted = 0; over_limit(store); evicted++) {
        if (evicted == EVICTIONS_MAX || !may_evict(store) || !evict_oldest(store)) {
            return false;
        }
    }
    return true;
}

/* The store may be full of the jobs that failed, so their callbacks get an eighth more. */
bool memory_make_room_for_callback(struct embedded *store)
{
    uint64_t limit = store->options.limits.max_memory / 8 * 9;
    for (int evicted = 0; limit != 0 && index_memory(&store->index) >= limit; evicted++) {
        if (evicted == EVICTIONS_MAX || !evict_oldest(store)) {
            return false;
        }
    }
    return true;
}

/*
 * A freed block serves only another of its size, and a job can be replaced by a larger one. So the
 * pool may take a quarter more than the limit, and no more.
 */
enum write_result memory_write_job(struct embedded *store, struct record *record,
                                   enum write_class class)
{
    struct pool *pool = &store->index.pool;
    uint64_t most = store->options.limits.max_memory / 4 * 5;
    uint64_t others = index_memory(&store->index) - pool->used;
    pool->limit = most == 0 ? 0 : most > others ? most - others : 1;
    pool->refused = false;
    enum write_result result = embedded_advance(store, record, record->queue, class);
    pool->limit = 0;
    return pool->refused ? WRITE_NO_MEMORY : result;
}
