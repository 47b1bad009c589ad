/* Looking at the first due jobs of some shards, and keeping what that shows for the next pass. */
#include "queue/store/redis/pass.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    LONG_PEEK = 500, /* While it passes over jobs that are held. */
    LIST_LANES_MS = 250,
    LIST_SHARD_LANES_MS = 900 /* In a cluster: once for each poll. */
};

/* The elements of the reply. */
enum {
    TIME,
    RUNNING,
    MORE,
    LANES_WITH_JOBS, /* A bit for each that the claim names. */
    LISTED_LANES,    /* Nil unless they were asked for. */
    LISTING_CUT,
    NEXT_UNPARKED, /* No unparked job beyond the answer is due before this; -1 if there is none. */
    FLOWS,         /* Nil unless the queue has ranked jobs there. */
    JOBS
};

/* Those of FLOWS. */
enum {
    NEXT_FLOW,
    RANKINGS, /* For each job: empty, or its rank, turn, kind of flow, `spare` and key. */
    FREED_KEYS,
    LAST_RANK /* Unless -1, there may be more jobs of this rank or a later one. */
};

static int64_t wall_ms(const struct pass *pass)
{
    return pass->op.store->runtime->wall_ms(pass->op.store->runtime);
}

static int64_t mono_ms(const struct pass *pass)
{
    return pass->op.store->runtime->mono_ms(pass->op.store->runtime);
}

/* NULL if the queue is not known, as after it was deleted. */
static struct due_map *map_of(const struct pass *pass)
{
    const struct known_queue *queue = queues_find(pass->op.store, pass->op.name);
    return queue != NULL ? queue->due : NULL;
}

static bool is_away(void *store, uint32_t shard)
{
    return ((const struct redis_store *)store)->shard_states[shard].refresh_failed;
}

static struct due_query query_of(const struct pass *pass)
{
    return (struct due_query){pass->lanes,   pass->claim.lane_count, pass->claim.newest_first,
                              pass->allowed, wall_ms(pass),          pass->op.store,
                              is_away};
}

bool peek_choose_shards(struct pass *pass, bool all)
{
    struct due_map *map = map_of(pass);
    for (size_t i = 0; map != NULL && i < pass->claim.lane_count; i++) {
        due_map_expect_lane(map, pass->lanes[i]);
    }
    if (all || map == NULL || map->count == 1 ||
        queues_find(pass->op.store, pass->op.name)->ranked) {
        for (; pass->shard_count < pass->op.store->shards; pass->shard_count++) {
            pass->shards[pass->shard_count] = (uint32_t)pass->shard_count;
        }
        return !all && pass->shard_count == 1;
    }
    bool backlog;
    struct due_query query = query_of(pass);
    pass->shard_count = due_map_choose(map, &query, pass->shards, &backlog);
    return backlog;
}

void peek_add_lanes(struct words *words, const struct pass *pass)
{
    for (size_t i = 0; i < pass->claim.lane_count; i++) {
        words_add_lane(words, pass->lanes[i]);
    }
}

void peek_ask(struct pass *pass)
{
    struct op *op = &pass->op;
    const struct known_queue *queue = queues_find(op->store, op->name);
    bool in_order = queue != NULL && !pass->claim.newest_first;
    uint32_t wanted = in_order && queue->peeks_far ? LONG_PEEK : pass->allowed;
    uint32_t share = 2 * wanted / (uint32_t)pass->shard_count + 8;
    pass->peeked = (share < wanted ? share : wanted) + 1;
    const struct key_limits *keys = &pass->claim.keys;
    char limits[64] = "";
    if (key_limits_any(keys)) {
        snprintf(limits, sizeof limits, "%u %" PRId64 " %d %d", key_limits_running(keys),
                 key_limits_gap_us(keys), keys->ordered && !pass->counts_keys, pass->counts_keys);
    }
    for (size_t i = 0; i < pass->shard_count; i++) {
        struct shard_due *due = in_order ? &queue->due->shards[pass->shards[i]] : NULL;
        struct words words = op_function(op->store, pass->shards[i], "peek");
        words_add(&words, op->name);
        words_add_number(&words, pass->peeked);
        words_add_number(&words, pass->claim.max_running != 0);
        words_add_number(&words, pass->claim.newest_first);
        if (due != NULL && (pass->claim.afresh || mono_ms(pass) >= due->list_lanes_at_ms)) {
            words_add_lane(&words, due->listed_up_to);
        } else {
            words_add(&words, SLICE(""));
        }
        words_add_number(&words, pass->version);
        words_add(&words, slice_of(limits));
        words_add_number(&words, pass->claim.clock_went_back);
        words_add_number(&words, in_order && queue->parks_flows);
        peek_add_lanes(&words, pass);
        op_call(op, pass->shards[i], &words);
        if (due != NULL) { /* Now, so that a notification that overtakes the answer is kept. */
            due->unparked_ms = INT64_MAX;
            due->unparked = 0;
        }
    }
}

static int64_t due_here_ms(const struct pass *pass, int64_t at_ms, int64_t shard_time_ms)
{
    int64_t early_ms = at_ms - shard_time_ms;
    return early_ms > 0 && at_ms <= wall_ms(pass) ? wall_ms(pass) + early_ms - 1 : at_ms;
}

int64_t peek_due_here_ms(const struct pass *pass, const struct job_header *header)
{
    return due_here_ms(pass, header->status.run_at_ms, header->shard_time_ms);
}

static void read_ranking(struct slice text, size_t order, struct job_header *header)
{
    if (text.size == 0) {
        return;
    }
    char *rest;
    header->rank = (int)strtol(text.data, &rest, 10);
    header->turn_ms = strtoll(rest, &rest, 10);
    header->flow_order = order;
    header->flow_lane = (enum lane_kind)(rest[1] - '0');
    header->spare = rest[2] == '1';
    header->key = slice_of(rest + 3);
}

/* Says whether the shard has any. */
static bool read_flows(struct pass *pass, size_t index)
{
    const redisReply *reply = op_reply(&pass->op, index);
    const redisReply *flows = reply_at(reply, FLOWS);
    const redisReply *next = reply_at(flows, NEXT_FLOW);
    if (next != NULL && reply_number(next) >= 0) {
        int64_t at_ms = due_here_ms(pass, reply_number(next), reply_number(reply_at(reply, TIME)));
        pass->next_flow_ms = at_ms < pass->next_flow_ms ? at_ms : pass->next_flow_ms;
    }
    int64_t rank = next != NULL ? reply_number(reply_at(flows, LAST_RANK)) : -1;
    pass->last_rank = rank >= 0 && rank < pass->last_rank ? (int)rank : pass->last_rank;
    const redisReply *freed;
    for (size_t i = 0; (freed = reply_at(reply_at(flows, FREED_KEYS), i)) != NULL; i++) {
        key_use_note_freed(pass, pass->shards[index], reply_text(freed));
    }
    return next != NULL;
}

/* Priorities hold over all shards, so all are asked for as long as any has ranked jobs. */
static void note_flows(struct pass *pass, bool any)
{
    struct known_queue *queue = queues_find(pass->op.store, pass->op.name);
    bool asked_all = pass->shard_count == pass->op.store->shards;
    if (queue != NULL && (any || (asked_all && pass->op.status == STORE_OK))) {
        queue->ranked = any;
    }
    pass->next_flow_ms = any && !asked_all ? 0 : pass->next_flow_ms;
}

static bool hides_due_jobs(const struct job_header *header)
{
    return header->last && header->status.run_at_ms <= header->shard_time_ms;
}

/* Marks where the shard's answer ends. Says whether there may be due jobs beyond that. */
static bool read_jobs(struct pass *pass, size_t index)
{
    const redisReply *reply = op_reply(&pass->op, index);
    size_t seen = job_headers_read(reply, JOBS, pass->shards[index], &pass->op.data);
    size_t count;
    struct job_header *headers = job_headers_of(&pass->op, &count);
    for (size_t i = count - seen; i < count; i++) {
        size_t order = i - (count - seen);
        headers[i].shard_time_ms = reply_number(reply_at(reply, TIME));
        if (headers[i].status.run_at_ms > headers[i].shard_time_ms) {
            headers[i].rank = JOB_RANK_NOT_DUE;
        }
        read_ranking(reply_text(reply_at(reply_at(reply_at(reply, FLOWS), RANKINGS), order)),
                     order + 1, &headers[i]);
        headers[i].last = i == count - 1 && reply_number(reply_at(reply, MORE)) != 0;
    }
    return pass->op.data.failed || (seen > 0 && hides_due_jobs(&headers[count - 1]));
}

/* Other nodes park jobs too, and may have gone since. Says whether any lane was news. */
static bool read_listed_lanes(const struct pass *pass, struct due_map *map, size_t index)
{
    const redisReply *reply = op_reply(&pass->op, index);
    const redisReply *names = reply_at(reply, LISTED_LANES);
    if (names == NULL || names->type != REDIS_REPLY_ARRAY) {
        return false;
    }
    bool any_news = false;
    uint64_t lane = 0;
    for (size_t i = 0; i < names->elements; i++) {
        lane = strtoull(reply_text(reply_at(names, i)).data, NULL, 16);
        if (lane_kind_of(lane) != LANE_UNSORTED) {
            due_map_see_lane(map, pass->shards[index], lane, true);
        }
        any_news |= pass->claim.lane_seen(pass->claim.context, lane, true);
    }
    struct shard_due *due = &map->shards[pass->shards[index]];
    due->listed_up_to = reply_number(reply_at(reply, LISTING_CUT)) != 0 ? lane : 0;
    due->list_lanes_at_ms = mono_ms(pass) + (map->count > 1 ? LIST_SHARD_LANES_MS : LIST_LANES_MS);
    return any_news;
}

static void see_named_lanes(const struct pass *pass, struct due_map *map, uint32_t shard,
                            int64_t with_jobs)
{
    for (size_t i = 0; i < pass->claim.lane_count; i++) {
        due_map_see_lane(map, shard, pass->lanes[i], (with_jobs >> i & 1) != 0);
    }
}

/*
 * Where a peek has shown all that is due, the lanes are counted anew from the jobs that the pass
 * leaves. A lane with a job in any of the answers is not reported as empty before the next pass.
 */
struct peek_result peek_read(struct pass *pass)
{
    struct peek_result result = {0};
    struct due_map *map = map_of(pass);
    int64_t with_jobs = pass->op.status == STORE_OK ? 0 : -1;
    bool any_flows = false;
    pass->next_flow_ms = INT64_MAX;
    pass->last_rank = JOB_RANK_NOT_DUE;
    for (size_t i = 0; i < pass->shard_count; i++) {
        const redisReply *reply = op_reply(&pass->op, i);
        any_flows |= read_flows(pass, i);
        bool partial = read_jobs(pass, i) || pass->claim.newest_first;
        int64_t here = reply_number(reply_at(reply, LANES_WITH_JOBS));
        int64_t next_unparked_ms = reply_number(reply_at(reply, NEXT_UNPARKED));
        with_jobs |= here;
        result.running += (uint64_t)reply_number(reply_at(reply, RUNNING));
        result.any_answered |= reply != NULL;
        if (reply == NULL || map == NULL) {
            continue;
        }
        result.new_lanes |= read_listed_lanes(pass, map, i);
        see_named_lanes(pass, map, pass->shards[i], partial ? here : 0);
        if (partial && next_unparked_ms >= 0) {
            due_map_note(map, pass->shards[i], next_unparked_ms);
        }
    }
    for (size_t i = 0; map != NULL && i < pass->claim.lane_count; i++) {
        if ((with_jobs >> i & 1) == 0 && due_map_drop_lane(map, pass->lanes[i])) {
            pass->claim.lane_seen(pass->claim.context, pass->lanes[i], false);
        }
    }
    note_flows(pass, any_flows);
    job_headers_sort(&pass->op.data, pass->claim.newest_first);
    return result;
}

void peek_leave(const struct pass *pass, const struct job_header *header)
{
    struct due_map *map = map_of(pass);
    if (map == NULL) {
        return;
    }
    if (header->lane == LANE_UNSORTED) {
        due_map_note(map, header->shard, peek_due_here_ms(pass, header));
    }
    if (header->status.run_at_ms <= header->shard_time_ms) {
        due_map_add(map, header->shard, route_lane(header->route, header->lane),
                    header->last && !pass->claim.newest_first ? DUE_BACKLOG : 1);
    }
}

int64_t peek_next_elsewhere_ms(const struct pass *pass)
{
    const struct due_map *map = map_of(pass);
    if (map == NULL || pass->shard_count == map->count) {
        return INT64_MAX;
    }
    uint64_t open[STORE_CLAIM_LANES];
    struct due_query query = query_of(pass);
    query.lanes = open;
    query.lane_count = 0;
    for (size_t i = 0; i < pass->claim.lane_count; i++) {
        if ((pass->closed >> i & 1) == 0) {
            open[query.lane_count++] = pass->lanes[i];
        }
    }
    return due_map_next_ms(map, &query);
}
