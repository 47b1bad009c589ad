#include "queue/scheduler/debounce.h"

#include <stdlib.h>
#include <sys/queue.h>

#include "queue/job/scope.h"

/*
 * To replace a running job drops its request, if that has not left yet. A steady stream of creates
 * would so drop every one. They therefore wait for the attempt to end, but only for this long.
 */
enum {
    HEAD_START_MS = 500,
    LOOK_AGAIN_MS = 10,
    ROUNDS_MAX = 1000
};

struct request {
    struct job job;
    STAILQ_ENTRY(request) link;
    enum on_conflict on_conflict;
    store_answer_fn *done;
    void *context;
};

/* The requests for one id, oldest first. */
struct burst {
    struct debouncer *owner;
    STAILQ_HEAD(, request) requests;
    struct request *last_written; /* The write that is under way stands for all up to this one. */
    struct job written;
    bool id_was_free;
    struct timer *timer;
    int rounds;
    int64_t waited_ms;
    size_t id_size;
    char id[JOB_ID_MAX];
};

struct debouncer {
    struct runtime *runtime;
    struct store *store;
    struct hashtable *bursts;
};

static const struct store_answer unavailable = {.status = STORE_UNAVAILABLE, .position = -1};

static const void *burst_key(const void *entry, size_t *size)
{
    const struct burst *burst = entry;
    *size = burst->id_size;
    return burst->id;
}

static bool is_debounced(const struct job *job)
{
    return job->spec.debounce_max_ms != 0;
}

/* A burst lasts until its job's first attempt. Its time never moves back. */
static struct job follow(const struct job *before, const struct job *request)
{
    struct job job = *request;
    if (before != NULL && before->status.state == JOB_SCHEDULED && before->status.attempts == 0) {
        const struct job_spec *old = &before->spec;
        struct job_spec *spec = &job.spec;
        spec->debounce_from_ms =
            old->debounce_from_ms != 0 ? old->debounce_from_ms : old->created_at_ms;
        int64_t latest_ms = spec->debounce_from_ms + spec->debounce_max_ms;
        spec->due_at_ms = spec->due_at_ms < latest_ms ? spec->due_at_ms : latest_ms;
        spec->due_at_ms = spec->due_at_ms > old->due_at_ms ? spec->due_at_ms : old->due_at_ms;
        job_schedule(&job, spec->due_at_ms);
    }
    return job;
}

static void on_put(void *context, const struct store_answer *answer);

/* Requests share a write only if they would get the same answer. */
static bool write_over(struct burst *burst, const struct job *stored)
{
    struct store *store = burst->owner->store;
    const struct job *first = &STAILQ_FIRST(&burst->requests)->job;
    const struct job *before = stored;
    for (struct request *request = STAILQ_FIRST(&burst->requests);
         request != NULL && is_debounced(&request->job) &&
         slice_equal(request->job.scope, first->scope) &&
         slice_equal(request->job.queue, first->queue);
         request = STAILQ_NEXT(request, link)) {
        burst->written = follow(before, &request->job);
        burst->last_written = request;
        before = &burst->written;
    }
    burst->id_was_free = stored == NULL || stored->status.placeholder;
    burst->written.status.revision = stored != NULL ? stored->status.revision : 0;
    return ++burst->rounds <= ROUNDS_MAX &&
           store->put(store, &burst->written, stored != NULL ? PUT_UPDATE : PUT_KEEP, on_put,
                      burst);
}

/* The answer's job may point into the last of them, which is freed last. */
static void answer_up_to(struct burst *burst, const struct request *last,
                         struct store_answer answer)
{
    for (bool more = true; more;) {
        struct request *request = STAILQ_FIRST(&burst->requests);
        more = request != last;
        STAILQ_REMOVE_HEAD(&burst->requests, link);
        request->done(request->context, &answer);
        free(request);
        answer.status = answer.status == STORE_CREATED ? STORE_OK : answer.status;
    }
}

static void free_burst(void *entry)
{
    struct burst *burst = entry;
    while (!STAILQ_EMPTY(&burst->requests)) {
        answer_up_to(burst, STAILQ_FIRST(&burst->requests), unavailable);
    }
    burst->owner->runtime->timer_free(burst->timer);
    free(burst);
}

static void end_burst(struct burst *burst)
{
    free_burst(hashtable_remove(burst->owner->bursts, burst->id, burst->id_size));
}

/* The store keeps puts in order, so the next request need not wait for their answers. */
static void pass_on_plain(struct burst *burst)
{
    for (struct request *request;
         (request = STAILQ_FIRST(&burst->requests)) != NULL && !is_debounced(&request->job);) {
        STAILQ_REMOVE_HEAD(&burst->requests, link);
        if (!create_put(burst->owner->store, &request->job, request->on_conflict, request->done,
                        request->context)) {
            request->done(request->context, &unavailable);
        }
        free(request);
    }
}

static void write_afresh(void *context)
{
    struct burst *burst = context;
    pass_on_plain(burst);
    if (STAILQ_EMPTY(&burst->requests) || !write_over(burst, NULL)) {
        end_burst(burst);
    }
}

static bool has_just_started(const struct burst *burst, const struct job *stored)
{
    struct runtime *runtime = burst->owner->runtime;
    return stored->status.state == JOB_RUNNING && burst->waited_ms < HEAD_START_MS &&
           runtime->wall_ms(runtime) < stored->status.started_at_ms + HEAD_START_MS;
}

static bool may_replace(const struct burst *burst, const struct job *stored)
{
    return stored->status.placeholder ? create_ignores_cancel(stored, &burst->written)
                                      : scope_owns(burst->written.scope, stored);
}

static struct store_answer result_of(const struct burst *burst, struct store_answer answer)
{
    if (answer.changed) {
        answer.status = burst->id_was_free ? STORE_CREATED : STORE_OK;
    } else if (answer.job != NULL && answer.job->status.placeholder) {
        answer.status = STORE_OK;
    } else if (answer.job != NULL) {
        answer = (struct store_answer){.status = STORE_CONFLICT, .position = -1};
    }
    return answer;
}

static void on_put(void *context, const struct store_answer *answer)
{
    struct burst *burst = context;
    const struct job *stored = answer->changed ? NULL : answer->job;
    if (stored != NULL ? !may_replace(burst, stored) : answer->status != STORE_NOT_FOUND) {
        answer_up_to(burst, burst->last_written, result_of(burst, *answer));
        burst->rounds = 0;
        burst->waited_ms = 0;
        write_afresh(burst);
    } else if (stored != NULL && has_just_started(burst, stored)) {
        burst->waited_ms += LOOK_AGAIN_MS;
        burst->owner->runtime->timer_start(burst->timer, LOOK_AGAIN_MS);
    } else if (!write_over(burst, stored)) {
        end_burst(burst);
    }
}

static struct burst *begin_burst(struct debouncer *self, struct slice id)
{
    struct burst *burst = malloc(sizeof *burst);
    if (burst == NULL) {
        return NULL;
    }
    *burst = (struct burst){self, STAILQ_HEAD_INITIALIZER(burst->requests),
                            .timer = self->runtime->timer_new(self->runtime, write_afresh, burst)};
    burst->id_size = slice_keep(burst->id, sizeof burst->id, id).size;
    if (burst->timer == NULL || !hashtable_add(self->bursts, burst)) {
        free_burst(burst);
        return NULL;
    }
    return burst;
}

bool debouncer_takes(const struct debouncer *debouncer, const struct job *job)
{
    return is_debounced(job) ||
           (hashtable_count(debouncer->bursts) > 0 &&
            hashtable_find(debouncer->bursts, job->id.data, job->id.size) != NULL);
}

bool debouncer_put(struct debouncer *debouncer, const struct job *job, enum on_conflict on_conflict,
                   store_answer_fn *done, void *context)
{
    struct request *request = job_copy_within(job, sizeof *request);
    struct burst *burst = hashtable_find(debouncer->bursts, job->id.data, job->id.size);
    bool is_first = burst == NULL;
    if (request == NULL || (is_first && (burst = begin_burst(debouncer, job->id)) == NULL)) {
        free(request);
        return false;
    }
    request->on_conflict = on_conflict;
    request->done = done;
    request->context = context;
    STAILQ_INSERT_TAIL(&burst->requests, request, link);
    if (is_first && !write_over(burst, NULL)) {
        STAILQ_INIT(&burst->requests);
        end_burst(burst);
        free(request);
        return false;
    }
    return true;
}

struct debouncer *debouncer_new(struct runtime *runtime, struct store *store)
{
    struct debouncer *self = malloc(sizeof *self);
    if (self == NULL) {
        return NULL;
    }
    *self = (struct debouncer){runtime, store, runtime_new_table(runtime, burst_key)};
    if (self->bursts == NULL) {
        free(self);
        return NULL;
    }
    return self;
}

void debouncer_free(struct debouncer *debouncer)
{
    if (debouncer != NULL) {
        hashtable_free(debouncer->bursts, free_burst);
        free(debouncer);
    }
}
