#include "queue/store/embedded/index/owed.h"

#include <endian.h>

/* A node's extra bytes, all zeroes until it is set aside. */
struct aside {
    struct place spec;
    struct place history;
    int64_t run_at_ms;
    int64_t finished_at_ms;
    uint32_t attempts;
    enum job_state state;
};

enum {
    MEMBER_TAIL = 1 + sizeof(uint64_t), /* After the id: NUL, and the revision from its high end. */
    NODE_MEMORY = 64
};

struct member {
    size_t size;
    char data[JOB_ID_MAX + MEMBER_TAIL];
};

static struct member member_of(struct store_ending ending)
{
    struct member member = {0};
    size_t id_size = slice_keep(member.data, JOB_ID_MAX, ending.id).size;
    uint64_t revision = htobe64(ending.revision);
    memcpy(member.data + id_size + 1, &revision, sizeof revision);
    member.size = id_size + MEMBER_TAIL;
    return member;
}

static struct store_ending ending_of(const struct skipnode *owed)
{
    size_t size;
    const char *member = skipnode_member(owed, &size);
    uint64_t revision;
    memcpy(&revision, member + size - sizeof revision, sizeof revision);
    return (struct store_ending){{member, size - MEMBER_TAIL}, be64toh(revision)};
}

static uint64_t memory_of(struct store_ending ending)
{
    return NODE_MEMORY + sizeof(struct aside) + ending.id.size + MEMBER_TAIL;
}

static struct skipnode *seek(const struct index *index, struct store_ending ending)
{
    struct member member = member_of(ending);
    return skiplist_seek(index->owed, 0, member.data, member.size, NULL);
}

struct skipnode *owed_find(const struct index *index, struct store_ending ending)
{
    struct skipnode *owed = seek(index, ending);
    return owed != NULL && slice_equal(ending_of(owed).id, ending.id) &&
                   ending_of(owed).revision == ending.revision
               ? owed
               : NULL;
}

struct skipnode *owed_after(const struct index *index, struct store_ending ending)
{
    return seek(index, (struct store_ending){ending.id, ending.revision + 1});
}

bool owed_add(struct index *index, struct store_ending ending)
{
    if (owed_find(index, ending) != NULL) {
        return true;
    }
    struct member member = member_of(ending);
    struct skipnode *owed = skipnode_new(member.data, member.size, sizeof(struct aside),
                                         index->runtime->random(index->runtime));
    if (owed != NULL) {
        skiplist_link(index->owed, owed, 0);
        index->owed_memory += memory_of(ending);
    }
    return owed != NULL;
}

static void fill(struct aside *aside, const struct job_status *status, struct place spec,
                 struct place history)
{
    *aside = (struct aside){
        spec, history, status->run_at_ms, status->finished_at_ms, status->attempts, status->state};
}

static void account(struct index *index, const struct aside *aside,
                    void (*count)(struct log *log, struct place place))
{
    count(index->log, aside->spec);
    if (aside->history.at != aside->spec.at) {
        count(index->log, aside->history);
    }
}

bool owed_set_aside(struct index *index, const struct skipnode *job)
{
    struct details details = entry_details(job);
    struct skipnode *owed =
        details.owes_callback && job_state_ended(entry_of(job)->state)
            ? owed_find(index, (struct store_ending){entry_id(job), details.revision})
            : NULL;
    if (owed == NULL || owed_is_aside(owed)) {
        return false;
    }
    struct record now = index_describe(index, job);
    fill(skipnode_extra(owed), &now.status, entry_spec(job), now.older_history);
    return true;
}

bool owed_is_aside(const struct skipnode *owed)
{
    return ((const struct aside *)skipnode_extra(owed))->spec.size != 0;
}

static struct skipnode *job_of(const struct index *index, struct store_ending ending)
{
    struct skipnode *job = index_find(index, ending.id);
    return job != NULL && entry_details(job).revision == ending.revision ? job : NULL;
}

void owed_drop(struct index *index, struct store_ending ending)
{
    struct skipnode *job = job_of(index, ending);
    struct skipnode *owed = owed_find(index, ending);
    if (job != NULL) {
        struct details details = entry_details(job);
        details.owes_callback = false;
        entry_set_details(job, &details);
    }
    if (owed != NULL) {
        account(index, skipnode_extra(owed), log_release);
        index->owed_memory -= memory_of(ending);
        skiplist_unlink(index->owed, owed);
        skipnode_free(owed);
    }
}

bool owed_apply(struct index *index, const struct record *record, struct place place)
{
    struct store_ending ending = {record->name, record->status.revision};
    if (ending.revision > index->last_revision) {
        index->last_revision = ending.revision;
    }
    if (record->type == RECORD_OWED_DROP) {
        owed_drop(index, ending);
        return true;
    }
    bool has_spec = record->spec.size > 0;
    if (has_spec && !owed_add(index, ending)) {
        return false;
    }
    /* In a replay, the copy of a history can outlive the job's record, which is copied later. */
    struct skipnode *owed = owed_find(index, ending);
    if (owed != NULL && (has_spec || owed_is_aside(owed))) {
        struct aside *aside = skipnode_extra(owed);
        account(index, aside, log_release);
        fill(aside, &record->status, has_spec ? place : aside->spec,
             record->history.size > 0 ? place : record->older_history);
        account(index, aside, log_retain);
    }
    return true;
}

bool owed_describe(const struct index *index, const struct skipnode *owed, struct record *now,
                   struct place *spec)
{
    struct store_ending ending = ending_of(owed);
    if (!owed_is_aside(owed)) {
        const struct skipnode *job = job_of(index, ending);
        if (job != NULL) {
            *now = index_describe(index, job);
            *spec = entry_spec(job);
        }
        return job != NULL;
    }
    const struct aside *aside = skipnode_extra(owed);
    *spec = aside->spec;
    *now = (struct record){
        .type = RECORD_OWED,
        .name = ending.id,
        .status = {.state = aside->state,
                   .attempts = aside->attempts,
                   .revision = ending.revision,
                   .run_at_ms = aside->run_at_ms,
                   .finished_at_ms = aside->finished_at_ms,
                   .owes_callback = true},
        .older_history = aside->history,
    };
    return true;
}

bool owed_describe_at(const struct index *index, struct slice id, uint64_t at, struct record *now)
{
    struct place spec;
    for (const struct skipnode *owed =
             skiplist_count(index->owed) > 0 ? seek(index, (struct store_ending){id}) : NULL;
         owed != NULL && slice_equal(ending_of(owed).id, id); owed = skipnode_next(owed)) {
        const struct aside *aside = skipnode_extra(owed);
        if (aside->spec.at == at || aside->history.at == at) {
            return owed_describe(index, owed, now, &spec);
        }
    }
    return false;
}
