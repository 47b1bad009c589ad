/* Finding a new job's places in the index is mostly waiting for memory, which a group can share. */
#include "queue/store/embedded/state.h"

/* Most groups go to one queue. In one that does not, some of the work is in vain. */
static void warm_tags(const struct index *index, const struct index_queue *queue,
                      const struct operation *put, size_t count)
{
    struct tags_warming warming;
    tags_begin_warming(&warming, &index->tags);
    for (; count > 0; count--, put = put->next) {
        const struct job *job = put->job;
        struct tag_key key = {
            .state = job->status.state, queue->number, job->status.run_at_ms, job->id};
        char room[JOB_KEY_TAG_MAX];
        if (job->spec.key.size > 0) {
            key.tag = job_key_tag(job->spec.key, room);
            tags_warm(&warming, &key);
        }
        for (struct slice rest = job->spec.tags; slice_next(&rest, &key.tag);) {
            tags_warm(&warming, &key);
        }
    }
    tags_finish_warming(&warming);
}

size_t plan_puts(struct index *index, const struct operation *first)
{
    const struct index_queue *queue = index_find_queue(index, first->job->queue);
    uint64_t hashes[SKIPLIST_PLAN_MAX];
    size_t count = 0;
    for (const struct operation *put = first; put != NULL && count < SKIPLIST_PLAN_MAX;
         put = put->next) {
        hashes[count] = put->id_hash;
        index->plan.scores[count++] = (double)put->job->status.run_at_ms;
    }
    index->plan.count = queue != NULL && count > 1 ? count : 0;
    if (index->plan.count > 0) {
        hashtable_warm(index->jobs, hashes, count);
        skiplist_make_plan(queue->sets[JOB_SCHEDULED], &index->plan);
        warm_tags(index, queue, first, count);
    }
    return count;
}
