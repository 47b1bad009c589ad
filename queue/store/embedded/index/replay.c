#include "queue/store/embedded/index/replay.h"

#include <stdlib.h>

/* A command's records are held back until its last, since a crash may have cut them off. */
static bool replay_set_record(struct index *index, unsigned flags, struct slice body,
                              struct place place)
{
    struct buffer *held = &index->unfinished;
    if ((flags & SET_FOLLOWS) == 0) {
        buffer_clear(held);
    }
    wire_put_number(held, place.at);
    wire_put_bytes(held, body);
    return !held->failed && ((flags & SET_GOES_ON) || index_replay_held(index));
}

bool index_replay_held(struct index *index)
{
    struct buffer *held = &index->unfinished;
    struct place place = {0};
    for (struct wire_reader reader = {.rest = buffer_slice(held)}; reader.rest.size > 0;) {
        struct record record;
        place.at = wire_get_number(&reader);
        if (!record_decode(wire_get_bytes(&reader), &record) ||
            !index_apply(index, &record, place)) {
            return false;
        }
    }
    buffer_clear(held);
    while (sets_sweep(&index->sets)) {
    }
    return true;
}

bool index_replay(struct index *index, const struct record *record, struct slice body,
                  struct place place)
{
    return record->type == RECORD_SET ? replay_set_record(index, record->set_flags, body, place)
                                      : index_apply(index, record, place);
}

void index_begin_loading(struct index *index)
{
    index->flows.loading = true;
}

/* The rest of the log is taken to be like its start, but no more than a few times as much of it. */
void index_expect_more(struct index *index, size_t done, size_t total)
{
    enum {
        TRUSTED = 16
    };
    size_t count = hashtable_count(index->jobs);
    hashtable_expect(index->jobs, count / done * (total < TRUSTED * done ? total : TRUSTED * done));
}

/* Without memory to sort them, it links them one by one. */
static void link_all_tags(struct index *index)
{
    if (index->tag_count == 0) {
        return;
    }
    struct sort_cell *cells = sort_cells_new(index->tag_count);
    struct sort_cell *end = cells;
    for (size_t set = 0; set < (size_t)index->queue_slots * JOB_STATES; set++) {
        const struct index_queue *queue = index->queues[set / JOB_STATES];
        struct skipnode *job = queue != NULL ? skiplist_first(queue->sets[set % JOB_STATES]) : NULL;
        for (; job != NULL; job = skipnode_next(job)) {
            if (cells != NULL) {
                end = tags_collect(job, end);
            } else {
                tags_link(&index->tags, job);
            }
        }
    }
    if (cells != NULL) {
        tags_link_collected(&index->tags, cells, index->tag_count);
    }
    free(cells);
}

void index_end_loading(struct index *index)
{
    index->flows.loading = false;
    hashtable_fit(index->jobs);
    link_all_tags(index);
    for (uint32_t number = 0; number < index->queue_slots; number++) {
        struct index_queue *queue = index->queues[number];
        if (queue != NULL) {
            for (int state = 0; state < JOB_STATES; state++) {
                skiplist_restore_order(queue->sets[state]);
                directory_note_jobs(&index->directory, queue, state);
            }
            queue->lanes.frontier = skiplist_first(queue->sets[JOB_SCHEDULED]);
            flows_begin_sweep(&queue->keys);
            flows_sweep(&index->flows, &queue->keys, SIZE_MAX);
            index_free_queue_if_unused(index, queue);
        }
    }
}
