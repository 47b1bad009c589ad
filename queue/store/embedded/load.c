/* Filling the index from the log, at a start. Most of the time would go on waiting for memory. */
#include "queue/store/embedded/state.h"

#include "queue/store/embedded/index/replay.h"

enum {
    RESERVE_MAX = 16 << 20
};

struct load {
    struct task task; /* It faults in the pages that the next jobs will take. */
    struct pool_pages pages;
    bool faulting;
    struct embedded *store;
    size_t touched; /* By the pool, before the last segment. */
};

static size_t replay_records(void *context, const struct log_record *records, size_t count,
                             const char **problem)
{
    struct index *index = &((struct load *)context)->store->index;
    uint64_t hashes[LOG_REPLAY_BATCH] = {0};
    for (size_t i = 0; i < count; i++) {
        struct slice name = record_name(records[i].body);
        hashes[i] = hashtable_hash(index->jobs, name.data, name.size);
    }
    hashtable_warm(index->jobs, hashes, count);
    for (size_t i = 0; i < count; i++) {
        struct record record;
        bool decoded = record_decode(records[i].body, &record);
        record.name_hash = hashes[i];
        if (!decoded || !index_replay(index, &record, records[i].body, records[i].place)) {
            *problem = decoded ? "out of memory" : "the record is malformed";
            return i;
        }
    }
    return count;
}

static void fault_in(struct task *task)
{
    pool_fault_in(((struct load *)task)->pages);
}

static void on_faulted(struct task *task)
{
    ((struct load *)task)->faulting = false;
}

static void await_pages(struct load *self)
{
    if (self->faulting) {
        self->store->runtime->finish_tasks(self->store->runtime);
    }
}

static void prepare_for_more(void *context, size_t done, size_t total)
{
    struct load *self = context;
    struct index *index = &self->store->index;
    index_expect_more(index, done, total);
    size_t growth = index->pool.touched > self->touched ? index->pool.touched - self->touched : 0;
    self->touched = index->pool.touched;
    await_pages(self);
    /* It lasts over two segments, so the next is made a whole segment before it is needed. */
    self->pages =
        pool_reserve(&index->pool, growth * 5 / 2 < RESERVE_MAX ? growth * 5 / 2 : RESERVE_MAX);
    self->faulting = self->pages.size > 0;
    if (self->faulting) {
        self->store->runtime->submit(self->store->runtime, LANE_UPKEEP, &self->task);
    }
}

bool load_index(struct embedded *store, struct buffer *error)
{
    struct load self = {{fault_in, on_faulted}, .store = store};
    struct log_replay replay = {&self, replay_records, prepare_for_more};
    index_begin_loading(&store->index);
    bool recovered = log_recover(store->log, &replay, &store->index.first_segment, error);
    await_pages(&self);
    pool_drop_reserve(&store->index.pool);
    index_end_loading(&store->index);
    return recovered;
}
