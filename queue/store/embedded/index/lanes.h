/*
 * Finds a queue's next job without going over parked ones again.
 *
 * The frontier is the first scheduled job that no claim has passed over. Every job before it stays
 * in the schedule, and is also in one lane: the one it was parked in, or the unsorted one. Ranked
 * jobs are in flows instead, and a claim only steps over them here.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_LANES_H
#define QUEUE_STORE_EMBEDDED_INDEX_LANES_H

#include "queue/base/runtime.h"
#include "queue/job/route.h"
#include "queue/store/embedded/index/entry.h"

/* One queue's part. */
struct lanes {
    struct hashtable *table; /* Of all queues' lanes. */
    struct pool *details;    /* A parked job needs some. */
    struct skipnode *frontier;
    size_t count;
};

struct hashtable *lanes_new_table(struct runtime *runtime);
void lanes_free_table(struct hashtable *table); /* Accepts NULL. */

/* Right after a job is linked into the schedule, and right before it is unlinked. */
void lanes_enter(struct lanes *lanes, struct skipnode *job);
void lanes_leave(struct lanes *lanes, struct skipnode *job);

/* These give NULL if there is none. Lane 0 has the jobs that are not parked. */
struct skipnode *lanes_oldest(struct lanes *lanes, uint64_t lane);
struct skipnode *lanes_newest(const struct lanes *lanes, uint64_t lane);

void lanes_step_over(struct lanes *lanes); /* The ranked job that lane 0 has just given. */

enum lane_kind lanes_kind_of(const struct skipnode *job);

/* Takes a job that one of the above gave. False, with nothing changed, when out of memory. */
bool lanes_park(struct lanes *lanes, struct skipnode *job, enum lane_kind kind);

#endif
