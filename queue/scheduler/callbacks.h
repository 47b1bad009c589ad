/*
 * Turns each ending that owes a callback into a job. The store records the debt with the ending and
 * clears it with the callback, so any node may do this, at any time and any number of times.
 */
#ifndef QUEUE_SCHEDULER_CALLBACKS_H
#define QUEUE_SCHEDULER_CALLBACKS_H

#include "queue/scheduler/create.h"

/* Writes an ended job as its callback's payload, of up to max_size bytes. */
typedef void callback_payload_fn(const struct job *ended, size_t max_size, struct buffer *out);

/* NULL when out of memory. Free it after closing the store. */
struct callbacks *callbacks_new(struct creator *creator, callback_payload_fn *write_payload,
                                size_t max_payload);
void callbacks_note_owed(struct callbacks *callbacks);
void callbacks_stop(struct callbacks *callbacks);
void callbacks_free(struct callbacks *callbacks); /* Accepts NULL. */

/* The job that an ending calls for, in one block for free(). NULL when out of memory. */
struct job *callbacks_build(struct callbacks *callbacks, const struct job *ended);

#endif
