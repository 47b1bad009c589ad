/* Schedules and leases, on a clock that the tests steer. */
#include "queue/scheduler/schedule_run_now.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/scheduler_driver.h"
#include "tests/unit/support/suite.h"

#define MINUTE_MS INT64_C(60000)
#define DAY_MS (24 * HOUR_MS)

static bool fill(void *context, const struct schedule *stored, struct schedule *wanted)
{
    (void)stored;
    *wanted = *(const struct schedule *)context;
    wanted->queue = SLICE("default");
    wanted->spec = make_job("", 0).spec;
    wanted->spec.body = ((const struct schedule *)context)->spec.body;
    wanted->spec.delivery.retry = retry_with(20, 1, (int64_t[]){HOUR_MS});
    wanted->zone = wanted->zone.size > 0 ? wanted->zone : SLICE("UTC");
    return true;
}

static void on_set(void *context, const struct store_answer *given)
{
    (void)context;
    ck_assert(store_worked(given->status));
}

static void set(struct schedule schedule)
{
    ck_assert(scheduler_set_schedule(scheduler, SLICE("s"), fill, on_set, &schedule));
    run_until_idle();
}

static void be_down_for(int64_t ms)
{
    crash();
    advance(ms);
    start();
}

START_TEST(every_never_drifts_and_setting_it_again_moves_nothing)
{
    respond_at_once(200);
    set((struct schedule){.every_ms = 700});
    for (int i = 0; i < 100; i++) {
        advance(333);
        set((struct schedule){.every_ms = 700});
    }
    ck_assert_int_eq(sent, 47);
    for (int64_t i = 0; i < sent; i++) {
        ck_assert_int_eq(sends[i].at_ms, START_MS + (i + 1) * 700);
    }
}
END_TEST

START_TEST(missed_runs_come_once_or_not_at_all)
{
    respond_at_once(200);
    set((struct schedule){.cron = SLICE("* * * * *"), .skips_missed = _i & 1});
    if (_i < 2) {
        be_down_for(10 * MINUTE_MS + 500);
    } else {
        step_wall_clock(10 * MINUTE_MS + 500);
    }
    advance(MINUTE_MS);
    ck_assert_int_eq(sent, _i & 1 ? 1 : 2);
    ck_assert_int_eq(sends[0].run_at_ms, START_MS + (_i & 1 ? 11 : 10) * MINUTE_MS);
}
END_TEST

START_TEST(a_step_back_repeats_and_skips_no_run)
{
    respond_at_once(200);
    step_wall_clock(-HOUR_MS);
    set((struct schedule){.every_ms = MINUTE_MS, .skips_missed = true});
    advance(2 * MINUTE_MS);
    step_wall_clock(-2 * MINUTE_MS);
    advance(3 * MINUTE_MS);
    ck_assert_int_eq(sent, 3);
}
END_TEST

START_TEST(a_run_waits_for_the_last_only_if_overlap_is_skipped)
{
    set((struct schedule){.every_ms = 1000, .overlap = _i});
    advance(3500);
    ck_assert_int_eq(sent, _i ? 3 : 1);
    respond(410);
    advance(1000);
    ck_assert_int_eq(sent, _i ? 4 : 2);
}
END_TEST

START_TEST(a_pause_outlasts_a_restart_and_earns_no_run)
{
    set((struct schedule){.every_ms = 1000, .paused = true});
    be_down_for(5500);
    set((struct schedule){.every_ms = 1000});
    advance(500);
    ck_assert_int_eq(sent, 1);
    ck_assert_int_eq(sends[0].run_at_ms, START_MS + 6000);
}
END_TEST

START_TEST(a_pause_that_races_a_run_does_not_hide_it_from_overlap)
{
    struct schedule paused = {.every_ms = 1000, .paused = true};
    set((struct schedule){.every_ms = 1000});
    hold_commits(true);
    advance(1000);
    ck_assert(scheduler_set_schedule(scheduler, SLICE("s"), fill, on_set, &paused));
    hold_commits(false);
    run_until_idle();
    set((struct schedule){.every_ms = 1000});
    advance(3000);
    ck_assert_int_eq(sent, 1);
}
END_TEST

START_TEST(an_imported_schedule_has_missed_the_runs_before_it)
{
    advance(HOUR_MS);
    set((struct schedule){.every_ms = 1000,
                          .skips_missed = _i,
                          .overlap = OVERLAP_ALLOW,
                          .every_from_ms = START_MS,
                          .next_run_ms = now_ms() - 10000});
    ck_assert_int_eq(sent, _i ? 0 : 1);
}
END_TEST

START_TEST(a_power_cut_at_any_write_neither_doubles_a_run_nor_loses_it)
{
    set((struct schedule){.every_ms = 1000, .overlap = OVERLAP_ALLOW});
    advance(999);
    memory_disk.fail_after = _i;
    advance(1);
    crash();
    memory_disk_cut_power();
    start();
    ck_assert_int_gt(sent, 0);
    ck_assert_str_eq(sends[sent - 1].webhook_id, sends[0].webhook_id);
    respond(200);
    advance(1000);
    ck_assert_int_eq(sends[sent - 1].run_at_ms, START_MS + 2000);
}
END_TEST

START_TEST(a_run_that_the_store_refuses_is_tried_again)
{
    limits.max_jobs = 2;
    be_down_for(0);
    set((struct schedule){.every_ms = MINUTE_MS});
    create(make_job("other", START_MS + HOUR_MS));
    advance(MINUTE_MS + 5000);
    ck_assert(logged("schedule s cannot run yet"));
    cancel_job("other", 0);
    advance(1000);
    ck_assert_int_eq(sent, 1);
}
END_TEST

/* From the noon before each of Berlin's changes in 2027, for 24 hours. */
START_TEST(both_dst_days_have_their_runs)
{
    static const int64_t noons_ms[] = {1806148800000, 1824897600000};
    respond_at_once(200);
    step_wall_clock(noons_ms[_i & 1] - START_MS);
    set((struct schedule){.cron = slice_of(_i < 2 ? "30 2 * * *" : "*/15 * * * *"),
                          .zone = SLICE("Europe/Berlin")});
    advance(24 * HOUR_MS);
    ck_assert_int_eq(sent, _i < 2 ? 1 : 96);
    int64_t minutes = (sends[0].at_ms - noons_ms[_i & 1]) / MINUTE_MS;
    ck_assert_int_eq(minutes, _i == 0 ? 780 : _i == 1 ? 750 : 15);
}
END_TEST

static struct schedule stored(void)
{
    struct schedule schedule;
    ck_assert_int_eq(get_job("\1s"), STORE_OK);
    ck_assert(schedule_from_job(answer.job, &schedule));
    return schedule;
}

static void be_off_for_two_seconds(int64_t by_ms)
{
    step_wall_clock(by_ms);
    advance(2000);
    step_wall_clock(-by_ms);
}

/* In the odd cases laterd is down when the clock comes back. */
START_TEST(a_schedule_goes_on_after_the_clock_was_ahead)
{
    static const int64_t steps_ms[] = {40 * DAY_MS, HOUR_MS};
    respond_at_once(200);
    set(_i < 4 ? (struct schedule){.every_ms = MINUTE_MS}
               : (struct schedule){.cron = SLICE("* * * * *"), .skips_missed = true});
    step_wall_clock(steps_ms[_i / 2 % 2]);
    advance(2000);
    step_wall_clock(-steps_ms[_i / 2 % 2]);
    if (_i % 2 == 1) {
        be_down_for(0);
    }
    int before = sent;
    advance(3 * MINUTE_MS);
    ck_assert_int_eq(sent, before + 3);
    ck_assert_int_eq(sends[before].at_ms, START_MS + MINUTE_MS);
    ck_assert(logged("schedule s: the clock went back"));
    ck_assert_uint_eq(stored().skipped_runs, 0);
}
END_TEST

START_TEST(a_clock_that_was_behind_earns_no_run)
{
    respond_at_once(200);
    set(_i ? (struct schedule){.every_ms = DAY_MS} : (struct schedule){.cron = SLICE("0 7 * * *")});
    int64_t next_ms = stored().next_run_ms;
    advance(5000);
    be_off_for_two_seconds(-40 * DAY_MS);
    advance(5000);
    ck_assert_int_eq(sent, 0);
    ck_assert_int_eq(stored().next_run_ms, next_ms);
}
END_TEST

START_TEST(a_run_that_was_made_early_is_counted_and_not_made_again)
{
    respond_at_once(200);
    set((struct schedule){.every_ms = MINUTE_MS});
    be_off_for_two_seconds(5 * MINUTE_MS);
    advance(6 * MINUTE_MS);
    ck_assert_int_eq(sent, 6);
    ck_assert_uint_eq(runtime->metrics.skipped_runs[SKIP_REPEATED], 1);
    ck_assert(logged("it was made before the clock went back"));
}
END_TEST

START_TEST(a_small_step_back_repeats_no_run_that_retention_has_forgotten)
{
    limits.max_finished = 0;
    be_down_for(0);
    respond_at_once(200);
    set((struct schedule){.every_ms = MINUTE_MS});
    advance(3 * MINUTE_MS);
    step_wall_clock(-2 * MINUTE_MS);
    advance(3 * MINUTE_MS);
    ck_assert_int_eq(sent, 4);
}
END_TEST

START_TEST(missed_runs_are_counted)
{
    respond_at_once(200);
    set((struct schedule){.cron = SLICE("*/10 * * * * *"), .skips_missed = _i});
    crash();
    pass_time(40 * DAY_MS + 500);
    start();
    ck_assert_uint_eq(stored().skipped_runs, 40 * 24 * 360 - 1 + _i);
    ck_assert_uint_eq(runtime->metrics.skipped_runs[SKIP_MISSED], stored().skipped_runs);
}
END_TEST

START_TEST(only_a_run_of_the_same_job_holds_the_next_back)
{
    set((struct schedule){.every_ms = 1000});
    advance(2000);
    set((struct schedule){.every_ms = 1000, .spec.body = _i ? SLICE("new") : SLICE("")});
    advance(1000);
    ck_assert_int_eq(sent, 1 + _i);
    ck_assert_uint_eq(stored().skipped_runs, 2 - _i);
    ck_assert(logged("schedule s skipped a run (1 in a row)"));
}
END_TEST

START_TEST(a_retry_comes_by_the_next_run_but_not_before_retry_after)
{
    set((struct schedule){.every_ms = MINUTE_MS});
    advance(MINUTE_MS);
    end_sends((struct send_outcome){500, .retry_after_ms = _i ? 2 * HOUR_MS : 0});
    advance(_i ? 2 * HOUR_MS + 1 : MINUTE_MS);
    ck_assert_int_eq(sent, 2);
    ck_assert_str_eq(sends[1].webhook_id, sends[0].webhook_id);
    ck_assert_int_eq(sends[1].at_ms, now_ms());
}
END_TEST

START_TEST(a_retry_after_that_is_shorter_than_the_retry_delay_holds_too)
{
    set((struct schedule){.every_ms = 1000});
    advance(1000);
    end_sends((struct send_outcome){500, .retry_after_ms = 5500});
    advance(6000);
    ck_assert_int_eq(sent, 2);
    ck_assert_int_eq(sends[1].at_ms, START_MS + 6502);
}
END_TEST

START_TEST(jitter_puts_each_run_off_by_its_own_amount_and_keeps_their_order)
{
    int64_t jitter_ms = _i ? HOUR_MS : 300;
    struct schedule schedule = {.every_ms = 1000, .jitter_ms = jitter_ms};
    respond_at_once(200);
    set(schedule);
    for (int i = 0; i < 200; i++) {
        advance(250);
        set(schedule);
    }
    advance(999);
    ck_assert_int_eq(sent, 50);
    int64_t least_ms = INT64_MAX;
    int64_t most_ms = 0;
    for (int64_t i = 0; i < sent; i++) {
        int64_t put_off_ms = sends[i].at_ms - START_MS - (i + 1) * 1000;
        least_ms = put_off_ms < least_ms ? put_off_ms : least_ms;
        most_ms = put_off_ms > most_ms ? put_off_ms : most_ms;
    }
    ck_assert(least_ms >= 0 && most_ms <= (_i ? 999 : 300) && most_ms - least_ms > 200);
}
END_TEST

START_TEST(a_run_that_is_put_off_outlasts_a_short_pause_and_a_smaller_jitter)
{
    struct schedule schedule = {
        .every_ms = 10 * HOUR_MS, .jitter_ms = 9 * HOUR_MS, .skips_missed = true};
    respond_at_once(200);
    set(schedule);
    advance(10 * HOUR_MS + 120000);
    ck_assert_int_eq(sent, 0);
    schedule.paused = _i == 0;
    schedule.jitter_ms = _i == 0 ? schedule.jitter_ms : 0;
    set(schedule);
    schedule.paused = false;
    set(schedule);
    advance(9 * HOUR_MS);
    ck_assert_int_eq(sent, 1);
}
END_TEST

START_TEST(no_run_lies_outside_start_and_end)
{
    respond_at_once(200);
    struct schedule schedule = {
        .every_ms = 1000, .start_ms = START_MS + 4500, .end_ms = START_MS + 6500};
    set(schedule);
    if (_i) {
        be_down_for(10000);
    } else {
        advance(10000);
        ck_assert(sends[0].at_ms == schedule.start_ms && sends[2].at_ms == schedule.end_ms);
    }
    ck_assert_int_eq(sent, _i ? 0 : 3);
    schedule.end_ms = START_MS + 11000;
    set(schedule);
    advance(5000);
    ck_assert_int_eq(sent, _i ? 1 : 4);
}
END_TEST

static void run_now(void)
{
    ck_assert(schedule_run_now(scheduler, SLICE("s"), SLICE(""), keep_answer, NULL));
    run_until_idle();
    ck_assert_int_eq(answer.status, STORE_CREATED);
}

START_TEST(a_run_by_hand_never_takes_the_place_of_another)
{
    respond_at_once(200);
    set((struct schedule){.every_ms = 1000, .jitter_ms = 500, .overlap = OVERLAP_ALLOW});
    advance(1000);
    run_now();
    run_now();
    advance(999);
    ck_assert_int_eq(sent, 3);
}
END_TEST

START_TEST(a_schedule_is_paused_and_resumed_on_a_full_disk)
{
    static const char padding[4000];
    struct schedule schedule = {.every_ms = HOUR_MS, .spec.body = {padding, sizeof padding}};
    set(schedule);
    memory_disk.capacity = 6 * (uint64_t)TEST_SEGMENT_SIZE;
    for (int i = 0; i == 0 || answer.status != STORE_DISK_FULL; i++) {
        struct job job = make_job(numbered("fill", i), START_MS + DAY_MS);
        job.spec.body = (struct slice){padding, 1000};
        put_job(job, PUT_KEEP);
    }
    for (int i = 0; i < 2; i++) {
        schedule.paused = i == 0;
        set(schedule);
        advance(1000);
        ck_assert(stored().paused == schedule.paused);
    }
}
END_TEST

static size_t pulled;

static bool on_pulled(void *context, const struct store_page *page)
{
    (void)context;
    pulled += page->count;
    return true;
}

static struct puller *pull(void)
{
    return scheduler_pull(scheduler, SLICE("default"), &(struct pull){10, MINUTE_MS, HOUR_MS},
                          on_pulled, NULL);
}

START_TEST(a_step_of_the_clock_leaves_a_lease_its_length)
{
    set_queue((struct queue_settings){.pull = true}, QUEUE_PULL);
    create(make_job("a", START_MS));
    pull();
    advance(100);
    step_wall_clock(_i ? HOUR_MS : -HOUR_MS);
    advance(1000);
    be_down_for(MINUTE_MS - 1100);
    ck_assert_int_eq(state_of("a"), JOB_RUNNING);
    advance(1);
    ck_assert_int_eq(state_of("a"), JOB_SCHEDULED);
}
END_TEST

START_TEST(a_claim_that_is_abandoned_during_its_sync_gives_its_jobs_back)
{
    set_queue((struct queue_settings){.pull = true}, QUEUE_PULL);
    create_many(0, 3, 1);
    hold_commits(true);
    struct puller *leaving = pull();
    run_until_idle();
    puller_abandon(leaving);
    pull();
    hold_commits(false);
    run_until_idle();
    ck_assert_uint_gt(pulled, 0);
    get_job("j00000");
    ck_assert_uint_eq(answer.job->status.attempts, 1);
    ck_assert_uint_eq(answer.job->history.size, 0);
}
END_TEST

START_TEST(jobs_parked_for_a_receiver_can_be_pulled)
{
    create_many(0, 48 + 6, 1);
    set_queue((struct queue_settings){.pull = true}, QUEUE_PULL);
    pull();
    run_until_idle();
    ck_assert_uint_eq(pulled, 6);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, tear_down);
    tcase_add_test(tests, every_never_drifts_and_setting_it_again_moves_nothing);
    tcase_add_loop_test(tests, missed_runs_come_once_or_not_at_all, 0, 4);
    tcase_add_test(tests, a_step_back_repeats_and_skips_no_run);
    tcase_add_loop_test(tests, a_run_waits_for_the_last_only_if_overlap_is_skipped, 0, 2);
    tcase_add_test(tests, a_pause_outlasts_a_restart_and_earns_no_run);
    tcase_add_loop_test(tests, a_power_cut_at_any_write_neither_doubles_a_run_nor_loses_it, 1, 9);
    tcase_add_test(tests, a_pause_that_races_a_run_does_not_hide_it_from_overlap);
    tcase_add_loop_test(tests, an_imported_schedule_has_missed_the_runs_before_it, 0, 2);
    tcase_add_loop_test(tests, a_schedule_goes_on_after_the_clock_was_ahead, 0, 8);
    tcase_add_loop_test(tests, a_clock_that_was_behind_earns_no_run, 0, 2);
    tcase_add_test(tests, a_run_that_was_made_early_is_counted_and_not_made_again);
    tcase_add_test(tests, a_small_step_back_repeats_no_run_that_retention_has_forgotten);
    tcase_add_loop_test(tests, missed_runs_are_counted, 0, 2);
    tcase_add_loop_test(tests, only_a_run_of_the_same_job_holds_the_next_back, 0, 2);
    tcase_add_loop_test(tests, a_retry_comes_by_the_next_run_but_not_before_retry_after, 0, 2);
    tcase_add_test(tests, a_retry_after_that_is_shorter_than_the_retry_delay_holds_too);
    tcase_add_loop_test(tests, a_run_that_is_put_off_outlasts_a_short_pause_and_a_smaller_jitter, 0,
                        2);
    tcase_add_loop_test(tests, jitter_puts_each_run_off_by_its_own_amount_and_keeps_their_order, 0,
                        2);
    tcase_add_loop_test(tests, no_run_lies_outside_start_and_end, 0, 2);
    tcase_add_test(tests, a_run_by_hand_never_takes_the_place_of_another);
    tcase_add_test(tests, a_schedule_is_paused_and_resumed_on_a_full_disk);
    tcase_add_test(tests, jobs_parked_for_a_receiver_can_be_pulled);
    tcase_add_test(tests, a_run_that_the_store_refuses_is_tried_again);
    tcase_add_loop_test(tests, both_dst_days_have_their_runs, 0, 4);
    tcase_add_loop_test(tests, a_step_of_the_clock_leaves_a_lease_its_length, 0, 2);
    tcase_add_test(tests, a_claim_that_is_abandoned_during_its_sync_gives_its_jobs_back);
}
