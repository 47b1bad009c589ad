/* What a step of the wall clock must not disturb. */
#include "tests/unit/support/scheduler_driver.h"
#include "tests/unit/support/suite.h"

#define DAY_MS (24 * HOUR_MS)

static void be_off_for_two_seconds(int64_t by_ms)
{
    step_wall_clock(by_ms);
    advance(2000);
    step_wall_clock(-by_ms);
    advance(1000);
}

START_TEST(steps_are_logged_and_counted_and_drift_is_not)
{
    create(make_job("a", START_MS));
    respond(200);
    step_wall_clock(CLOCK_STEP_LEAST_MS - 1);
    advance(1000);
    ck_assert(!logged("stepped"));
    be_off_for_two_seconds(40 * DAY_MS);
    ck_assert(logged("clock stepped forward by 3456001.0 s") && logged("back by 3456000.0 s"));
    ck_assert(runtime->clock_steps.forward == 1 && runtime->clock_steps.back == 1);
}
END_TEST

/* More steps than there is room to tell apart. */
START_TEST(the_cutoff_is_never_above_what_the_clock_showed_within_the_age)
{
    enum {
        AGE_S = 50,
        SECONDS = 400
    };
    static int64_t shown_ms[SECONDS];
    random_seed((uint64_t)_i);
    for (int second = 0; second < SECONDS; second++, pass_time(1000)) {
        if (second < SECONDS - 2 * AGE_S && random_below(2) == 0) {
            step_wall_clock(((int64_t)random_below(81) - 40) * DAY_MS);
        }
        shown_ms[second] = now_ms();
        int64_t cutoff_ms = clock_steps_cutoff_ms(runtime, AGE_S * INT64_C(1000));
        for (int then = second; then >= 0 && then >= second - AGE_S; then--) {
            ck_assert_int_le(cutoff_ms, shown_ms[then]);
        }
    }
    ck_assert_int_eq(clock_steps_cutoff_ms(runtime, AGE_S * INT64_C(1000)),
                     now_ms() - AGE_S * INT64_C(1000));
}
END_TEST

static void keep_count(void *place, enum store_status status, uint64_t count)
{
    ck_assert_int_eq(status, STORE_OK);
    *(uint64_t *)place = count;
}

START_TEST(a_bulk_retry_takes_a_job_that_failed_while_the_clock_was_ahead)
{
    respond_at_once(410);
    create(make_job("a", START_MS + HOUR_MS));
    be_off_for_two_seconds(40 * DAY_MS);
    uint64_t count = 0;
    struct job_filter failed = {.states = 1U << JOB_FAILED, .to_ms = INT64_MAX};
    ck_assert(
        scheduler_bulk(scheduler, &(struct bulk_request){BULK_RETRY, failed}, keep_count, &count));
    advance(1000);
    ck_assert_uint_eq(count, 1);
    ck_assert_int_eq(sent, 2);
}
END_TEST

START_TEST(a_remembered_cancel_lasts_its_time_through_a_step)
{
    cancel_job("a", HOUR_MS);
    be_off_for_two_seconds(_i ? 40 * DAY_MS : -40 * DAY_MS);
    step_wall_clock(_i ? DAY_MS : -DAY_MS);
    advance(HOUR_MS - 3000);
    ck_assert_int_eq(state_of("a"), JOB_CANCELLED);
    advance(1);
    ck_assert_int_eq(get_job("a"), STORE_NOT_FOUND);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, tear_down);
    tcase_add_test(tests, steps_are_logged_and_counted_and_drift_is_not);
    tcase_add_loop_test(tests, the_cutoff_is_never_above_what_the_clock_showed_within_the_age, 0,
                        5);
    tcase_add_test(tests, a_bulk_retry_takes_a_job_that_failed_while_the_clock_was_ahead);
    tcase_add_loop_test(tests, a_remembered_cancel_lasts_its_time_through_a_step, 0, 2);
}
