/* Ranges, scans and the timeline. A page's jobs are chosen by their headers, and then fetched. */
#include "queue/store/redis/walk.h"

#include <stdio.h>
#include <stdlib.h>

#define TIME_MAX_MS INT64_C(999999999999998)

enum {
    PAGE_BYTES = 256 * 1024,
    SCAN_JOBS = 100,
    SCAN_SHARD_SHIFT = 48
};

struct paging {
    struct op op; /* Its data is the headers. */
    struct store_range range;
    bool scanning;
    struct store_page page;
    char tag[JOB_KEY_TAG_MAX];
    char after_id[JOB_ID_MAX];
    struct buffer ids; /* Of the headers, once their replies are gone. */
    struct walk walk;
    struct walk_place places[];
};

static void start_range(struct paging *self);
static void on_range(struct op *op);

/* A job that has moved in the order since it was chosen is left for its new place. */
static bool read_fetched(const struct paging *self, const struct job_header *header,
                         struct job *job)
{
    const redisReply *reply = op_reply(&self->op, header->reply);
    size_t at = header->place;
    return job_record_read(reply_at(reply, at), reply_at(reply, at + 1), job) &&
           (self->scanning || self->range.by_id ||
            (job_sort_time(&job->status) == job_sort_time(&header->status) &&
             job_matches(job, &self->range.filter)));
}

static void on_fetched(struct op *op)
{
    struct paging *self = (struct paging *)op;
    size_t count;
    const struct job_header *headers = job_headers_of(op, &count);
    struct job *jobs = malloc((count + 1) * sizeof *jobs);
    op->status = jobs != NULL ? op->status : STORE_UNAVAILABLE;
    for (size_t i = 0; i < count && op->status == STORE_OK; i++) {
        struct job *job = &jobs[self->page.count];
        *job = (struct job){headers[i].id, .status = headers[i].status};
        self->page.count += self->range.brief || read_fetched(self, &headers[i], job);
    }
    bool again =
        op->status == STORE_OK && self->page.count == 0 && self->page.more && !self->scanning;
    if (!again) {
        self->page.status = op->status;
        self->page.jobs = jobs;
        op->on_page(op->context, &self->page);
    }
    free(jobs);
    if (again) {
        start_range(self);
        op_go_on(op, on_range);
    } else {
        buffer_free(&self->ids);
        op_free(op);
    }
}

static struct words begin_fetch(struct op *op, uint32_t shard)
{
    return op_function(op->store, shard, "fetch");
}

static void fetch(struct paging *self)
{
    struct op *op = &self->op;
    op->status = op->data.failed ? STORE_UNAVAILABLE : op->status;
    if (op->status == STORE_OK && !self->range.brief) {
        job_headers_call(op, begin_fetch, false);
    }
    op_go_on(op, on_fetched);
}

static void take_headers(struct op *op, uint32_t shard, const redisReply *reply)
{
    job_headers_read(reply, 1, shard, &op->data);
}

/* Keeps one more than a page. A job that was claimed between two calls may have come twice. */
static void keep_first_headers(struct paging *self)
{
    job_headers_sort(&self->op.data, self->range.descending);
    size_t count;
    struct job_header *headers = job_headers_of(&self->op, &count);
    size_t kept = 0;
    for (size_t i = 0; i < count && kept <= self->range.limit; i++) {
        kept -= kept > 0 && slice_equal(headers[kept - 1].id, headers[i].id) &&
                job_sort_time(&headers[kept - 1].status) == job_sort_time(&headers[i].status);
        headers[kept++] = headers[i];
    }
    self->op.data.size = kept * sizeof *headers;
}

static void forget_replies(struct paging *self)
{
    size_t count;
    struct job_header *headers = job_headers_of(&self->op, &count);
    struct buffer ids = {0};
    char *room = buffer_reserve(&ids, count * JOB_ID_MAX);
    if (room == NULL) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        headers[i].id = slice_keep(room, JOB_ID_MAX, headers[i].id);
        room += headers[i].id.size;
    }
    buffer_free(&self->ids);
    self->ids = ids;
    op_forget_replies(&self->op);
}

static struct words begin_range(struct op *op, uint32_t shard);

static void on_range(struct op *op)
{
    struct paging *self = (struct paging *)op;
    if (self->range.by_id) {
        job_headers_read(op_reply(op, 0), 0, 0, &op->data);
    } else {
        bool more = walk_take(&self->walk, op, take_headers);
        keep_first_headers(self);
        if (more) {
            forget_replies(self);
            walk_call(&self->walk, op, begin_range);
            op_go_on(op, on_range);
            return;
        }
    }
    size_t count;
    const struct job_header *headers = job_headers_of(op, &count);
    size_t kept = 0;
    for (size_t bytes = 0; kept < count && kept < self->range.limit && bytes < PAGE_BYTES; kept++) {
        bytes += self->range.brief ? 0 : headers[kept].size;
    }
    self->page.more = kept < count;
    op->data.size = kept * sizeof *headers;
    fetch(self);
}

static void add_bound(struct words *words, char kind, int64_t time_ms, struct slice id)
{
    char bound[32 + JOB_ID_MAX];
    time_ms = time_ms < 0 ? 0 : time_ms > TIME_MAX_MS ? TIME_MAX_MS : time_ms;
    size_t size = (size_t)snprintf(bound, sizeof bound, "%c%015lld", kind, (long long)time_ms);
    if (id.size > 0) {
        memcpy(bound + size, id.data, id.size);
    }
    words_add(words, (struct slice){bound, size + id.size});
}

/* Once a page's worth is known, no job beyond it is asked for. */
static struct words begin_range(struct op *op, uint32_t shard)
{
    const struct store_range *range = &((const struct paging *)op)->range;
    const struct job_filter *filter = &range->filter;
    struct store_cursor ends[] = {{filter->from_ms}, {filter->to_ms, SLICE("\xff")}};
    if (range->after.id.size > 0 && (range->descending ? range->after.time_ms <= filter->to_ms
                                                       : range->after.time_ms >= filter->from_ms)) {
        ends[range->descending] = range->after;
    }
    size_t count;
    const struct job_header *headers = job_headers_of(op, &count);
    if (count > range->limit) {
        const struct job_header *last = &headers[count - 1];
        ends[!range->descending] = (struct store_cursor){job_sort_time(&last->status), last->id};
    }
    struct words words = op_function(op->store, shard, "range");
    words_add(&words, filter->queue);
    words_add(&words, filter->tag);
    words_add_number(&words, filter->states);
    words_add_number(&words, range->descending);
    add_bound(&words, '(', ends[range->descending].time_ms, ends[range->descending].id);
    add_bound(&words, '(', ends[!range->descending].time_ms, ends[!range->descending].id);
    words_add_number(&words, (int64_t)range->limit + 1);
    words_add(&words, filter->scope);
    return words;
}

static void start_range(struct paging *self)
{
    struct op *op = &self->op;
    buffer_clear(&op->data);
    if (self->range.by_id) {
        struct words words = op_function(op->store, 0, "schedules");
        words_add(&words, self->range.after.id);
        words_add_number(&words, (int64_t)self->range.limit + 1);
        op_call(op, 0, &words);
        return;
    }
    self->walk =
        (struct walk){self->places, slice_equal(op->name, SCHEDULE_QUEUE) ? 1 : op->store->shards};
    memset(self->places, 0, self->walk.shards * sizeof *self->places);
    walk_call(&self->walk, op, begin_range);
}

static size_t places_size(const struct store *store)
{
    return ((const struct redis_store *)store)->shards * sizeof(struct walk_place);
}

static bool get_range(struct store *store, const struct store_range *range, store_page_fn *done,
                      void *context)
{
    struct paging *self =
        op_new(store, sizeof *self + places_size(store), range->filter.queue, context);
    if (self == NULL) {
        return false;
    }
    self->op.on_page = done;
    self->range = *range;
    self->range.filter.queue = self->op.name;
    self->range.filter.tag = slice_keep(self->tag, sizeof self->tag, range->filter.tag);
    self->range.after.id = slice_keep(self->after_id, sizeof self->after_id, range->after.id);
    start_range(self);
    return op_start(&self->op, on_range);
}

static void on_scanned(struct op *op)
{
    struct paging *self = (struct paging *)op;
    uint64_t shard = self->page.scan_cursor >> SCAN_SHARD_SHIFT;
    struct slice text = reply_text(reply_at(op_reply(op, 0), 0));
    uint64_t cursor = text.size > 0 ? strtoull(text.data, NULL, 10) : 0;
    job_headers_read(op_reply(op, 0), 1, (uint32_t)shard, &op->data);
    shard += cursor == 0;
    self->page.more = shard < op->store->shards;
    self->page.scan_cursor = shard << SCAN_SHARD_SHIFT | cursor;
    fetch(self);
}

static bool scan(struct store *store, uint64_t cursor, store_page_fn *done, void *context)
{
    struct paging *self = op_new(store, sizeof *self, (struct slice){0}, context);
    if (self == NULL) {
        return false;
    }
    self->op.on_page = done;
    self->scanning = true;
    self->page.scan_cursor = cursor;
    uint32_t shard = (uint32_t)(cursor >> SCAN_SHARD_SHIFT);
    struct words words = op_function(self->op.store, shard, "scan");
    words_add_number(&words, (int64_t)(cursor & ((UINT64_C(1) << SCAN_SHARD_SHIFT) - 1)));
    words_add_number(&words, SCAN_JOBS);
    op_call(&self->op, shard, &words);
    return op_start(&self->op, on_scanned);
}

struct counting {
    struct op op; /* Its data is the counts. */
    struct store_timeline timeline;
    struct walk walk;
    struct walk_place places[];
};

static struct words begin_timeline(struct op *op, uint32_t shard)
{
    const struct store_timeline *timeline = &((const struct counting *)op)->timeline;
    struct words words = op_function(op->store, shard, "timeline");
    words_add(&words, op->name);
    words_add_number(&words, timeline->from_ms);
    words_add_number(&words, timeline->to_ms);
    words_add_number(&words, timeline->step_ms);
    words_add(&words, timeline->scope);
    return words;
}

static void take_counts(struct op *op, uint32_t shard, const redisReply *reply)
{
    (void)shard;
    uint64_t *counts = (uint64_t *)op->data.data;
    for (size_t i = 1; reply_at(reply, i + 1) != NULL; i += 2) {
        size_t step = (size_t)reply_number(reply_at(reply, i));
        if (step < op->data.size / sizeof *counts) {
            counts[step] += (uint64_t)reply_number(reply_at(reply, i + 1));
        }
    }
}

static void on_counted(struct op *op)
{
    struct counting *self = (struct counting *)op;
    if (walk_take(&self->walk, op, take_counts)) {
        op_forget_replies(op);
        walk_call(&self->walk, op, begin_timeline);
        op_go_on(op, on_counted);
        return;
    }
    op->on_counts(op->context, op->status, (const uint64_t *)op->data.data,
                  op->status == STORE_OK ? op->data.size / sizeof(uint64_t) : 0);
    op_free(op);
}

static bool get_timeline(struct store *store, const struct store_timeline *timeline,
                         store_counts_fn *done, void *context)
{
    struct counting *self =
        op_new(store, sizeof *self + places_size(store), timeline->queue, context);
    if (self == NULL) {
        return false;
    }
    struct op *op = &self->op;
    op->on_counts = done;
    self->timeline = *timeline;
    self->walk = (struct walk){self->places, op->store->shards};
    for (int64_t at_ms = timeline->from_ms; at_ms < timeline->to_ms; at_ms += timeline->step_ms) {
        buffer_append(&op->data, &(uint64_t){0}, sizeof(uint64_t));
    }
    if (!op->data.failed) {
        walk_call(&self->walk, op, begin_timeline);
    }
    return op_start(op, on_counted);
}

void redis_install_pages(struct store *store)
{
    store->range = get_range;
    store->scan = scan;
    store->timeline = get_timeline;
}
