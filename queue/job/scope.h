/*
 * A scope is the set of queues that a caller may touch. It is written as names with commas between,
 * where a final * stands for any ending: "mail,shop-*". The empty scope restricts nothing.
 */
#ifndef QUEUE_JOB_SCOPE_H
#define QUEUE_JOB_SCOPE_H

#include "queue/job/job.h"

enum {
    SCOPE_MAX = 1024
};

/* Only the empty scope covers the empty name, which is a placeholder's queue. */
bool scope_covers(struct slice scope, struct slice queue);

bool scope_includes(struct slice scope, struct slice other);

/* Whether the job is in one of its queues, or is a placeholder for none but those. */
bool scope_owns(struct slice scope, const struct job *job);

/* The queues in which a placeholder cancels a create. It keeps them in place of a body. */
static inline struct slice scope_of_placeholder(const struct job *placeholder)
{
    return placeholder->spec.body;
}

#endif
