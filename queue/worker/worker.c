#include "queue/worker/worker.h"

#include <stdlib.h>

#include "queue/base/alarm.h"
#include "queue/worker/attempts.h"
#include "queue/worker/marks.h"
#include "queue/worker/pacer.h"
#include "queue/worker/pullers.h"
#include "zset/skiplist.h"

enum {
    TURNS_PER_PASS = 32,
    TAKES_PER_TURN = 64,
    CLAIM_RETRY_MS = 100,
    OVERDUE_MS = 250
};

/* A queue, as the worker sees it. It lives in the extra bytes of a node named after the queue. */
struct queue_state {
    struct worker *worker;
    struct skipnode *node;
    struct skiplist *list; /* Sleeping or ready; NULL while something else holds it up. */
    struct buffer settings_bytes;
    struct queue_settings settings;
    bool deleted;

    int64_t due_ms;     /* No job can be claimed before this. */
    uint64_t last_turn; /* The last in which it wanted more than it got. */
    uint32_t taken;     /* In this turn. */
    uint32_t running;
    bool claiming;
    bool resting; /* Until its timer fires. */
    struct timer *timer;
    struct pacer pacer;
    struct queue_lanes lanes;
    uint64_t own_route;     /* What its jobs without a URL are stored with, */
    uint64_t default_route; /* and where they go. */
    bool changed;           /* Its settings, since its last turn. */
    uint64_t steps_back;    /* Of the clock, at its last turn. */
    struct pullers pullers;
    struct puller *served; /* In this turn. */
};

struct worker {
    struct runtime *runtime;
    struct store *store;
    struct receivers *receivers;
    struct parking *parking;
    struct attempts *attempts;
    struct hashtable *queues;
    struct skiplist *sleeping; /* By due time. */
    struct skiplist *ready;    /* By last turn, so that a backlog cannot keep others waiting. */
    struct alarm alarm;
    uint64_t turns;
    uint64_t steps_back; /* Of the clock. */
    bool stopping;
};

static const void *queue_key(const void *queue, size_t *size)
{
    return skipnode_member(((const struct queue_state *)queue)->node, size);
}

static void move_queue(struct queue_state *queue, struct skiplist *list, double score)
{
    if (queue->list != NULL) {
        skiplist_unlink(queue->list, queue->node);
    }
    queue->list = list;
    if (list != NULL) {
        skiplist_link(list, queue->node, score);
    }
}

static void free_queue(void *entry)
{
    struct queue_state *queue = entry;
    move_queue(queue, NULL, 0);
    pullers_free_all(&queue->pullers);
    queue_lanes_release(&queue->lanes);
    queue->worker->runtime->timer_free(queue->timer);
    buffer_free(&queue->settings_bytes);
    skipnode_free(queue->node);
}

static bool at_limit(const struct queue_state *queue)
{
    const struct queue_settings *settings = &queue->settings;
    return settings->paused || queue->resting ||
           (settings->pull && queue->served == NULL &&
            pullers_first_idle(&queue->pullers) == NULL) ||
           (settings->concurrency != 0 && queue->running >= settings->concurrency);
}

/* Puts the queue where its state says it belongs. A deleted one is freed once it is quiet. */
static void place_queue(struct queue_state *queue)
{
    struct worker *worker = queue->worker;
    if (queue->deleted && !queue->claiming && queue->running == 0) {
        size_t size;
        const void *name = queue_key(queue, &size);
        free_queue(hashtable_remove(worker->queues, name, size));
    } else if (queue->claiming || queue->due_ms == INT64_MAX || at_limit(queue)) {
        move_queue(queue, NULL, 0);
    } else if (queue->list != worker->ready) {
        move_queue(queue, worker->sleeping, (double)queue->due_ms);
        alarm_set_by(&worker->alarm, queue->due_ms);
    }
}

static void rest(struct queue_state *queue, int64_t rest_ms)
{
    queue->resting = true;
    queue->worker->runtime->timer_start(queue->timer, rest_ms);
}

static void wake(void *context)
{
    struct queue_state *queue = context;
    queue->resting = false;
    place_queue(queue);
}

static enum store_verdict admit_for_puller(struct queue_state *queue, int64_t now_ms, void **ticket)
{
    if (!puller_take(queue->served)) {
        return VERDICT_STOP;
    }
    pacer_take(&queue->pacer, now_ms);
    queue->taken++;
    *ticket = queue->served;
    return VERDICT_TAKE;
}

/* Lateness alone makes no backlog, or a small queue that fell behind would never catch up. */
static struct applicant applicant_of(const struct queue_state *queue, uint64_t route,
                                     int64_t run_at_ms, bool retry)
{
    struct runtime *runtime = queue->worker->runtime;
    uint32_t slots = queue->settings.concurrency;
    uint32_t host_slots = queue->worker->receivers->host_concurrency;
    if ((route & ~(uint64_t)ROUTE_FORCED) == queue->own_route) {
        route = queue->default_route | (route & ROUTE_FORCED);
    }
    bool overdue = runtime->wall_ms(runtime) - run_at_ms > OVERDUE_MS;
    return (struct applicant){
        .route = route,
        .retry = retry,
        .scarce = slots != 0 && slots <= host_slots,
        .serial = slots == 1,
        .overdue = overdue,
        .backlog = overdue && queue->running > host_slots,
    };
}

static enum store_verdict admit(void *context, struct store_offer *offer)
{
    struct queue_state *queue = context;
    struct worker *worker = queue->worker;
    int64_t now_ms = worker->runtime->mono_ms(worker->runtime);
    if (worker->stopping || at_limit(queue) || queue->settings.pull != (queue->served != NULL)) {
        return VERDICT_STOP;
    }
    bool has_memory = queue->served != NULL || attempts_reserve(worker->attempts);
    int64_t wait_ms = has_memory ? pacer_wait_ms(&queue->pacer, now_ms) : CLAIM_RETRY_MS;
    if (wait_ms > 0) {
        rest(queue, wait_ms);
        return VERDICT_STOP;
    }
    if (queue->served != NULL) {
        return admit_for_puller(queue, now_ms, &offer->ticket);
    }
    if ((offer->route & ~(uint64_t)ROUTE_FORCED) == queue->own_route &&
        queue->settings.defaults.url.size == 0) {
        return queue_lanes_shelve(&queue->lanes, offer);
    }
    struct slot slot;
    enum store_verdict verdict =
        queue_lanes_admit(&queue->lanes, offer,
                          applicant_of(queue, offer->route, offer->run_at_ms, offer->retry), &slot);
    if (verdict == VERDICT_TAKE) {
        if (offer->route != ROUTE_UNKNOWN) { /* That claim only finds out the route. */
            pacer_take(&queue->pacer, now_ms);
        }
        queue->running++;
        queue->taken++;
        offer->ticket = attempts_open(worker->attempts, queue, &slot, offer->route);
    } else if (queue->taken > 0) {
        queue->last_turn = ++worker->turns;
    }
    return verdict;
}

static bool on_lane_seen(void *context, uint64_t lane, bool has_jobs)
{
    return queue_lanes_note(&((struct queue_state *)context)->lanes, lane, has_jobs);
}

static bool on_lane_ready(void *context)
{
    struct queue_state *queue = context;
    queue->due_ms = 0;
    if (!queue->deleted) { /* That could free it, and its lanes with it. */
        place_queue(queue);
    }
    return !queue->deleted && !at_limit(queue);
}

static struct slice name_of(const struct queue_state *queue)
{
    struct slice name;
    name.data = queue_key(queue, &name.size);
    return name;
}

static void on_last_start(void *context, const struct store_answer *answer)
{
    struct queue_state *queue = context;
    struct runtime *runtime = queue->worker->runtime;
    int64_t ago_ms = runtime->wall_ms(runtime) - mark_time(answer);
    if (mark_time(answer) != 0) {
        pacer_resume(&queue->pacer, runtime->mono_ms(runtime) - (ago_ms > 0 ? ago_ms : 0));
    }
    queue->claiming = false;
    place_queue(queue);
}

static void keep_last_start(struct queue_state *queue)
{
    struct runtime *runtime = queue->worker->runtime;
    int64_t now_ms = runtime->wall_ms(runtime);
    mark_set(queue->worker->store, mark_of_rate(name_of(queue)), now_ms,
             now_ms + queue->settings.rate_period_ms);
}

static void release_slot(void *context)
{
    struct queue_state *queue = context;
    struct worker *worker = queue->worker;
    bool queue_is_due = queue->due_ms <= worker->runtime->wall_ms(worker->runtime);
    queue->running--;
    place_queue(queue);
    if (queue_is_due || skiplist_count(worker->ready) > 0) {
        alarm_hurry(&worker->alarm); /* So that the next claims share the outcomes' sync. */
    }
}

static const struct queue_settings *settings_of(void *context)
{
    return &((const struct queue_state *)context)->settings;
}

static void on_pass_done(void *context, enum store_status status, int64_t next_ms)
{
    struct queue_state *queue = context;
    struct worker *worker = queue->worker;
    struct puller *served = queue->served;
    queue->served = NULL;
    if (served != NULL) {
        puller_end_pass(served, status);
    }
    if (queue_lanes_end_pass(&queue->lanes, queue->taken > 0)) {
        next_ms = 0;
    }
    if (queue->taken > 0 && pacer_is_slow(&queue->pacer)) {
        keep_last_start(queue);
    }
    queue->claiming = false;
    if (queue->taken > 0 && next_ms <= worker->runtime->wall_ms(worker->runtime)) {
        queue->last_turn = ++worker->turns;
    }
    if (status != STORE_OK) {
        next_ms = 0;
        rest(queue, CLAIM_RETRY_MS);
    }
    queue->due_ms = next_ms < queue->due_ms ? next_ms : queue->due_ms;
    if (status == STORE_OK && next_ms == 0) {
        alarm_hurry(&worker->alarm); /* The store then works while this pass's jobs are sent. */
    }
    place_queue(queue);
}

static void take_turn(struct queue_state *queue)
{
    struct store *store = queue->worker->store;
    struct store_claim claim = {.queue = name_of(queue),
                                .context = queue,
                                .admit = admit,
                                .claimed = attempts_on_claimed,
                                .done = on_pass_done,
                                .limit = TAKES_PER_TURN,
                                .max_running = queue->settings.concurrency,
                                .rate_starts = queue->settings.rate_starts,
                                .rate_period_ms = queue->settings.rate_period_ms,
                                .keys = queue->settings.keys,
                                .clock_went_back = queue->steps_back != queue->worker->steps_back,
                                .afresh = queue->changed,
                                .lane_seen = on_lane_seen};
    if (at_limit(queue)) { /* Its pullers have left. */
        place_queue(queue);
        return;
    }
    if (queue->settings.pull) {
        queue->served = pullers_begin_pass(&queue->pullers, &claim);
    }
    queue_lanes_begin_pass(&queue->lanes, &claim);
    move_queue(queue, NULL, 0);
    queue->claiming = true;
    queue->taken = 0;
    queue->changed = false;
    queue->steps_back = queue->worker->steps_back;
    queue->due_ms = INT64_MAX;
    if (!store->claim(store, &claim)) {
        on_pass_done(queue, STORE_UNAVAILABLE, 0);
    }
}

static struct queue_state *first_queue(const struct skiplist *list)
{
    struct skipnode *node = skiplist_first(list);
    return node != NULL ? skipnode_extra(node) : NULL;
}

static void wake_if_keys_take_turns(void *unused, void *entry)
{
    (void)unused;
    struct queue_state *queue = entry;
    if (key_limits_any(&queue->settings.keys)) {
        queue->due_ms = 0;
        place_queue(queue);
    }
}

static void visit_queues(struct worker *worker, void (*visit)(void *unused, void *queue))
{
    for (uint64_t cursor = 0;
         (cursor = hashtable_scan(worker->queues, cursor, visit, NULL)) != 0;) {
    }
}

static void follow_clock(struct worker *worker)
{
    if (worker->steps_back != worker->runtime->clock_steps.back) {
        worker->steps_back = worker->runtime->clock_steps.back;
        visit_queues(worker, wake_if_keys_take_turns);
    }
}

static void run_pass(void *context)
{
    struct worker *worker = context;
    if (worker->stopping) {
        return;
    }
    follow_clock(worker);
    int64_t now_ms = worker->runtime->wall_ms(worker->runtime);
    struct queue_state *queue;
    while ((queue = first_queue(worker->sleeping)) != NULL && queue->due_ms <= now_ms) {
        if (queue->settings.pull) {
            take_turn(queue); /* It needs no slot. */
        } else {
            move_queue(queue, worker->ready, (double)queue->last_turn);
        }
    }
    if (queue != NULL) {
        alarm_set_by(&worker->alarm, queue->due_ms);
    }
    for (int turns = 0;
         admission_has_slot(worker->receivers) && (queue = first_queue(worker->ready)) != NULL;
         turns++) {
        if (turns == TURNS_PER_PASS) {
            alarm_set_by(&worker->alarm, 0);
            break;
        }
        take_turn(queue);
    }
}

static struct queue_state *find_queue(const struct worker *worker, struct slice name)
{
    return hashtable_find(worker->queues, name.data, name.size);
}

static void serve_again(void *context)
{
    struct queue_state *queue = context;
    queue->due_ms = 0;
    place_queue(queue);
}

static bool may_give(void *context)
{
    const struct queue_state *queue = context;
    struct runtime *runtime = queue->worker->runtime;
    return !queue->worker->stopping &&
           (queue->claiming || (!at_limit(queue) && queue->due_ms <= runtime->wall_ms(runtime)));
}

static struct queue_state *add_queue(struct worker *worker, struct slice name)
{
    struct runtime *runtime = worker->runtime;
    struct skipnode *node =
        skipnode_new(name.data, name.size, sizeof(struct queue_state), runtime->random(runtime));
    if (node == NULL) {
        return NULL;
    }
    struct queue_state *queue = skipnode_extra(node);
    *queue = (struct queue_state){
        .worker = worker,
        .node = node,
        .due_ms = INT64_MAX,
        .own_route = route_of(&(struct job_delivery){.receiver = job_queue_receiver(name)})};
    queue_lanes_init(&queue->lanes, worker->parking, queue);
    queue->pullers = (struct pullers){runtime, worker->attempts, may_give, serve_again, queue};
    TAILQ_INIT(&queue->pullers.waiting);
    queue->timer = runtime->timer_new(runtime, wake, queue);
    if (queue->timer == NULL || !hashtable_add(worker->queues, queue)) {
        free_queue(queue);
        return NULL;
    }
    return queue;
}

bool worker_set_queue(struct worker *worker, struct slice name, const struct slice *settings)
{
    struct queue_state *queue = find_queue(worker, name);
    bool is_new = queue == NULL;
    if (is_new && (queue = add_queue(worker, name)) == NULL) {
        return false;
    }
    queue->deleted = settings == NULL;
    buffer_clear(&queue->settings_bytes);
    if (settings != NULL) {
        buffer_append(&queue->settings_bytes, settings->data, settings->size);
    }
    bool known = queue_settings_decode(buffer_slice(&queue->settings_bytes), &queue->settings) &&
                 !queue->settings_bytes.failed;
    queue->settings.paused |= !known; /* It may be paused, so it must not run. */
    pacer_set_rate(&queue->pacer, worker->store->shared ? 0 : queue->settings.rate_starts,
                   queue->settings.rate_period_ms);
    if (!queue->settings.pull) {
        pullers_dismiss(&queue->pullers);
    }
    if (is_new && pacer_is_slow(&queue->pacer)) {
        queue->claiming = mark_get(worker->store, mark_of_rate(name), on_last_start, queue);
    }
    queue->default_route = route_of(&queue->settings.defaults);
    queue_lanes_open_all(&queue->lanes);
    queue->changed = true;
    queue->due_ms = 0; /* The old settings may have held jobs back. */
    move_queue(queue, NULL, 0);
    worker->runtime->timer_stop(queue->timer);
    wake(queue);
    return known;
}

void worker_note_due(struct worker *worker, struct slice name, int64_t at_ms)
{
    struct queue_state *queue = find_queue(worker, name);
    if (queue != NULL && at_ms < queue->due_ms) {
        queue->due_ms = at_ms;
        place_queue(queue);
    }
}

void worker_recover(struct worker *worker, const struct job *job, enum store_lapse lapse)
{
    attempts_recover(worker->attempts, job, lapse);
}

void worker_recall(struct worker *worker, struct slice id, uint64_t revision, bool displaced)
{
    attempts_recall(worker->attempts, id, revision, displaced);
}

const struct receivers *worker_receivers(const struct worker *worker)
{
    return worker->receivers;
}

struct job_wait worker_explain(const struct worker *worker, const struct job *job)
{
    const struct queue_state *queue = find_queue(worker, job->queue);
    if (queue == NULL) {
        return (struct job_wait){WAIT_NOTHING};
    }
    struct applicant applicant =
        applicant_of(queue, route_of_job(job), job->status.run_at_ms, job->status.attempts > 0);
    return waits_explain(worker->receivers, &queue->settings, queue->running, job, &applicant);
}

const struct queue_settings *worker_queue(struct worker *worker, struct slice name)
{
    const struct queue_state *queue = find_queue(worker, name);
    return queue != NULL && !queue->deleted ? &queue->settings : NULL;
}

struct puller *worker_pull(struct worker *worker, struct slice name, const struct pull *pull,
                           pull_answer_fn *done, void *context)
{
    struct queue_state *queue = find_queue(worker, name);
    struct puller *puller = pullers_add(&queue->pullers, pull, done, context);
    if (worker->stopping) {
        pullers_dismiss(&queue->pullers);
    } else if (worker->store->shared) {
        queue->due_ms = 0; /* Another node's notification may still be on its way. */
    }
    place_queue(queue);
    return puller;
}

static void dismiss_pullers(void *unused, void *queue)
{
    (void)unused;
    pullers_dismiss(&((struct queue_state *)queue)->pullers);
}

void worker_stop(struct worker *worker, int64_t grace_ms, void (*stopped)(void *context),
                 void *context)
{
    worker->stopping = true;
    visit_queues(worker, dismiss_pullers);
    attempts_stop(worker->attempts, grace_ms, stopped, context);
}

struct worker *worker_new(struct runtime *runtime, struct store *store, struct sender *sender,
                          uint32_t concurrency, uint32_t host_concurrency)
{
    struct worker *worker = malloc(sizeof *worker);
    if (worker == NULL) {
        return NULL;
    }
    *worker = (struct worker){
        .runtime = runtime,
        .store = store,
        .receivers = receivers_new(runtime, store, concurrency, host_concurrency),
        .queues = runtime_new_table(runtime, queue_key),
        .sleeping = skiplist_new(),
        .ready = skiplist_new(),
    };
    worker->parking =
        worker->receivers != NULL ? parking_new(worker->receivers, on_lane_ready) : NULL;
    worker->attempts = attempts_new(runtime, store, sender, worker->parking,
                                    (struct attempts_hooks){release_slot, settings_of});
    if (worker->parking == NULL || worker->attempts == NULL || worker->queues == NULL ||
        worker->sleeping == NULL || worker->ready == NULL ||
        !alarm_init(&worker->alarm, runtime, run_pass, worker)) {
        worker_free(worker);
        return NULL;
    }
    worker->alarm.fires_at_steps = true;
    return worker;
}

void worker_free(struct worker *worker)
{
    if (worker == NULL) {
        return;
    }
    alarm_release(&worker->alarm);
    attempts_free(worker->attempts);
    hashtable_free(worker->queues, free_queue);
    parking_free(worker->parking);
    receivers_free(worker->receivers);
    skiplist_free(worker->sleeping);
    skiplist_free(worker->ready);
    free(worker);
}
