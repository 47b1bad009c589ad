/* Building an index from the records of a log, at a start or for a check. */
#ifndef QUEUE_STORE_EMBEDDED_INDEX_REPLAY_H
#define QUEUE_STORE_EMBEDDED_INDEX_REPLAY_H

#include "queue/store/embedded/index/index.h"

/* As index_apply, for a record that comes with its body. */
bool index_replay(struct index *index, const struct record *record, struct slice body,
                  struct place place);
bool index_replay_held(struct index *index); /* Applies what there is of an unfinished command. */

/* Around a replay into an empty index. Its jobs are then sorted once, and not one by one. */
void index_begin_loading(struct index *index);
void index_expect_more(struct index *index, size_t done, size_t total); /* Parts of the log. */
void index_end_loading(struct index *index);

#endif
