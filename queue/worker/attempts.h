/* Takes each claimed job through its attempt, until the outcome is stored. */
#ifndef QUEUE_WORKER_ATTEMPTS_H
#define QUEUE_WORKER_ATTEMPTS_H

#include "queue/base/runtime.h"
#include "queue/job/queue_settings.h"
#include "queue/store/store.h"
#include "queue/worker/parking.h"
#include "queue/worker/sender.h"

struct attempts;
struct run;

/* Both take the queue that a run was opened with. */
struct attempts_hooks {
    void (*release)(void *queue);                          /* The run has given back its slot. */
    const struct queue_settings *(*settings)(void *queue); /* As they are now. */
};

struct attempts *attempts_new(struct runtime *runtime, struct store *store, struct sender *sender,
                              struct parking *parking, struct attempts_hooks hooks);
void attempts_free(struct attempts *attempts); /* Accepts NULL. */

/* Makes sure that the next attempts_open cannot fail. False when out of memory. */
bool attempts_reserve(struct attempts *attempts);

/* A run that holds a slot: the ticket of a claim, whose `claimed` is attempts_on_claimed. */
struct run *attempts_open(struct attempts *attempts, void *queue, const struct slot *slot,
                          uint64_t offered_route);
void attempts_on_claimed(void *context, const struct store_answer *answer);

/*
 * A run that stands by while a job is leased, so that giving it back needs no memory. NULL when out
 * of memory. One of the two after it ends it.
 */
struct run *attempts_stand_by(struct attempts *attempts);
void attempts_give_back(struct run *run,
                        const struct job *job); /* As if it had not been claimed. */
void attempts_stand_down(struct run *run);

/* As the store's watcher has it. A revision of 0 means any. */
void attempts_recall(struct attempts *attempts, struct slice id, uint64_t revision, bool displaced);

/* As the watcher's `lapsed`. Without memory it does nothing, since the store tells again. */
void attempts_recover(struct attempts *attempts, const struct job *job, enum store_lapse lapse);

/* As scheduler_stop. */
void attempts_stop(struct attempts *attempts, int64_t grace_ms, void (*stopped)(void *context),
                   void *context);

#endif
