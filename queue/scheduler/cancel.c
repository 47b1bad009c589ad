/*
 * Cancelling a job for a caller who has a scope. The job is read first, and changed only at the
 * revision that was seen to be the caller's. A placeholder keeps the scope of whoever asked for it,
 * so that it cancels no create in other queues.
 */
#include "queue/scheduler/state.h"

#include <stdlib.h>

#include "queue/job/scope.h"

struct cancelling {
    struct job placeholder; /* With the id and the scope, whether or not it is ever stored. */
    struct store *store;
    int64_t until_ms; /* 0 if the cancel is not to be remembered. */
    store_answer_fn *done;
    void *context;
};

static void finish(struct cancelling *self, const struct store_answer *answer)
{
    self->done(self->context, answer);
    free(self);
}

static void finish_with(struct cancelling *self, enum store_status status, const struct job *job)
{
    finish(self, &(struct store_answer){status, false, job, -1});
}

static store_answer_fn on_found;

/* The store keeps a placeholder for longer by itself, but does not widen its scope. */
static void on_cancelled(void *context, const struct store_answer *answer)
{
    const struct job *job = answer->job;
    if (answer->status == STORE_CONFLICT || answer->status == STORE_NOT_FOUND ||
        (job != NULL && job->status.placeholder && scope_of_placeholder(job).size > 0)) {
        on_found(context, &(struct store_answer){answer->status, false, job, -1});
    } else {
        finish(context, answer);
    }
}

static void remember(struct cancelling *self, const struct job *old)
{
    struct job *placeholder = &self->placeholder;
    struct job_status *status = &placeholder->status;
    status->deadline_ms = self->until_ms;
    if (old != NULL) {
        *status = old->status;
        status->deadline_ms =
            status->deadline_ms > self->until_ms ? status->deadline_ms : self->until_ms;
        placeholder->spec.created_at_ms = old->spec.created_at_ms;
    }
    if (!self->store->put(self->store, placeholder, old != NULL ? PUT_UPDATE : PUT_KEEP, on_found,
                          self)) {
        finish_with(self, STORE_UNAVAILABLE, NULL);
    }
}

static void meet_placeholder(struct cancelling *self, const struct job *old)
{
    struct slice scope = scope_of_placeholder(&self->placeholder);
    bool own = scope_owns(scope, old);
    if (self->until_ms == 0) {
        finish_with(self, own ? STORE_OK : STORE_NOT_FOUND, own ? old : NULL);
    } else if (scope_includes(scope_of_placeholder(old), scope) &&
               old->status.deadline_ms >= self->until_ms) {
        finish_with(self, STORE_OK, old);
    } else if (own) {
        remember(self, old);
    } else {
        finish_with(self, STORE_CONFLICT, NULL);
    }
}

/* Takes the answer to a look-up, or to a write, which brings the newer job if it came too late. */
static void on_found(void *context, const struct store_answer *answer)
{
    struct cancelling *self = context;
    const struct job *job = answer->job;
    if (answer->status == STORE_NOT_FOUND && self->until_ms != 0) {
        remember(self, NULL);
    } else if (answer->changed || job == NULL) {
        finish(self, answer);
    } else if (job->status.placeholder) {
        meet_placeholder(self, job);
    } else if (!scope_owns(scope_of_placeholder(&self->placeholder), job)) {
        finish_with(self, STORE_NOT_FOUND, NULL);
    } else if (!self->store->cancel(
                   self->store,
                   &(struct store_cancel){.id = job->id, .if_revision = job->status.revision},
                   on_cancelled, self)) {
        finish_with(self, STORE_UNAVAILABLE, NULL);
    }
}

bool scheduler_cancel(struct scheduler *scheduler, struct slice id, int64_t remember_ms,
                      struct slice scope, store_answer_fn *done, void *context)
{
    struct store *store = scheduler->store;
    struct store_cancel cancel = {id, remember_ms};
    if (scope.size == 0 && remember_ms == 0) {
        return store->cancel(store, &cancel, done, context);
    }
    int64_t now_ms = scheduler->runtime->wall_ms(scheduler->runtime);
    struct job placeholder = {
        .id = id,
        .spec = {.body = scope, .created_at_ms = now_ms},
        .status = {JOB_CANCELLED, .placeholder = true, .finished_at_ms = now_ms},
    };
    struct cancelling *self = job_copy_within(&placeholder, sizeof *self);
    if (self == NULL) {
        return false;
    }
    self->store = store;
    self->until_ms = remember_ms > 0 ? now_ms + remember_ms : 0;
    self->done = done;
    self->context = context;
    bool started = scope.size == 0 ? store->cancel(store, &cancel, on_cancelled, self)
                                   : store->look_up(store, id, on_found, self);
    if (!started) {
        free(self);
    }
    return started;
}
