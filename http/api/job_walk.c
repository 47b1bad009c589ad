#include "http/api/job_walk.h"

#include <stdlib.h>

#include "queue/job/search.h"

enum {
    PART_JOBS = 250,
    READ_JOBS_MAX = 10000,
    READ_BYTES_MAX = 64 << 20
};

struct walk {
    struct store *store;
    const struct job_visitor *visitor;
    void *context;
    struct store_range range;
    size_t left; /* To visit. */
    size_t jobs_read;
    size_t bytes_read;
    char last_id[JOB_ID_MAX];
    char filter_bytes[];
};

static store_page_fn on_part;

static bool read_part(struct walk *self)
{
    bool few = self->left < PART_JOBS && !search_wanted(&self->range.filter);
    self->range.limit = few ? self->left : PART_JOBS;
    return self->store->range(self->store, &self->range, on_part, self);
}

static void on_part(void *context, const struct store_page *part)
{
    struct walk *self = context;
    const struct job_visitor *visitor = self->visitor;
    size_t taken = 0;
    while (taken < part->count && self->left > 0) {
        const struct job *job = &part->jobs[taken++];
        if (search_matches(job, &self->range.filter)) {
            self->left = visitor->visit(self->context, job) ? self->left - 1 : 0;
        }
        self->bytes_read += job->spec.body.size + job->spec.delivery.url.size +
                            job->spec.delivery.headers.size + job->history.size;
        self->range.after.time_ms = job_sort_time(&job->status);
        self->range.after.id = slice_keep(self->last_id, sizeof self->last_id, job->id);
    }
    self->jobs_read += taken;
    bool more = part->more || taken < part->count || part->status != STORE_OK;
    if (part->status == STORE_OK && more && self->left > 0 && self->jobs_read < READ_JOBS_MAX &&
        self->bytes_read < READ_BYTES_MAX &&
        (visitor->go_on == NULL || visitor->go_on(self->context)) && read_part(self)) {
        return;
    }
    visitor->done(self->context, part->status, more ? &self->range.after : NULL);
    free(self);
}

bool job_walk_start(struct store *store, const struct store_range *range, size_t limit,
                    const struct job_visitor *visitor, void *context)
{
    struct walk *self = malloc(sizeof *self + job_filter_size(&range->filter));
    if (self == NULL) {
        return false;
    }
    *self = (struct walk){store, visitor, context, *range, limit};
    job_filter_keep(&self->range.filter, self->filter_bytes);
    self->range.after.id = slice_keep(self->last_id, sizeof self->last_id, range->after.id);
    if (!read_part(self)) {
        free(self);
        return false;
    }
    return true;
}
