/*
 * A closed lane waits in the list of the receiver that holds it. That receiver is checked when a
 * request to its host ends, or when its back-off allows a probe. A check opens one lane, and the
 * next check follows the claim that has seen it. So a free slot costs the same however many lanes
 * wait.
 */
#include "queue/worker/parking.h"

#include <stdlib.h>

#include "queue/base/heap.h"
#include "queue/worker/trials.h"

enum {
    NARROW_LANES_MAX = 16384, /* Beyond so many lanes, a held job waits in its host's. */
    CHECKS_AT_ONCE = 64,
    WOKEN_MAX = 4,      /* Of one host's lanes. */
    WOKEN_WAIT_MS = 50, /* For a claim that does not come, as its queue has met a limit. */
    CROWDED_CHECK_MS = 10
};

struct parked_lane {
    struct trial_lane trial;
    struct lane_key {
        struct queue_lanes *lanes;
        uint64_t id;
    } key;
    TAILQ_ENTRY(parked_lane) queue_link;
    TAILQ_ENTRY(parked_lane) link; /* In its holder's list, or else in the open one. */
    bool had_turn;                 /* Until then, it may go ahead of a backlog. */
    struct receiver *holder;       /* NULL while it is open or shelved. */
    struct receiver *waker;        /* The host in whose `lanes_woken` it counts. */
    struct applicant first;        /* Its first job, when that was last asked about. */
    TAILQ_ENTRY(parked_lane) to_try_link;
};

struct parking {
    struct receivers *receivers;
    parking_wake_fn *wake;
    struct hashtable *lanes;
    struct heap wakes; /* Of receivers. */
    struct timer *timer;
    struct receiver_list crowded;
    size_t crowded_count;
    size_t crowded_unchecked; /* Of them, since a slot was last freed. */
    struct timer *crowded_timer;
    bool checking_crowded;
};

static int64_t mono_ms(const struct parking *parking)
{
    return parking->receivers->runtime->mono_ms(parking->receivers->runtime);
}

static int64_t later_of(int64_t a_ms, int64_t b_ms)
{
    return a_ms > b_ms ? a_ms : b_ms;
}

static void go_on_with_crowded(struct parking *parking)
{
    if (parking->crowded_unchecked > 0 && !parking->checking_crowded) {
        parking->checking_crowded = true;
        parking->receivers->runtime->timer_start(parking->crowded_timer, CROWDED_CHECK_MS);
    }
}

static void check_crowded_soon(struct parking *parking)
{
    parking->crowded_unchecked = parking->crowded_count;
    go_on_with_crowded(parking);
}

/* A host stays in the list until its turn to be checked. */
static void note_crowded(struct parking *parking, struct receiver *host)
{
    if (!host->crowded) {
        host->crowded = true;
        receiver_keep(host);
        TAILQ_INSERT_TAIL(&parking->crowded, host, crowded_link);
        parking->crowded_count++;
    }
}

static void set_to_check(struct receiver *receiver, bool to_check)
{
    struct receiver *host = receiver_host(receiver);
    if (to_check && !receiver->to_check) {
        TAILQ_INSERT_TAIL(&host->checks, receiver, check_link);
    } else if (!to_check && receiver->to_check) {
        TAILQ_REMOVE(&host->checks, receiver, check_link);
    }
    receiver->to_check = to_check;
}

static void wake_by(struct parking *parking, struct receiver *receiver, int64_t at_ms)
{
    struct heap *wakes = &parking->wakes;
    if (at_ms == INT64_MAX ||
        (receiver->wake_slot != 0 && wakes->cells[receiver->wake_slot - 1].key <= at_ms)) {
        return;
    }
    if (receiver->wake_slot == 0 && !heap_reserve(wakes)) { /* Then it is polled. */
        set_to_check(receiver, !TAILQ_EMPTY(&receiver->waiting));
        note_crowded(parking, receiver_host(receiver));
        check_crowded_soon(parking);
        return;
    }
    if (receiver->wake_slot == 0) {
        receiver_keep(receiver);
    }
    heap_set(wakes, receiver, at_ms);
    if (wakes->cells[0].item == receiver) {
        parking->receivers->runtime->timer_start(parking->timer,
                                                 later_of(at_ms - mono_ms(parking), 0));
    }
}

static void unlist(struct parked_lane *lane)
{
    struct receiver *holder = lane->holder;
    if (lane->trial.open) {
        TAILQ_REMOVE(&lane->key.lanes->open, lane, link);
    } else if (holder != NULL) {
        TAILQ_REMOVE(&holder->waiting, lane, link);
        set_to_check(holder, holder->to_check && !TAILQ_EMPTY(&holder->waiting));
        receiver_drop(holder);
    }
    lane->trial.open = false;
    lane->holder = NULL;
}

static void open_lane(struct parked_lane *lane)
{
    unlist(lane);
    lane->trial.open = true;
    TAILQ_INSERT_TAIL(&lane->key.lanes->open, lane, link);
}

/* Sees to it that the holder is checked when the ruling may have changed. */
static void await_change(struct parking *parking, struct receiver *holder,
                         const struct ruling *ruling)
{
    if (ruling->hold == HOLD_BACK_OFF || ruling->hold == HOLD_BRIEFLY) {
        wake_by(parking, holder, ruling->until_ms);
        return;
    }
    set_to_check(holder, true);
    if (ruling->hold == HOLD_ALL_SLOTS) {
        admission_note_crowded(receiver_host(holder), mono_ms(parking));
        note_crowded(parking, receiver_host(holder));
    }
}

/* When out of memory it stays as it was, and that is false. */
static bool close_lane(struct parked_lane *lane, const struct ruling *ruling)
{
    struct parking *parking = lane->key.lanes->parking;
    struct receiver *holder = receivers_use(parking->receivers, lane->first.route, ruling->held_at);
    if (holder == NULL) {
        return false;
    }
    unlist(lane);
    lane->holder = holder;
    if (!lane->had_turn && !TAILQ_EMPTY(&holder->waiting) &&
        TAILQ_FIRST(&holder->waiting)->had_turn) {
        TAILQ_INSERT_HEAD(&holder->waiting, lane, link);
    } else {
        TAILQ_INSERT_TAIL(&holder->waiting, lane, link);
    }
    await_change(parking, holder, ruling);
    return true;
}

/* Asks about the first lane of a receiver. Says whether a claim will now come for it. */
static bool check_first(struct parking *parking, struct receiver *receiver, int64_t now_ms)
{
    struct parked_lane *lane = TAILQ_FIRST(&receiver->waiting);
    struct ruling ruling = admission_rule(parking->receivers, &lane->first, now_ms);
    set_to_check(receiver, false);
    if (ruling.hold != HOLD_NONE && ruling.held_at == receiver->level &&
        (ruling.hold != HOLD_BRIEFLY || TAILQ_NEXT(lane, link) == NULL)) {
        await_change(parking, receiver, &ruling);
        return false;
    }
    bool only_yields = ruling.hold == HOLD_BRIEFLY && ruling.held_at == receiver->level;
    set_to_check(receiver, !only_yields);
    /* If only its first job is held, a claim must move that one to a narrower lane. */
    bool too_wide = ruling.held_at != receiver->level &&
                    ruling.lane_at > lane_level(lane_kind_of(lane->key.id));
    if (ruling.hold != HOLD_NONE && !too_wide && close_lane(lane, &ruling)) {
        return false;
    }
    struct receiver *host = receiver_host(receiver);
    open_lane(lane);
    bool comes = parking->wake(lane->key.lanes->queue);
    if (comes && lane->waker == NULL) {
        lane->waker = host;
        host->lanes_woken++;
        receiver_keep(host);
    }
    return comes;
}

/* Opens at most one lane that a claim will come for. The caller keeps the host. */
static void check_host(struct parking *parking, struct receiver *host)
{
    if (TAILQ_EMPTY(&host->checks)) {
        return;
    }
    int64_t now_ms = mono_ms(parking);
    if (host->lanes_woken >= WOKEN_MAX) {
        wake_by(parking, host, now_ms + WOKEN_WAIT_MS);
        return;
    }
    const struct receiver *first_refused = NULL;
    for (int checks = 0; checks < CHECKS_AT_ONCE; checks++) {
        struct receiver *receiver = TAILQ_FIRST(&host->checks);
        if (receiver == NULL || receiver == first_refused) {
            return;
        }
        receiver_keep(receiver);
        const struct parked_lane *asked = TAILQ_FIRST(&receiver->waiting);
        bool opened = check_first(parking, receiver, now_ms);
        if (first_refused == NULL && receiver->to_check &&
            TAILQ_FIRST(&receiver->waiting) == asked) {
            first_refused = receiver;
        }
        receiver_drop(receiver);
        if (opened) {
            wake_by(parking, host, now_ms + WOKEN_WAIT_MS);
            return;
        }
    }
    wake_by(parking, host, now_ms + CROWDED_CHECK_MS);
}

static void consider_trial(struct parking *parking, struct receiver *receiver)
{
    struct trial_lane *chosen;
    wake_by(parking, receiver, trials_choose(receiver, mono_ms(parking), &chosen));
    if (chosen != NULL) {
        struct parked_lane *lane = (struct parked_lane *)chosen;
        chosen->chosen = true;
        TAILQ_INSERT_TAIL(&lane->key.lanes->to_try, lane, to_try_link);
        parking->wake(lane->key.lanes->queue);
    }
}

static void on_timer(void *context)
{
    struct parking *parking = context;
    struct heap *wakes = &parking->wakes;
    int64_t now_ms = mono_ms(parking);
    for (int woken = 0; woken < CHECKS_AT_ONCE && wakes->count > 0 && wakes->cells[0].key <= now_ms;
         woken++) {
        struct receiver *receiver = wakes->cells[0].item;
        heap_remove(wakes, receiver);
        receiver->lanes_woken = 0;
        set_to_check(receiver, !TAILQ_EMPTY(&receiver->waiting));
        check_host(parking, receiver_host(receiver));
        consider_trial(parking, receiver);
        receiver_drop(receiver);
    }
    if (wakes->count > 0) {
        parking->receivers->runtime->timer_start(parking->timer,
                                                 later_of(wakes->cells[0].key - now_ms, 0));
    }
}

/* Once many have found no slot, the rest can wait. */
static void on_crowded_timer(void *context)
{
    struct parking *parking = context;
    parking->checking_crowded = false;
    for (int refused = 0; refused < CHECKS_AT_ONCE && parking->crowded_unchecked > 0;) {
        struct receiver *host = TAILQ_FIRST(&parking->crowded);
        TAILQ_REMOVE(&parking->crowded, host, crowded_link);
        parking->crowded_count--;
        parking->crowded_unchecked--;
        host->crowded = false;
        check_host(parking, host);
        refused += host->crowded;
        receiver_drop(host);
    }
    go_on_with_crowded(parking);
}

void parking_release(struct parking *parking, const struct slot *slot, const struct job *job,
                     const struct send_outcome *outcome)
{
    if (outcome != NULL) {
        slot_note_outcome(slot, job, outcome);
    }
    slot_give_back(slot);
    if (slot->tried_for != NULL) {
        trials_end(slot, outcome != NULL && !send_trips_breaker(outcome));
        consider_trial(parking, slot->tried_for);
    }
    for (struct receiver *part = slot->endpoint; part != NULL; part = part->parent) {
        set_to_check(part, !TAILQ_EMPTY(&part->waiting));
    }
    check_host(parking, receiver_host(slot->endpoint));
    check_crowded_soon(parking);
    receiver_drop(slot->endpoint);
}

static struct parked_lane *find_lane(struct queue_lanes *lanes, uint64_t id)
{
    struct lane_key key = {lanes, id};
    return TAILQ_EMPTY(&lanes->all) ? NULL
                                    : hashtable_find(lanes->parking->lanes, &key, sizeof key);
}

/* It is open. NULL when out of memory. */
static struct parked_lane *add_lane(struct queue_lanes *lanes, uint64_t id)
{
    struct parked_lane *lane = malloc(sizeof *lane);
    if (lane != NULL) {
        *lane = (struct parked_lane){.key = {lanes, id}};
    }
    if (lane == NULL || !hashtable_add(lanes->parking->lanes, lane)) {
        free(lane);
        return NULL;
    }
    TAILQ_INSERT_TAIL(&lanes->all, lane, queue_link);
    open_lane(lane);
    return lane;
}

/* A claim has seen the lane, so its host may open the next. */
static void pass_on(struct parked_lane *lane)
{
    struct receiver *host = lane->waker;
    if (host != NULL) {
        lane->waker = NULL;
        host->lanes_woken -= host->lanes_woken > 0;
        check_host(lane->key.lanes->parking, host);
        receiver_drop(host);
    }
}

static void stop_trying(struct parked_lane *lane)
{
    if (lane->trial.chosen) {
        TAILQ_REMOVE(&lane->key.lanes->to_try, lane, to_try_link);
        lane->trial.chosen = false;
    }
}

static void remove_lane(struct parked_lane *lane)
{
    struct queue_lanes *lanes = lane->key.lanes;
    unlist(lane);
    stop_trying(lane);
    trials_forget_lane(&lane->trial);
    lanes->tried = lanes->tried != lane ? lanes->tried : NULL;
    TAILQ_REMOVE(&lanes->all, lane, queue_link);
    hashtable_remove(lanes->parking->lanes, &lane->key, sizeof lane->key);
    pass_on(lane);
    free(lane);
}

bool queue_lanes_note(struct queue_lanes *lanes, uint64_t id, bool has_jobs)
{
    struct parked_lane *lane = find_lane(lanes, id);
    bool is_news = has_jobs == (lane == NULL);
    if (is_news && !has_jobs) {
        remove_lane(lane);
    } else if (is_news && (lane = add_lane(lanes, id)) != NULL) {
        lane->trial.newest_run_at_ms = INT64_MAX;
    }
    lanes->progressed |= is_news;
    return is_news;
}

/* A job only ever moves to a narrower lane, so it is asked about a few times at most. */
static enum lane_kind choose_lane(struct queue_lanes *lanes, const struct store_offer *offer,
                                  const struct applicant *applicant, const struct ruling *ruling)
{
    enum lane_kind kind = (offer->route & ROUTE_FORCED) ? LANE_FORCED
                          : offer->route != applicant->route
                              ? LANE_ENDPOINT
                              : lane_kind_at(ruling->lane_at, offer->retry);
    if (kind != LANE_FORCED && kind > LANE_HOST_RETRIES &&
        hashtable_count(lanes->parking->lanes) >= NARROW_LANES_MAX &&
        find_lane(lanes, route_lane(offer->route, kind)) == NULL) {
        kind = lane_kind_at(ROUTE_HOST, offer->retry);
    }
    return kind > offer->lane ? kind : offer->lane;
}

static enum store_verdict park(struct queue_lanes *lanes, struct store_offer *offer,
                               const struct applicant *applicant, const struct ruling *ruling,
                               int64_t now_ms)
{
    enum lane_kind kind = choose_lane(lanes, offer, applicant, ruling);
    uint64_t id = route_lane(offer->route, kind);
    struct parked_lane *lane = find_lane(lanes, id);
    bool is_first = lane == NULL || (kind == offer->lane && lane != lanes->tried);
    if (lane == NULL && (lane = add_lane(lanes, id)) == NULL) {
        return VERDICT_STOP;
    }
    lanes->progressed |= is_first || lane->trial.open;
    if (is_first) {
        lane->first = *applicant;
        lane->first.trial = false;
        lane->trial.keeps_order = applicant->serial;
        lane->had_turn |= offer->retry || kind == offer->lane ||
                          lanes->last_taken_host == route_part(applicant->route, ROUTE_HOST);
        if (!close_lane(lane, ruling)) {
            return VERDICT_STOP;
        }
    }
    int64_t trial_ms =
        trials_note_parked(lanes->parking->receivers, &lane->trial, id, offer->run_at_ms, now_ms);
    wake_by(lanes->parking, lane->trial.receiver, trial_ms);
    offer->lane = kind;
    return VERDICT_PARK;
}

/* A job does not overtake those of its queue that only wait for their turn at the same slot. */
static bool waits_in_line(struct queue_lanes *lanes, struct store_offer *offer)
{
    bool one_line = !admission_keeps_reserve(lanes->parking->receivers);
    enum lane_kind kind = one_line ? lane_kind_at(ROUTE_HOST, offer->retry) : LANE_ENDPOINT;
    const struct parked_lane *lane = kind > offer->lane && !(offer->route & ROUTE_FORCED)
                                         ? find_lane(lanes, route_lane(offer->route, kind))
                                         : NULL;
    if (lane == NULL || lane->holder == NULL || !lane->holder->to_check) {
        return false;
    }
    offer->lane = kind;
    return true;
}

enum store_verdict queue_lanes_admit(struct queue_lanes *lanes, struct store_offer *offer,
                                     struct applicant applicant, struct slot *slot)
{
    struct receivers *receivers = lanes->parking->receivers;
    if (!admission_has_slot(receivers)) {
        return VERDICT_STOP;
    }
    int64_t now_ms = mono_ms(lanes->parking);
    struct parked_lane *tried = lanes->tried;
    struct ruling ruling = admission_rule(receivers, &applicant, now_ms);
    if (tried != NULL) {
        tried->trial.newest_run_at_ms = offer->run_at_ms;
        applicant.trial_level = tried->trial.receiver->level;
        applicant.trial = ruling.hold != HOLD_NONE && !lanes->trial_taken &&
                          trials_would_try(&tried->trial, offer->run_at_ms) &&
                          ruling.lane_at <= applicant.trial_level;
        ruling = applicant.trial ? admission_rule(receivers, &applicant, now_ms) : ruling;
    }
    if (ruling.hold != HOLD_NONE) {
        return park(lanes, offer, &applicant, &ruling, now_ms);
    }
    if (!applicant.trial && waits_in_line(lanes, offer)) {
        return VERDICT_PARK;
    }
    if (!slot_take(slot, receivers, applicant.route, &ruling, now_ms)) {
        return VERDICT_STOP;
    }
    lanes->last_taken_host = route_part(applicant.route, ROUTE_HOST);
    if (tried != NULL && applicant.trial) {
        lanes->trial_taken = true;
        trials_begin(&tried->trial, slot, offer->run_at_ms);
    } else if (offer->lane != LANE_UNSORTED && tried == NULL && ruling.probes == 0) {
        trials_note_progress(slot, offer->lane);
    }
    return VERDICT_TAKE;
}

enum store_verdict queue_lanes_shelve(struct queue_lanes *lanes, struct store_offer *offer)
{
    enum lane_kind kind = (offer->route & ROUTE_FORCED) ? LANE_FORCED : LANE_ENDPOINT;
    uint64_t id = route_lane(offer->route, kind);
    struct parked_lane *lane = find_lane(lanes, id);
    if (lane == NULL && (lane = add_lane(lanes, id)) == NULL) {
        return VERDICT_STOP;
    }
    unlist(lane);
    lanes->progressed = true;
    offer->lane = kind;
    return VERDICT_PARK;
}

void queue_lanes_begin_pass(struct queue_lanes *lanes, struct store_claim *claim)
{
    lanes->tried = claim->lease_ms == 0 ? TAILQ_FIRST(&lanes->to_try) : NULL;
    lanes->trial_taken = lanes->progressed = false;
    lanes->offered_count = 0;
    lanes->last_taken_host = 0;
    if (lanes->tried != NULL) {
        stop_trying(lanes->tried);
        lanes->offered[lanes->offered_count++] = lanes->tried->key.id;
    }
    for (struct parked_lane *lane = TAILQ_FIRST(&lanes->open);
         lanes->tried == NULL && lane != NULL && lanes->offered_count < STORE_CLAIM_LANES;
         lane = TAILQ_NEXT(lane, link)) {
        lanes->offered[lanes->offered_count++] = lane->key.id;
    }
    claim->lanes = lanes->offered;
    claim->lane_count = lanes->offered_count;
    claim->newest_first = lanes->is_trial = lanes->tried != NULL;
}

bool queue_lanes_end_pass(struct queue_lanes *lanes, bool took_any)
{
    bool some_left_out = lanes->offered_count == STORE_CLAIM_LANES;
    for (size_t i = 0; i < lanes->offered_count; i++) {
        struct parked_lane *lane = find_lane(lanes, lanes->offered[i]);
        if (lane != NULL && lane->trial.open && some_left_out) {
            open_lane(lane); /* The others go first next time. */
        }
        if (lane != NULL) {
            pass_on(lane);
        }
    }
    lanes->tried = NULL;
    return lanes->is_trial ||
           (!TAILQ_EMPTY(&lanes->open) && (lanes->progressed || (some_left_out && took_any)));
}

void queue_lanes_open_all(struct queue_lanes *lanes)
{
    for (struct parked_lane *lane = TAILQ_FIRST(&lanes->all); lane != NULL;
         lane = TAILQ_NEXT(lane, queue_link)) {
        stop_trying(lane);
        open_lane(lane);
    }
}

void queue_lanes_init(struct queue_lanes *lanes, struct parking *parking, void *queue)
{
    *lanes = (struct queue_lanes){parking, queue};
    TAILQ_INIT(&lanes->all);
    TAILQ_INIT(&lanes->open);
    TAILQ_INIT(&lanes->to_try);
}

void queue_lanes_release(struct queue_lanes *lanes)
{
    for (struct parked_lane *lane = TAILQ_FIRST(&lanes->all), *next; lane != NULL; lane = next) {
        next = TAILQ_NEXT(lane, queue_link);
        receiver_drop(lane->waker); /* Its host goes on by its timer. */
        lane->waker = NULL;
        remove_lane(lane);
    }
}

static const void *lane_key(const void *lane, size_t *size)
{
    *size = sizeof(struct lane_key);
    return &((const struct parked_lane *)lane)->key;
}

static uint32_t *wake_slot(void *receiver)
{
    return &((struct receiver *)receiver)->wake_slot;
}

struct parking *parking_new(struct receivers *receivers, parking_wake_fn *wake)
{
    static const struct heap_kind by_time = {wake_slot, NULL};
    struct parking *parking = malloc(sizeof *parking);
    if (parking == NULL) {
        return NULL;
    }
    struct runtime *runtime = receivers->runtime;
    *parking = (struct parking){
        .receivers = receivers,
        .wake = wake,
        .lanes = runtime_new_table(runtime, lane_key),
        .wakes.kind = &by_time,
        .timer = runtime->timer_new(runtime, on_timer, parking),
        .crowded_timer = runtime->timer_new(runtime, on_crowded_timer, parking),
    };
    TAILQ_INIT(&parking->crowded);
    if (parking->lanes == NULL || parking->timer == NULL || parking->crowded_timer == NULL) {
        parking_free(parking);
        return NULL;
    }
    return parking;
}

void parking_free(struct parking *parking)
{
    if (parking != NULL) {
        parking->receivers->runtime->timer_free(parking->timer);
        parking->receivers->runtime->timer_free(parking->crowded_timer);
        hashtable_free(parking->lanes, NULL);
        heap_release(&parking->wakes);
        free(parking);
    }
}
