#include "queue/worker/attempts.h"

#include <stdlib.h>
#include <sys/queue.h>

#include "queue/job/retry.h"

enum {
    SETTLE_RETRY_MS = 250,
    SENDS_MAX = 2 /* The second covers a kept connection that the receiver had just given up. */
};

struct run {
    struct attempts *owner;
    LIST_ENTRY(run) link;
    void *queue; /* NULL while it holds no slot. */
    struct slot slot;
    uint64_t offered_route;
    struct job *job;
    struct buffer history;
    int64_t sent_mono_ms;
    struct send_terms terms; /* No sends are allowed once it is displaced. */
    bool url_borrowed;       /* From its queue. */
    bool recovering;
    void (*stalled)(
        struct run *run); /* The step that failed, for want of memory or of the store. */

    /* What that step needs, and could not get memory for. */
    struct send_outcome outcome;
    int64_t duration_ms;
    uint64_t revision;
    size_t text_size;
    char text[JOB_ID_MAX]; /* The id while it has no job, and else the outcome's error. */
};

struct attempts {
    struct runtime *runtime;
    struct store *store;
    struct sender *sender;
    struct parking *parking;
    struct attempts_hooks hooks;
    LIST_HEAD(, run) runs;
    struct hashtable *sending;    /* Runs by their job's id, until it is displaced. */
    struct hashtable *recovering; /* Likewise, those of jobs that have lapsed. */
    struct run *reserved;
    struct timer *retry_timer;
    bool retrying;

    struct timer *stop_timer;
    bool past_grace;
    void (*stopped)(void *context);
    void *stopped_context;
};

static const void *run_key(const void *run, size_t *size)
{
    struct slice id = ((const struct run *)run)->job->id;
    *size = id.size;
    return id.data;
}

static void free_run(struct run *run)
{
    LIST_REMOVE(run, link);
    free(run->job);
    buffer_free(&run->history);
    free(run);
}

static void release_slot(struct run *run, const struct send_outcome *outcome)
{
    if (run->queue != NULL) {
        parking_release(run->owner->parking, &run->slot, outcome != NULL ? run->job : NULL,
                        outcome);
        run->owner->hooks.release(run->queue);
        run->queue = NULL;
    }
}

static void finish(struct run *run)
{
    struct attempts *attempts = run->owner;
    release_slot(run, NULL);
    if (run->job != NULL && run->recovering) {
        hashtable_remove(attempts->recovering, run->job->id.data, run->job->id.size);
    }
    free_run(run);
    if (attempts->stopped != NULL && LIST_EMPTY(&attempts->runs)) {
        attempts->runtime->timer_start(attempts->stop_timer, 0);
    }
}

static struct slice keep_text(struct run *run, struct slice text)
{
    run->text_size = text.size < sizeof run->text ? text.size : sizeof run->text;
    if (run->text_size > 0) {
        memmove(run->text, text.data, run->text_size);
    }
    return (struct slice){run->text, run->text_size};
}

static void stall(struct run *run, void (*step)(struct run *run))
{
    struct attempts *attempts = run->owner;
    if (attempts->past_grace) {
        finish(run);
        return;
    }
    run->stalled = step;
    if (!attempts->retrying) {
        attempts->retrying = true;
        attempts->runtime->timer_start(attempts->retry_timer, SETTLE_RETRY_MS);
    }
}

static void settle(struct run *run);

static void on_settled(void *run, const struct store_answer *answer)
{
    if (answer->status == STORE_OK || answer->status == STORE_CONFLICT) {
        finish(run);
    } else {
        stall(run, settle);
    }
}

static void settle(struct run *run)
{
    struct store *store = run->owner->store;
    if (run->url_borrowed) {
        run->job->spec.delivery.url = (struct slice){0};
    }
    if (!store->settle(store, run->job, on_settled, run)) {
        stall(run, settle);
    }
}

static void retry_stalled(void *context)
{
    struct attempts *attempts = context;
    attempts->retrying = false;
    for (struct run *run = LIST_FIRST(&attempts->runs), *next; run != NULL; run = next) {
        next = LIST_NEXT(run, link);
        void (*step)(struct run * run) = run->stalled;
        run->stalled = NULL;
        if (step != NULL) {
            step(run);
        }
    }
}

static void unclaim(struct run *run)
{
    retry_unclaim(run->job);
    release_slot(run, NULL);
    settle(run);
}

static void fetch(struct run *run);

static void on_fetched(void *context, const struct store_answer *answer)
{
    struct run *run = context;
    if (answer->status == STORE_UNAVAILABLE) {
        stall(run, fetch);
    } else if (answer->job == NULL || answer->job->status.revision != run->revision) {
        /* It has been replaced, and the store must hear that no request is in flight. */
        attempts_give_back(run,
                           &(struct job){{run->text, run->text_size},
                                         .status = {.attempts = 1, .revision = run->revision}});
    } else {
        attempts_give_back(run, answer->job);
    }
}

static void fetch(struct run *run)
{
    struct store *store = run->owner->store;
    if (!store->get(store, (struct slice){run->text, run->text_size}, on_fetched, run)) {
        stall(run, fetch);
    }
}

/* A job that cannot be copied is read again later, and then given back. */
static bool keep_job(struct run *run, const struct job *job)
{
    run->job = job_copy(job);
    if (run->job != NULL) {
        return true;
    }
    keep_text(run, job->id);
    run->revision = job->status.revision;
    run->url_borrowed = false;
    release_slot(run, NULL);
    stall(run, fetch);
    return false;
}

void attempts_give_back(struct run *run, const struct job *job)
{
    if (keep_job(run, job)) {
        unclaim(run);
    }
}

static void log_outcome(struct runtime *runtime, const struct job *job,
                        const struct send_outcome *outcome)
{
    bool failed = job->status.state == JOB_FAILED;
    if (failed || runtime->log_level == LEVEL_DEBUG) {
        runtime_logf(runtime, failed ? LEVEL_WARN : LEVEL_DEBUG,
                     "job %.*s %s after attempt %u (status %d) %.*s", (int)job->id.size,
                     job->id.data, job_state_names[job->status.state], job->status.attempts,
                     outcome->status, (int)outcome->error.size,
                     outcome->error.size > 0 ? outcome->error.data : "");
    }
}

static enum attempt_outcome kind_of(const struct job *job, const struct send_outcome *outcome)
{
    if (outcome->status != 0) {
        return outcome->status / 100 == 2 ? OUTCOME_SUCCESS : OUTCOME_REFUSED;
    }
    return outcome->interrupted ? OUTCOME_INTERRUPTED
           : job->status.leased ? OUTCOME_LAPSED
                                : OUTCOME_NO_RESPONSE;
}

static void record_outcome(struct run *run)
{
    struct runtime *runtime = run->owner->runtime;
    struct store *store = run->owner->store;
    struct send_outcome *outcome = &run->outcome;
    outcome->terse = store->health(store) == STORE_DISK_FULL;
    if (retry_conclude(run->job, outcome, runtime->wall_ms(runtime), run->duration_ms,
                       runtime->random(runtime), &run->history)) {
        log_outcome(runtime, run->job, outcome);
        settle(run);
    } else { /* Its texts are only borrowed. */
        outcome->error = keep_text(run, outcome->error);
        outcome->response = (struct slice){0};
        stall(run, record_outcome);
    }
}

static void conclude(struct run *run, struct send_outcome outcome, int64_t duration_ms)
{
    struct runtime *runtime = run->owner->runtime;
    metrics_note_end(&runtime->metrics, runtime->mono_ms(runtime), kind_of(run->job, &outcome),
                     duration_ms);
    run->outcome = outcome;
    run->duration_ms = duration_ms;
    record_outcome(run);
}

static void on_sent(void *context, const struct send_outcome *outcome)
{
    struct run *run = context;
    struct runtime *runtime = run->owner->runtime;
    if (!outcome->unsent) {
        metrics_note_start(&runtime->metrics, runtime->mono_ms(runtime),
                           job_lateness_ms(run->job, run->job->status.started_at_ms) +
                               outcome->setup_ms);
    }
    if (run->terms.sends_allowed == 0) {
        release_slot(run, NULL);
        settle(run); /* It changes no job, but a shared store learns that the request has ended. */
        return;
    }
    hashtable_remove(run->owner->sending, run->job->id.data, run->job->id.size);
    struct send_outcome judged = *outcome;
    judged.excused = slot_excuses(&run->slot, outcome);
    release_slot(run, outcome->interrupted ? NULL : outcome);
    conclude(run, judged, runtime->mono_ms(runtime) - run->sent_mono_ms);
}

void attempts_recall(struct attempts *attempts, struct slice id, uint64_t revision, bool displaced)
{
    struct run *run = hashtable_find(attempts->sending, id.data, id.size);
    if (run == NULL || (revision != 0 && revision != run->job->status.revision)) {
        return;
    }
    if (displaced) {
        hashtable_remove(attempts->sending, id.data, id.size);
        run->terms.sends_allowed = 0;
    } else {
        run->job->status.cancel_requested = true;
        run->terms.sends_allowed = 1;
    }
}

static bool send_job(struct run *run)
{
    struct attempts *attempts = run->owner;
    struct slice id = run->job->id;
    attempts_recall(attempts, id, 0, true); /* A run that lost the job without being told. */
    if (!hashtable_add(attempts->sending, run)) {
        return false;
    }
    run->terms.sends_allowed = run->job->status.cancel_requested ? 1 : SENDS_MAX;
    run->terms.fresh_connection = run->slot.ruling.probes != 0;
    run->terms.endpoint_busy = run->slot.endpoint_busy;
    run->terms.backlog = run->slot.ruling.backlog;
    run->terms.signing_secrets = attempts->hooks.settings(run->queue)->signing_secrets;
    bool sent = attempts->sender->send(attempts->sender, run->job, &run->terms, on_sent, run);
    if (!sent) {
        hashtable_remove(attempts->sending, id.data, id.size);
    }
    return sent;
}

static void skip_attempt(struct run *run)
{
    char room[HISTORY_ERROR_MAX];
    struct send_outcome outcome = {.error = slot_skip_error(&run->slot, room), .unsent = true};
    release_slot(run, NULL);
    conclude(run, outcome, 0);
}

/* A job that was admitted by another route than its own goes back, and is then stored with that. */
void attempts_on_claimed(void *context, const struct store_answer *answer)
{
    struct run *run = context;
    struct attempts *attempts = run->owner;
    if (answer->job == NULL) {
        finish(run);
        return;
    }
    struct job claimed = *answer->job;
    bool routed =
        route_of(&claimed.spec.delivery) == (run->offered_route & ~(uint64_t)ROUTE_FORCED);
    run->url_borrowed = claimed.spec.delivery.url.size == 0;
    if (run->url_borrowed) {
        claimed.spec.delivery.url = attempts->hooks.settings(run->queue)->defaults.url;
    }
    if (!keep_job(run, &claimed)) {
        return;
    }
    struct job *job = run->job;
    job->status.started_at_ms = attempts->runtime->wall_ms(attempts->runtime);
    run->sent_mono_ms = attempts->runtime->mono_ms(attempts->runtime);
    bool may_start = routed && retry_in_time(job, job->status.started_at_ms) &&
                     job->spec.delivery.url.size > 0 && !attempts->past_grace;
    if (may_start && run->slot.ruling.skips) {
        skip_attempt(run);
    } else if (!may_start || !send_job(run)) {
        unclaim(run);
    }
}

bool attempts_reserve(struct attempts *attempts)
{
    if (attempts->reserved == NULL) {
        attempts->reserved = malloc(sizeof *attempts->reserved);
    }
    return attempts->reserved != NULL;
}

struct run *attempts_open(struct attempts *attempts, void *queue, const struct slot *slot,
                          uint64_t offered_route)
{
    struct run *run = attempts->reserved;
    attempts->reserved = NULL;
    *run = (struct run){
        .owner = attempts, .queue = queue, .slot = *slot, .offered_route = offered_route};
    LIST_INSERT_HEAD(&attempts->runs, run, link);
    return run;
}

struct run *attempts_stand_by(struct attempts *attempts)
{
    return attempts_reserve(attempts)
               ? attempts_open(attempts, NULL, &(struct slot){0}, ROUTE_UNKNOWN)
               : NULL;
}

void attempts_stand_down(struct run *run)
{
    finish(run);
}

void attempts_recover(struct attempts *attempts, const struct job *job, enum store_lapse lapse)
{
    bool under_way = hashtable_find(attempts->recovering, job->id.data, job->id.size) != NULL;
    struct run *run = under_way ? NULL : attempts_stand_by(attempts);
    if (run == NULL) {
        return;
    }
    run->job = job_copy(job);
    run->recovering = run->job != NULL && hashtable_add(attempts->recovering, run);
    if (!run->recovering) {
        finish(run);
    } else if (lapse == LAPSE_UNUSED) {
        unclaim(run);
    } else if (job->status.leased) {
        conclude(run,
                 (struct send_outcome){.error = SLICE("the lease lapsed"),
                                       .interrupted = lapse == LAPSE_CRASH},
                 job->status.deadline_ms - job->status.started_at_ms);
    } else {
        conclude(run, retry_interruption(), 0);
    }
}

static void on_stop_timer(void *context)
{
    struct attempts *attempts = context;
    attempts->past_grace = true;
    if (!LIST_EMPTY(&attempts->runs)) {
        attempts->sender->interrupt(attempts->sender);
        retry_stalled(attempts);
    } else if (attempts->stopped != NULL) {
        void (*stopped)(void *context) = attempts->stopped;
        attempts->stopped = NULL;
        stopped(attempts->stopped_context);
    }
}

void attempts_stop(struct attempts *attempts, int64_t grace_ms, void (*stopped)(void *context),
                   void *context)
{
    attempts->stopped = stopped;
    attempts->stopped_context = context;
    attempts->runtime->timer_start(attempts->stop_timer,
                                   LIST_EMPTY(&attempts->runs) ? 0 : grace_ms);
}

struct attempts *attempts_new(struct runtime *runtime, struct store *store, struct sender *sender,
                              struct parking *parking, struct attempts_hooks hooks)
{
    struct attempts *attempts = malloc(sizeof *attempts);
    if (attempts == NULL) {
        return NULL;
    }
    *attempts = (struct attempts){
        .runtime = runtime,
        .store = store,
        .sender = sender,
        .parking = parking,
        .hooks = hooks,
        .sending = runtime_new_table(runtime, run_key),
        .recovering = runtime_new_table(runtime, run_key),
        .retry_timer = runtime->timer_new(runtime, retry_stalled, attempts),
        .stop_timer = runtime->timer_new(runtime, on_stop_timer, attempts),
    };
    if (attempts->sending == NULL || attempts->recovering == NULL ||
        attempts->retry_timer == NULL || attempts->stop_timer == NULL) {
        attempts_free(attempts);
        return NULL;
    }
    return attempts;
}

void attempts_free(struct attempts *attempts)
{
    if (attempts == NULL) {
        return;
    }
    for (struct run *run = LIST_FIRST(&attempts->runs), *next; run != NULL; run = next) {
        next = LIST_NEXT(run, link);
        free_run(run);
    }
    attempts->runtime->timer_free(attempts->retry_timer);
    attempts->runtime->timer_free(attempts->stop_timer);
    hashtable_free(attempts->sending, NULL);
    hashtable_free(attempts->recovering, NULL);
    free(attempts->reserved);
    free(attempts);
}
