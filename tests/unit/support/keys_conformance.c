/*
 * A small worker, which claims only when the store has told it to, and a model of which job may
 * start. Each job that it gets must be allowed, and once it is idle none may be left that is.
 */
#include "tests/unit/support/keys_conformance.h"

#include <stdlib.h>

#include "queue/job/queue_settings.h"
#include "tests/unit/support/store_driver.h"

enum {
    JOBS = 24,
    KEYS = 4, /* 0 is none. */
    HELD_RECEIVER = 2,
    GAP_MS = 100,
    CATCH_UP_MS = 20,
    BACKLOG = 3000
};

static void (*reopen_store)(void);

static struct world {
    struct model_job {
        enum {
            ABSENT,
            SCHEDULED,
            RUNNING
        } state;
        int key;
        int priority;
        uint64_t receiver;
        int64_t due_ms;
        int64_t run_at_ms;
        int created;
        struct job *claimed; /* While its request is in flight, also after it was replaced. */
        int claimed_key;
    } jobs[JOBS];
    int created;
    struct key_limits limits;
    int64_t last_start_ms[KEYS]; /* Under the rate. */
    bool holding;                /* HELD_RECEIVER's jobs are parked. */
    uint64_t lanes[STORE_CLAIM_LANES];
    size_t lane_count;
    int64_t wake_ms;
    bool clock_went_back;
    int offers;
    int taken;
    bool exact; /* This claim must give the highest priority. */
} world;

static void on_due(void *context, struct slice queue, int64_t at_ms)
{
    (void)context;
    (void)queue;
    world.wake_ms = at_ms < world.wake_ms ? at_ms : world.wake_ms;
}

static void on_done(void *context, enum store_status status, int64_t next_ms)
{
    ck_assert_int_eq(status, STORE_OK);
    on_due(context, SLICE(""), next_ms);
}

static bool on_lane_seen(void *context, uint64_t lane, bool has_jobs)
{
    (void)context;
    size_t at = 0;
    while (at < world.lane_count && world.lanes[at] != lane) {
        at++;
    }
    bool is_news = lane != 0 && has_jobs == (at == world.lane_count);
    if (is_news && has_jobs) {
        world.lanes[world.lane_count++] = lane;
        world.wake_ms = 0;
    } else if (is_news) {
        world.lanes[at] = world.lanes[--world.lane_count];
    }
    return is_news;
}

static enum store_verdict admit(void *context, struct store_offer *offer)
{
    world.offers++;
    if (!world.holding || offer->route != route_to(HELD_RECEIVER)) {
        return VERDICT_TAKE;
    }
    enum lane_kind kind = lane_kind_at((enum route_level)random_below(ROUTE_LEVELS), offer->retry);
    offer->lane = kind > offer->lane ? kind : offer->lane;
    on_lane_seen(context, route_lane(offer->route, offer->lane), true);
    return VERDICT_PARK;
}

static bool goes_before(const struct model_job *a, const struct model_job *b)
{
    return a->due_ms != b->due_ms ? a->due_ms < b->due_ms : a->created < b->created;
}

/* A start may come a little soon, to make up for one that was late. */
static bool may_start(const struct model_job *job, int64_t slack_ms)
{
    uint32_t running = 0;
    bool is_first = true;
    for (const struct model_job *other = world.jobs; other < world.jobs + JOBS; other++) {
        running += other->claimed != NULL && other->claimed_key == job->key;
        is_first &= other->state != SCHEDULED || other->key != job->key || !goes_before(other, job);
    }
    uint32_t most = key_limits_running(&world.limits);
    return job->state == SCHEDULED && job->run_at_ms <= now_ms() &&
           !(world.holding && job->receiver == HELD_RECEIVER) &&
           (job->key == 0 ||
            ((most == 0 || running < most) && (is_first || !world.limits.ordered) &&
             (world.limits.rate_starts == 0 ||
              now_ms() >= world.last_start_ms[job->key] + GAP_MS - slack_ms)));
}

static void on_claimed(void *ticket, const struct store_answer *given)
{
    (void)ticket;
    if (given->job == NULL) {
        return;
    }
    struct model_job *job = &world.jobs[given->job->id.data[0] - 'A'];
    ck_assert_msg(may_start(job, CATCH_UP_MS), "%c may not start", given->job->id.data[0]);
    for (const struct model_job *other = world.jobs; other < world.jobs + JOBS; other++) {
        ck_assert(!world.exact || !may_start(other, 0) || other->priority <= job->priority);
    }
    ck_assert_ptr_null(job->claimed);
    job->state = RUNNING;
    job->claimed = job_copy(given->job);
    job->claimed_key = job->key;
    world.last_start_ms[job->key] = now_ms();
}

static void claim_once(uint32_t limit, store_answer_fn *claimed)
{
    struct store_claim claim = {SLICE("default"), NULL, admit, claimed, on_done, limit};
    claim.keys = world.limits;
    claim.clock_went_back = world.clock_went_back;
    world.clock_went_back = false;
    claim.lane_count = world.holding ? 0 : world.lane_count;
    claim.lane_seen = on_lane_seen;
    uint64_t lanes[STORE_CLAIM_LANES];
    claim.lanes = memcpy(lanes, world.lanes, sizeof lanes);
    world.wake_ms = INT64_MAX;
    ck_assert(store->claim(store, &claim));
    run_until_idle();
}

static void claim_all(store_answer_fn *claimed)
{
    for (int passes = 0; world.wake_ms <= now_ms(); passes++) {
        ck_assert_int_lt(passes, 1000);
        claim_once(64, claimed);
    }
}

static void set_limits(struct key_limits key_limits)
{
    struct buffer bytes = {0};
    queue_settings_encode(&(struct queue_settings){.keys = key_limits}, &bytes);
    int before = answers;
    ck_assert(store->put_queue(store, SLICE("default"), buffer_slice(&bytes), keep_answer, NULL));
    while (answers == before) {
        advance(1);
    }
    buffer_free(&bytes);
    world.limits = key_limits;
    world.wake_ms = 0;
}

/* A rate that is new may or may not count the starts before it, so none lies within its gap. */
static void change_limits(void)
{
    set_limits((struct key_limits){0});
    advance(GAP_MS);
    bool paced = random_below(3) == 0;
    set_limits((struct key_limits){(uint32_t)random_below(3), paced, paced ? GAP_MS : 0,
                                   random_below(2) == 0});
}

static void put_at_random(struct model_job *job, const char *id)
{
    int64_t due_ms = now_ms() + 50 * ((int64_t)random_below(5) - 2);
    *job = (struct model_job){SCHEDULED,
                              (int)random_below(KEYS),
                              random_below(2) == 0 ? 0 : (int)random_below(3) - 1,
                              1 + random_below(2),
                              due_ms,
                              due_ms,
                              ++world.created,
                              job->claimed,
                              job->claimed_key};
    struct job made = make_job(id, due_ms);
    made.spec.key = (struct slice){&"-abc"[job->key], job -> key != 0};
    made.spec.priority = job->priority;
    made.spec.delivery.receiver = job->receiver;
    ck_assert(store_worked(put_job(made, PUT_REPLACE)));
}

static void end_request(struct model_job *job)
{
    bool retries = random_below(3) == 0;
    int64_t retry_ms = now_ms() + (int64_t)random_below(300);
    if (retries) {
        job_schedule(job->claimed, retry_ms);
    } else {
        job_end(&job->claimed->status, JOB_SUCCEEDED, now_ms());
    }
    ck_assert_int_eq(settle_job(job->claimed), job->state == RUNNING ? STORE_OK : STORE_CONFLICT);
    if (job->state == RUNNING) {
        job->state = retries ? SCHEDULED : ABSENT;
        job->run_at_ms = retry_ms;
    }
    free(job->claimed);
    job->claimed = NULL;
}

static void ignore_ended(void *context, struct slice id)
{
    on_due(context, id, INT64_MAX);
}

static void ignore_recalled(void *context, struct slice id, uint64_t revision, bool displaced)
{
    on_due(context, id, INT64_MAX - (int64_t)revision - displaced);
}

static void ignore_queue(void *context, struct slice queue, const struct slice *settings)
{
    on_due(context, queue, INT64_MAX - (settings != NULL));
}

static void watch(void)
{
    store->watch(
        store, &(struct store_watcher){NULL, on_due, ignore_ended, ignore_recalled, ignore_queue});
    run_until_idle();
    world.wake_ms = 0;
}

static void end_all_requests(void)
{
    for (struct model_job *job = world.jobs; job < world.jobs + JOBS; job++) {
        if (job->claimed != NULL) {
            end_request(job);
        }
    }
}

static void act(void)
{
    size_t number = random_below(JOBS);
    struct model_job *job = &world.jobs[number];
    const char id[] = {(char)('A' + number), '\0'};
    uint64_t choice = random_below(100);
    if (job->claimed != NULL) {
        if (choice < 20) { /* It stays out of reach of claims until its old request has ended. */
            ck_assert(store_worked(put_job(make_job(id, now_ms() + HOUR_MS), PUT_REPLACE)));
            *job = (struct model_job){ABSENT, .claimed = job->claimed, job->claimed_key};
        } else {
            end_request(job);
        }
    } else if (choice < 60) {
        put_at_random(job, id);
    } else if (choice < 70) {
        cancel_job(id, 0);
        job->state = ABSENT;
    } else if (choice < 76) {
        world.holding = !world.holding;
        world.wake_ms = 0;
    } else if (choice < 79) {
        change_limits();
    } else if (choice < 80) {
        end_all_requests();
        reopen_store();
        watch();
    } else {
        advance((int64_t)random_below(80));
    }
}

START_TEST(keys_keep_their_order_and_limits_and_nothing_else_waits)
{
    world = (struct world){0};
    random_seed((uint64_t)_i);
    watch();
    change_limits();
    for (int step = 0; step < 400; step++) {
        act();
        world.exact = !world.holding && random_below(3) == 0;
        if (world.exact) {
            claim_once(1, on_claimed);
        }
        world.exact = false;
        if (random_below(3) == 0) {
            claim_all(on_claimed);
            for (int i = 0; i < JOBS; i++) {
                ck_assert_msg(!may_start(&world.jobs[i], 0), "%c waits at step %d", 'A' + i, step);
            }
        }
    }
    end_all_requests();
}
END_TEST

static void count_claimed(void *ticket, const struct store_answer *given)
{
    if (given->job != NULL) {
        keep_answer(ticket, given);
        world.taken++;
    }
}

static void add_backlog(const char *key, int priority, uint64_t receiver, int count)
{
    for (int i = 0; i < count; i++) {
        struct job job = make_job(numbered(key, ++world.created), now_ms());
        job.spec.key = slice_of(key);
        job.spec.priority = priority;
        job.spec.delivery.receiver = receiver;
        ck_assert_int_eq(put_job(job, PUT_KEEP), STORE_CREATED);
    }
}

START_TEST(a_key_that_is_full_is_not_asked_about)
{
    world = (struct world){0};
    watch();
    set_limits((struct key_limits){1});
    add_backlog("big", 0, 1, BACKLOG);
    claim_all(count_claimed);
    ck_assert(world.offers == 1 && world.taken == 1);
    struct job *running = job_copy(answer.job);

    add_backlog("small", 0, 1, 1);
    claim_once(1, count_claimed);
    ck_assert(world.offers == 2 && slice_equal(answer.job->spec.key, SLICE("small")));

    job_end(&running->status, JOB_SUCCEEDED, now_ms());
    ck_assert_int_eq(settle_job(running), STORE_OK);
    free(running);
    claim_all(count_claimed);
    ck_assert(world.offers == 3 && slice_equal(answer.job->id, SLICE("big00002")));
}
END_TEST

/* Its jobs do not go back and forth between their lane and their key. */
START_TEST(a_parked_backlog_stays_parked_while_its_key_fills_and_empties)
{
    world = (struct world){.holding = true};
    watch();
    set_limits((struct key_limits){1});
    add_backlog("key", 0, HELD_RECEIVER, 200);
    claim_all(count_claimed);
    for (int round = 0; round < 20; round++) {
        world.holding = round % 2 != 0;
        world.wake_ms = world.offers = 0;
        add_backlog("key", 1, 1, world.holding);
        claim_all(count_claimed);
        ck_assert_int_eq(world.taken, round + 1);
        ck_assert_int_lt(world.offers, 100);
        struct job *running = job_copy(answer.job);
        job_end(&running->status, JOB_SUCCEEDED, now_ms());
        ck_assert_int_eq(settle_job(running), STORE_OK);
        free(running);
    }
}
END_TEST

START_TEST(a_step_back_of_the_clock_keeps_no_overdue_job_waiting_for_its_turn)
{
    world = (struct world){0};
    watch();
    set_limits((struct key_limits){5, 1, GAP_MS});
    add_backlog("key", 0, 1, 2);
    step_wall_clock(2 * HOUR_MS);
    claim_all(count_claimed);
    ck_assert_int_eq(world.taken, 1);
    step_wall_clock(-HOUR_MS);
    world.clock_went_back = true;
    claim_once(1, count_claimed);
    advance(GAP_MS);
    claim_all(count_claimed);
    ck_assert_int_eq(world.taken, 2);
}
END_TEST

START_TEST(a_priority_needs_no_look_at_the_backlog)
{
    world = (struct world){0};
    watch();
    add_backlog("", 0, 1, BACKLOG / 2);
    add_backlog("", 1, 1, BACKLOG / 2);
    add_backlog("", 2, 1, 1);
    claim_once(1, count_claimed);
    ck_assert(world.offers == 1 && answer.job->spec.priority == 2);
    claim_all(count_claimed);
    ck_assert(world.taken == BACKLOG + 1 && answer.job->spec.priority == 0);
}
END_TEST

void add_keys_conformance(TCase *tests, void (*reopen)(void))
{
    const char *seeds = getenv("SIMULATION_SEEDS");
    reopen_store = reopen;
    tcase_add_loop_test(tests, keys_keep_their_order_and_limits_and_nothing_else_waits, 0,
                        seeds != NULL ? (int)strtol(seeds, NULL, 10) / 20 : 15);
    tcase_add_test(tests, a_key_that_is_full_is_not_asked_about);
    tcase_add_test(tests, a_parked_backlog_stays_parked_while_its_key_fills_and_empties);
    tcase_add_test(tests, a_step_back_of_the_clock_keeps_no_overdue_job_waiting_for_its_turn);
    tcase_add_test(tests, a_priority_needs_no_look_at_the_backlog);
}
