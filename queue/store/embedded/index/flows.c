#include "queue/store/embedded/index/flows.h"

#include <assert.h>

#include "queue/store/embedded/index/tags.h"

enum {
    FLOW_MEMORY = 288, /* Its node, its place in the table, and its smallest heap. */
    KEEP_TURN = 0
};

struct replaced_request {
    struct key *key;
    uint64_t revision;
};

static int64_t wall_ms(const struct flows *flows)
{
    return flows->runtime->wall_ms(flows->runtime);
}

static const void *table_key(const void *flow, size_t *size)
{
    *size = sizeof(struct flow_name);
    return &((const struct flow *)flow)->name;
}

static uint32_t *job_slot(void *job)
{
    return &entry_ranking(job)->flow_slot;
}

bool flows_init(struct flows *flows, struct runtime *runtime)
{
    *flows = (struct flows){runtime, .table = runtime_new_table(runtime, table_key)};
    return keys_init(&flows->keys, runtime) && flows->table != NULL;
}

static void free_flow(void *entry)
{
    struct flow *flow = entry;
    heap_release(&flow->jobs);
    skipnode_free(flow->node);
}

void flows_release(struct flows *flows)
{
    hashtable_free(flows->table, free_flow);
    keys_release(&flows->keys);
    buffer_free(&flows->replaced);
}

uint64_t flows_memory(const struct flows *flows)
{
    return flows->keys.memory + FLOW_MEMORY * hashtable_count(flows->table);
}

/* Finds or makes a flow, with room for one more job. NULL when out of memory. */
static struct flow *open_flow(struct flows *flows, struct flow_name name)
{
    static const struct heap_kind by_time = {job_slot, entry_created_first};
    struct flow *flow = hashtable_find(flows->table, &name, sizeof name);
    if (flow != NULL) {
        return heap_reserve(&flow->jobs) ? flow : NULL;
    }
    flow = lineup_new_flow(flows->runtime->random(flows->runtime));
    if (flow == NULL) {
        return NULL;
    }
    flow->name = name;
    flow->jobs.kind = &by_time;
    if (!heap_reserve(&flow->jobs) || !hashtable_add(flows->table, flow)) {
        free_flow(flow);
        return NULL;
    }
    LIST_INSERT_HEAD(&name.key->flows, flow, link);
    return flow;
}

/* The job that the flow would give next. Of an ordered key, only the first job can be given. */
static struct skipnode *next_job(const struct flow *flow)
{
    if (!key_limits_of(flow->name.key)->ordered) {
        return flow->jobs.cells[0].item;
    }
    struct skipnode *first = key_first_job(flow->name.key);
    return entry_ranking(first)->flow == flow ? first : NULL;
}

/*
 * Puts a flow where its next job and its key's limits say, or frees it if it is empty. Under
 * limits, a flow that is due gets the given turn, or else keeps the one that it has.
 *
 * A change to a key does not move all its flows. So a flow may stand too far ahead, and is placed
 * again before a job is offered from it; but it never stands too far back, unless it is held.
 */
static void place_flow(struct flows *flows, struct flow *flow, int64_t turn_ms, int64_t now_ms)
{
    if (flow->jobs.count == 0) {
        lineup_move(flow, FLOW_OFF, 0, 0);
        LIST_REMOVE(flow, link);
        free_flow(hashtable_remove(flows->table, &flow->name, sizeof flow->name));
        return;
    }
    if (flows->loading) {
        return;
    }
    struct key *key = flow->name.key;
    const struct key_limits *limits = key_limits_of(key);
    const struct skipnode *job = next_job(flow);
    if (job == NULL || (limits->ordered && key_is_full(key))) {
        lineup_move(flow, FLOW_OFF, 0, 0);
        return;
    }
    int64_t at_ms = key_next_start_ms(key, now_ms);
    at_ms = entry_time(job) > at_ms ? entry_time(job) : at_ms;
    enum flow_place place = at_ms > now_ms               ? FLOW_UNPARKED
                            : key_is_full(key)           ? FLOW_HELD
                            : flow->place == FLOW_PARKED ? FLOW_PARKED
                                                         : FLOW_UNPARKED;
    bool has_turn = key_limits_any(limits) && at_ms <= now_ms;
    bool goes_back = has_turn && turn_ms != KEEP_TURN;
    if (goes_back) {
        at_ms = turn_ms;
    } else if (has_turn && flow->place != FLOW_OFF && flow->turn_ms <= now_ms) {
        at_ms = flow->turn_ms;
    }
    if (goes_back || place != flow->place || at_ms != flow->turn_ms) {
        lineup_move(flow, place, at_ms, ++flows->moves);
        if (place == FLOW_UNPARKED && flows->due != NULL) {
            flows->due(flows->context, key->owner->queue, at_ms);
        }
    }
}

/*
 * If the key has room, sees to it that one of its flows is in line. Whatever then happens to that
 * flow's job comes back here, so the held flows follow one by one. The key may be freed.
 */
static void update_key(struct flows *flows, struct key *key, int64_t turn_ms, int64_t now_ms)
{
    if (flows->loading) {
        if (key->owner->has_limits) { /* Else its rate may come later in the log. */
            keys_tidy(&flows->keys, key, now_ms);
        }
        return;
    }
    const struct skipnode *first = key_limits_of(key)->ordered ? key_first_job(key) : NULL;
    if (first != NULL) {
        struct flow *flow = entry_ranking(first)->flow;
        place_flow(flows, flow, flow->place == FLOW_OFF ? turn_ms : KEEP_TURN, now_ms);
    }
    for (struct flow *held; !key_is_full(key) && (held = lineup_first_held(key)) != NULL;) {
        place_flow(flows, held, now_ms, now_ms);
        if (held->place != FLOW_OFF &&
            (held->turn_ms <= now_ms || key_next_start_ms(key, now_ms) > now_ms)) {
            break;
        }
    }
    keys_tidy(&flows->keys, key, now_ms);
}

bool flows_prepare(struct flows *flows, struct queue_keys *owner, const struct skipnode *job,
                   enum job_state state)
{
    if (job_state_ended(state) && !flows->loading) {
        return true;
    }
    owner->lineup = owner->lineup != NULL ? owner->lineup : skiplist_new();
    struct key *key = owner->lineup != NULL ? keys_open(&flows->keys, owner, tags_key(job)) : NULL;
    flows->joined.key = key;
    if (key == NULL || state != JOB_SCHEDULED) {
        return key != NULL;
    }
    flows->joined.flow = open_flow(flows, (struct flow_name){key, 0, entry_ranking(job)->priority});
    return flows->joined.flow != NULL;
}

void flows_unlink(struct flows *flows, struct skipnode *job)
{
    struct ranking *ranking = entry_ranking(job);
    if (entry_of(job)->state == JOB_SCHEDULED) {
        flows->left = (struct flow_touch){ranking->flow->name.key, ranking->flow};
        heap_remove(&ranking->flow->jobs, job);
        heap_remove(&flows->left.key->scheduled, job);
    } else if (entry_of(job)->state == JOB_RUNNING) {
        flows->left.key = ranking->key;
        flows->left.key->running--;
        flows->turn_over = true;
    }
}

void flows_link(struct flows *flows, struct skipnode *job)
{
    const struct entry *entry = entry_of(job);
    struct ranking *ranking = entry_ranking(job);
    struct key *key = flows->joined.key;
    if (entry->state == JOB_SCHEDULED) {
        ranking->flow = flows->joined.flow;
        heap_set(&ranking->flow->jobs, job, entry_time(job));
        heap_set(&key->scheduled, job, ranking->due_at_ms);
    } else if (entry->state == JOB_RUNNING) {
        ranking->key = key;
        key->running++;
        /* Compaction may have copied an older start to after a newer one. */
        bool is_latest = entry_details(job).started_at_ms > key->last_start_us / 1000;
        if (flows->loading ? is_latest : flows->left.flow != NULL) {
            key_note_start(key, entry_details(job).started_at_ms);
            flows->turn_over = true;
        }
    } else if (flows->loading && flows->left.key == NULL && entry_details(job).attempts > 0 &&
               entry_time(job) > key->last_start_us / 1000) {
        key_note_start(key, entry_time(job)); /* Compaction has dropped the record of its start. */
    }
}

void flows_update(struct flows *flows)
{
    struct flow_touch left = flows->left;
    struct flow_touch joined = flows->joined;
    if (left.key == NULL && joined.key == NULL) {
        return;
    }
    int64_t now_ms = wall_ms(flows);
    int64_t turn_ms = flows->turn_over ? now_ms : KEEP_TURN;
    flows->left = flows->joined = (struct flow_touch){0};
    flows->turn_over = false;
    if (left.flow != NULL) {
        place_flow(flows, left.flow, turn_ms, now_ms);
    }
    if (joined.flow != NULL && joined.flow != left.flow) {
        place_flow(flows, joined.flow, KEEP_TURN, now_ms);
    }
    if (left.key != NULL) {
        update_key(flows, left.key, turn_ms, now_ms);
    }
    if (joined.key != NULL && joined.key != left.key) {
        update_key(flows, joined.key, KEEP_TURN, now_ms);
    }
}

bool flows_keep_request(struct flows *flows, const struct skipnode *job)
{
    struct replaced_request request = {entry_ranking(job)->key, entry_details(job).revision};
    buffer_append(&flows->replaced, &request, sizeof request);
    bool kept = !flows->replaced.failed;
    flows->replaced.failed = false;
    request.key->running += kept;
    return kept;
}

struct index_queue *flows_end_request(struct flows *flows, uint64_t revision)
{
    struct replaced_request *requests = (struct replaced_request *)flows->replaced.data;
    for (size_t i = 0, count = flows->replaced.size / sizeof *requests; i < count; i++) {
        if (requests[i].revision == revision) {
            struct key *key = requests[i].key;
            requests[i] = requests[count - 1];
            flows->replaced.size -= sizeof *requests;
            struct index_queue *queue = key->owner->queue;
            key->running--;
            update_key(flows, key, wall_ms(flows), wall_ms(flows));
            return queue;
        }
    }
    return NULL;
}

void flows_begin_sweep(struct queue_keys *owner)
{
    owner->unswept = LIST_FIRST(&owner->all);
}

void flows_set_limits(struct queue_keys *owner, const struct key_limits *limits)
{
    if (limits->ordered != owner->limits.ordered ||
        limits->concurrency != owner->limits.concurrency ||
        key_limits_gap_us(limits) != key_limits_gap_us(&owner->limits)) {
        flows_begin_sweep(owner);
    }
    owner->limits = *limits;
    owner->has_limits = true;
}

bool flows_sweep(struct flows *flows, struct queue_keys *owner, size_t steps)
{
    for (size_t done = 0; owner->unswept != NULL && done < steps; done++) {
        int64_t now_ms = wall_ms(flows);
        struct key *key = owner->unswept;
        owner->unswept = LIST_NEXT(key, link);
        for (struct flow *flow = LIST_FIRST(&key->flows), *next; flow != NULL;
             flow = next, done++) {
            next = LIST_NEXT(flow, link);
            place_flow(flows, flow, KEEP_TURN, now_ms);
        }
        keys_tidy(&flows->keys, key, now_ms);
    }
    return owner->unswept == NULL;
}

struct skipnode *flows_offer(struct flows *flows, struct flow *flow, bool newest, int64_t now_ms)
{
    assert(flow->jobs.count > 0);
    enum flow_place place = flow->place;
    place_flow(flows, flow, KEEP_TURN, now_ms);
    if (flow->place != place || flow->turn_ms > now_ms) {
        update_key(flows, flow->name.key, KEEP_TURN, now_ms);
        return NULL;
    }
    struct skipnode *last =
        newest && !key_limits_of(flow->name.key)->ordered ? heap_greatest(&flow->jobs) : NULL;
    return last != NULL && entry_time(last) <= now_ms ? last : next_job(flow);
}

bool flows_park(struct flows *flows, struct skipnode *job, enum lane_kind kind, int64_t now_ms)
{
    struct ranking *ranking = entry_ranking(job);
    struct flow *from = ranking->flow;
    struct flow_name name = from->name;
    name.lane = route_lane(entry_details(job).route, kind);
    struct flow *to = name.lane == from->name.lane ? from : open_flow(flows, name);
    if (to == NULL) {
        return false;
    }
    if (to != from) {
        heap_remove(&from->jobs, job);
        heap_set(&to->jobs, job, entry_time(job));
        ranking->flow = to;
    }
    if (to == from || to->place == FLOW_OFF) {
        lineup_move(to, FLOW_PARKED, from->turn_ms, ++flows->moves);
    }
    if (to != from) {
        place_flow(flows, to, KEEP_TURN, now_ms);
        /* Sorting a key's backlog into lanes must not keep the other keys waiting. */
        place_flow(flows, from, now_ms, now_ms);
    }
    update_key(flows, name.key, KEEP_TURN, now_ms);
    return true;
}
