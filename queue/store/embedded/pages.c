/* Pages of jobs: ranges, scans, and the endings that owe a callback. */
#include "queue/store/embedded/state.h"

#include <stdlib.h>

#include "queue/store/embedded/index/owed.h"
#include "queue/store/embedded/index/shortlist.h"

enum {
    PAGE_BYTES = 256 * 1024,
    SCAN_JOBS = 128,
    OWED_JOBS = 256,
    SCAN_STEPS = 256,
    TURN_QUEUES = 128
};

static void answer_page(struct operation *operation, const struct job *jobs)
{
    struct store_page page = {operation->status, jobs,
                              jobs != NULL ? operation_count(operation) : 0, operation->more,
                              (uint64_t)operation->number};
    operation->on_page(operation->context, &page);
}

static struct operation *new_page(struct store *store, store_page_fn *done, void *context)
{
    struct operation *operation = operation_new(store, (struct slice){0}, context);
    if (operation != NULL) {
        operation->answer = answer_page;
        operation->on_page = done;
    }
    return operation;
}

/* False if the page is full. */
static bool add_to_page(struct operation *operation, const struct store_range *range,
                        const struct skipnode *job)
{
    operation->more =
        operation_count(operation) >= range->limit || operation->snapshot_bytes >= PAGE_BYTES;
    return !operation->more && operation_snapshot(operation, job, range->brief) != NULL;
}

/* Releases the merge. The shortlist may be NULL. */
static void fill_from(struct operation *operation, struct merge *merge,
                      const struct shortlist *shortlist)
{
    for (struct skipnode *job; (job = merge_next(merge)) != NULL &&
                               (shortlist == NULL || shortlist_covers(shortlist, job)) &&
                               add_to_page(operation, merge->range, job);) {
    }
    operation->status = merge->failed ? STORE_UNAVAILABLE : operation->status;
    merge_release(merge);
}

static void fill_by_id(struct operation *operation, const struct store_range *range)
{
    const struct skipnode *job = schedule_ids_job_after(operation->store, range->after.id);
    while (job != NULL && add_to_page(operation, range, job)) {
        job = schedule_ids_job_after(operation->store, entry_id(job));
    }
}

/* A range over more queues than one turn of the loop can look at. */
struct wide_range {
    struct store_range range;
    char tag[JOB_KEY_TAG_MAX + 1];
    char after_id[JOB_ID_MAX];
    struct shortlist shortlist;
    store_page_fn *done;
    void *context;
};

static void end_wide(struct wide_range *self)
{
    shortlist_release(&self->shortlist);
    free(self);
}

/* False if the jobs on the shortlist have all gone, and others lie beyond it. */
static bool fill_from_shortlist(struct wide_range *self, struct operation *page)
{
    struct merge merge;
    shortlist_start_merge(&self->shortlist, &merge);
    fill_from(page, &merge, &self->shortlist);
    page->more |= self->shortlist.partial;
    return operation_count(page) > 0 || !page->more || page->status != STORE_OK;
}

static void go_on_wide(struct operation *turn, const struct job *jobs)
{
    (void)jobs;
    struct wide_range *self = turn->context;
    struct store *store = &turn->store->store;
    struct operation *next =
        turn->status == STORE_OK ? new_page(store, self->done, self->context) : NULL;
    if (next == NULL) {
        self->done(self->context, &(struct store_page){STORE_UNAVAILABLE});
        end_wide(self);
        return;
    }
    if (shortlist_is_done(&self->shortlist)) {
        if (fill_from_shortlist(self, next)) {
            operation_finish(next);
            end_wide(self);
            return;
        }
        shortlist_start_again(&self->shortlist);
    }
    next->status = shortlist_look(&self->shortlist, TURN_QUEUES) ? STORE_OK : STORE_UNAVAILABLE;
    operation_take_turn(next, go_on_wide, self);
}

static bool start_wide(struct operation *operation, const struct store_range *range)
{
    struct wide_range *self = malloc(sizeof *self);
    if (self == NULL) {
        return false;
    }
    *self = (struct wide_range){*range, .done = operation->on_page, .context = operation->context};
    self->range.filter.tag = slice_keep(self->tag, sizeof self->tag, range->filter.tag);
    self->range.after.id = slice_keep(self->after_id, sizeof self->after_id, range->after.id);
    if (!shortlist_init(&self->shortlist, &operation->store->index, &self->range)) {
        end_wide(self);
        return false;
    }
    operation_take_turn(operation, go_on_wide, self);
    return true;
}

static bool get_range(struct store *store, const struct store_range *range, store_page_fn *done,
                      void *context)
{
    struct operation *operation = new_page(store, done, context);
    if (operation == NULL) {
        return false;
    }
    struct index *index = &operation->store->index;
    if (range->by_id) {
        fill_by_id(operation, range);
    } else if (range->filter.queue.size > 0 || index->queue_slots <= TURN_QUEUES) {
        struct merge merge;
        merge_start(&merge, index, range);
        fill_from(operation, &merge, NULL);
    } else if (start_wide(operation, range)) {
        return true;
    } else {
        operation->status = STORE_UNAVAILABLE;
    }
    operation_finish(operation);
    return true;
}

static void visit_job(void *operation, void *job)
{
    operation_snapshot(operation, job, false);
}

static bool scan(struct store *store, uint64_t cursor, store_page_fn *done, void *context)
{
    struct operation *operation = new_page(store, done, context);
    if (operation == NULL) {
        return false;
    }
    int steps = 0;
    do {
        cursor = hashtable_scan(operation->store->index.jobs, cursor, visit_job, operation);
    } while (cursor != 0 && ++steps < SCAN_STEPS && operation_count(operation) < SCAN_JOBS &&
             operation->snapshot_bytes < PAGE_BYTES);
    operation->more = cursor != 0;
    operation->number = (int64_t)cursor;
    operation_finish(operation);
    return true;
}

static bool list_owed(struct store *store, struct store_ending after, bool thorough,
                      store_page_fn *done, void *context)
{
    (void)thorough;
    struct operation *operation = new_page(store, done, context);
    if (operation == NULL) {
        return false;
    }
    const struct index *index = &operation->store->index;
    const struct skipnode *owed = owed_after(index, after);
    for (; owed != NULL && operation_count(operation) < OWED_JOBS &&
           operation->snapshot_bytes < PAGE_BYTES && operation->status == STORE_OK;
         owed = skipnode_next(owed)) {
        struct record now;
        struct place spec;
        if (owed_describe(index, owed, &now, &spec)) {
            operation_snapshot_of(operation, &now, spec);
        }
    }
    operation->more = owed != NULL;
    operation_finish(operation);
    return true;
}

void pages_install(struct store *store)
{
    store->range = get_range;
    store->scan = scan;
    store->list_owed = list_owed;
}
