#include "queue/store/embedded/index/index.h"

#include <stdlib.h>
#include <string.h>

#include "queue/job/queue_settings.h"
#include "queue/store/embedded/index/owed.h"
#include "queue/store/store.h"

/* A status record with one attempt and no response, apart from its id. */
enum {
    ENDING_BYTES = 96
};

/*
 * Memory beside the pool's: places in tables and heaps, what a start needs to sort a node, and the
 * details that every job gets sooner or later.
 */
enum {
    JOB_MEMORY = 40 + sizeof(struct details),
    TAG_MEMORY = sizeof(struct sort_cell),
    QUEUE_MEMORY = 2560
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
    return &entry_of(job)->details->deadline_slot;
}

/* Meanwhile nothing is kept in order: see queue/store/embedded/index/replay.h. */
static bool is_loading(const struct index *index)
{
    return index->flows.loading;
}

bool index_init(struct index *index, struct runtime *runtime, struct log *log,
                const struct set_limits *set_limits)
{
    static const struct heap_kind by_deadline = {deadline_slot, NULL};
    *index = (struct index){
        .runtime = runtime,
        .log = log,
        .placeholders = skiplist_new(),
        .owed = skiplist_new(),
        .deadlines.kind = &by_deadline,
        .first_segment = 1,
    };
    index->jobs = runtime_new_table(runtime, job_key);
    index->queues_by_name = runtime_new_table(runtime, queue_key);
    index->lanes = lanes_new_table(runtime);
    return index->jobs != NULL && index->queues_by_name != NULL && index->lanes != NULL &&
           index->placeholders != NULL && index->owed != NULL &&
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
    skiplist_free(index->owed);
    directory_release(&index->directory);
    heap_release(&index->deadlines);
    pool_release(&index->pool);
    pool_release(&index->details);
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

struct index_queue *index_queue_of(const struct index *index, const struct skipnode *job)
{
    return entry_details(job).placeholder ? NULL : index->queues[entry_queue(job)];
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
    queue->lanes.details = &index->details;
    queue->keys.queue = queue;
    bool made = find_free_number(index, &queue->number) &&
                directory_make_nodes(queue, index->runtime->random(index->runtime));
    for (int state = 0; state < JOB_STATES && made; state++) {
        queue->sets[state] = skiplist_new();
        made = queue->sets[state] != NULL;
        if (made && is_loading(index)) {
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

void index_free_queue_if_unused(struct index *index, struct index_queue *queue)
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
    const struct details details = entry_details(job);
    enum job_state state = entry_of(job)->state;
    struct record record = {
        .type = RECORD_STATUS,
        .name = entry_id(job),
        .status = {state, details.cancel_requested, details.placeholder, details.leased,
                   details.attempts, details.revision, entry_time(job),
                   .owes_callback = details.owes_callback},
        .older_history = entry_history(job),
    };
    if (state == JOB_SCHEDULED) {
        record.route = details.route;
    } else if (state == JOB_RUNNING) {
        record.status.started_at_ms = details.started_at_ms;
    } else {
        record.status.run_at_ms = details.run_at_ms;
        record.status.finished_at_ms = entry_time(job);
    }
    if (details.deadline_slot != 0) {
        record.status.deadline_ms = index->deadlines.cells[details.deadline_slot - 1].key;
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
           TAG_MEMORY * index->tag_count + flows_memory(&index->flows) +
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
    return JOB_MEMORY + pool_size_of(entry) + (uint64_t)TAG_MEMORY * entry->tag_count;
}

/* False when out of memory. */
static bool fit_record(struct index *index, struct skipnode *job, const struct record *record,
                       struct place place)
{
    const struct job_status *status = &record->status;
    bool only_waits = status->state == JOB_SCHEDULED && status->attempts == 0 &&
                      status->deadline_ms == 0 && !status->owes_callback &&
                      record->history.size == 0 && record->older_history.size == 0;
    struct place spec = record->type == RECORD_JOB ? place : (struct place){0};
    return (only_waits && entry_can_hold(spec, status->revision)) ||
           entry_add_details(&index->details, job);
}

static void link_job(struct index *index, struct skipnode *job, const struct record *record)
{
    const struct job_status *status = &record->status;
    struct entry *entry = entry_of(job);
    struct details details = entry_details(job);
    entry->state = status->state;
    details.placeholder = status->placeholder;
    details.owes_callback = status->owes_callback;
    details.leased = status->leased;
    details.attempts = status->attempts;
    details.revision = status->revision;
    if (status->state == JOB_SCHEDULED) {
        details.route = record->route;
    } else if (status->state == JOB_RUNNING) {
        details.started_at_ms = status->started_at_ms;
    } else {
        details.run_at_ms = status->run_at_ms;
    }
    entry_set_details(job, &details);
    index->leases += status->leased;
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
        index->tag_count += entry->tag_count;
        if (entry->tag_count > 0 && !is_loading(index)) {
            tags_link(&index->tags, job);
        }
        if (entry->ranked) {
            flows_link(&index->flows, job);
        } else if (entry->state == JOB_SCHEDULED && !is_loading(index)) {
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
        index->leases -= entry_details(job).leased;
        index->tag_count -= entry->tag_count;
        if (entry->tag_count > 0 && !is_loading(index)) {
            tags_unlink(&index->tags, job);
        }
        index->ending_bytes -= ending_bytes(job);
        index->finished_memory -= finished_memory(job);
        index->counts[entry->state]--;
    }
    index->plan.count = 0;
    skiplist_unlink(queue != NULL ? queue->sets[entry->state] : index->placeholders, job);
    if (entry->has_details) {
        heap_remove(&index->deadlines, job);
    }
    if (queue != NULL) {
        directory_note_jobs(&index->directory, queue, entry->state);
    }
}

static void account_places(struct index *index, const struct details *details,
                           void (*account)(struct log *log, struct place place))
{
    account(index->log, (struct place){details->spec_at, details->spec_size});
    if (details->history_at != details->spec_at) {
        account(index->log, (struct place){details->history_at, details->history_size});
    }
}

/* What can change without a new revision: a request to cancel, a lease's end, and where the records
 * are. */
static void note_record(struct index *index, struct skipnode *job, const struct record *record,
                        struct place place)
{
    struct details details = entry_details(job);
    account_places(index, &details, log_release);
    if (record->type == RECORD_JOB) {
        details.spec_at = place.at;
        details.spec_size = place.size;
    }
    struct place history = record->history.size > 0 ? place : record->older_history;
    details.history_at = history.at;
    details.history_size = history.size;
    details.cancel_requested = record->status.cancel_requested;
    entry_set_details(job, &details);
    account_places(index, &details, log_retain);
    if (details.leased && record->status.leased) {
        heap_set(&index->deadlines, job, record->status.deadline_ms);
    }
}

static void free_job(struct index *index, struct skipnode *job)
{
    if (entry_of(job)->has_details) {
        pool_give_back(&index->details, entry_of(job)->details);
    }
    pool_give_back(&index->pool, entry_of(job));
}

/* The job is out of the table already. */
static void discard_job(struct index *index, struct skipnode *job)
{
    if (!owed_set_aside(index, job)) {
        const struct details details = entry_details(job);
        account_places(index, &details, log_release);
    }
    unlink_job(index, job);
    free_job(index, job);
}

static bool add_ranking(struct index *index, struct index_queue *queue, struct skipnode *job,
                        const struct record *record)
{
    const struct record_rank *rank = &record->rank;
    *entry_ranking(job) = (struct ranking){
        .due_at_ms = rank->due_at_ms, .sequence = rank->sequence, .priority = rank->priority};
    if (rank->sequence > index->last_sequence) {
        index->last_sequence = rank->sequence;
    }
    return flows_prepare(&index->flows, &queue->keys, job, record->status.state);
}

/* It is not linked yet. NULL when out of memory. */
static struct skipnode *make_job(struct index *index, const struct record *record,
                                 struct place place, uint64_t hash, struct index_queue *queue)
{
    struct tags_plan tags;
    tags_plan(&tags, index->runtime, record->tags, record->rank.key);
    bool ranked = record->rank.given && queue != NULL;
    struct skipnode *job = entry_new(&index->pool, record->name, queue != NULL ? queue->number : 0,
                                     ranked, tags.size, hashtable_spare_bits(hash));
    if (job == NULL) {
        return NULL;
    }
    tags_write(&tags, job);
    if (!fit_record(index, job, record, place) ||
        (ranked && !add_ranking(index, queue, job, record))) {
        free_job(index, job);
        return NULL;
    }
    return job;
}

static bool add_job(struct index *index, const struct record *record, struct place place,
                    uint64_t hash, struct skipnode *old)
{
    bool placeholder = record->status.placeholder;
    struct index_queue *queue = placeholder ? NULL : ensure_queue(index, record->queue);
    struct skipnode *job =
        queue != NULL || placeholder ? make_job(index, record, place, hash, queue) : NULL;
    if (job != NULL && old == NULL && !hashtable_add_hashed(index->jobs, hash, job)) {
        free_job(index, job);
        job = NULL;
    }
    if (job == NULL) {
        flows_update(&index->flows);
        index_free_queue_if_unused(index, queue);
        return false;
    }
    struct index_queue *old_queue = NULL;
    if (old != NULL) {
        old_queue = index_queue_of(index, old);
        discard_job(index, hashtable_replace(index->jobs, job));
    }
    link_job(index, job, record);
    note_record(index, job, record, place);
    flows_update(&index->flows);
    index_free_queue_if_unused(index, old_queue);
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
    struct slice id = record->name;
    uint64_t hash =
        record->name_hash != 0 ? record->name_hash : hashtable_hash(index->jobs, id.data, id.size);
    struct skipnode *job = hashtable_find_hashed(index->jobs, hash, id.data, id.size);
    bool moved_on = job == NULL || entry_details(job).revision != record->status.revision;
    if (record->status.owes_callback && job_state_ended(record->status.state) &&
        (job != NULL || record->type == RECORD_JOB) &&
        !owed_add(index, (struct store_ending){record->name, record->status.revision})) {
        return false;
    }
    if (record->type == RECORD_JOB && moved_on) {
        return add_job(index, record, place, hash, job);
    }
    /* In a replay, a status can outlive its job's record, which was dropped or is copied later. */
    if (job != NULL && entry_details(job).placeholder == record->status.placeholder) {
        if (!fit_record(index, job, record, place) ||
            (moved_on && !relink_job(index, job, record))) {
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
        index_free_queue_if_unused(index, queue);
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
    index_free_queue_if_unused(index, queue);
    return true;
}

void index_end_request(struct index *index, uint64_t revision)
{
    index_free_queue_if_unused(index, flows_end_request(&index->flows, revision));
}

int64_t index_forget_keys(struct index *index, int64_t now_ms, size_t most)
{
    struct keys *keys = &index->flows.keys;
    for (; most > 0 && keys_next_idle_ms(keys) <= now_ms; most--) {
        index_free_queue_if_unused(index, keys_forget_idle(keys));
    }
    return keys_next_idle_ms(keys);
}

bool index_apply(struct index *index, const struct record *record, struct place place)
{
    switch (record->type) {
    case RECORD_JOB:
    case RECORD_STATUS:
        if (!apply_to_job(index, record, place)) {
            return false;
        }
        if (record->ended_id.size > 0) {
            owed_drop(index, (struct store_ending){record->ended_id, record->ended_revision});
        }
        break;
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
