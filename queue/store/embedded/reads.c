/* Reading a job, and queues. */
#include "queue/store/embedded/state.h"

enum {
    PAGE_QUEUES = 256,
    PAGE_SETTINGS_BYTES = 256 * 1024
};

static size_t rank_of(const struct skiplist *set, int64_t time_ms, struct slice id)
{
    size_t rank;
    skiplist_seek(set, (double)time_ms, id.data, id.size, &rank);
    return rank;
}

/* The job of an ordered key that runs, or else its first. NULL if that is this one. */
static const struct skipnode *job_ahead(const struct index *index, const struct skipnode *job)
{
    const struct key *key = entry_ranking(job)->flow->name.key;
    if (!key_limits_of(key)->ordered) {
        return NULL;
    }
    char room[JOB_KEY_TAG_MAX];
    struct tag_key start = {job_key_tag(tags_key(job), room), JOB_RUNNING, entry_queue(job)};
    const struct skipnode *running = tags_job(tags_seek(&index->tags, &start), &start);
    const struct skipnode *first = running != NULL ? running : key_first_job(key);
    return first != job ? first : NULL;
}

static void answer_job(struct operation *operation, const struct job *jobs)
{
    struct store_answer answer = {operation->status, false, jobs, operation->number};
    answer.waiting_for = operation->name;
    operation->on_answer(operation->context, &answer);
}

static bool read_job(struct store *store, struct slice id, bool ranks, store_answer_fn *done,
                     void *context)
{
    struct operation *operation = operation_new(store, (struct slice){0}, context);
    if (operation == NULL) {
        return false;
    }
    operation->answer = answer_job;
    operation->on_answer = done;
    const struct index *index = &operation->store->index;
    const struct skipnode *job = index_find(index, id);
    if (job == NULL) {
        operation->status = STORE_NOT_FOUND;
    } else if (operation_snapshot(operation, job, false) != NULL && ranks &&
               entry_of(job)->state == JOB_SCHEDULED) {
        const struct skiplist *schedule = index_queue_of(index, job)->sets[JOB_SCHEDULED];
        operation->number = (int64_t)rank_of(schedule, entry_time(job), id);
    }
    const struct skipnode *ahead =
        job != NULL && entry_of(job)->ranked && entry_of(job)->state == JOB_SCHEDULED
            ? job_ahead(index, job)
            : NULL;
    if (ahead != NULL) {
        operation->name = slice_keep(operation->name_room, JOB_ID_MAX, entry_id(ahead));
    }
    operation_finish(operation);
    return true;
}

static bool get(struct store *store, struct slice id, store_answer_fn *done, void *context)
{
    return read_job(store, id, true, done, context);
}

static bool look_up(struct store *store, struct slice id, store_answer_fn *done, void *context)
{
    return read_job(store, id, false, done, context);
}

static void answer_queues(struct operation *operation, const struct job *jobs)
{
    (void)jobs;
    operation->on_queues(operation->context, operation->status,
                         (const struct store_queue *)operation->data.data,
                         operation->status == STORE_OK ? (size_t)operation->number : 0);
}

/* The buffer has room, and so does not move. */
static struct slice keep(struct buffer *data, struct slice bytes)
{
    buffer_append(data, bytes.data, bytes.size);
    return (struct slice){data->data + data->size - bytes.size, bytes.size};
}

static struct store_queue describe_queue(const struct index_queue *queue, struct buffer *data)
{
    struct store_queue described = {.name = keep(data, index_queue_name(queue))};
    described.settings = keep(data, buffer_slice(&queue->settings));
    for (int state = 0; state < JOB_STATES; state++) {
        described.counts[state] = skiplist_count(queue->sets[state]);
    }
    const struct skipnode *first = skiplist_first(queue->sets[JOB_SCHEDULED]);
    described.first_due_ms = first != NULL ? entry_time(first) : INT64_MAX;
    return described;
}

static void describe_queues(struct operation *operation, const struct index_queue **chosen,
                            size_t count)
{
    size_t list_size = count * sizeof(struct store_queue);
    size_t size = list_size;
    for (size_t i = 0; i < count; i++) {
        size += chosen[i]->name_size + chosen[i]->settings.size;
    }
    struct store_queue *queues = (struct store_queue *)buffer_reserve(&operation->data, size);
    if (queues == NULL) {
        operation->status = STORE_UNAVAILABLE;
        return;
    }
    operation->data.size = list_size;
    operation->number = (int64_t)count;
    for (size_t i = 0; i < count; i++) {
        queues[i] = describe_queue(chosen[i], &operation->data);
    }
}

static struct operation *new_queues_read(struct store *store, store_queues_fn *done, void *context)
{
    struct operation *operation = operation_new(store, (struct slice){0}, context);
    if (operation != NULL) {
        operation->answer = answer_queues;
        operation->on_queues = done;
    }
    return operation;
}

static bool get_queue(struct store *store, struct slice name, store_queues_fn *done, void *context)
{
    struct operation *operation = new_queues_read(store, done, context);
    if (operation == NULL) {
        return false;
    }
    const struct index_queue *queue = index_find_queue(&operation->store->index, name);
    if (queue != NULL && queue->place.size != 0) {
        describe_queues(operation, &queue, 1);
    } else {
        operation->status = STORE_NOT_FOUND;
    }
    operation_finish(operation);
    return true;
}

static bool list_queues(struct store *store, struct slice after, store_queues_fn *done,
                        void *context)
{
    struct operation *operation = new_queues_read(store, done, context);
    if (operation == NULL) {
        return false;
    }
    const struct index_queue *chosen[PAGE_QUEUES];
    size_t count = 0;
    size_t size = 0;
    for (const struct index_queue *queue =
             directory_after(&operation->store->index.directory, after);
         queue != NULL && count < PAGE_QUEUES && size < PAGE_SETTINGS_BYTES;
         queue = directory_next(queue)) {
        chosen[count] = queue;
        count += !index_queue_hidden(queue);
        size += queue->settings.size;
    }
    describe_queues(operation, chosen, count);
    operation_finish(operation);
    return true;
}

void reads_install(struct store *store)
{
    store->get = get;
    store->look_up = look_up;
    store->get_queue = get_queue;
    store->list_queues = list_queues;
    pages_install(store);
    timeline_install(store);
}
