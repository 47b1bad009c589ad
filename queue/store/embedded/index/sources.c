#include "queue/store/embedded/index/sources.h"

static struct skipnode *next_job(const struct sources *sources, uint64_t lane)
{
    struct lanes *lanes = &sources->queue->lanes;
    return sources->newest_first ? lanes_newest(lanes, lane) : lanes_oldest(lanes, lane);
}

static bool add_source(struct sources *sources, uint64_t lane)
{
    size_t at = sources->count;
    sources->lanes[at] = lane;
    sources->jobs[at] = next_job(sources, lane);
    bool has_jobs =
        lane == 0 || sources->jobs[at] != NULL || lineup_last(&sources->queue->keys, lane) != NULL;
    sources->count += has_jobs;
    return has_jobs;
}

void sources_open(struct sources *sources, struct index_queue *queue,
                  const struct store_claim *claim)
{
    *sources = (struct sources){queue, claim->newest_first};
    if (!claim->newest_first) {
        add_source(sources, 0);
    }
    for (size_t i = 0; i < claim->lane_count; i++) {
        if (!add_source(sources, claim->lanes[i])) {
            claim->lane_seen(claim->context, claim->lanes[i], false);
        }
    }
}

/* At the same time, a job goes before a flow. */
static bool goes_before(const struct candidate *a, const struct candidate *b)
{
    if (a->rank != b->rank) {
        return a->rank < b->rank;
    }
    return a->job != NULL && b->job != NULL ? entry_sorts_first(a->job, b->job)
           : a->turn_ms != b->turn_ms       ? a->turn_ms < b->turn_ms
                                            : a->job != NULL;
}

static void consider(const struct sources *sources, struct candidate next, int64_t now_ms,
                     struct candidate *first)
{
    next.rank = next.turn_ms > now_ms ? JOB_RANK_NOT_DUE : next.rank;
    bool is_first = first->job == NULL && first->flow == NULL;
    if (is_first ||
        (sources->newest_first ? next.turn_ms > first->turn_ms : goes_before(&next, first))) {
        *first = next;
    }
}

bool sources_first(const struct sources *sources, int64_t now_ms, struct candidate *first)
{
    const struct queue_keys *keys = &sources->queue->keys;
    *first = (struct candidate){0};
    for (size_t i = 0; i < sources->count; i++) {
        struct skipnode *job = sources->jobs[i];
        if (job != NULL) {
            struct candidate next = {job, NULL, entry_time(job), job_priority_rank(0), i};
            consider(sources, next, now_ms, first);
        }
        struct flow *flow = sources->newest_first ? lineup_last(keys, sources->lanes[i])
                                                  : lineup_first(keys, sources->lanes[i], now_ms);
        if (flow != NULL) {
            struct candidate next = {NULL, flow, flow->turn_ms,
                                     job_priority_rank((int)flow->name.priority), i};
            consider(sources, next, now_ms, first);
        }
    }
    return first->job != NULL || first->flow != NULL;
}

/*
 * A job that is parked in one of the other lanes is not seen again there. A flow's job may have
 * been the one at lane 0's frontier, which has then moved.
 */
void sources_advance(struct sources *sources, const struct candidate *candidate, bool closes)
{
    size_t at = candidate->source;
    if (closes) {
        sources->count--;
        sources->lanes[at] = sources->lanes[sources->count];
        sources->jobs[at] = sources->jobs[sources->count];
    } else if (candidate->job != NULL) {
        sources->jobs[at] = next_job(sources, sources->lanes[at]);
    }
    if (candidate->flow != NULL && sources->count > 0 && sources->lanes[0] == 0) {
        sources->jobs[0] = next_job(sources, 0);
    }
}
