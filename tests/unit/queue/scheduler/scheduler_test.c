/* The policy above the store, on a clock and receivers that the tests steer. */
#include <stdlib.h>
#include <string.h>

#include "queue/job/history.h"
#include "tests/unit/support/scheduler_driver.h"
#include "tests/unit/support/suite.h"

START_TEST(a_job_waits_when_the_clock_steps_back)
{
    create(make_job("a", START_MS + 1000));
    step_wall_clock(-HOUR_MS);
    advance(HOUR_MS + 999);
    ck_assert_int_eq(sent, 0);
    advance(1);
    ck_assert_int_eq(sent, 1);
}
END_TEST

START_TEST(a_step_forward_is_noticed)
{
    create(make_job("a", START_MS + HOUR_MS));
    create(make_job("b", START_MS + 2 * HOUR_MS));
    step_wall_clock(HOUR_MS);
    advance(500);
    ck_assert_int_eq(sent, 1);
}
END_TEST

START_TEST(nothing_leaves_before_its_claim_is_stored_or_after_a_step_back)
{
    create(make_job("a", START_MS + 10));
    hold_commits(true);
    advance(20);
    step_wall_clock(-1000);
    hold_commits(false);
    run_until_idle();
    ck_assert_int_eq(sent, 0);
    cancel_job("a", 0);
    ck_assert_int_eq(answer.job->status.state, JOB_CANCELLED);
    ck_assert_uint_eq(answer.job->status.attempts, 0);
}
END_TEST

START_TEST(retries_double_up_to_their_cap_and_then_fail)
{
    create(make_job("a", START_MS));
    while (state_of("a") != JOB_FAILED) {
        respond(500);
        advance(100);
    }
    ck_assert_int_eq(sent, 20);
    for (int i = 1; i < sent; i++) {
        int64_t delay_ms = i == 1 ? 1000 : i == 2 ? 2000 : 4000;
        ck_assert_int_ge(sends[i].at_ms - sends[i - 1].at_ms, delay_ms);
        ck_assert_int_le(sends[i].at_ms - sends[i - 1].at_ms, delay_ms * 6 / 5 + 101);
        ck_assert_str_eq(sends[i].webhook_id, sends[0].webhook_id);
    }
    scheduler_retry(scheduler, SLICE("a"), NULL, keep_answer, NULL);
    run_until_idle();
    ck_assert_int_eq(sent, 21);
    ck_assert_str_ne(sends[20].webhook_id, sends[0].webhook_id);
}
END_TEST

START_TEST(a_crash_repeats_the_attempt_without_using_it_up)
{
    struct job job = make_job("a", START_MS);
    job.spec.delivery.retry.max_attempts = 1;
    create(job);
    create(make_job("b", START_MS));
    cancel_job("b", 0);
    crash();
    start();
    ck_assert_int_eq(sent, 3);
    ck_assert_str_eq(sends[2].webhook_id, sends[0].webhook_id);
    respond(200);
    ck_assert_int_eq(state_of("b"), JOB_CANCELLED);
    ck_assert_int_eq(state_of("a"), JOB_SUCCEEDED);
    struct history history;
    history_decode(answer.job->history, &history);
    ck_assert_uint_eq(history.count, 2);
}
END_TEST

START_TEST(hanging_receivers_leave_room_for_a_healthy_one)
{
    for (int receiver = 0; receiver < 20; receiver++) {
        create_many(receiver * 500, 500, (uint64_t)receiver + 2);
    }
    int before = sent;
    create(make_job("healthy", now_ms()));
    ck_assert_int_eq(sent, before + 1);
    ck_assert_uint_eq(sends[before].receiver, 1);
}
END_TEST

START_TEST(a_receiver_in_trouble_is_probed_and_then_gets_its_rate_back)
{
    create_many(0, 500, 1);
    for (int i = 0; i < 200; i++) {
        respond(503);
        advance(100);
    }
    ck_assert_int_le(sent, 48 + 10);
    int before = sent;
    while (sent == before) {
        advance(100);
    }
    ck_assert_int_le(now_ms() - START_MS, 25100);
    for (int in_flight = 2; in_flight <= 32; in_flight *= 2) {
        before = sent;
        respond(200);
        ck_assert_int_eq(sent - before, in_flight);
    }
}
END_TEST

START_TEST(one_bad_job_does_not_back_its_receiver_off)
{
    create(make_job("bad", START_MS));
    while (sent < 10) {
        respond(503);
        advance(100);
    }
    respond(503);
    create_many(0, 20, 1);
    ck_assert_int_eq(sent, 30);
}
END_TEST

START_TEST(a_rate_is_smooth_after_a_pause)
{
    set_queue((struct queue_settings){true, 0, 10, 1000}, QUEUE_ALL_FIELDS);
    create_many(0, 20, 1);
    advance(60000);
    ck_assert_int_eq(sent, 0);
    set_queue((struct queue_settings){0}, QUEUE_PAUSED);
    advance(1900);
    ck_assert_int_eq(sent, 20);
    for (int i = 1; i < sent; i++) {
        ck_assert_int_eq(sends[i].at_ms - sends[i - 1].at_ms, 100);
    }
}
END_TEST

START_TEST(a_backlog_takes_turns_with_another_queue_for_their_receiver)
{
    create_many(0, 1000, 1);
    struct job job = make_job("other", START_MS);
    job.queue = SLICE("z");
    create(job);
    respond(200);
    ck_assert_int_eq(state_of("other"), JOB_RUNNING);
}
END_TEST

static void note_count(void *count, enum store_status status, uint64_t changed)
{
    ck_assert_int_eq(status, STORE_OK);
    *(uint64_t *)count = changed;
}

START_TEST(a_bulk_cancel_spares_a_job_that_moved_out_of_its_filter)
{
    set_queue((struct queue_settings){.paused = true}, QUEUE_PAUSED);
    create_many(0, 1500, 1);
    uint64_t count = 0;
    scheduler_bulk(scheduler, &(struct bulk_request){BULK_CANCEL, {.to_ms = START_MS}}, note_count,
                   &count);
    put_job(make_job("j00007", START_MS + 1), PUT_REPLACE);
    ck_assert_uint_eq(count, 1499);
    ck_assert_int_eq(state_of("j00007"), JOB_SCHEDULED);
}
END_TEST

START_TEST(a_bulk_retry_runs_each_job_once)
{
    for (int i = 0; i < 400; i++) {
        create(make_job(numbered("j", i), START_MS + 1));
    }
    uint64_t count = 0;
    scheduler_bulk(
        scheduler,
        &(struct bulk_request){BULK_RETRY, {.states = 1U << JOB_SCHEDULED, .to_ms = INT64_MAX}},
        note_count, &count);
    respond_at_once(500);
    run_until_idle();
    ck_assert_uint_eq(count, 400);
    ck_assert_int_eq(sent, 400);
}
END_TEST

START_TEST(probes_that_never_leave_use_up_no_attempts_in_the_first_hour)
{
    const struct send_outcome refused = {.error = SLICE("refused"), .unsent = true};
    create_many(0, 5, 1);
    end_sends(refused);
    struct job job = make_job("once", now_ms());
    job.spec.delivery.retry = (struct retry_policy){.max_attempts = 1};
    create(job);
    while (state_of("once") != JOB_FAILED) {
        advance(5000);
        end_sends(refused);
    }
    ck_assert_int_gt(now_ms() - START_MS, HOUR_MS);
    ck_assert_int_lt(now_ms() - START_MS, HOUR_MS + 60000);
}
END_TEST

START_TEST(a_crowded_out_receiver_goes_on_when_others_free_slots)
{
    for (int receiver = 0; receiver < 7; receiver++) {
        create_many(receiver * 48, receiver < 6 ? 48 : 32, (uint64_t)receiver + 2);
    }
    create_many(1000, 2, 1);
    ck_assert_int_eq(sent, 321);
    for (int i = 0; i < 10; i++) {
        end_send(i, (struct send_outcome){500});
    }
    advance(10);
    ck_assert_int_eq(sent, 322);
}
END_TEST

START_TEST(traffic_to_another_receiver_costs_a_queue_no_turn)
{
    create_many(0, 1000, 1);
    struct job job = make_job("other", START_MS);
    job.queue = SLICE("z");
    create(job);
    job.spec.delivery.receiver = 2;
    job.id = SLICE("aside");
    create(job);
    end_send(0, (struct send_outcome){200});
    run_until_idle();
    ck_assert_int_eq(state_of("other"), JOB_RUNNING);
}
END_TEST

START_TEST(racing_shifts_all_count)
{
    create(make_job("a", START_MS + 1000));
    for (int i = 0; i < 10; i++) {
        scheduler_change(scheduler, SLICE("a"), &(struct job_change){MOVE_BY, 100}, keep_answer,
                         NULL);
    }
    run_until_idle();
    get_job("a");
    ck_assert_int_eq(answer.job->status.run_at_ms, START_MS + 2000);
}
END_TEST

static void note_stop(void *stopped)
{
    *(bool *)stopped = true;
}

START_TEST(a_stop_answers_waits_and_bounds_attempts)
{
    create(make_job("a", START_MS));
    create(make_job("b", START_MS + 10));
    int before = answers;
    scheduler_wait(scheduler, SLICE("a"), HOUR_MS, true, SLICE(""), keep_answer, NULL);
    waiter_abandon(
        scheduler_wait(scheduler, SLICE("a"), HOUR_MS, true, SLICE(""), keep_answer, NULL));
    run_until_idle();
    ck_assert_int_eq(answers, before);
    bool stopped = false;
    scheduler_stop(scheduler, 1000, note_stop, &stopped);
    advance(999);
    ck_assert(!stopped && answers == before + 1 && sent == 1);
    advance(1);
    ck_assert(stopped);
    ck_assert_int_eq(state_of("a"), JOB_SCHEDULED);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, tear_down);
    tcase_add_test(tests, a_job_waits_when_the_clock_steps_back);
    tcase_add_test(tests, a_step_forward_is_noticed);
    tcase_add_test(tests, nothing_leaves_before_its_claim_is_stored_or_after_a_step_back);
    tcase_add_test(tests, retries_double_up_to_their_cap_and_then_fail);
    tcase_add_test(tests, a_crash_repeats_the_attempt_without_using_it_up);
    tcase_add_test(tests, hanging_receivers_leave_room_for_a_healthy_one);
    tcase_add_test(tests, a_receiver_in_trouble_is_probed_and_then_gets_its_rate_back);
    tcase_add_test(tests, one_bad_job_does_not_back_its_receiver_off);
    tcase_add_test(tests, a_rate_is_smooth_after_a_pause);
    tcase_add_test(tests, a_backlog_takes_turns_with_another_queue_for_their_receiver);
    tcase_add_test(tests, a_bulk_cancel_spares_a_job_that_moved_out_of_its_filter);
    tcase_add_test(tests, a_bulk_retry_runs_each_job_once);
    tcase_add_test(tests, probes_that_never_leave_use_up_no_attempts_in_the_first_hour);
    tcase_add_test(tests, a_crowded_out_receiver_goes_on_when_others_free_slots);
    tcase_add_test(tests, traffic_to_another_receiver_costs_a_queue_no_turn);
    tcase_add_test(tests, racing_shifts_all_count);
    tcase_add_test(tests, a_stop_answers_waits_and_bounds_attempts);
}
