/* What a retry may change about a job before it runs again. */
#ifndef QUEUE_JOB_CORRECTION_H
#define QUEUE_JOB_CORRECTION_H

#include "queue/job/job.h"

/* All zeroes changes nothing. */
struct correction {
    struct slice url;
    uint64_t receiver;
    enum {
        CREDENTIALS_GIVEN,  /* Those in the URL, or none. */
        CREDENTIALS_KEPT,   /* The job's, unless it goes to another receiver. */
        CREDENTIALS_MASKED, /* The job's, and so it must not go to another receiver. */
    } credentials;
    bool keeps_query;             /* The job's query follows the URL, which has none. */
    struct slice headers;         /* They take the place of those with their names. */
    struct slice dropped_headers; /* Names, each ending in NUL. */
    enum job_body_kind body_kind; /* JOB_BODY_NONE keeps the body. */
    struct slice body;
};

enum correction_result {
    CORRECTION_NEEDLESS,
    CORRECTION_MADE,
    CORRECTION_NO_BODY,      /* The job's method takes none. */
    CORRECTION_MASK_UNKNOWN, /* The job has no credentials for that receiver. */
    CORRECTION_LONG_URL,
    CORRECTION_MANY_HEADERS,
    CORRECTION_NO_MEMORY
};

/*
 * Only CORRECTION_MADE changes the spec, which then points into the correction and into `room`,
 * an empty buffer.
 */
enum correction_result correction_apply(const struct correction *correction, struct job_spec *spec,
                                        struct buffer *room);

/* A correction that owns its bytes, in one block for free(). NULL when out of memory. */
struct correction *correction_copy(const struct correction *correction);

#endif
