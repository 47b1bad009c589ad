/* Reads that are held until a job ends. */
#include "queue/scheduler/state.h"

#include <stdlib.h>
#include <string.h>

#include "queue/job/scope.h"

struct waiter {
    struct scheduler *scheduler;
    LIST_ENTRY(waiter) link;
    struct waiter *next; /* A ring of those for the same id. */
    struct waiter *previous;
    struct timer *timer;
    store_answer_fn *done; /* NULL once it is answered or abandoned. */
    void *context;
    unsigned reads;  /* Out at the store. It is freed after the last. */
    int64_t left_ms; /* Of the wait, once the timer has fired. */
    bool timed_out;
    bool with_position;
    struct slice scope;
    size_t id_size;
    char id[];
};

static const void *waiter_key(const void *entry, size_t *size)
{
    const struct waiter *waiter = entry;
    *size = waiter->id_size;
    return waiter->id;
}

struct hashtable *waiters_new_table(struct runtime *runtime)
{
    return runtime_new_table(runtime, waiter_key);
}

void waiter_abandon(struct waiter *waiter)
{
    struct hashtable *table = waiter->scheduler->waited_ids;
    if (waiter->next == waiter) {
        hashtable_remove(table, waiter->id, waiter->id_size);
    } else {
        hashtable_replace(table, waiter->next);
        waiter->next->previous = waiter->previous;
        waiter->previous->next = waiter->next;
    }
    LIST_REMOVE(waiter, link);
    waiter->scheduler->runtime->timer_free(waiter->timer);
    waiter->done = NULL;
    if (waiter->reads == 0) {
        free(waiter);
    }
}

static void answer_with(struct waiter *waiter, const struct store_answer *answer)
{
    store_answer_fn *done = waiter->done;
    void *context = waiter->context;
    waiter_abandon(waiter);
    done(context, answer);
}

static void give_up(struct waiter *waiter)
{
    answer_with(waiter, &(struct store_answer){.status = STORE_UNAVAILABLE, .position = -1});
}

static void on_read(void *context, const struct store_answer *answer)
{
    struct waiter *waiter = context;
    waiter->reads--;
    if (waiter->done == NULL) {
        if (waiter->reads == 0) {
            free(waiter);
        }
    } else if (answer->job != NULL && !scope_owns(waiter->scope, answer->job)) {
        answer_with(waiter, &(struct store_answer){.status = STORE_NOT_FOUND, .position = -1});
    } else if (answer->job == NULL || job_state_ended(answer->job->status.state) ||
               (waiter->timed_out && waiter->reads == 0)) {
        answer_with(waiter, answer);
    }
}

static bool read_job(struct waiter *waiter)
{
    struct store *store = waiter->scheduler->store;
    bool ranks = waiter->with_position && waiter->timed_out;
    bool started = (ranks ? store->get : store->look_up)(
        store, (struct slice){waiter->id, waiter->id_size}, on_read, waiter);
    waiter->reads += started;
    return started;
}

/* A shared store's notifications may be lost, so there the job is also looked at now and then. */
static void wait_on(struct waiter *waiter, int64_t wait_ms)
{
    enum {
        LOOK_MS = 5000
    };
    struct scheduler *scheduler = waiter->scheduler;
    waiter->left_ms = scheduler->store->shared && wait_ms > LOOK_MS ? wait_ms - LOOK_MS : 0;
    scheduler->runtime->timer_start(waiter->timer, wait_ms - waiter->left_ms);
}

static void on_timeout(void *context)
{
    struct waiter *waiter = context;
    waiter->timed_out = waiter->left_ms == 0;
    if (!waiter->timed_out) {
        wait_on(waiter, waiter->left_ms);
    }
    if (!read_job(waiter)) {
        give_up(waiter);
    }
}

static bool enlist(struct waiter *waiter)
{
    struct scheduler *scheduler = waiter->scheduler;
    struct waiter *first = hashtable_find(scheduler->waited_ids, waiter->id, waiter->id_size);
    if (first == NULL && !hashtable_add(scheduler->waited_ids, waiter)) {
        return false;
    }
    waiter->next = first != NULL ? first : waiter;
    waiter->previous = first != NULL ? first->previous : waiter;
    waiter->next->previous = waiter;
    waiter->previous->next = waiter;
    LIST_INSERT_HEAD(&scheduler->waiters, waiter, link);
    return true;
}

struct waiter *scheduler_wait(struct scheduler *scheduler, struct slice id, int64_t wait_ms,
                              bool with_position, struct slice scope, store_answer_fn *done,
                              void *context)
{
    struct runtime *runtime = scheduler->runtime;
    struct waiter *waiter = malloc(sizeof *waiter + id.size);
    if (waiter == NULL) {
        return NULL;
    }
    *waiter = (struct waiter){scheduler,          .done = done,
                              .context = context, .with_position = with_position,
                              .scope = scope,     .id_size = id.size};
    memcpy(waiter->id, id.data, id.size);
    waiter->timer = runtime->timer_new(runtime, on_timeout, waiter);
    if (waiter->timer == NULL || !enlist(waiter)) {
        runtime->timer_free(waiter->timer);
        free(waiter);
        return NULL;
    }
    if (!read_job(waiter)) {
        waiter_abandon(waiter);
        return NULL;
    }
    wait_on(waiter, scheduler->stopping ? 0 : wait_ms);
    return waiter;
}

void waiters_wake(void *context, struct slice id)
{
    struct scheduler *scheduler = context;
    struct waiter *first = hashtable_find(scheduler->waited_ids, id.data, id.size);
    for (struct waiter *waiter = first; waiter != NULL;
         waiter = waiter->next != first ? waiter->next : NULL) {
        if (!read_job(waiter)) {
            wait_on(waiter, 0);
        }
    }
}

void waiters_wake_all(struct scheduler *scheduler)
{
    for (struct waiter *waiter = LIST_FIRST(&scheduler->waiters); waiter != NULL;
         waiter = LIST_NEXT(waiter, link)) {
        wait_on(waiter, 0);
    }
}

void waiters_free_all(struct scheduler *scheduler)
{
    for (struct waiter *waiter = LIST_FIRST(&scheduler->waiters), *next; waiter != NULL;
         waiter = next) {
        next = LIST_NEXT(waiter, link);
        give_up(waiter);
    }
}
