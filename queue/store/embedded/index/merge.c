#include "queue/store/embedded/index/merge.h"

#include <stdlib.h>
#include <string.h>

#include "queue/job/scope.h"

/* Beyond any real time, and exact as a score. */
#define TIME_MAX_MS (INT64_C(1) << 52)

/* The jobs of one queue and state: in the queue's own set, or in the index of tags. */
struct source {
    struct tag_node *tag; /* Of that job, in the second case. */
    struct skipnode *job;
    const struct index_queue *queue;
    enum job_state state;
    uint32_t slot;
    SLIST_ENTRY(source) link;
};

static uint32_t *source_slot(void *source)
{
    return &((struct source *)source)->slot;
}

static bool source_before(const void *a, const void *b)
{
    return entry_sorts_first(((const struct source *)a)->job, ((const struct source *)b)->job);
}

static bool source_after(const void *a, const void *b)
{
    return source_before(b, a);
}

static int64_t clamp_time(int64_t time_ms)
{
    return time_ms < 0 ? 0 : time_ms > TIME_MAX_MS ? TIME_MAX_MS : time_ms;
}

/* The point that an ascending walk starts at, and a descending one starts before. */
static void find_start(const struct store_range *range, struct tag_key *key, char *id_room)
{
    struct store_cursor after = {clamp_time(range->after.time_ms), range->after.id};
    key->time_ms =
        range->descending ? clamp_time(range->filter.to_ms) + 1 : clamp_time(range->filter.from_ms);
    if (after.id.size == 0 || (after.time_ms < key->time_ms) != range->descending) {
        return;
    }
    /* Nothing sorts between an id and that id followed by NUL. */
    size_t size = after.id.size < JOB_ID_MAX ? after.id.size : JOB_ID_MAX;
    memcpy(id_room, after.id.data, size);
    id_room[size] = '\0';
    key->time_ms = after.time_ms;
    key->id = (struct slice){id_room, range->descending ? size : size + 1};
}

static bool move_to_job(const struct merge *merge, struct source *source, struct skipnode *job)
{
    const struct job_filter *filter = &merge->range->filter;
    source->job = job;
    return job != NULL && entry_time(job) >= filter->from_ms && entry_time(job) <= filter->to_ms;
}

/* Like the above, this says whether the source is still at one of its jobs, within the bounds. */
static bool move_to_tag(const struct merge *merge, struct source *source, struct tag_node *tag)
{
    struct tag_key key = {merge->range->filter.tag, source->state, source->queue->number};
    source->tag = tag;
    return move_to_job(merge, source, tags_job(tag, &key));
}

static bool step_source(const struct merge *merge, struct source *source)
{
    bool back = merge->range->descending;
    return source->tag == NULL
               ? move_to_job(merge, source, (back ? skipnode_prev : skipnode_next)(source->job))
               : move_to_tag(merge, source,
                             back ? tags_prev(&merge->index->tags, source->tag)
                                  : tags_next(source->tag));
}

/* False if the queue has no such jobs of this state. */
static bool open_source(const struct merge *merge, const struct index_queue *queue,
                        enum job_state state, struct source *source)
{
    const struct job_filter *filter = &merge->range->filter;
    if ((filter->states != 0 && (filter->states & 1U << state) == 0) ||
        skiplist_count(queue->sets[state]) == 0 || filter->tag.size > JOB_KEY_TAG_MAX ||
        (filter->queue.size == 0 && index_queue_hidden(queue)) ||
        !scope_covers(filter->scope, index_queue_name(queue))) {
        return false;
    }
    struct tag_key key = merge->start;
    key.state = state;
    key.queue = queue->number;
    *source = (struct source){.queue = queue, .state = state};
    bool back = merge->range->descending;
    if (key.tag.size > 0) {
        return move_to_tag(merge, source,
                           (back ? tags_seek_before : tags_seek)(&merge->index->tags, &key));
    }
    const struct skiplist *list = queue->sets[state];
    struct skipnode *job = skiplist_seek(list, (double)key.time_ms, key.id.data, key.id.size, NULL);
    if (back) {
        job = job != NULL ? skipnode_prev(job) : skiplist_last(list);
    }
    return move_to_job(merge, source, job);
}

struct skipnode *merge_peek(const struct merge *merge, const struct index_queue *queue,
                            unsigned states)
{
    struct source first = {0};
    for (enum job_state state = 0; state < JOB_STATES; state++) {
        struct source source;
        if ((states & 1U << state) != 0 && open_source(merge, queue, state, &source) &&
            (first.job == NULL || merge->heap.kind->first(&source, &first))) {
            first = source;
        }
    }
    return first.job;
}

static void rank_source(struct merge *merge, struct source *source)
{
    int64_t time_ms = entry_time(source->job);
    heap_set(&merge->heap, source, merge->range->descending ? -time_ms : time_ms);
}

void merge_add(struct merge *merge, const struct index_queue *queue, unsigned states)
{
    for (enum job_state state = 0; state < JOB_STATES && queue != NULL; state++) {
        struct source opened;
        if ((states & 1U << state) == 0 || !open_source(merge, queue, state, &opened)) {
            continue;
        }
        struct source *source = heap_reserve(&merge->heap) ? malloc(sizeof *source) : NULL;
        if (source == NULL) {
            merge->failed = true;
            return;
        }
        *source = opened;
        SLIST_INSERT_HEAD(&merge->sources, source, link);
        rank_source(merge, source);
    }
}

/*
 * Takes in the queues whose oldest job may be the next. One that is in already can come up again,
 * since dropping its jobs moves it on in the directory.
 */
static void add_waiting(struct merge *merge)
{
    for (enum job_state state = 0; state < JOB_STATES; state++) {
        struct skipnode *node = merge->waiting[state];
        for (; node != NULL; node = skipnode_next(node)) {
            struct directory_item *item = skipnode_extra(node);
            if (item->merge == merge->index->merges) {
                continue;
            }
            if (merge->heap.count > 0 && (int64_t)skipnode_score(node) > merge->heap.cells[0].key) {
                break;
            }
            item->merge = merge->index->merges;
            merge_add(merge, item->queue, 1U << state);
        }
        merge->waiting[state] = node;
    }
}

void merge_start_empty(struct merge *merge, struct index *index, const struct store_range *range)
{
    static const struct heap_kind ascending = {source_slot, source_before};
    static const struct heap_kind descending = {source_slot, source_after};
    *merge = (struct merge){index, range, .start = {.tag = range->filter.tag, .id = SLICE("")},
                            .heap.kind = range->descending ? &descending : &ascending};
    find_start(range, &merge->start, merge->id_room);
}

bool merge_start(struct merge *merge, struct index *index, const struct store_range *range)
{
    const struct job_filter *filter = &range->filter;
    merge_start_empty(merge, index, range);
    if (filter->queue.size > 0) {
        merge_add(merge, index_find_queue(index, filter->queue), ~0U);
        return !merge->failed;
    }
    bool from_oldest = !range->descending && merge->start.time_ms == 0;
    unsigned at_once = filter->states != 0 ? filter->states : (1U << JOB_STATES) - 1;
    index->merges++;
    for (enum job_state state = 0; state < JOB_STATES && from_oldest; state++) {
        if (job_state_ended(state) && (at_once & 1U << state) != 0) {
            merge->waiting[state] = skiplist_first(index->directory.by_oldest[state]);
            at_once &= ~(1U << state);
        }
    }
    for (uint32_t number = 0; at_once != 0 && number < index->queue_slots; number++) {
        merge_add(merge, index->queues[number], at_once);
    }
    add_waiting(merge);
    return !merge->failed;
}

struct skipnode *merge_next(struct merge *merge)
{
    add_waiting(merge);
    if (merge->heap.count == 0 || merge->failed) {
        return NULL;
    }
    struct source *source = merge->heap.cells[0].item;
    struct skipnode *job = source->job;
    if (step_source(merge, source)) {
        rank_source(merge, source);
    } else {
        heap_remove(&merge->heap, source);
    }
    return job;
}

void merge_release(struct merge *merge)
{
    heap_release(&merge->heap);
    for (struct source *source = SLIST_FIRST(&merge->sources), *next; source != NULL;
         source = next) {
        next = SLIST_NEXT(source, link);
        free(source);
    }
}
