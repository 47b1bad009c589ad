/* Moving a job, running it again, and erasing it. */
#include "queue/job/history.h"
#include "queue/job/search.h"
#include "queue/scheduler/edit.h"

/* 2001-01-01. A shift stops here, as nothing earlier is taken for a time. */
#define EARLIEST_MS INT64_C(978307200000)

struct change_edit {
    struct edit edit;
    struct job_change change;
};

struct retry_edit {
    struct edit edit;
    struct job_retry *retry;
};

static enum edit_result apply_change(struct edit *edit, struct job *job, int64_t now_ms)
{
    const struct job_change *change = &((const struct change_edit *)edit)->change;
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
        bool forced = job->status.forced && at_ms <= now_ms; /* A later time takes a retry back. */
        job_schedule(job, job->spec.due_at_ms);
        job->status.forced = forced;
    }
    if (change->body_kind != JOB_BODY_NONE) {
        job->spec.body_kind = change->body_kind;
        job->spec.body = change->body;
    }
    return EDIT_MADE;
}

/* A time that is still ahead was stamped before the clock stepped back, and so is no recent one. */
static bool tried_since(const struct job *job, int64_t since_ms, int64_t now_ms)
{
    struct history history;
    history_decode(job->history, &history);
    int64_t ended_ms = job->status.finished_at_ms;
    int64_t began_ms = history.count > 0 ? history.attempts[history.count - 1].started_at_ms : -1;
    int64_t until_ms = now_ms + CLOCK_STEP_LEAST_MS;
    return (ended_ms > since_ms && ended_ms <= until_ms) ||
           (began_ms >= since_ms && began_ms <= until_ms);
}

/* Corrects the job's spec, and says whether the retry takes the job. */
static enum edit_result judge_retry(struct job_retry *retry, struct job *job, int64_t now_ms,
                                    struct buffer *room)
{
    retry->corrected = CORRECTION_NEEDLESS;
    if (job->status.state == JOB_RUNNING || job->status.placeholder ||
        (retry->states != 0 && (retry->states & 1U << job->status.state) == 0) ||
        (retry->filter != NULL && !search_matches(job, retry->filter))) {
        return EDIT_REFUSED;
    }
    if (retry->correction != NULL) {
        retry->corrected = correction_apply(retry->correction, &job->spec, room);
    }
    if (retry->corrected != CORRECTION_NEEDLESS) {
        return retry->corrected == CORRECTION_MADE        ? EDIT_MADE
               : retry->corrected == CORRECTION_NO_MEMORY ? EDIT_FAILED
                                                          : EDIT_REFUSED;
    }
    bool is_due = job->status.state == JOB_SCHEDULED && job->status.run_at_ms <= now_ms;
    return retry->filter != NULL && (is_due || tried_since(job, retry->began_ms, now_ms))
               ? EDIT_NEEDLESS
               : EDIT_MADE;
}

bool job_edits_would_retry(struct job_retry *retry, const struct job *job, int64_t now_ms)
{
    struct job copy = *job;
    struct buffer room = {0};
    enum edit_result result = judge_retry(retry, &copy, now_ms, &room);
    buffer_free(&room);
    return result == EDIT_MADE;
}

static enum edit_result apply_retry(struct edit *edit, struct job *job, int64_t now_ms)
{
    struct job_retry plain = {0};
    struct job_retry *retry = ((struct retry_edit *)edit)->retry;
    retry = retry != NULL ? retry : &plain;
    enum edit_result result = judge_retry(retry, job, now_ms, &edit->scratch);
    if (result != EDIT_MADE) {
        return result;
    }
    bool is_due = job->status.state == JOB_SCHEDULED && job->status.run_at_ms <= now_ms;
    if (job->status.state != JOB_SCHEDULED) {
        job->status.attempts = 0;
        job->history = (struct slice){0};
        job->spec.due_at_ms = now_ms;
        create_webhook_id(&edit->scheduler->creator, &job->spec);
    } else if (job->spec.due_at_ms > now_ms) {
        job->spec.due_at_ms = now_ms;
    }
    /* A bulk retry would flood what is backed off. */
    bool forced = retry->filter == NULL || job->status.forced;
    job_schedule(job, is_due ? job->status.run_at_ms : now_ms);
    job->status.forced = forced;
    return EDIT_MADE;
}

static enum edit_result apply_erase(struct edit *edit, struct job *job, int64_t now_ms)
{
    (void)edit;
    (void)now_ms;
    return job->status.state == JOB_RUNNING ? EDIT_REFUSED : EDIT_ERASED;
}

bool scheduler_change(struct scheduler *scheduler, struct slice id, const struct job_change *change,
                      store_answer_fn *done, void *context)
{
    struct change_edit block = {{scheduler, apply_change, done, context, .scope = change->scope},
                                *change};
    return edit_start(&block.edit, sizeof block, id, &block.change.body);
}

bool scheduler_retry(struct scheduler *scheduler, struct slice id, struct job_retry *retry,
                     store_answer_fn *done, void *context)
{
    struct retry_edit block = {{scheduler, apply_retry, done, context}, retry};
    block.edit.scope = retry != NULL ? retry->scope : block.edit.scope;
    return edit_start(&block.edit, sizeof block, id, NULL);
}

bool scheduler_erase(struct scheduler *scheduler, struct slice id, struct slice scope,
                     store_answer_fn *done, void *context)
{
    struct edit block = {scheduler, apply_erase, done, context, .scope = scope};
    return edit_start(&block, sizeof block, id, NULL);
}
