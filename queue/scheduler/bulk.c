/*
 * Cancelling, re-running or deleting many jobs. A slice starts when the one before it is stored,
 * and a job is changed only at a revision that was seen to match.
 */
#include "queue/scheduler/state.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "queue/base/wire.h"
#include "queue/job/search.h"

/* Finding a page may look at every queue, so one serves several slices. */
enum {
    PAGE_JOBS = 384,
    CANCEL_SLICE = 128,
    READING_SLICE = 64 /* Each of its jobs is held in memory, payload and all. */
};

struct bulk {
    struct scheduler *scheduler;
    enum bulk_action action;
    bulk_done_fn *done;
    void *context;

    bool dry_run;
    bool by_ids;
    struct slice ids;   /* Those still to do. */
    struct buffer page; /* Each job's id and revision. */
    struct wire_reader page_left;
    struct store_range range;
    char last_id[JOB_ID_MAX];
    bool more_pages;
    struct job_retry retry;
    struct correction *correction;

    size_t pending;
    enum store_status status;
    uint64_t count;
    char bytes[]; /* The ids, and the filter's texts. */
};

static bool start_slice(struct bulk *bulk);

static void free_bulk(struct bulk *bulk)
{
    buffer_free(&bulk->page);
    free(bulk->correction);
    free(bulk);
}

static void track(struct bulk *bulk, bool started)
{
    if (started) {
        bulk->pending++;
    } else {
        bulk->status = STORE_UNAVAILABLE;
    }
}

static void step_done(struct bulk *bulk, enum store_status status)
{
    if (status != STORE_OK && status != STORE_NOT_FOUND && status != STORE_CONFLICT) {
        bulk->status = status;
    }
    if (--bulk->pending > 0) {
        return;
    }
    bool more = bulk->ids.size > 0 || bulk->page_left.rest.size > 0 || bulk->more_pages;
    if (bulk->status == STORE_OK && more && bulk->scheduler->stopping) {
        bulk->status = STORE_UNAVAILABLE;
    }
    if (bulk->status != STORE_OK || !more || !start_slice(bulk)) {
        bulk->done(bulk->context, bulk->status, bulk->count);
        free_bulk(bulk);
    }
}

static void on_retried(void *context, const struct store_answer *answer)
{
    struct bulk *bulk = context;
    bulk->count += answer->changed;
    step_done(bulk, answer->status);
}

static bool narrows(const struct job_filter *filter)
{
    return job_filter_size(filter) > 0 || search_wanted(filter) || filter->states != 0 ||
           filter->from_ms > 0 || filter->to_ms != INT64_MAX || filter->scope.size > 0;
}

/* Whether the action would change a job that the filter has chosen. */
static bool would_change(struct bulk *bulk, const struct job *job)
{
    struct runtime *runtime = bulk->scheduler->runtime;
    switch (bulk->action) {
    case BULK_CANCEL:
        return !job_state_ended(job->status.state) && !job->status.cancel_requested;
    case BULK_DELETE:
        return job->status.state != JOB_RUNNING;
    default: /* A real retry decides once it has read the job. */
        return !bulk->dry_run ||
               job_edits_would_retry(&bulk->retry, job, runtime->wall_ms(runtime));
    }
}

static void cancel_at(struct bulk *bulk, const struct job *job);

static void on_found(void *context, const struct store_answer *answer)
{
    struct bulk *bulk = context;
    const struct job *job = answer->job;
    const struct job_filter *filter = &bulk->range.filter;
    if (job != NULL && (!narrows(filter) || search_matches(job, filter)) &&
        would_change(bulk, job)) {
        if (bulk->dry_run) {
            bulk->count++;
        } else {
            cancel_at(bulk, job);
        }
    }
    step_done(bulk, answer->status);
}

static void on_cancelled(void *context, const struct store_answer *answer)
{
    struct bulk *bulk = context;
    struct store *store = bulk->scheduler->store;
    bulk->count += answer->changed;
    if (answer->status == STORE_CONFLICT) {
        track(bulk, store->look_up(store, answer->job->id, on_found, bulk));
    }
    step_done(bulk, answer->status);
}

static void cancel_at(struct bulk *bulk, const struct job *job)
{
    struct store *store = bulk->scheduler->store;
    struct store_cancel cancel = {.id = job->id,
                                  .if_revision = job->status.revision,
                                  .brief = true,
                                  .forget = bulk->action == BULK_DELETE};
    track(bulk, store->cancel(store, &cancel, on_cancelled, bulk));
}

static void on_page(void *context, const struct store_page *page)
{
    struct bulk *bulk = context;
    bulk->more_pages = page->more;
    buffer_clear(&bulk->page);
    for (size_t i = 0; i < page->count; i++) {
        const struct job *job = &page->jobs[i];
        bool chosen = (bulk->range.brief || search_matches(job, &bulk->range.filter)) &&
                      would_change(bulk, job);
        if (chosen && bulk->dry_run) {
            bulk->count++;
        } else if (chosen) {
            wire_put_bytes(&bulk->page, job->id);
            wire_put_number(&bulk->page, job->status.revision);
        }
        memcpy(bulk->last_id, job->id.data, job->id.size);
        bulk->range.after =
            (struct store_cursor){job_sort_time(&job->status), {bulk->last_id, job->id.size}};
    }
    bulk->page_left = (struct wire_reader){.rest = buffer_slice(&bulk->page)};
    step_done(bulk, bulk->page.failed ? STORE_UNAVAILABLE : page->status);
}

static bool take_job(struct bulk *bulk, struct job *job)
{
    *job = (struct job){0};
    if (bulk->page_left.rest.size == 0) {
        return slice_next(&bulk->ids, &job->id);
    }
    job->id = wire_get_bytes(&bulk->page_left);
    job->status.revision = wire_get_number(&bulk->page_left);
    return true;
}

/* False if nothing was started. */
static bool start_slice(struct bulk *bulk)
{
    struct store *store = bulk->scheduler->store;
    if (!bulk->by_ids && bulk->page_left.rest.size == 0) {
        track(bulk, store->range(store, &bulk->range, on_page, bulk));
        return bulk->pending > 0;
    }
    bool reads = bulk->action == BULK_RETRY ||
                 (bulk->by_ids && (bulk->dry_run || narrows(&bulk->range.filter)));
    struct job job;
    for (int left = reads ? READING_SLICE : CANCEL_SLICE; left > 0 && take_job(bulk, &job);
         left--) {
        if (bulk->action == BULK_RETRY && !bulk->dry_run) {
            track(bulk, scheduler_retry(bulk->scheduler, job.id, &bulk->retry, on_retried, bulk));
        } else if (reads) {
            track(bulk, store->look_up(store, job.id, on_found, bulk));
        } else {
            cancel_at(bulk, &job);
        }
    }
    return bulk->pending > 0;
}

bool scheduler_bulk(struct scheduler *scheduler, const struct bulk_request *request,
                    bulk_done_fn *done, void *context)
{
    const struct job_filter *filter = &request->filter;
    enum bulk_action action = request->action;
    assert(request->ids.size > 0 || narrows(filter));
    struct bulk *bulk = malloc(sizeof *bulk + request->ids.size + job_filter_size(filter));
    if (bulk == NULL) {
        return false;
    }
    *bulk =
        (struct bulk){scheduler, action, done, context, request->dry_run, request->ids.size > 0};
    bool reads = search_wanted(filter) || (bulk->dry_run && action == BULK_RETRY);
    bulk->range = (struct store_range){.filter = *filter, .limit = PAGE_JOBS, .brief = !reads};
    char *room = bulk->bytes;
    bulk->ids = slice_move(&room, request->ids);
    job_filter_keep(&bulk->range.filter, room);
    if (!bulk->by_ids && filter->states == 0) {
        bulk->range.filter.states =
            action == BULK_CANCEL ? 1U << JOB_SCHEDULED | 1U << JOB_RUNNING : 1U << JOB_FAILED;
    }
    bulk->correction = correction_copy(&request->correction);
    bulk->retry = (struct job_retry){bulk->correction, .filter = &bulk->range.filter,
                                     .began_ms = scheduler->runtime->wall_ms(scheduler->runtime)};
    if (bulk->correction == NULL || !start_slice(bulk)) {
        free_bulk(bulk);
        return false;
    }
    return true;
}
