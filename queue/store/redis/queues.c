/*
 * Queues, and this node's copy of their settings. Each shard lists the queues that it has met, with
 * their settings and a version; the highest version counts, and the first shard hands them out.
 */
#include "queue/store/redis/state.h"

#include <stdlib.h>

/* The elements of a row that the function `queues` gives. */
enum {
    NAME,
    VERSION,
    FIRST_DUE,
    SETTINGS,
    COUNTS
};

enum {
    SPREAD_MS = 50, /* For the other nodes to learn of a change before it is acknowledged. */
    PAGE_QUEUES_MIN = 16,
    PAGE_QUEUES_MAX = 128,
    PAGE_ROWS = 1024 /* From all shards together. */
};

struct queue_op {
    struct op op;
    struct slice settings;
    bool with_settings;
    bool met_new;
    uint64_t changes_at_start;
    uint64_t changes_at_page;
    uint64_t deletions_at_page;
    struct slice after; /* The last name of the page before. */
    char after_room[JOB_QUEUE_MAX];
    int64_t version;
    bool created;
};

static const void *queue_key(const void *entry, size_t *size)
{
    *size = ((const struct known_queue *)entry)->name.size;
    return ((const struct known_queue *)entry)->name.data;
}

static void free_queue(void *entry)
{
    struct known_queue *queue = entry;
    buffer_free(&queue->settings);
    due_map_free(queue->due);
    free(queue);
}

struct hashtable *queues_new_table(struct runtime *runtime)
{
    return runtime_new_table(runtime, queue_key);
}

void queues_free_table(struct hashtable *queues)
{
    hashtable_free(queues, free_queue);
}

struct known_queue *queues_find(const struct redis_store *store, struct slice name)
{
    return hashtable_find(store->queues, name.data, name.size);
}

static void tell(void *context, void *entry)
{
    const struct redis_store *store = context;
    const struct known_queue *queue = entry;
    struct slice settings = buffer_slice(&queue->settings);
    if (store->watched) {
        store->watcher.queue_changed(store->watcher.context, queue->name, &settings);
        store->watcher.due(store->watcher.context, queue->name, 0);
    }
}

void queues_tell_all(struct redis_store *store)
{
    for (uint64_t cursor = 0; (cursor = hashtable_scan(store->queues, cursor, tell, store)) != 0;) {
    }
}

/* Out of memory, it stays as it was until a later refresh. */
static void learn(struct redis_store *store, struct slice name, int64_t version,
                  struct slice settings)
{
    struct known_queue *queue = queues_find(store, name);
    struct buffer copy = {0};
    buffer_append(&copy, settings.data, settings.size);
    if (queue == NULL && !copy.failed && name.size <= JOB_QUEUE_MAX &&
        (queue = calloc(1, sizeof *queue)) != NULL) {
        queue->name = (struct slice){memcpy(queue->name_room, name.data, name.size), name.size};
        queue->due = due_map_new(store->runtime, store->shards);
        if (queue->due == NULL || !hashtable_add(store->queues, queue)) {
            free_queue(queue);
            queue = NULL;
        }
    }
    if (queue == NULL || copy.failed) {
        buffer_free(&copy);
        store->refresh_wanted = true;
        return;
    }
    buffer_free(&queue->settings);
    queue->settings = copy;
    queue->version = version;
    tell(store, queue);
}

static void unlearn(struct redis_store *store, struct slice name)
{
    notifications_publish(store); /* The outbox may point at this queue. */
    store->queue_deletions++;
    struct known_queue *queue = hashtable_remove(store->queues, name.data, name.size);
    if (queue != NULL && store->watched) {
        store->watcher.queue_changed(store->watcher.context, queue->name, NULL);
    }
    if (queue != NULL) {
        free_queue(queue);
    }
}

void queues_note_listed(struct redis_store *store, struct slice name, int64_t version)
{
    const struct known_queue *queue = queues_find(store, name);
    if (queue == NULL && version == 0) {
        store->queue_changes++;
        learn(store, name, 0, (struct slice){0});
        notify_queues_changed(store);
    } else if (queue == NULL || queue->version < version) {
        poll_shards(store, true);
    }
}

/* One shard cannot tell whether a queue is gone, or was made anew. */
void queues_note_change(struct redis_store *store, struct slice name, int64_t version,
                        struct slice settings)
{
    const struct known_queue *queue = queues_find(store, name);
    if (version > (queue != NULL ? queue->version : -1)) {
        store->queue_changes++;
        learn(store, name, version, settings);
    } else if (queue != NULL && version < queue->version) {
        store->refresh_wanted = true;
    }
}

void queues_note_due(struct redis_store *store, struct slice name, uint32_t shard, int64_t at_ms)
{
    const struct known_queue *queue = queues_find(store, name);
    if (queue != NULL) {
        due_map_note(queue->due, shard, at_ms);
    }
    if (store->watched) {
        store->watcher.due(store->watcher.context, name, at_ms);
    }
}

void queues_note_ranked(struct redis_store *store, struct slice name)
{
    struct known_queue *queue = queues_find(store, name);
    if (queue != NULL) {
        queue->ranked = true;
    }
}

bool queues_may_list(const struct redis_store *store, struct slice name)
{
    size_t count = hashtable_count(store->queues) - (queues_find(store, SCHEDULE_QUEUE) != NULL);
    return count < store->options.limits.max_queues || queues_find(store, name) != NULL ||
           slice_equal(name, SCHEDULE_QUEUE);
}

static size_t page_size(const struct redis_store *store)
{
    size_t size = store->shards > 1 ? PAGE_ROWS / store->shards : PAGE_ROWS;
    return size < PAGE_QUEUES_MIN   ? PAGE_QUEUES_MIN
           : size > PAGE_QUEUES_MAX ? PAGE_QUEUES_MAX
                                    : size;
}

/* About the op's queue, or if it has none about a page of those after a name. */
static void ask_all(struct op *op, struct slice after, bool with_settings, bool with_counts)
{
    for (uint32_t shard = 0; shard < op->store->shards; shard++) {
        struct words words = op_function(op->store, shard, "queues");
        words_add(&words, op->name);
        words_add_number(&words, with_settings);
        words_add_number(&words, with_counts);
        words_add(&words, after);
        words_add_number(&words, (int64_t)page_size(op->store));
        op_call(op, shard, &words);
    }
}

struct row {
    struct store_queue queue;
    int64_t version;
};

static int compare_rows(const void *a, const void *b)
{
    return slice_compare(((const struct row *)a)->queue.name, ((const struct row *)b)->queue.name);
}

static int64_t time_at(const redisReply *row, size_t index)
{
    return reply_number(reply_at(row, index)) >= 0 ? reply_number(reply_at(row, index)) : INT64_MAX;
}

static void add_row(struct row *sum, const struct row *row)
{
    if (row->version > sum->version) {
        sum->version = row->version;
        sum->queue.settings = row->queue.settings;
    }
    for (int state = 0; state < JOB_STATES; state++) {
        sum->queue.counts[state] += row->queue.counts[state];
    }
    sum->queue.first_due_ms = row->queue.first_due_ms < sum->queue.first_due_ms
                                  ? row->queue.first_due_ms
                                  : sum->queue.first_due_ms;
}

/* One row for each queue, by name, in the op's data. Those beyond a page may lack a shard, and go.
 */
static struct row *merge_rows(struct op *op, size_t *count)
{
    buffer_clear(&op->data);
    for (uint32_t shard = 0; shard < op->store->shards; shard++) {
        const redisReply *fields;
        for (size_t i = 0; (fields = reply_at(op_reply(op, shard), i)) != NULL; i++) {
            struct row row = {{reply_text(reply_at(fields, NAME)),
                               reply_text(reply_at(fields, SETTINGS)),
                               .first_due_ms = time_at(fields, FIRST_DUE)},
                              reply_number(reply_at(fields, VERSION))};
            for (size_t state = 0; state < JOB_STATES; state++) {
                row.queue.counts[state] = (uint64_t)reply_number(reply_at(fields, COUNTS + state));
            }
            buffer_append(&op->data, &row, sizeof row);
        }
    }
    op->status = op->data.failed ? STORE_UNAVAILABLE : op->status;
    struct row *rows = (struct row *)op->data.data;
    size_t total = op->data.size / sizeof *rows;
    *count = 0;
    if (total > 0) {
        qsort(rows, total, sizeof *rows, compare_rows);
    }
    for (size_t i = 0; i < total; i++) {
        if (*count > 0 && compare_rows(&rows[*count - 1], &rows[i]) == 0) {
            add_row(&rows[*count - 1], &rows[i]);
        } else {
            rows[(*count)++] = rows[i];
        }
    }
    *count = *count < page_size(op->store) ? *count : page_size(op->store);
    return rows;
}

static void note_if_gone(void *names, void *entry)
{
    struct known_queue *queue = entry;
    if (!queue->found) {
        buffer_printf(names, "%.*s%c", (int)queue->name.size, queue->name.data, 0);
    }
    queue->found = false;
}

/* Only with every shard heard, and no change made here meanwhile, can a queue be known to be gone
 * or reset. */
static void take_in(struct queue_op *self, const struct row *rows, size_t count)
{
    struct redis_store *store = self->op.store;
    bool current = self->changes_at_page == store->queue_changes;
    bool whole = current && self->op.status == STORE_OK;
    for (const struct row *row = rows; row < rows + count; row++) {
        struct known_queue *queue = queues_find(store, row->queue.name);
        if (queue == NULL || row->version > queue->version ||
            (whole && row->version < queue->version)) {
            if ((self->with_settings || row->version == 0) &&
                (queue != NULL || self->deletions_at_page == store->queue_deletions)) {
                self->met_new |= queue == NULL;
                learn(store, row->queue.name, row->version, row->queue.settings);
            } else {
                store->refresh_again = true;
            }
        } else if (!current && row->version < queue->version) {
            store->refresh_wanted = true;
        }
        if ((queue = queues_find(store, row->queue.name)) != NULL) {
            queue->found = true;
        }
    }
}

static void unlearn_unfound(const struct queue_op *self)
{
    struct redis_store *store = self->op.store;
    bool whole = self->changes_at_start == store->queue_changes && self->op.status == STORE_OK;
    struct buffer gone = {0};
    for (uint64_t cursor = 0;
         (cursor = hashtable_scan(store->queues, cursor, note_if_gone, &gone)) != 0;) {
    }
    for (struct slice rest = buffer_slice(&gone), name; whole && slice_next(&rest, &name);) {
        unlearn(store, name);
    }
    store->refresh_wanted |=
        gone.failed || (gone.size > 0 && !whole && self->op.status == STORE_OK);
    buffer_free(&gone);
}

static void ask_for_refresh(struct queue_op *self)
{
    struct redis_store *store = self->op.store;
    self->changes_at_page = store->queue_changes;
    self->deletions_at_page = store->queue_deletions;
    ask_all(&self->op, self->after, self->with_settings, false);
}

static void on_refreshed(struct op *op)
{
    struct queue_op *self = (struct queue_op *)op;
    struct redis_store *store = op->store;
    size_t count;
    const struct row *rows = merge_rows(op, &count);
    take_in(self, rows, count);
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        store->shard_states[shard].unlisted |= op->data.failed || op_reply(op, shard) == NULL;
    }
    if (count == page_size(store)) {
        self->after =
            slice_keep(self->after_room, sizeof self->after_room, rows[count - 1].queue.name);
        op_forget_replies(op);
        ask_for_refresh(self);
        op_go_on(op, on_refreshed);
        return;
    }
    unlearn_unfound(self);
    store->refreshing = false;
    if (self->met_new) {
        poll_shards(store, true); /* The last one has passed their jobs by. */
    }
    op_free(op);
    if (store->refresh_again) {
        queues_refresh(store, true);
    }
}

void queues_refresh(struct redis_store *store, bool with_settings)
{
    store->refresh_again = store->refreshing && (store->refresh_again || with_settings);
    struct queue_op *self = store->refreshing || store->closing
                                ? NULL
                                : op_new(&store->store, sizeof *self, (struct slice){0}, NULL);
    if (self != NULL) {
        self->with_settings = with_settings;
        self->changes_at_start = store->queue_changes;
        ask_for_refresh(self);
        store->refreshing = op_start(&self->op, on_refreshed);
        store->refresh_wanted = !store->refreshing;
    }
}

static void on_queues(struct op *op)
{
    size_t count;
    const struct row *rows = merge_rows(op, &count);
    struct store_queue *queues = malloc((count + 1) * sizeof *queues);
    size_t shown = 0;
    for (size_t i = 0; i < count && queues != NULL; i++) {
        if (op->name.size > 0 || !slice_equal(rows[i].queue.name, SCHEDULE_QUEUE)) {
            queues[shown++] = rows[i].queue;
        }
    }
    enum store_status status = queues == NULL ? STORE_UNAVAILABLE
                               : op->status == STORE_OK && shown == 0 && op->name.size > 0
                                   ? STORE_NOT_FOUND
                                   : op->status;
    op->on_queues(op->context, status, queues, status == STORE_OK ? shown : 0);
    free(queues);
    op_free(op);
}

static bool read_queues(struct store *store, struct slice name, struct slice after,
                        store_queues_fn *done, void *context)
{
    struct op *op = op_new(store, sizeof *op, name, context);
    if (op == NULL) {
        return false;
    }
    op->on_queues = done;
    ask_all(op, after, true, true);
    return op_start(op, on_queues);
}

static bool get_queue(struct store *store, struct slice name, store_queues_fn *done, void *context)
{
    return read_queues(store, name, (struct slice){0}, done, context);
}

static bool list_queues(struct store *store, struct slice after, store_queues_fn *done,
                        void *context)
{
    return read_queues(store, (struct slice){0}, after, done, context);
}

static void answer(struct op *op)
{
    bool changed = op->status == STORE_OK;
    op->on_answer(op->context,
                  &(struct store_answer){changed && ((struct queue_op *)op)->created ? STORE_CREATED
                                                                                     : op->status,
                                         changed, .position = -1});
    op_free(op);
}

static void spread(struct op *op)
{
    struct redis_store *store = op->store;
    store->queue_changes++;
    notify_queues_changed(store);
    op_rest(op, store->shards > 1 || store->others_listening > 0 ? SPREAD_MS : 0, answer);
}

static void on_copied(struct op *op)
{
    struct queue_op *self = (struct queue_op *)op;
    const struct known_queue *queue = queues_find(op->store, op->name);
    if (queue == NULL || queue->version < self->version) {
        learn(op->store, op->name, self->version, self->settings);
    }
    spread(op);
}

static void put_in_shard(struct queue_op *self, uint32_t shard, int64_t known_version)
{
    struct words words = op_function(self->op.store, shard, "put_queue");
    words_add(&words, self->op.name);
    words_add(&words, self->settings);
    words_add_number(&words, known_version);
    words_add_number(&words, self->version);
    op_call(&self->op, shard, &words);
}

static void on_versioned(struct op *op)
{
    struct queue_op *self = (struct queue_op *)op;
    const redisReply *reply = op_reply(op, 0);
    op->status =
        op->status != STORE_OK ? op->status : (enum store_status)reply_number(reply_at(reply, 0));
    if (op->status == STORE_CONFLICT) {
        learn(op->store, op->name, reply_number(reply_at(reply, 1)),
              reply_text(reply_at(reply, 2)));
    }
    if (op->status != STORE_OK) {
        answer(op);
        return;
    }
    self->version = reply_number(reply_at(reply, 1));
    for (uint32_t shard = 1; shard < op->store->shards; shard++) {
        put_in_shard(self, shard, 0);
    }
    op_go_on(op, on_copied);
}

static void on_limit_checked(struct op *op)
{
    struct queue_op *self = (struct queue_op *)op;
    size_t count;
    merge_rows(op, &count);
    if (op->status == STORE_OK && count == 0 && !queues_may_list(op->store, op->name)) {
        op->status = STORE_QUEUE_LIMIT;
    }
    if (op->status != STORE_OK) {
        answer(op);
        return;
    }
    self->created = count == 0;
    int64_t known_version = self->version;
    self->version = 0;
    put_in_shard(self, 0, known_version);
    op_go_on(op, on_versioned);
}

static bool put_queue(struct store *store, struct slice name, struct slice settings,
                      store_answer_fn *done, void *context)
{
    struct queue_op *self = op_new(store, sizeof *self, name, context);
    if (self == NULL) {
        return false;
    }
    const struct known_queue *queue = queues_find(self->op.store, name);
    self->op.on_answer = done;
    self->settings = settings;
    self->version = queue != NULL ? queue->version : 0;
    ask_all(&self->op, (struct slice){0}, false, false);
    return op_start(&self->op, on_limit_checked);
}

/* A job that came between keeps the queue, and its settings, alive in its own shard. */
static void on_deleted(struct op *op)
{
    for (uint32_t shard = 0; shard < op->store->shards && op->status == STORE_OK; shard++) {
        op->status = (enum store_status)reply_number(op_reply(op, shard));
    }
    if (op->status == STORE_OK) {
        unlearn(op->store, op->name);
    }
    spread(op);
}

static void on_counted(struct op *op)
{
    size_t count;
    const struct row *rows = merge_rows(op, &count);
    if (op->status == STORE_OK &&
        (count == 0 || rows->queue.counts[JOB_SCHEDULED] + rows->queue.counts[JOB_RUNNING] > 0)) {
        op->status = count == 0 ? STORE_NOT_FOUND : STORE_CONFLICT;
    }
    if (op->status != STORE_OK) {
        answer(op);
        return;
    }
    for (uint32_t shard = 0; shard < op->store->shards; shard++) {
        struct words words = op_function(op->store, shard, "delete_queue");
        words_add(&words, op->name);
        op_call(op, shard, &words);
    }
    op_go_on(op, on_deleted);
}

static bool delete_queue(struct store *store, struct slice name, store_answer_fn *done,
                         void *context)
{
    struct queue_op *self = op_new(store, sizeof *self, name, context);
    if (self == NULL) {
        return false;
    }
    self->op.on_answer = done;
    ask_all(&self->op, (struct slice){0}, false, true);
    return op_start(&self->op, on_counted);
}

void redis_install_queues(struct store *store)
{
    store->get_queue = get_queue;
    store->list_queues = list_queues;
    store->put_queue = put_queue;
    store->delete_queue = delete_queue;
}
