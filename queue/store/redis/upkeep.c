/* What every node does as time passes: it expires and forgets jobs, finds lapsed claims, and polls.
 */
#include "queue/store/redis/state.h"

enum {
    POLL_MS = 1000,
    SIZES_PER_POLL = 8,            /* So many shards are measured, on average. */
    STEP_GRACE_MS = 5 * 60 * 1000, /* For this long, a step of the clock ends no placeholder. */
    TIMES = 3,                     /* The elements of what the function `tend` gives. */
    EXPIRED = TIMES,
    LAPSED,
    SIZE,
    JOBS,
    OWES_CALLBACKS
};

struct upkeep {
    struct op op;
    size_t count;
    uint32_t shards[];
};

void redis_upkeep_by(struct redis_store *store, uint32_t shard, int64_t at_ms)
{
    if (at_ms < store->shard_states[shard].upkeep_at_ms) {
        store->shard_states[shard].upkeep_at_ms = at_ms;
    }
    if (!store->upkeep_running) {
        alarm_set_by(&store->upkeep, at_ms);
    }
}

static void take_in(struct redis_store *store, uint32_t shard, const redisReply *reply)
{
    struct shard_state *state = &store->shard_states[shard];
    int64_t max_jobs = shard_max_jobs(store);
    state->upkeep_failed = reply == NULL;
    state->at_job_limit = max_jobs > 0 && reply_number(reply_at(reply, JOBS)) >= max_jobs;
    if (reply == NULL) {
        return;
    }
    if (reply_number(reply_at(reply, SIZE)) >= 0) {
        state->size = (uint64_t)reply_number(reply_at(reply, SIZE));
        state->size_polls = store->shards / SIZES_PER_POLL;
    }
    for (size_t i = 0; i < TIMES; i++) {
        if (reply_number(reply_at(reply, i)) >= 0) {
            redis_upkeep_by(store, shard, reply_number(reply_at(reply, i)));
        }
    }
    if (reply_number(reply_at(reply, OWES_CALLBACKS)) != 0) {
        notify_owed(store, shard);
    }
    const redisReply *id;
    for (size_t i = 0; (id = reply_at(reply_at(reply, EXPIRED), i)) != NULL; i++) {
        notify_ended(store, reply_text(id));
    }
    for (size_t i = 0; (id = reply_at(reply_at(reply, LAPSED), i)) != NULL; i++) {
        receipts_judge_lapse(store, reply_text(id), POLL_MS);
    }
}

static void await_next(struct redis_store *store)
{
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        alarm_set_by(&store->upkeep, store->shard_states[shard].upkeep_at_ms);
    }
}

static void on_upkeep_done(struct op *op)
{
    const struct upkeep *upkeep = (struct upkeep *)op;
    struct redis_store *store = op->store;
    for (size_t i = 0; i < upkeep->count; i++) {
        take_in(store, upkeep->shards[i], op_reply(op, i));
    }
    store->size = 0;
    store->at_job_limit = false;
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        store->size += store->shard_states[shard].size;
        store->at_job_limit |= store->shard_states[shard].at_job_limit;
    }
    store->upkeep_running = false;
    await_next(store);
    health_log_changes(store);
    op_free(op);
}

/* Only for the shards whose time has come. */
void redis_upkeep_run(void *context)
{
    struct redis_store *store = context;
    const struct store_limits *limits = &store->options.limits;
    int64_t now_ms = store->runtime->wall_ms(store->runtime);
    receipts_upkeep(store); /* First, so that `tend` finds the claims that it makes void. */
    size_t size = sizeof(struct upkeep) + store->shards * sizeof(uint32_t);
    struct upkeep *upkeep =
        store->upkeep_running ? NULL : op_new(&store->store, size, (struct slice){0}, NULL);
    if (upkeep == NULL) {
        return;
    }
    const int64_t cutoffs_ms[] = {
        clock_steps_cutoff_ms(store->runtime, limits->retention_ms),
        clock_steps_cutoff_ms(store->runtime, limits->failed_retention_ms),
        clock_steps_cutoff_ms(store->runtime, STEP_GRACE_MS) + STEP_GRACE_MS + CLOCK_STEP_LEAST_MS,
    };
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        struct shard_state *state = &store->shard_states[shard];
        if (state->upkeep_at_ms > now_ms) {
            continue;
        }
        struct words words = op_function(store, shard, "tend");
        words_add(&words, SLICE(LAYOUT_VERSION));
        words_add_number(&words, limits->retention_ms);
        words_add_number(&words,
                         (int64_t)((limits->max_finished + store->shards - 1) / store->shards));
        words_add_number(&words, limits->failed_retention_ms);
        for (size_t i = 0; i < sizeof cutoffs_ms / sizeof cutoffs_ms[0]; i++) {
            words_add_number(&words, cutoffs_ms[i]);
        }
        words_add_number(&words, state->size_polls <= 0);
        op_call(&upkeep->op, shard, &words);
        upkeep->shards[upkeep->count++] = shard;
        state->upkeep_at_ms = INT64_MAX;
    }
    store->upkeep_running = op_start(&upkeep->op, on_upkeep_done);
    if (!store->upkeep_running) {
        await_next(store);
    }
}

static void on_probed(struct op *op)
{
    op->store->full = op->status == STORE_DISK_FULL;
    op_free(op);
}

void redis_poll(void *context)
{
    struct redis_store *store = context;
    store->runtime->timer_start(store->poll_timer, POLL_MS);
    identity_check(store);
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        store->shard_states[shard].upkeep_at_ms = 0;
        store->shard_states[shard].size_polls--;
    }
    redis_upkeep_run(store);
    poll_shards(store, false);
    struct op *probe =
        store->full ? op_new(&store->store, sizeof *probe, (struct slice){0}, NULL) : NULL;
    if (probe == NULL) {
        return;
    }
    for (uint32_t shard = 0; shard < store->shards; shard++) {
        struct words words = op_function(store, shard, "probe");
        op_call(probe, shard, &words);
    }
    op_start(probe, on_probed);
}
