/*
 * The endings whose callbacks are still to be made, in order of id and then revision. An ending
 * refers to its job in the index. If that job is replaced or forgotten first, the ending is set
 * aside: it takes over the job's records, which then stay in the log until the callback is made.
 */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_OWED_H
#define QUEUE_STORE_EMBEDDED_INDEX_OWED_H

#include "queue/store/embedded/index/index.h"
#include "queue/store/store.h"

bool owed_add(struct index *index, struct store_ending ending); /* False when out of memory. */
void owed_drop(struct index *index, struct store_ending ending);
struct skipnode *owed_find(const struct index *index, struct store_ending ending);
struct skipnode *owed_after(const struct index *index, struct store_ending ending);

/* For a job that leaves the index. False if it owes nothing, and its records are not needed. */
bool owed_set_aside(struct index *index, const struct skipnode *job);
bool owed_is_aside(const struct skipnode *owed);

/* Takes a RECORD_OWED or a RECORD_OWED_DROP. False when out of memory. */
bool owed_apply(struct index *index, const struct record *record, struct place place);

/* As index_describe, and the place of the job's record. False if damage has lost that. */
bool owed_describe(const struct index *index, const struct skipnode *owed, struct record *now,
                   struct place *spec);

/* Describes the ending of this id that is set aside and needs the record at `at`, if there is one.
 */
bool owed_describe_at(const struct index *index, struct slice id, uint64_t at, struct record *now);

#endif
