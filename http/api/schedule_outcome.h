/* How a schedule's latest runs went, from their jobs. */
#ifndef HTTP_API_SCHEDULE_OUTCOME_H
#define HTTP_API_SCHEDULE_OUTCOME_H

#include "queue/calendar/schedule.h"
#include "queue/store/store.h"

/* The caller sets the first five. */
struct schedule_outcome {
    struct store *store;
    struct buffer *json;
    void (*done)(void *context);
    void *context;
    struct slice scope; /* A run from before the schedule was moved into it is not shown. */
    bool failing;       /* Its last_failure is not null, and it has runs to come. */

    bool has_runs;
    size_t previous_id_size;
    char previous_id[JOB_ID_MAX];
};

/*
 * Adds last_state and last_failure to the open object, and calls `done`, perhaps at once. A change
 * that is stored must not get an error for the sake of these, so what cannot be read is null.
 */
void schedule_outcome_write(struct schedule_outcome *self, const struct schedule *schedule);

#endif
