/*
 * Creates with `debounce_max`. Each reads the stored job, works out the burst's time, and writes if
 * nothing came between. Those of one id that wait for a write meanwhile share the next. A create
 * without `debounce_max` waits behind them too, or it would overtake them.
 */
#ifndef QUEUE_SCHEDULER_DEBOUNCE_H
#define QUEUE_SCHEDULER_DEBOUNCE_H

#include "queue/base/runtime.h"
#include "queue/scheduler/create.h"

struct debouncer *debouncer_new(struct runtime *runtime,
                                struct store *store); /* NULL on failure. */
void debouncer_free(struct debouncer *debouncer);     /* After closing the store. Accepts NULL. */

bool debouncer_takes(const struct debouncer *debouncer, const struct job *job);

/* As create_put, for a job that it takes. */
bool debouncer_put(struct debouncer *debouncer, const struct job *job, enum on_conflict on_conflict,
                   store_answer_fn *done, void *context);

#endif
