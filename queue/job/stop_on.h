/*
 * A policy's `stop_on`: the statuses that fail a job at once. It is stored as entries of two bytes,
 * in ascending order. An entry is a status, or the first digit of a class such as 4xx. An empty
 * list is the one entry 0, since no bytes mean that none was given.
 */
#ifndef QUEUE_JOB_STOP_ON_H
#define QUEUE_JOB_STOP_ON_H

#include "queue/base/bytes.h"

enum {
    STOP_ON_LEAST = 300,
    STOP_ON_MOST = 599
};

void stop_on_append(struct buffer *list, unsigned entry);
bool stop_on_next(struct slice *rest, unsigned *entry); /* False when none is left. */

/* No bytes stand for [410]. The class 4xx leaves out 408 and 429, which ask for a retry. */
bool stop_on_has(struct slice list, int status);

#endif
