/* Moving and re-running a job: read it, work out the new one, and put that if nothing came between.
 */
#include "queue/scheduler_state.h"

#include <stdlib.h>
#include <string.h>

#include "queue/history.h"

/* Each round lets one of the edits that race for a job through. */
enum {
    ROUNDS_MAX = 1000
};

/* 2001-01-01. A shift stops here, as nothing earlier is taken for a time. */
#define EARLIEST_MS INT64_C(978307200000)

enum edit_result {
    EDIT_MADE,
    EDIT_NEEDLESS,
    EDIT_REFUSED
};

struct edit {
    struct scheduler *scheduler;
    enum edit_result (*apply)(struct edit *edit, struct job *job, int64_t now_ms);
    struct job_change change;
    const struct job_filter *filter;
    int64_t began_ms;
    struct job *edited;
    int rounds;
    store_answer_fn *done;
    void *context;
    char body[]; /* The change's. */
};

static enum edit_result apply_change(struct edit *edit, struct job *job, int64_t now_ms)
{
    const struct job_change *change = &edit->change;
    if (job->status.state != JOB_SCHEDULED ||
        (change->body_kind != JOB_BODY_NONE && !job_takes_body(&job->spec))) {
        return EDIT_REFUSED;
    }
    if (change->move != MOVE_NOT) {
        int64_t at_ms = change->time_ms + (change->move == MOVE_BY ? job->status.run_at_ms : 0);
        if (change->move == MOVE_BY && at_ms > now_ms + JOB_AHEAD_MAX_MS) {
            return EDIT_REFUSED;
        }
        job->spec.due_at_ms = at_ms > EARLIEST_MS ? at_ms : EARLIEST_MS;
        job_schedule(job, job->spec.due_at_ms);
    }
    if (change->body_kind != JOB_BODY_NONE) {
        job->spec.body_kind = change->body_kind;
        job->spec.body = change->body;
    }
    return EDIT_MADE;
}

static bool tried_since(const struct job *job, int64_t since_ms)
{
    struct history history;
    history_decode(job->history, &history);
    return job->status.finished_at_ms > since_ms ||
           (history.count > 0 && history.attempts[history.count - 1].started_at_ms >= since_ms);
}

static enum edit_result apply_retry(struct edit *edit, struct job *job, int64_t now_ms)
{
    if (job->status.state == JOB_RUNNING || job->status.placeholder ||
        (edit->filter != NULL &&
         (!job_matches(job, edit->filter) || tried_since(job, edit->began_ms)))) {
        return EDIT_REFUSED;
    }
    if (job->status.state != JOB_SCHEDULED) {
        job->status.attempts = 0;
        job->history = (struct slice){0};
        job->spec.due_at_ms = now_ms;
        scheduler_new_webhook_id(edit->scheduler, &job->spec);
    } else if (job->status.run_at_ms <= now_ms) {
        return EDIT_NEEDLESS;
    } else if (job->spec.due_at_ms > now_ms) {
        job->spec.due_at_ms = now_ms;
    }
    job_schedule(job, now_ms);
    return EDIT_MADE;
}

static void finish(struct edit *edit, const struct store_answer *answer)
{
    edit->done(edit->context, answer);
    free(edit->edited);
    free(edit);
}

/* Takes the answer to a get, or to a put, which brings the newer job if it came too late. */
static void on_answer(void *context, const struct store_answer *answer)
{
    struct edit *edit = context;
    if (answer->changed || answer->job == NULL) {
        finish(edit, answer);
        return;
    }
    struct scheduler *scheduler = edit->scheduler;
    struct job job = *answer->job;
    enum edit_result result =
        edit->apply(edit, &job, scheduler->runtime->wall_ms(scheduler->runtime));
    if (result != EDIT_MADE) {
        enum store_status status = result == EDIT_REFUSED ? STORE_CONFLICT : STORE_OK;
        finish(edit, &(struct store_answer){status, false, answer->job, -1});
        return;
    }
    free(edit->edited);
    edit->edited = ++edit->rounds <= ROUNDS_MAX ? job_copy(&job) : NULL;
    if (edit->edited == NULL ||
        !scheduler->store->put(scheduler->store, edit->edited, PUT_UPDATE, on_answer, edit)) {
        finish(edit, &(struct store_answer){.status = STORE_UNAVAILABLE, .position = -1});
    }
}

static bool start(struct slice id, struct edit wanted)
{
    struct slice body = wanted.change.body;
    struct edit *edit = malloc(sizeof *edit + body.size);
    if (edit == NULL) {
        return false;
    }
    *edit = wanted;
    if (body.size > 0) {
        edit->change.body.data = memcpy(edit->body, body.data, body.size);
    }
    struct store *store = edit->scheduler->store;
    if (!store->get(store, id, on_answer, edit)) {
        free(edit);
        return false;
    }
    return true;
}

bool scheduler_change(struct scheduler *scheduler, struct slice id, const struct job_change *change,
                      store_answer_fn *done, void *context)
{
    return start(id,
                 (struct edit){scheduler, apply_change, *change, .done = done, .context = context});
}

bool scheduler_retry_matching(struct scheduler *scheduler, struct slice id,
                              const struct job_filter *filter, int64_t began_ms,
                              store_answer_fn *done, void *context)
{
    return start(id, (struct edit){scheduler, apply_retry, .filter = filter, .began_ms = began_ms,
                                   .done = done, .context = context});
}

bool scheduler_retry(struct scheduler *scheduler, struct slice id, store_answer_fn *done,
                     void *context)
{
    return scheduler_retry_matching(scheduler, id, NULL, 0, done, context);
}
