/* A claim that reaches nobody costs its job nothing: over a crash, or for lack of memory. */
#include "queue/job/callback.h"
#include "queue/job/history.h"
#include "tests/unit/support/allocations.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/scheduler_driver.h"
#include "tests/unit/support/suite.h"

enum {
    LEASE_MS = 10000
};

static int allocations_left; /* Unless 0, the last of them fails, and `streak` more after it. */
static int streak;
static bool starved;

bool allocation_fails(void)
{
    if (memory_disk.allocating || allocations_left == 0 || --allocations_left > 0) {
        return false;
    }
    allocations_left = streak-- > 0;
    starved = true;
    return true;
}

/* Check allocates to note each assertion that holds, and would not survive a failure there. */
/* NOLINTBEGIN(bugprone-reserved-identifier): the linker's --wrap gives it its name. */
void __wrap__mark_point(const char *file, int line);

void __wrap__mark_point(const char *file, int line)
{
    (void)file;
    (void)line;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static size_t pulled;
static enum store_status pull_status;
static bool reply_fails;
static char lease_room[JOB_LEASE_ID_MAX];

static bool on_pulled(void *context, const struct store_page *page)
{
    (void)context;
    pull_status = page->status;
    pulled += reply_fails ? 0 : page->count;
    if (page->count > 0) {
        job_lease_id(page->jobs, lease_room);
    }
    return !reply_fails;
}

static void pull(void)
{
    pull_status = STORE_UNAVAILABLE;
    scheduler_pull(scheduler, SLICE("default"), &(struct pull){10, LEASE_MS}, on_pulled, NULL);
    advance(10);
}

static void create_with_one_attempt(const char *id, int64_t run_at_ms)
{
    struct job job = make_job(id, run_at_ms);
    job.spec.delivery.retry.max_attempts = 1;
    create(job);
}

static void begin_pulling(void)
{
    set_queue((struct queue_settings){.pull = true}, QUEUE_PULL);
    create_with_one_attempt("a", now_ms());
}

static void stop_cleanly(void)
{
    crash();
}

static void kill_process(void)
{
    memory_disk.failing = true;
    crash();
    memory_disk.failing = false;
}

/* In the order of the letters: s is a clean restart, k a kill, and e an extension. */
static const struct {
    const char *events;
    enum job_state state;
} lapses[] = {{"", JOB_FAILED},      {"s", JOB_FAILED},      {"ss", JOB_FAILED},
              {"k", JOB_SCHEDULED},  {"kss", JOB_SCHEDULED}, {"sk", JOB_SCHEDULED},
              {"ek", JOB_SCHEDULED}, {"ke", JOB_FAILED},     {"kes", JOB_FAILED}};

START_TEST(a_lapsed_lease_counts_unless_a_crash_came_after_it)
{
    begin_pulling();
    pull();
    for (const char *event = lapses[_i].events; *event != '\0'; event++) {
        if (*event == 'e') {
            scheduler_lease_result(scheduler, SLICE("a"), slice_of(lease_room),
                                   &(struct lease_result){LEASE_EXTEND, LEASE_MS}, keep_answer,
                                   NULL);
            run_until_idle();
        } else {
            (*event == 'k' ? kill_process : stop_cleanly)();
            start();
        }
    }
    ck_assert_int_eq(state_of("a"), JOB_RUNNING);
    advance(LEASE_MS + 1);
    ck_assert_int_eq(state_of("a"), lapses[_i].state);

    pull();
    stop_cleanly();
    start();
    advance(LEASE_MS + 1);
    ck_assert_int_eq(state_of("a"), JOB_FAILED);
}
END_TEST

START_TEST(jobs_are_given_back_if_the_reply_fails_or_the_sync_uses_up_their_lease)
{
    begin_pulling();
    reply_fails = _i == 0;
    hold_commits(_i == 1);
    pull();
    advance(_i == 1 ? 2 * LEASE_MS : 0);
    hold_commits(false);
    advance(10);
    ck_assert(pulled == 0 && pull_status == (_i == 0 ? STORE_OK : STORE_UNAVAILABLE));
    ck_assert_int_eq(state_of("a"), JOB_SCHEDULED);
    ck_assert_int_eq(answer.job->status.attempts, 0);
}
END_TEST

/* Each scenario sets `allocations_left` to its argument for a while. */
static void deliver(int nth)
{
    int before = sent;
    create_with_one_attempt("a", now_ms() + 10);
    create_with_one_attempt("b", now_ms() + 10);
    allocations_left = nth;
    for (int round = 0; round < 20; round++) {
        advance(250);
        respond(200);
    }
    allocations_left = 0;
    ck_assert_int_eq(sent - before, 2);
    for (int i = 0; i < 2; i++) {
        ck_assert_int_eq(state_of(i == 0 ? "a" : "b"), JOB_SUCCEEDED);
        struct history history;
        history_decode(answer.job->history, &history);
        ck_assert(answer.job->status.attempts == 1 && history.count == 1);
    }
}

static void lease(int nth)
{
    begin_pulling();
    create_with_one_attempt("b", now_ms());
    pulled = 0;
    allocations_left = nth;
    pull();
    bool honest = pulled > 0 || pull_status == STORE_UNAVAILABLE;
    advance(LEASE_MS / 2);
    allocations_left = 0;
    ck_assert_msg(honest, "at allocation %d, the pull was told that no job is due", nth);
    pull();
    ck_assert_int_eq(pulled, 2);
    ck_assert(state_of("a") == JOB_RUNNING && answer.job->status.attempts == 1);
}

static void lapse(int nth)
{
    begin_pulling();
    pull();
    allocations_left = nth;
    advance(INT64_C(3) * LEASE_MS);
    allocations_left = 0;
    ck_assert_int_eq(state_of("a"), JOB_FAILED);
}

static void recover(int nth)
{
    create_with_one_attempt("a", now_ms());
    kill_process();
    int before = sent;
    start_idle();
    allocations_left = nth;
    advance(LEASE_MS);
    allocations_left = 0;
    ck_assert_int_eq(sent - before, 1);
}

/* The callback is forgotten as soon as it is delivered, so its id keeps no second one away. */
static void call_back(int nth)
{
    limits.max_finished = 0;
    stop_cleanly();
    start();
    struct buffer packed = {0};
    callback_pack(&(struct callback){2, SLICE("http://callback.test/")}, &packed);
    static const char padding[4000];
    struct job job = make_job("a", now_ms());
    job.spec.body = (struct slice){padding, sizeof padding};
    job.spec.delivery.callbacks[CALLBACK_SUCCESS] = buffer_slice(&packed);
    int before = sent;
    create(job);
    buffer_free(&packed);
    allocations_left = nth;
    for (int round = 0; round < 100; round++) {
        respond(200);
        advance(50);
    }
    allocations_left = 0;
    ck_assert_int_eq(sent - before, 2);
}

START_TEST(no_job_is_stranded_or_charged_when_memory_runs_out)
{
    static void (*const scenarios[])(int nth) = {deliver, lease, lapse, recover, call_back};
    int nth = 0;
    do {
        starved = false;
        streak = _i % 2 == 0 ? 0 : 5;
        scenarios[_i / 2](++nth);
        ck_assert_msg(store_error.size == 0, "%s", store_error.data);
        stop_cleanly();
        memory_disk_wipe();
        start();
    } while (starved);
    ck_assert_int_gt(nth, 5);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, tear_down);
    tcase_add_loop_test(tests, a_lapsed_lease_counts_unless_a_crash_came_after_it, 0,
                        sizeof lapses / sizeof lapses[0]);
    tcase_add_loop_test(
        tests, jobs_are_given_back_if_the_reply_fails_or_the_sync_uses_up_their_lease, 0, 2);
    tcase_add_loop_test(tests, no_job_is_stranded_or_charged_when_memory_runs_out, 0, 10);
}
