/* Handing due jobs to the worker. */
#include "queue/store/embedded/state.h"

#include <stdlib.h>

#include "queue/store/embedded/index/sources.h"

/* The bounds of a pass. A claim's record is smaller than CLAIM_BYTES. */
enum {
    PASS_LOOKS = 512,
    PASS_BYTES = 4 << 20,
    CLAIM_BYTES = 512
};

/* The memory to read the jobs was reserved, so they are missing only if the log has failed. */
static void answer_claimed(struct operation *operation, const struct job *jobs)
{
    struct embedded *store = operation->store;
    const struct snapshot *snapshots = (const struct snapshot *)operation->snapshots.data;
    for (size_t i = 0; i < operation_count(operation); i++) {
        struct store_answer answer = {operation->status, .position = -1};
        const struct skipnode *held = jobs != NULL ? index_find(&store->index, jobs[i].id) : NULL;
        struct job job;
        if (snapshots[i].status.state != JOB_RUNNING) { /* Its claim could not be written. */
            answer.status = STORE_UNAVAILABLE;
        } else if (held != NULL && entry_details(held).revision == jobs[i].status.revision) {
            job = jobs[i];
            job.status.cancel_requested = entry_details(held).cancel_requested;
            answer = (struct store_answer){STORE_OK, true, &job, -1};
        } else if (jobs != NULL) {
            answer.status = STORE_CONFLICT;
            embedded_end_request(store, jobs[i].status.revision);
        }
        operation->on_answer(snapshots[i].ticket, &answer);
    }
}

static void answer_pass(struct operation *operation, const struct job *jobs)
{
    (void)jobs;
    operation->on_pass(operation->context, operation->status, operation->number);
}

static bool take(struct operation *claimed, const struct skipnode *job, void *ticket,
                 int64_t now_ms, int64_t lease_ms)
{
    struct embedded *store = claimed->store;
    struct record record = index_describe(&store->index, job);
    record.status.state = JOB_RUNNING;
    record.status.attempts++;
    record.status.started_at_ms = now_ms;
    record.status.leased = lease_ms != 0;
    record.status.deadline_ms = lease_ms != 0 ? now_ms + lease_ms : 0;
    bool taken = embedded_advance(store, &record, (struct slice){0}, WRITE_CLAIM) == WRITE_DONE;
    operation_snapshot(claimed, job, !taken)->ticket = ticket;
    return taken;
}

/* Deals with one due job: VERDICT_TAKE if it has left its place, and VERDICT_PARK if it stays. */
static enum store_verdict look_at(struct operation *pass, struct operation *claimed,
                                  const struct store_claim *claim, struct skipnode *job,
                                  int64_t now_ms)
{
    struct embedded *store = pass->store;
    if (!embedded_usable(store) || !operation_reserve_read(claimed, job)) {
        pass->status = STORE_UNAVAILABLE;
        return VERDICT_STOP;
    }
    bool refusing = !embedded_has_room(store, WRITE_CLAIM, CLAIM_BYTES);
    bool hopeless = refusing && !embedded_room_coming(store, WRITE_CLAIM);
    if (hopeless && !store->refusing_claims) {
        runtime_logf(store->runtime, LEVEL_ERROR,
                     "the reserve in %s is used up; deliveries wait until there is room",
                     store->folder);
    }
    store->refusing_claims = hopeless;
    if (refusing) {
        pass->status = STORE_DISK_FULL;
        return VERDICT_STOP;
    }
    struct index *index = &store->index;
    int64_t deadline_ms = index_describe(index, job).status.deadline_ms;
    if (deadline_ms != 0 && now_ms > deadline_ms) {
        pass->status =
            upkeep_expire(store, job, now_ms) == WRITE_DONE ? STORE_OK : STORE_UNAVAILABLE;
        return pass->status == STORE_OK ? VERDICT_TAKE : VERDICT_STOP;
    }

    /* A flow that its key has let go is looked at anew, but can only go back to its own lane. */
    const struct flow *flow = entry_of(job)->ranked ? entry_ranking(job)->flow : NULL;
    struct store_offer offer = {entry_details(job).route, entry_time(job),
                                entry_details(job).attempts > 0,
                                flow != NULL ? lane_kind_of(flow->name.lane) : lanes_kind_of(job)};
    enum lane_kind now_in = flow == NULL || flow->place == FLOW_PARKED ? offer.lane : LANE_UNSORTED;
    enum store_verdict verdict = claim->admit(claim->context, &offer);
    if (verdict == VERDICT_TAKE && !take(claimed, job, offer.ticket, now_ms, claim->lease_ms)) {
        pass->status = STORE_UNAVAILABLE;
        return VERDICT_STOP;
    }
    if (verdict == VERDICT_PARK && offer.lane != now_in) {
        bool parked = flow != NULL
                          ? flows_park(&index->flows, job, offer.lane, now_ms)
                          : lanes_park(&index_queue_of(index, job)->lanes, job, offer.lane);
        pass->status = parked ? STORE_OK : STORE_UNAVAILABLE;
        return parked ? VERDICT_TAKE : VERDICT_STOP;
    }
    return verdict;
}

/* Gives the time of the first job that it leaves, or INT64_MAX. */
static int64_t run_pass(struct operation *pass, struct operation *claimed,
                        const struct store_claim *claim, struct index_queue *queue)
{
    int64_t now_ms = pass->store->runtime->wall_ms(pass->store->runtime);
    struct flows *flows = &pass->store->index.flows;
    struct sources sources;
    sources_open(&sources, queue, claim);
    for (size_t looks = 0;; looks++) {
        struct candidate next;
        if (!sources_first(&sources, now_ms, &next)) {
            return INT64_MAX;
        }
        queue->capped = claim->max_running != 0 &&
                        skiplist_count(queue->sets[JOB_RUNNING]) >= claim->max_running;
        if (queue->capped) {
            return INT64_MAX;
        }
        if (next.turn_ms > now_ms || looks == PASS_LOOKS + claim->limit ||
            operation_count(claimed) == claim->limit || claimed->snapshot_bytes >= PASS_BYTES) {
            return next.turn_ms;
        }
        struct skipnode *job = next.job;
        if (next.flow != NULL) {
            job = flows_offer(flows, next.flow, claim->newest_first, now_ms);
        } else if (entry_of(job)->ranked) {
            lanes_step_over(&queue->lanes);
            job = NULL;
        }
        enum store_verdict verdict =
            job != NULL ? look_at(pass, claimed, claim, job, now_ms) : VERDICT_TAKE;
        if (verdict == VERDICT_STOP) {
            return next.turn_ms;
        }
        sources_advance(&sources, &next, verdict == VERDICT_PARK);
    }
}

static bool claim_jobs(struct store *base, const struct store_claim *claim)
{
    struct embedded *store = (struct embedded *)base;
    struct operation *pass = operation_new(base, (struct slice){0}, claim->context);
    struct operation *claimed = operation_new(base, (struct slice){0}, NULL);
    if (pass == NULL || claimed == NULL) {
        free(pass);
        free(claimed);
        return false;
    }
    struct index_queue *queue = index_find_queue(&store->index, claim->queue);
    pass->answer = answer_pass;
    pass->on_pass = claim->done;
    if (queue != NULL && claim->clock_went_back) {
        flows_begin_sweep(&queue->keys);
    }
    bool swept = queue == NULL || flows_sweep(&store->index.flows, &queue->keys, PASS_LOOKS);
    pass->number = queue != NULL ? run_pass(pass, claimed, claim, queue) : INT64_MAX;
    pass->number = swept ? pass->number : 0;
    operation_finish_promptly(pass);

    claimed->answer = answer_claimed;
    claimed->on_answer = claim->claimed;
    claimed->in_order = true;
    operation_finish(claimed);
    return true;
}

void claims_install(struct store *store)
{
    store->claim = claim_jobs;
}
