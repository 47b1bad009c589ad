#include "queue/store/embedded/index/index.h"

#include <stdlib.h>
#include <string.h>

#include "queue/job/queue_settings.h"
#include "queue/store/embedded/index/owed.h"
#include "queue/store/embedded/index/tags.h"
#include "queue/store/store.h"

/* A status record with one attempt and no response, apart from its id. */
enum {
    ENDING_BYTES = 96
};

/* Memory beside the pool's: places in tables and heaps, and what a start needs to sort a node. */
enum {
    JOB_MEMORY = 64,
    TAG_MEMORY = 32,
    QUEUE_MEMORY = 2560
};

/*
 * Deleted queues stay for their ended jobs, so there can be more than an entry can number. A job
 * of one of those has this number, and points at its queue from the end of its entry.
 */
enum {
    FAR_QUEUE = UINT16_MAX
};

static const void *job_key(const void *job, size_t *size)
{
    return skipnode_member(job, size);
}

static const void *queue_key(const void *entry, size_t *size)
{
    const struct index_queue *queue = entry;
    *size = queue->name_size;
    return queue->name;
}

static uint32_t *deadline_slot(void *job)
{
    return &entry_of(job)->deadline_slot;
}

bool index_init(struct index *index, struct runtime *runtime, struct log *log,
                const struct set_limits *set_limits)
{
    static const struct heap_kind by_deadline = {deadline_slot, NULL};
    *index = (struct index){
        .runtime = runtime,
        .log = log,
        .placeholders = skiplist_new(),
        .tags = skiplist_new(),
        .owed = skiplist_new(),
        .deadlines.kind = &by_deadline,
        .first_segment = 1,
    };
    index->jobs = runtime_new_table(runtime, job_key);
    index->queues_by_name = runtime_new_table(runtime, queue_key);
    index->lanes = lanes_new_table(runtime);
    return index->jobs != NULL && index->queues_by_name != NULL && index->lanes != NULL &&
           index->placeholders != NULL && index->tags != NULL && index->owed != NULL &&
           flows_init(&index->flows, runtime) && directory_init(&index->directory) &&
           sets_init(&index->sets, runtime, log, set_limits);
}

static void free_queue(void *entry)
{
    struct index_queue *queue = entry;
    for (int state = 0; state < JOB_STATES; state++) {
        skiplist_free_alone(queue->sets[state]);
    }
    skiplist_free_alone(queue->keys.lineup);
    directory_free_nodes(queue);
    buffer_free(&queue->settings);
    free(queue);
}

void index_release(struct index *index)
{
    buffer_free(&index->unfinished);
    sets_release(&index->sets);
    lanes_free_table(index->lanes);
    flows_release(&index->flows);
    hashtable_free(index->jobs, NULL);
    hashtable_free(index->queues_by_name, free_queue);
    skiplist_free_alone(index->placeholders);
    skiplist_free_alone(index->tags);
    skiplist_free(index->owed);
    directory_release(&index->directory);
    heap_release(&index->deadlines);
    pool_release(&index->pool);
    free(index->queues);
}

struct skipnode *index_find(const struct index *index, struct slice id)
{
    return hashtable_find(index->jobs, id.data, id.size);
}

struct index_queue *index_find_queue(const struct index *index, struct slice name)
{
    return hashtable_find(index->queues_by_name, name.data, name.size);
}

static struct index_queue **far_queue(struct entry *entry)
{
    struct ranking *ranking = (struct ranking *)&entry->tags[entry->tag_count];
    return (struct index_queue **)(ranking + entry->ranked);
}

struct index_queue *index_queue_of(const struct index *index, const struct skipnode *job)
{
    struct entry *entry = entry_of(job);
    return entry->placeholder          ? NULL
           : entry->queue == FAR_QUEUE ? *far_queue(entry)
                                       : index->queues[entry->queue];
}

struct slice index_queue_name(const struct index_queue *queue)
{
    return (struct slice){queue->name, queue->name_size};
}

bool index_queue_hidden(const struct index_queue *queue)
{
    return slice_equal(index_queue_name(queue), SCHEDULE_QUEUE);
}

static bool find_free_number(struct index *index, uint32_t *number)
{
    uint32_t at = index->first_gap;
    while (at < index->queue_slots && index->queues[at] != NULL) {
        at++;
    }
    if (at == index->queue_slots) {
        bool is_full = (at & (at - 1)) == 0; /* Its room doubles. */
        struct index_queue **queues =
            is_full ? realloc(index->queues, (2 * (size_t)at + 1) * sizeof *queues) : index->queues;
        if (queues == NULL) {
            return false;
        }
        index->queues = queues;
        queues[index->queue_slots++] = NULL;
    }
    *number = index->first_gap = at;
    return true;
}

static struct index_queue *ensure_queue(struct index *index, struct slice name)
{
    struct index_queue *queue = index_find_queue(index, name);
    if (queue != NULL) {
        return queue;
    }
    queue = name.size > 0 && name.size <= JOB_QUEUE_MAX ? calloc(1, sizeof *queue) : NULL;
    if (queue == NULL) {
        return NULL;
    }
    memcpy(queue->name, name.data, name.size);
    queue->name_size = name.size;
    queue->lanes.table = index->lanes;
    queue->keys.queue = queue;
    bool made = find_free_number(index, &queue->number) &&
                directory_make_nodes(queue, index->runtime->random(index->runtime));
    for (int state = 0; state < JOB_STATES && made; state++) {
        queue->sets[state] = skiplist_new();
        made = queue->sets[state] != NULL;
        if (made && index->loading) {
            skiplist_suspend_order(queue->sets[state]);
        }
    }
    if (!made || !hashtable_add(index->queues_by_name, queue)) {
        free_queue(queue);
        return NULL;
    }
    index->queues[queue->number] = queue;
    return queue;
}

static void free_queue_if_unused(struct index *index, struct index_queue *queue)
{
    if (queue == NULL || queue->place.size != 0 || !LIST_EMPTY(&queue->keys.all)) {
        return;
    }
    for (int state = 0; state < JOB_STATES; state++) {
        if (skiplist_count(queue->sets[state]) > 0) {
            return;
        }
    }
    hashtable_remove(index->queues_by_name, queue->name, queue->name_size);
    index->queues[queue->number] = NULL;
    index->first_gap = queue->number < index->first_gap ? queue->number : index->first_gap;
    index->plan.count = 0;
    free_queue(queue);
}

struct record index_describe(const struct index *index, const struct skipnode *job)
{
    const struct entry *entry = entry_of(job);
    struct record record = {
        .type = RECORD_STATUS,
        .name = entry_id(job),
        .status = {entry->state, entry->cancel_requested, entry->placeholder, entry->leased,
                   entry->attempts, entry->revision, entry_time(job),
                   .owes_callback = entry->owes_callback},
        .older_history = entry_history(job),
    };
    if (entry->state == JOB_SCHEDULED) {
        record.route = entry->route;
    } else if (entry->state == JOB_RUNNING) {
        record.status.started_at_ms = entry->started_at_ms;
    } else {
        record.status.run_at_ms = entry->run_at_ms;
        record.status.finished_at_ms = entry_time(job);
    }
    if (entry->deadline_slot != 0) {
        record.status.deadline_ms = index->deadlines.cells[entry->deadline_slot - 1].key;
    }
    return record;
}

static uint64_t ending_bytes(const struct skipnode *job)
{
    return job_state_ended(entry_of(job)->state) ? 0 : ENDING_BYTES + entry_id(job).size;
}

uint64_t index_memory(const struct index *index)
{
    return index->pool.used + JOB_MEMORY * hashtable_count(index->jobs) +
           TAG_MEMORY * skiplist_count(index->tags) + flows_memory(&index->flows) +
           QUEUE_MEMORY * hashtable_count(index->queues_by_name) + index->settings_memory;
}

uint64_t index_finished_memory(const struct index *index)
{
    return index->finished_memory +
           QUEUE_MEMORY * (hashtable_count(index->queues_by_name) - index->queues_listed);
}

static uint64_t finished_memory(const struct skipnode *job)
{
    const struct entry *entry = entry_of(job);
    if (!job_state_ended(entry->state) || entry->state == JOB_FAILED) {
        return 0;
    }
    uint64_t bytes = JOB_MEMORY + pool_size_of(entry);
    for (size_t i = 0; i < entry->tag_count; i++) {
        bytes += TAG_MEMORY + pool_size_of(entry->tags[i]);
    }
    return bytes;
}

static void link_job(struct index *index, struct skipnode *job, const struct record *record)
{
    const struct job_status *status = &record->status;
    struct entry *entry = entry_of(job);
    entry->state = (uint8_t)status->state;
    entry->owes_callback = status->owes_callback;
    entry->leased = status->leased;
    index->leases += entry->leased;
    entry->attempts = status->attempts;
    entry->revision = status->revision;
    if (status->state == JOB_SCHEDULED) {
        entry->route = record->route;
    } else if (status->state == JOB_RUNNING) {
        entry->started_at_ms = status->started_at_ms;
    } else {
        entry->run_at_ms = status->run_at_ms;
    }
    if (status->deadline_ms != 0) {
        heap_set(&index->deadlines, job, status->deadline_ms);
    }

    struct index_queue *queue = index_queue_of(index, job);
    skiplist_link_planned(queue != NULL ? queue->sets[entry->state] : index->placeholders, job,
                          (double)job_sort_time(status), &index->plan);
    if (queue != NULL) {
        index->counts[entry->state]++;
        index->ending_bytes += ending_bytes(job);
        index->finished_memory += finished_memory(job);
        directory_note_jobs(&index->directory, queue, entry->state);
        tags_link(index->tags, job, queue->number);
        if (entry->ranked) {
            flows_link(&index->flows, job);
        } else if (entry->state == JOB_SCHEDULED && !index->loading) {
            lanes_enter(&queue->lanes, job);
        }
    }
}

static void unlink_job(struct index *index, struct skipnode *job)
{
    struct entry *entry = entry_of(job);
    struct index_queue *queue = index_queue_of(index, job);
    if (queue != NULL) {
        if (entry->state == JOB_SCHEDULED) {
            lanes_leave(&queue->lanes, job);
        } else if (entry->state == JOB_RUNNING && queue->capped) {
            queue->capped = false;
            index->uncapped = queue;
        }
        if (entry->ranked) {
            flows_unlink(&index->flows, job);
        }
        index->leases -= entry->leased;
        tags_unlink(index->tags, job);
        index->ending_bytes -= ending_bytes(job);
        index->finished_memory -= finished_memory(job);
        index->counts[entry->state]--;
    }
    index->plan.count = 0;
    skiplist_unlink(queue != NULL ? queue->sets[entry->state] : index->placeholders, job);
    heap_remove(&index->deadlines, job);
    if (queue != NULL) {
        directory_note_jobs(&index->directory, queue, entry->state);
    }
}

static void account_places(struct index *index, const struct skipnode *job,
                           void (*account)(struct log *log, struct place place))
{
    account(index->log, entry_spec(job));
    if (entry_history(job).at != entry_spec(job).at) {
        account(index->log, entry_history(job));
    }
}

/* What can change without a new revision: a request to cancel, a lease's end, and where the records
 * are. */
static void note_record(struct index *index, struct skipnode *job, const struct record *record,
                        struct place place)
{
    struct entry *entry = entry_of(job);
    account_places(index, job, log_release);
    if (record->type == RECORD_JOB) {
        entry->spec_at = place.at;
        entry->spec_size = place.size;
    }
    struct place history = record->history.size > 0 ? place : record->older_history;
    entry->history_at = history.at;
    entry->history_size = history.size;
    entry->cancel_requested = record->status.cancel_requested;
    account_places(index, job, log_retain);
    if (entry->leased && record->status.leased) {
        heap_set(&index->deadlines, job, record->status.deadline_ms);
    }
}

static void free_job(struct index *index, struct skipnode *job)
{
    if (job != NULL) {
        tags_free(&index->pool, job);
        pool_give_back(&index->pool, entry_of(job));
    }
}

/* The job is out of the table already. */
static void discard_job(struct index *index, struct skipnode *job)
{
    if (!owed_set_aside(index, job)) {
        account_places(index, job, log_release);
    }
    unlink_job(index, job);
    free_job(index, job);
}

static bool add_ranking(struct index *index, struct index_queue *queue, struct skipnode *job,
                        const struct record *record)
{
    const struct record_rank *rank = &record->rank;
    entry_of(job)->ranked = true;
    *entry_ranking(job) = (struct ranking){
        .due_at_ms = rank->due_at_ms, .sequence = rank->sequence, .priority = rank->priority};
    if (rank->sequence > index->last_sequence) {
        index->last_sequence = rank->sequence;
    }
    return flows_prepare(&index->flows, &queue->keys, job, record->status.state);
}

static bool add_job(struct index *index, const struct record *record, struct place place,
                    struct skipnode *old)
{
    bool placeholder = record->status.placeholder;
    struct index_queue *queue = placeholder ? NULL : ensure_queue(index, record->queue);
    bool far = queue != NULL && queue->number >= FAR_QUEUE;
    size_t pointers = tags_count(record->tags) + (record->rank.key.size > 0) + far;
    size_t extra_size = sizeof(struct entry) + pointers * sizeof(struct skipnode *) +
                        (record->ranked ? sizeof(struct ranking) : 0);
    struct skipnode *job =
        skipnode_new_in(pool_room, &index->pool, record->name.data, record->name.size, extra_size,
                        index->runtime->random(index->runtime));
    if (job == NULL || (queue == NULL && !placeholder) ||
        !tags_make(index->runtime, &index->pool, job, record->tags, record->rank.key) ||
        (record->ranked && queue != NULL && !add_ranking(index, queue, job, record)) ||
        (old == NULL && !hashtable_add(index->jobs, job))) {
        flows_update(&index->flows);
        free_job(index, job);
        free_queue_if_unused(index, queue);
        return false;
    }
    struct index_queue *old_queue = NULL;
    if (old != NULL) {
        old_queue = index_queue_of(index, old);
        discard_job(index, hashtable_replace(index->jobs, job));
    }
    entry_of(job)->placeholder = placeholder;
    if (far) {
        entry_of(job)->queue = FAR_QUEUE;
        *far_queue(entry_of(job)) = queue;
    } else if (queue != NULL) {
        entry_of(job)->queue = (uint16_t)queue->number;
    }
    link_job(index, job, record);
    note_record(index, job, record, place);
    flows_update(&index->flows);
    free_queue_if_unused(index, old_queue);
    return true;
}

static bool relink_job(struct index *index, struct skipnode *job, const struct record *record)
{
    bool prepared =
        !entry_of(job)->ranked ||
        flows_prepare(&index->flows, &index_queue_of(index, job)->keys, job, record->status.state);
    if (prepared) {
        unlink_job(index, job);
        link_job(index, job, record);
    }
    flows_update(&index->flows);
    return prepared;
}

static bool apply_to_job(struct index *index, const struct record *record, struct place place)
{
    if (record->status.deadline_ms != 0 && !heap_reserve(&index->deadlines)) {
        return false;
    }
    if (record->status.revision > index->last_revision) {
        index->last_revision = record->status.revision;
    }
    struct skipnode *job = index_find(index, record->name);
    bool moved_on = job == NULL || entry_of(job)->revision != record->status.revision;
    if (record->status.owes_callback && job_state_ended(record->status.state) &&
        (job != NULL || record->type == RECORD_JOB) &&
        !owed_add(index, (struct store_ending){record->name, record->status.revision})) {
        return false;
    }
    if (record->type == RECORD_JOB && moved_on) {
        return add_job(index, record, place, job);
    }
    /* In a replay, a status can outlive its job's record, which was dropped or is copied later. */
    if (job != NULL && entry_of(job)->placeholder == record->status.placeholder) {
        if (moved_on && !relink_job(index, job, record)) {
            return false;
        }
        note_record(index, job, record, place);
    }
    return true;
}

static void drop_job(struct index *index, struct slice id)
{
    struct skipnode *job = hashtable_remove(index->jobs, id.data, id.size);
    if (job != NULL) {
        struct index_queue *queue = index_queue_of(index, job);
        discard_job(index, job);
        flows_update(&index->flows);
        free_queue_if_unused(index, queue);
    }
}

/* With no place, the queue is deleted. */
static bool set_queue(struct index *index, struct slice name, struct slice settings,
                      struct place place)
{
    struct buffer copy = {0};
    buffer_append(&copy, settings.data, settings.size);
    struct index_queue *queue = copy.failed ? NULL : ensure_queue(index, name);
    if (queue == NULL) {
        buffer_free(&copy);
        return false;
    }
    index->queues_listed += (place.size != 0) - (queue->place.size != 0);
    index->settings_memory += copy.capacity - queue->settings.capacity;
    directory_set_listed(&index->directory, queue, place.size != 0);
    log_release(index->log, queue->place);
    log_retain(index->log, place);
    buffer_free(&queue->settings);
    queue->settings = copy;
    queue->place = place;
    struct queue_settings decoded;
    if (queue_settings_decode(settings, &decoded)) {
        flows_set_limits(&queue->keys, &decoded.keys);
    }
    free_queue_if_unused(index, queue);
    return true;
}

void index_end_request(struct index *index, uint64_t revision)
{
    free_queue_if_unused(index, flows_end_request(&index->flows, revision));
}

int64_t index_forget_keys(struct index *index, int64_t now_ms, size_t most)
{
    struct keys *keys = &index->flows.keys;
    for (; most > 0 && keys_next_idle_ms(keys) <= now_ms; most--) {
        free_queue_if_unused(index, keys_forget_idle(keys));
    }
    return keys_next_idle_ms(keys);
}

bool index_apply(struct index *index, const struct record *record, struct place place)
{
    switch (record->type) {
    case RECORD_JOB:
    case RECORD_STATUS:
        return apply_to_job(index, record, place);
    case RECORD_DROP:
        drop_job(index, record->name);
        break;
    case RECORD_QUEUE:
        return set_queue(index, record->name, record->settings, place);
    case RECORD_DROP_QUEUE:
        return set_queue(index, record->name, (struct slice){0}, (struct place){0});
    case RECORD_SET:
        return sets_apply(&index->sets, record, place);
    case RECORD_OWED:
    case RECORD_OWED_DROP:
        return owed_apply(index, record, place);
    case RECORD_FIRST:
        index->first_segment = record->first_segment;
        break;
    }
    return true;
}

/* A command's records are held back until its last, since a crash may have cut them off. */
static bool replay_set_record(struct index *index, unsigned flags, struct slice body,
                              struct place place)
{
    struct buffer *held = &index->unfinished;
    if ((flags & SET_FOLLOWS) == 0) {
        buffer_clear(held);
    }
    wire_put_number(held, place.at);
    wire_put_bytes(held, body);
    return !held->failed && ((flags & SET_GOES_ON) || index_replay_held(index));
}

bool index_replay_held(struct index *index)
{
    struct buffer *held = &index->unfinished;
    struct place place = {0};
    for (struct wire_reader reader = {.rest = buffer_slice(held)}; reader.rest.size > 0;) {
        struct record record;
        place.at = wire_get_number(&reader);
        if (!record_decode(wire_get_bytes(&reader), &record) ||
            !index_apply(index, &record, place)) {
            return false;
        }
    }
    buffer_clear(held);
    while (sets_sweep(&index->sets)) {
    }
    return true;
}

bool index_replay(struct index *index, const struct record *record, struct slice body,
                  struct place place)
{
    return record->type == RECORD_SET ? replay_set_record(index, record->set_flags, body, place)
                                      : index_apply(index, record, place);
}

void index_begin_loading(struct index *index)
{
    index->loading = index->flows.loading = true;
    skiplist_suspend_order(index->tags);
}

void index_end_loading(struct index *index)
{
    index->loading = index->flows.loading = false;
    skiplist_restore_order(index->tags);
    for (uint32_t number = 0; number < index->queue_slots; number++) {
        struct index_queue *queue = index->queues[number];
        if (queue != NULL) {
            for (int state = 0; state < JOB_STATES; state++) {
                skiplist_restore_order(queue->sets[state]);
                directory_note_jobs(&index->directory, queue, state);
            }
            queue->lanes.frontier = skiplist_first(queue->sets[JOB_SCHEDULED]);
            queue->keys.unswept = LIST_FIRST(&queue->keys.all);
            flows_sweep(&index->flows, &queue->keys, SIZE_MAX);
            free_queue_if_unused(index, queue);
        }
    }
}
