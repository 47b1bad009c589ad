#include "queue/store/embedded/index/entry.h"

struct entry *entry_of(const struct skipnode *job)
{
    return skipnode_extra(job);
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
    struct entry *entry = entry_of(job);
    return (struct ranking *)&entry->tags[entry->tag_count];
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
    return (struct place){entry_of(job)->spec_at, entry_of(job)->spec_size};
}

struct place entry_history(const struct skipnode *job)
{
    return (struct place){entry_of(job)->history_at, entry_of(job)->history_size};
}
