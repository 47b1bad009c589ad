/*
 * Goes through the jobs of a range that meet its filter's search, a part in each turn of the loop.
 * It reads only so many jobs, so that one request's work is bounded whatever it finds.
 */
#ifndef HTTP_API_JOB_WALK_H
#define HTTP_API_JOB_WALK_H

#include "queue/store/store.h"

struct job_visitor {
    bool (*visit)(void *context, const struct job *job); /* False ends the walk. */
    bool (*go_on)(void *context); /* Unless NULL, it is asked before each further part. */
    /* `next` is where to go on, or NULL if the range has no more. */
    void (*done)(void *context, enum store_status status, const struct store_cursor *next);
};

/* Visits up to `limit` jobs. It copies the range. False when out of memory, with no call made. */
bool job_walk_start(struct store *store, const struct store_range *range, size_t limit,
                    const struct job_visitor *visitor, void *context);

#endif
