#include "queue/store/embedded/index/entry.h"

struct room {
    struct pool *pool;
    size_t tail_size;
    size_t alignment;
};

static void *take_room(void *context, size_t size)
{
    const struct room *room = context;
    size += room->tail_size + room->alignment - 1;
    return pool_take(room->pool, size & ~(room->alignment - 1));
}

static uint32_t *far_queue(const struct skipnode *job)
{
    return (uint32_t *)(entry_ranking(job) + entry_of(job)->ranked);
}

struct skipnode *entry_new(struct pool *pool, struct slice id, uint32_t queue, bool ranked,
                           size_t tail_size, uint64_t random)
{
    bool far = queue >= ENTRY_FAR_QUEUE;
    size_t size = sizeof(struct entry) + ranked * sizeof(struct ranking) + far * sizeof queue;
    /* The entry and the node are packed, and what lies between them is not. */
    struct room room = {pool, tail_size, ranked || far ? POOL_ALIGNMENT : 1};
    struct skipnode *job = skipnode_new_in(take_room, &room, id.data, id.size, size, random);
    if (job == NULL) {
        return NULL;
    }
    entry_of(job)->ranked = ranked;
    entry_of(job)->queue = far ? ENTRY_FAR_QUEUE : queue;
    if (far) {
        *far_queue(job) = queue;
    }
    return job;
}

bool entry_add_details(struct pool *pool, struct skipnode *job)
{
    struct entry *entry = entry_of(job);
    struct details *details = entry->has_details ? NULL : pool_take(pool, sizeof *details);
    if (details != NULL) {
        *details = entry_details(job);
        entry->details = details;
        entry->has_details = true;
    }
    return entry->has_details;
}

void entry_set_details(struct skipnode *job, const struct details *details)
{
    struct entry *entry = entry_of(job);
    if (entry->has_details) {
        *entry->details = *details;
        return;
    }
    entry->route = details->route;
    entry->spec_segment = details->spec_at >> 32;
    entry->spec_offset = (uint32_t)details->spec_at;
    entry->spec_size = details->spec_size;
    entry->revision = details->revision;
}

bool entry_can_hold(struct place spec, uint64_t revision)
{
    return spec.at >> 32 >> ENTRY_SEGMENT_BITS == 0 &&
           (uint32_t)spec.at >> ENTRY_OFFSET_BITS == 0 && spec.size >> ENTRY_SIZE_BITS == 0 &&
           revision >> ENTRY_REVISION_BITS == 0;
}

uint32_t entry_queue(const struct skipnode *job)
{
    return entry_of(job)->queue != ENTRY_FAR_QUEUE ? entry_of(job)->queue : *far_queue(job);
}

struct slice entry_id(const struct skipnode *job)
{
    struct slice id;
    id.data = skipnode_member(job, &id.size);
    return id;
}

int64_t entry_time(const struct skipnode *job)
{
    return (int64_t)skipnode_score(job);
}

bool entry_sorts_first(const struct skipnode *a, const struct skipnode *b)
{
    struct slice id = entry_id(b);
    return skipnode_compare(a, skipnode_score(b), id.data, id.size) < 0;
}

struct ranking *entry_ranking(const struct skipnode *job)
{
    return (struct ranking *)((char *)skipnode_extra(job) + sizeof(struct entry));
}

/* Only an import can bring two jobs with one sequence number. */
bool entry_created_first(const void *a, const void *b)
{
    uint64_t left = entry_ranking(a)->sequence;
    uint64_t right = entry_ranking(b)->sequence;
    return left != right ? left < right : slice_compare(entry_id(a), entry_id(b)) < 0;
}

struct place entry_spec(const struct skipnode *job)
{
    return (struct place){entry_details(job).spec_at, entry_details(job).spec_size};
}

struct place entry_history(const struct skipnode *job)
{
    return (struct place){entry_details(job).history_at, entry_details(job).history_size};
}
