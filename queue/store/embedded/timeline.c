/* Counts the scheduled jobs of each step, so many queues for each turn of the loop. */
#include "queue/store/embedded/state.h"

#include <stdlib.h>

#include "queue/job/scope.h"

enum {
    TURN_SEEKS = 1000
};

struct counting {
    struct store_timeline timeline; /* For all queues, its queue is the last one counted. */
    char queue[JOB_QUEUE_MAX];
    store_counts_fn *done;
    void *context;
    size_t steps;
    uint64_t counts[];
};

/* Jumps from one step that has jobs to the next, so a sparse queue costs little. Gives the seeks.
 */
static size_t count_queue(struct counting *self, const struct index_queue *queue)
{
    const struct store_timeline *timeline = &self->timeline;
    if (!scope_covers(timeline->scope, index_queue_name(queue))) {
        return 1;
    }
    const struct skiplist *schedule = queue->sets[JOB_SCHEDULED];
    size_t seeks = 1;
    size_t rank;
    const struct skipnode *job = skiplist_seek(schedule, (double)timeline->from_ms, "", 0, &rank);
    for (; job != NULL && entry_time(job) < timeline->to_ms; seeks++) {
        int64_t step = (entry_time(job) - timeline->from_ms) / timeline->step_ms;
        int64_t end_ms = timeline->from_ms + (step + 1) * timeline->step_ms;
        size_t before = rank;
        job = skiplist_seek(schedule, (double)(end_ms < timeline->to_ms ? end_ms : timeline->to_ms),
                            "", 0, &rank);
        self->counts[step] += rank - before;
    }
    return seeks;
}

static void answer_counts(struct operation *operation, const struct job *jobs)
{
    (void)jobs;
    struct counting *self = operation->context;
    self->done(self->context, operation->status, self->counts,
               operation->status == STORE_OK ? self->steps : 0);
    free(self);
}

static void finish(struct counting *self, struct operation *operation)
{
    operation->answer = answer_counts;
    operation->context = self;
    operation_finish(operation);
}

static void go_on(struct operation *turn, const struct job *jobs);

static void count_some(struct counting *self, struct operation *operation)
{
    const struct index_queue *queue =
        directory_after(&operation->store->index.directory, self->timeline.queue);
    for (size_t seeks = 0; queue != NULL && seeks < TURN_SEEKS; queue = directory_next(queue)) {
        seeks += index_queue_hidden(queue) ? 0 : count_queue(self, queue);
        self->timeline.queue = slice_keep(self->queue, sizeof self->queue, index_queue_name(queue));
    }
    if (queue != NULL) {
        operation_take_turn(operation, go_on, self);
    } else {
        finish(self, operation);
    }
}

static void go_on(struct operation *turn, const struct job *jobs)
{
    struct operation *next = turn->status == STORE_OK
                                 ? operation_new(&turn->store->store, (struct slice){0}, NULL)
                                 : NULL;
    if (next != NULL) {
        count_some(turn->context, next);
    } else {
        turn->status = STORE_UNAVAILABLE;
        answer_counts(turn, jobs);
    }
}

static bool get_timeline(struct store *store, const struct store_timeline *timeline,
                         store_counts_fn *done, void *context)
{
    int64_t span_ms = timeline->to_ms - timeline->from_ms;
    size_t steps = span_ms > 0 ? (size_t)((span_ms - 1) / timeline->step_ms + 1) : 0;
    struct counting *self = calloc(1, sizeof *self + steps * sizeof *self->counts);
    struct operation *operation =
        self != NULL ? operation_new(store, (struct slice){0}, NULL) : NULL;
    if (operation == NULL) {
        free(self);
        return false;
    }
    self->timeline = *timeline;
    self->done = done;
    self->context = context;
    self->steps = steps;
    if (timeline->queue.size == 0) {
        count_some(self, operation);
        return true;
    }
    const struct index_queue *queue = index_find_queue(&operation->store->index, timeline->queue);
    if (queue != NULL) {
        count_queue(self, queue);
    }
    finish(self, operation);
    return true;
}

void timeline_install(struct store *store)
{
    store->timeline = get_timeline;
}
