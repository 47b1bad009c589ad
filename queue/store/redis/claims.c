/*
 * A pass peeks at the shards that have due jobs, asks the worker about the first due jobs, and
 * takes or parks those that are still unchanged. For a queue with limits it peeks at all, and first
 * gets the queue's turn: with one node claiming at a time, the count of running jobs and the pace
 * hold over all nodes and shards.
 *
 * A backlog for one route is a streak. While it lasts, a pass asks the worker about that
 * route first, and takes whichever of its jobs come next in one shard: one round trip, and no race
 * with other nodes.
 */
#include "queue/store/redis/pass.h"

#include <stdio.h>

enum {
    PASS_BYTES = 4 << 20,
    TURN_MS = 2000,
    TURN_RETRY_MS = 2,
    LOST_TURNS_MAX = 256,
    CATCH_UP_MS = 20 /* A pass takes some round trips, in which the rate must not be lost. */
};

/* How the reply of a take starts. */
enum {
    SETTINGS_STALE,
    STREAK_GOES_ON = 2
};

static int64_t wall_ms(const struct op *op)
{
    return op->store->runtime->wall_ms(op->store->runtime);
}

static void close_turn_receipt(struct pass *pass)
{
    if (pass->turn_receipt == NULL) {
        return;
    }
    if (op_reply(&pass->op, 0) == NULL && pass->taken == 0) {
        receipt_note_lost_turn(pass->turn_receipt);
    }
    receipt_close(pass->turn_receipt);
}

static void on_turn_ended(struct op *op)
{
    close_turn_receipt((struct pass *)op);
    op_free(op);
}

/* The pass does not wait for this, or a stall would hold back jobs that are leased already. */
static void end_turn(struct pass *pass)
{
    struct words words = op_function(pass->op.store, 0, "end_turn");
    words_add(&words, pass->op.name);
    receipt_add_to(pass->turn_receipt, &words);
    words_add_number(&words, (int64_t)pass->taken);
    op_call(&pass->op, 0, &words);
    pass->claim.done(pass->claim.context, pass->status, pass->next_ms);
    op_go_on(&pass->op, on_turn_ended);
}

/*
 * The job's record and spec are in the reply from `place` on, if it was taken. False if the worker
 * gets no job.
 */
static bool hand_over(struct pass *pass, void *ticket, uint32_t shard, struct slice id,
                      const redisReply *reply, size_t place, bool may_expire)
{
    struct redis_store *store = pass->op.store;
    struct job job = {id};
    struct store_answer answer = {reply != NULL ? STORE_CONFLICT : STORE_UNAVAILABLE,
                                  .position = -1};
    if (job_record_read(reply_at(reply, place), reply_at(reply, place + 1), &job)) {
        answer = (struct store_answer){STORE_OK, true, &job, -1};
        redis_upkeep_by(store, shard, job.status.deadline_ms + 1);
        if (job.status.leased) {
            receipts_note_lease(store, shard, job.status.deadline_ms);
        }
    } else if (reply == NULL) {
        receipt_note_lost(pass->receipt, shard, id);
    } else if (may_expire) {
        notify_ended(store, id);
    }
    if (answer.status == STORE_CONFLICT && store->watched) {
        store->watcher.due(store->watcher.context, pass->op.name, 0);
    }
    pass->claim.claimed(ticket, &answer);
    return answer.status == STORE_OK;
}

/* A take that failed as a whole has left jobs that are thought to be gone, some perhaps in lanes.
 */
static void check_take(const struct pass *pass, uint32_t shard, const redisReply *reply)
{
    if (reply_number(reply_at(reply, 0)) != SETTINGS_STALE) {
        return;
    }
    const struct known_queue *queue = queues_find(pass->op.store, pass->op.name);
    if (queue != NULL) {
        due_map_note(queue->due, shard, 0);
        queue->due->shards[shard].list_lanes_at_ms = 0;
    }
    if (reply != NULL) {
        poll_shards(pass->op.store, true);
    }
}

static void end_take(struct pass *pass)
{
    notifications_after_take(pass->op.store, &pass->take);
    if (pass->receipt != NULL) {
        receipt_close(pass->receipt);
        pass->receipt = NULL;
    }
}

static void on_taken(struct op *op)
{
    struct pass *pass = (struct pass *)op;
    const struct job_header *headers = (const struct job_header *)op->data.data;
    for (size_t i = 0; i < pass->chosen; i++) {
        const struct job_header *header = &headers[i];
        const redisReply *reply = op_reply(op, header->reply);
        if (header->place == 0) {
            check_take(pass, header->shard, reply);
        }
        pass->taken += hand_over(pass, header->ticket, header->shard, header->id, reply,
                                 1 + header->place, header->status.deadline_ms != 0);
    }
    end_take(pass);
    if (pass->turn_end_ms != 0) {
        end_turn(pass);
    } else {
        op_free(op);
    }
}

static struct words begin_take(struct op *op, uint32_t shard)
{
    const struct pass *pass = (const struct pass *)op;
    struct words words = op_function(op->store, shard, "take");
    words_add(&words, op->name);
    words_add_number(&words, pass->version);
    words_add_number(&words, pass->claim.lease_ms);
    words_add_number(&words, op->store->options.lease_margin_ms);
    words_add_number(&words, pass->turn_end_ms);
    receipt_add_to(pass->receipt, &words);
    return words;
}

/* A streak starts when a peek is filled with due jobs of one route. */
static void look_for_streak(const struct pass *pass)
{
    struct known_queue *queue = queues_find(pass->op.store, pass->op.name);
    size_t count;
    const struct job_header *headers = job_headers_of(&pass->op, &count);
    size_t alike = 0;
    while (alike < count && headers[alike].route == headers[0].route &&
           headers[alike].flow_order == 0 &&
           headers[alike].status.run_at_ms <= wall_ms(&pass->op)) {
        alike++;
    }
    if (queue != NULL && alike > HALF_PASS && !pass->claim.newest_first) {
        queue->has_streak = true;
        queue->streak_route = headers[0].route;
    }
}

/* A bit for the job's lane, by its place among those that the claim names. */
static unsigned lane_bit(const struct pass *pass, const struct job_header *header)
{
    uint64_t lane = route_lane(header->route, header->lane);
    for (size_t i = 0; i < pass->claim.lane_count; i++) {
        if (pass->lanes[i] == lane) {
            return 1U << i;
        }
    }
    return 0;
}

static bool takes_key(const struct pass *pass, struct slice key)
{
    const struct job_header *chosen = (const struct job_header *)pass->op.data.data;
    size_t i = 0;
    while (i < pass->chosen && !slice_equal(chosen[i].key, key)) {
        i++;
    }
    return i < pass->chosen;
}

/* Leaves only the headers of the jobs to take, and appends those to park, with their new lanes. */
static void choose(struct pass *pass, bool stopped, struct buffer *to_park)
{
    size_t count;
    struct job_header *headers = job_headers_of(&pass->op, &count);
    for (size_t i = 0, bytes = 0; i < count; i++) {
        struct job_header *header = &headers[i];
        struct store_offer offer = {header->route, header->status.run_at_ms,
                                    header->status.attempts > 0, header->flow_lane};
        bool stops = stopped || header->last || header->rank > pass->last_rank ||
                     pass->chosen == pass->allowed || bytes >= PASS_BYTES;
        if (!stops &&
            ((header->spare && takes_key(pass, header->key)) || !key_use_allows(pass, header))) {
            continue;
        }
        enum store_verdict verdict = stops ? VERDICT_STOP
                                     : pass->closed & lane_bit(pass, header)
                                         ? VERDICT_PARK
                                         : pass->claim.admit(pass->claim.context, &offer);
        if (verdict == VERDICT_TAKE) {
            bytes += header->size;
            key_use_count(pass, header);
            header->ticket = offer.ticket;
            headers[pass->chosen++] = *header;
            continue;
        }
        if (verdict == VERDICT_STOP) {
            pass->next_ms = stopped ? pass->next_ms : peek_due_here_ms(pass, header);
            stopped = true;
        } else if (offer.lane == header->lane) {
            pass->closed |= lane_bit(pass, header);
        } else {
            header->lane = offer.lane;
            buffer_append(to_park, header, sizeof *header);
        }
        peek_leave(pass, header);
    }
    pass->op.data.size = pass->chosen * sizeof *headers;
}

/* If this fails, the jobs are asked about again. */
static void park(struct pass *pass, struct buffer *to_park)
{
    struct op *op = &pass->op;
    struct job_header *headers = (struct job_header *)to_park->data;
    size_t count = to_park->size / sizeof *headers;
    for (size_t first = 0; first < count; first++) {
        if (headers[first].asked) {
            continue;
        }
        struct words words = op_function(op->store, headers[first].shard, "park");
        words_add(&words, op->name);
        for (size_t i = first; i < count; i++) {
            if (headers[i].shard == headers[first].shard) {
                headers[i].asked = true;
                words_add(&words, headers[i].id);
                words_add_number(&words, (int64_t)headers[i].status.revision);
                words_add_route(&words, headers[i].route);
                words_add_number(&words, headers[i].lane);
            }
        }
        op_call(op, headers[first].shard, &words);
    }
    struct known_queue *queue = queues_find(op->store, op->name);
    if (queue != NULL && !pass->claim.newest_first) {
        queue->parks_flows = count > 0 && pass->chosen == 0 && headers[0].flow_order != 0;
        queue->peeks_far = count > pass->chosen && count >= HALF_PASS / 4;
    }
    buffer_free(to_park);
}

/* Without limits to keep, the shards that are there go on while another is away. */
static void take_chosen(struct pass *pass)
{
    struct op *op = &pass->op;
    op->store->passes_looking--;
    struct peek_result peek = pass->peek;
    uint64_t running = peek.running;
    uint32_t most = pass->claim.max_running;
    pass->receipt = op->data.size > 0 ? receipt_open(op->store, op->name) : NULL;
    bool failed = !peek.any_answered || op->data.failed ||
                  ((most != 0 || pass->counts_keys) && op->status != STORE_OK) ||
                  (op->data.size > 0 && pass->receipt == NULL);
    bool capped = most != 0 && running + pass->allowed >= most;
    pass->allowed = failed           ? 0
                    : !capped        ? pass->allowed
                    : running < most ? most - (uint32_t)running
                                     : 0;
    bool starts_over = peek.new_lanes && pass->claim.afresh; /* Those have the oldest jobs. */
    pass->next_ms = starts_over ? 0 : INT64_MAX;
    struct buffer to_park = {0};
    if (!starts_over) {
        look_for_streak(pass);
    }
    choose(pass, starts_over, &to_park);
    int64_t elsewhere_ms = peek_next_elsewhere_ms(pass);
    elsewhere_ms = pass->next_flow_ms < elsewhere_ms ? pass->next_flow_ms : elsewhere_ms;
    pass->next_ms = elsewhere_ms < pass->next_ms ? elsewhere_ms : pass->next_ms;
    if (failed || (capped && pass->chosen == pass->allowed)) {
        pass->next_ms = failed ? wall_ms(op) + TURN_MS / 10 : INT64_MAX;
    }
    notifications_before_take(op->store, &pass->take);
    job_headers_call(op, begin_take, true);
    park(pass, &to_park);
    key_use_finish(pass, pass->counts_keys && !failed);
    pass->status = failed ? STORE_UNAVAILABLE : STORE_OK;
    if (pass->turn_end_ms == 0) {
        pass->claim.done(pass->claim.context, pass->status, pass->next_ms);
    }
    op_go_on(op, on_taken);
}

static void on_keys_counted(struct op *op)
{
    key_use_read((struct pass *)op);
    take_chosen((struct pass *)op);
}

static void on_peeked(struct op *op)
{
    struct pass *pass = (struct pass *)op;
    pass->peek = peek_read(pass);
    if (pass->counts_keys && op->status == STORE_OK && key_use_ask(pass)) {
        op_go_on(op, on_keys_counted);
    } else {
        take_chosen(pass);
    }
}

static void on_streak_taken(struct op *op)
{
    struct pass *pass = (struct pass *)op;
    const redisReply *reply = op_reply(op, pass->peeked > 0);
    struct known_queue *queue = queues_find(op->store, op->name);
    if (queue != NULL) {
        queue->has_streak = reply_number(reply_at(reply, 0)) == STREAK_GOES_ON;
    }
    op->store->streaks_out--;
    check_take(pass, pass->shards[0], reply);
    for (size_t i = 0; i < pass->streak_size; i++) {
        struct slice id = reply_text(reply_at(reply, 1 + 3 * i));
        hand_over(pass, pass->streak_tickets[i], pass->shards[0], id, reply, 2 + 3 * i,
                  id.size > 0);
    }
    end_take(pass);
    if (pass->peeked > 0) {
        on_peeked(op);
    } else {
        pass->claim.done(pass->claim.context, op->status, 0);
        op_free(op);
    }
}

/* It asks for room at once, and so would get ahead of a queue whose turn came first. */
static bool may_take_streak(struct pass *pass, const struct known_queue *queue)
{
    const struct redis_store *store = pass->op.store;
    return queue != NULL && queue->has_streak && store->passes_looking == 0 && !store->closing &&
           client_shard_ready(store->client, pass->shards[0]) && !pass->claim.newest_first &&
           !pass->claim.afresh && op_prepare_rest(&pass->op);
}

/* False if the worker takes none. If the route runs out of room, others' jobs are looked for. */
static bool take_streak(struct pass *pass, struct known_queue *queue)
{
    struct op *op = &pass->op;
    pass->receipt = receipt_open(op->store, op->name);
    if (pass->receipt == NULL) {
        return false;
    }
    struct words words = op_function(op->store, pass->shards[0], "take_streak");
    uint64_t own_lane = route_lane(queue->streak_route, LANE_ENDPOINT);
    size_t own = 0;
    while (own < pass->claim.lane_count && pass->lanes[own] != own_lane) {
        own++;
    }
    bool in_lane = own < pass->claim.lane_count && (queue->streak_route & ROUTE_FORCED) == 0;
    enum store_verdict verdict = VERDICT_TAKE;
    while (pass->streak_size < pass->allowed && verdict == VERDICT_TAKE) {
        struct store_offer offer = {queue->streak_route,
                                    .lane = in_lane ? LANE_ENDPOINT : LANE_UNSORTED};
        verdict = pass->claim.admit(pass->claim.context, &offer);
        pass->streak_tickets[pass->streak_size] = offer.ticket;
        pass->streak_size += verdict == VERDICT_TAKE;
    }
    words_add(&words, op->name);
    words_add_number(&words, pass->version);
    words_add_number(&words, op->store->options.lease_margin_ms);
    words_add_route(&words, queue->streak_route);
    words_add_number(&words, (int64_t)pass->streak_size);
    words_add_number(&words, PASS_BYTES);
    receipt_add_to(pass->receipt, &words);
    peek_add_lanes(&words, pass);
    if (verdict == VERDICT_PARK && in_lane) { /* The peek need not read it. */
        pass->lanes[own] = pass->lanes[--pass->claim.lane_count];
    }
    if (pass->streak_size == 0) {
        buffer_free(&words.bytes);
        receipt_close(pass->receipt);
        return false;
    }
    if (verdict == VERDICT_PARK) {
        op->store->passes_looking++;
        peek_ask(pass);
    }
    notifications_before_take(op->store, &pass->take);
    op->store->streaks_out++;
    op_call(op, pass->shards[0], &words);
    settles_send(op->store, pass->shards[0]);
    client_send_next(op->store->client);
    op_go_on_later(op, on_streak_taken);
    return true;
}

/*
 * Each time under a new number, since a later take may have been made void meanwhile. While the
 * first shard is away each try leaves a receipt, and those must not crowd out the takes elsewhere.
 */
static void ask_for_turn(struct pass *pass)
{
    struct redis_store *store = pass->op.store;
    bool futile = store->shard_states[0].refresh_failed && store->receipt_count >= LOST_TURNS_MAX;
    pass->turn_receipt = futile ? NULL : receipt_open(store, pass->op.name);
    if (pass->turn_receipt == NULL) {
        pass->op.status = STORE_UNAVAILABLE;
        return;
    }
    struct words words = op_function(pass->op.store, 0, "begin_turn");
    words_add(&words, pass->op.name);
    words_add(&words, slice_of(pass->gap_ms));
    words_add_number(&words, TURN_MS);
    words_add_number(&words, CATCH_UP_MS);
    receipt_add_to(pass->turn_receipt, &words);
    op_call(&pass->op, 0, &words);
    if (pass->op.pending == 0) {
        receipt_close(pass->turn_receipt);
        pass->turn_receipt = NULL;
    }
}

static void on_turn(struct op *op);

static void ask_again(struct op *op)
{
    op_forget_replies(op);
    ask_for_turn((struct pass *)op);
    op_go_on(op, on_turn);
}

static void on_turn(struct op *op)
{
    struct pass *pass = (struct pass *)op;
    const redisReply *reply = op_reply(op, 0);
    int64_t starts = reply_number(reply_at(reply, 1));
    pass->turn_end_ms = reply_number(reply_at(reply, 0));
    if (op->status == STORE_OK && pass->turn_end_ms == 0) {
        close_turn_receipt(pass);
        op_rest(op, TURN_RETRY_MS, ask_again);
    } else if (starts == 0) {
        op->store->passes_looking--;
        close_turn_receipt(pass);
        pass->claim.done(pass->claim.context, op->status,
                         pass->turn_end_ms + reply_number(reply_at(reply, 2)));
        op_free(op);
    } else {
        pass->allowed = starts > 0 && starts < pass->allowed ? (uint32_t)starts : pass->allowed;
        peek_ask(pass);
        op_go_on(op, on_peeked);
    }
}

static bool claim_jobs(struct store *base, const struct store_claim *claim)
{
    uint32_t shards = ((struct redis_store *)base)->shards;
    struct pass *pass =
        op_new(base, sizeof *pass + shards * sizeof pass->shards[0], claim->queue, NULL);
    if (pass == NULL) {
        return false;
    }
    struct known_queue *queue = queues_find(pass->op.store, claim->queue);
    pass->claim = *claim;
    for (size_t i = 0; i < claim->lane_count; i++) {
        pass->lanes[i] = claim->lanes[i];
    }
    pass->version = queue != NULL ? queue->version : 0;
    pass->counts_keys = shards > 1 && key_limits_any(&claim->keys);
    bool limited = claim->max_running != 0 || claim->rate_starts != 0 || pass->counts_keys;
    bool halves = claim->lease_ms == 0 && (shards == 1 || !limited) && claim->limit > HALF_PASS;
    pass->allowed = halves ? HALF_PASS : claim->limit;
    bool alone = peek_choose_shards(pass, limited || claim->lease_ms != 0);
    if (halves && alone && may_take_streak(pass, queue) && take_streak(pass, queue)) {
        return true;
    }
    if (limited) {
        snprintf(pass->gap_ms, sizeof pass->gap_ms, "%.17g",
                 claim->rate_starts != 0 ? (double)claim->rate_period_ms / claim->rate_starts : 0);
        ask_for_turn(pass);
    } else {
        peek_ask(pass);
    }
    bool started = op_start(&pass->op, limited ? on_turn : on_peeked);
    ((struct redis_store *)base)->passes_looking += started;
    return started;
}

void redis_install_claims(struct store *store)
{
    store->claim = claim_jobs;
}
