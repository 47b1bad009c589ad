/*
 * Creates with `debounce_max`. Each reads the stored job, works out the burst's time, and writes if
 * nothing came between. Those of one id that wait for a write meanwhile share the next.
 */
#ifndef QUEUE_SCHEDULER_DEBOUNCE_H
#define QUEUE_SCHEDULER_DEBOUNCE_H

#include "queue/base/runtime.h"
#include "queue/store/store.h"

struct debouncer *debouncer_new(struct runtime *runtime,
                                struct store *store); /* NULL on failure. */
void debouncer_free(struct debouncer *debouncer);     /* After closing the store. Accepts NULL. */

/* As the store's `put`, but it copies the job, which is scheduled. */
bool debouncer_put(struct debouncer *debouncer, const struct job *job, store_answer_fn *done,
                   void *context);

#endif
