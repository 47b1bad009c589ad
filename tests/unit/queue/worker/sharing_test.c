/* How slots and back-off treat healthy and failing receivers. The times are the fake clock's. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "queue/job/history.h"
#include "tests/unit/support/fake_hosts.h"
#include "tests/unit/support/suite.h"

static const struct reaction failures[] = {
    {429}, {429, 0, 30000}, {502}, {503}, {504, 5000}, {HANGS},
};
enum {
    FAILURES = sizeof failures / sizeof failures[0],
    BACKLOG = 10000,
    HEALTHY_HOST = 127
};

static struct reaction failure;
static int first_healthy = INT32_MAX; /* Paths that end in this number or a later one work. */

static struct reaction fail_unless_ok(int host, const char *path)
{
    const char *digits = strpbrk(path, "0123456789");
    bool works = host == HEALTHY_HOST || strcmp(strrchr(path, '/'), "/ok") == 0 ||
                 (digits != NULL && strtol(digits, NULL, 10) >= first_healthy);
    return works ? (struct reaction){200, 20} : failure;
}

static void set_up(void)
{
    react = fail_unless_ok;
    hosts_start();
}

/* Right after the backlog, while its first requests are out, around their timeout, and long after.
 */
static void expect_on_time(struct order healthy, int64_t bound_ms)
{
    static const int64_t waits_ms[] = {1, 100, 3000, 22000, 10, 1000, 90000};
    for (size_t i = 0; i < sizeof waits_ms / sizeof waits_ms[0]; i++) {
        advance(waits_ms[i]);
        int first = order_jobs(healthy);
        advance(bound_ms + 1);
        for (int job = first; job < jobs_ordered(); job++) {
            ck_assert_msg(lateness_of(job) <= bound_ms, "in round %zu, job %d of it is late", i,
                          job - first);
        }
    }
}

START_TEST(a_failing_endpoint_delays_no_other_path)
{
    failure = failures[_i / 2];
    order_jobs((struct order){1, "/emails/send", BACKLOG});
    expect_on_time((struct order){1, "/orders/%s/ok", 3, _i % 2 ? "other" : "q0"}, 0);
    ck_assert_int_lt(hosts[1].requests, 200);
}
END_TEST

START_TEST(an_endpoint_that_fails_in_full_flow_delays_no_other_path)
{
    failure = (struct reaction){200, 50};
    order_jobs((struct order){1, "/hooks/1", BACKLOG});
    advance(1000);
    ck_assert_int_eq(hosts[1].most_in_flight, 60);
    failure = failures[_i];
    first_healthy = BACKLOG;
    expect_on_time((struct order){1, "/hooks/%d"}, 250);
}
END_TEST

START_TEST(failing_paths_with_ids_delay_no_other_path_nor_a_sibling)
{
    static const char *const paths[][2] = {
        {"/hooks/%d", "/orders/ok"},     {"/hooks/%d", "/hooks/ok"},
        {"/hooks/%d", "/hooks/%d"},      {"/orders/%d/email", "/orders/%d/ok"},
        {"/users/%s/x", "/users/%s/ok"},
    };
    failure = failures[_i % FAILURES];
    first_healthy = BACKLOG;
    for (int batch = 0; batch < 20; batch++) {
        order_jobs((struct order){1, paths[_i / FAILURES][0], BACKLOG / 20});
        advance(_i % 2 == 1 ? 150 : 0);
    }
    expect_on_time((struct order){1, paths[_i / FAILURES][1], 4, _i % 3 ? "other" : "q0"}, 1000);
}
END_TEST

START_TEST(many_broken_routes_delay_no_burst_for_a_healthy_one)
{
    failure = failures[_i];
    for (int route = 0; route < 8; route++) {
        char path[] = {'/', (char)('a' + route), '\0'};
        order_jobs((struct order){1, path, 500});
    }
    expect_on_time((struct order){1, "/ok", 10}, 250);
}
END_TEST

START_TEST(a_path_that_works_stays_on_time_while_failing_jobs_keep_coming)
{
    static const char *const paths[][2] = {{"/hooks/%d", "/hooks/999999"},
                                           {"/users/%s/x", "/orders/ok"}};
    failure = (struct reaction){200, 20};
    first_healthy = 999999;
    for (int second = 0; second < 80; second++) {
        failure = second < 10 ? failure : failures[_i % FAILURES];
        int healthy = order_jobs((struct order){1, paths[_i / FAILURES][1]});
        for (int tick = 0; tick < 50; tick++) {
            order_jobs((struct order){1, paths[_i / FAILURES][0]});
            advance(20);
        }
        ck_assert_int_le(lateness_of(healthy), 250);
    }
}
END_TEST

static struct reaction fail_if_odd(int host, const char *path)
{
    (void)host;
    return path[strlen(path) - 1] % 2 == 1 ? failure : (struct reaction){200, 20};
}

static int order_for_customer(uint64_t customer)
{
    char path[32];
    snprintf(path, sizeof path, "/hooks/%d", (int)customer);
    return order_jobs((struct order){1, path});
}

START_TEST(dead_customers_of_one_host_delay_no_living_one)
{
    react = fail_if_odd;
    failure = failures[_i];
    bool is_slow = failure.status == HANGS || failure.after_ms > 0;
    int last_jobs[200] = {0};
    int watched[3000]; /* For living customers that have been called before. */
    int count = 0;
    order_for_customer(1);
    for (size_t tick = 0; tick < sizeof watched / sizeof watched[0]; tick++) {
        uint64_t customer = random_below(is_slow ? 20 : 200);
        bool is_known = last_jobs[customer] != 0 && sends_of(last_jobs[customer]) > 0;
        watched[count] = last_jobs[customer] = order_for_customer(customer);
        count += customer % 2 == 0 && is_known;
        advance(20);
    }
    advance(1000);
    int64_t worst_ms = 0;
    for (int i = 0; i < count; i++) {
        worst_ms = lateness_of(watched[i]) > worst_ms ? lateness_of(watched[i]) : worst_ms;
    }
    ck_assert_int_gt(count, 1300);
    ck_assert_int_le(worst_ms, 1000);
}
END_TEST

START_TEST(paths_that_had_worked_do_not_flood_an_overloaded_host)
{
    for (int round = 0; round < 2; round++) {
        failure = (struct reaction){round == 0 ? 200 : 503, 100};
        for (uint64_t customer = 0; customer < 2000; customer++) {
            order_for_customer(customer);
        }
        advance(round == 0 ? 5000 : 2000);
    }
    int before = hosts[1].requests;
    advance(3000);
    ck_assert_int_le((hosts[1].requests - before) / 3, 20);
}
END_TEST

static struct reaction serve_ten_a_second(int host, const char *path)
{
    static int64_t next_ms;
    (void)host;
    (void)path;
    bool serves = now_ms() >= next_ms;
    next_ms = serves ? now_ms() + 100 : next_ms;
    return (struct reaction){serves ? 200 : 503, 5};
}

START_TEST(one_success_does_not_release_a_flood)
{
    react = serve_ten_a_second;
    order_jobs((struct order){1, _i == 0 ? "/hook" : "/hooks/%d", BACKLOG});
    advance(2000);
    int before = hosts[1].requests;
    advance(20000);
    ck_assert_int_le((hosts[1].requests - before) / 20, 40);
    ck_assert_int_ge((int)jobs_in(JOB_SUCCEEDED), 60);
}
END_TEST

START_TEST(an_overloaded_host_is_spared_and_soon_gets_its_rate_back)
{
    static const char *const paths[] = {"/hooks/%d", "/%s", "/hook"};
    failure = (struct reaction){503, 10};
    order_jobs((struct order){1, paths[_i / 2], BACKLOG, .queues = _i % 2 * 50});
    advance(2000);
    for (int second = 0; second < 30; second++) {
        int before = hosts[1].requests;
        for (int tick = 0; tick < 20; tick++) {
            order_jobs((struct order){1, paths[_i / 2], _i % 2 * 10});
            advance(50);
        }
        ck_assert_int_le(hosts[1].requests - before, 20);
    }
    failure.status = 200;
    advance(_i / 2 == 2 ? 5100 : 1100);
    ck_assert_int_ge(hosts[1].most_in_flight, 48);
    ck_assert_int_ge(hosts[1].in_flight + (int)jobs_in(JOB_SUCCEEDED), 48);
    advance(3000);
    ck_assert_int_gt((int)jobs_in(JOB_SUCCEEDED), BACKLOG);
}
END_TEST

START_TEST(a_retry_passes_any_back_off)
{
    failure = _i < FAILURES ? failures[_i] : (struct reaction){REFUSES};
    order_jobs((struct order){1, "/bad", 1000});
    advance(6000);
    int before = hosts[1].tries;
    scheduler_retry(hosts_scheduler, slice_of(id_of(900)), NULL, keep_answer, NULL);
    run_until_idle();
    ck_assert_int_eq(hosts[1].tries, before + 1);
    get_job(id_of(900));
    ck_assert_int_eq(answer.job->status.state, JOB_RUNNING);
}
END_TEST

START_TEST(a_probe_that_left_counts)
{
    failure = failures[_i];
    order_jobs((struct order){1, "/bad", 70, .max_attempts = 1});
    advance(HOUR_MS / 4);
    ck_assert_uint_eq(jobs_in(JOB_FAILED), 70);
    ck_assert_int_eq(hosts[1].requests, 70);
}
END_TEST

START_TEST(an_unreachable_host_costs_waiting_jobs_nothing_for_an_hour)
{
    failure = (struct reaction){REFUSES};
    order_jobs((struct order){1, "/hooks/%d", 5});
    advance(10);
    order_jobs((struct order){1, "/hooks/%d", 500, .max_attempts = 1});
    advance(HOUR_MS - 10000);
    ck_assert_int_lt(hosts[1].tries, 750);
    failure.status = 200;
    advance(10000);
    ck_assert_uint_eq(jobs_in(JOB_FAILED), 0);
    ck_assert_uint_ge(jobs_in(JOB_SUCCEEDED), 500);
}
END_TEST

START_TEST(then_its_jobs_end_in_their_own_time_restarts_or_not)
{
    failure = (struct reaction){REFUSES, _i < 2 ? 0 : 10000};
    order_jobs((struct order){1, "/hook", 2000, .max_attempts = 3});
    for (int tenth = 0; tenth < 10; tenth++) {
        advance(HOUR_MS / 10 - 1000);
        if (_i % 2 == 1) {
            hosts_stop();
            hosts_start();
        }
    }
    ck_assert_uint_lt(jobs_in(JOB_FAILED), 200);
    advance(10000 + 4 * failure.after_ms + (5000 + 10000) * 6 / 5 + 10000);
    ck_assert_uint_eq(jobs_in(JOB_FAILED), 2000);
    get_job(id_of(1999));
    struct history history;
    history_decode(answer.job->history, &history);
    struct slice error = history.attempts[history.count - 1].error;
    ck_assert_ptr_nonnull(memmem(error.data, error.size, "refused", strlen("refused")));
}
END_TEST

START_TEST(a_new_outage_has_an_hour_of_its_own)
{
    for (int outage = 0; outage < 2; outage++) {
        failure = (struct reaction){REFUSES};
        order_jobs((struct order){1, "/hook", 5});
        advance(10);
        order_jobs((struct order){1, "/hook", 100, .max_attempts = 1});
        advance(HOUR_MS * 3 / 4);
        failure.status = 200;
        advance(HOUR_MS / 4);
        hosts_stop();
        hosts_start();
    }
    ck_assert_uint_eq(jobs_in(JOB_FAILED), 0);
}
END_TEST

START_TEST(a_short_outage_hours_before_leaves_the_next_its_hour)
{
    failure = (struct reaction){REFUSES};
    order_jobs((struct order){1, "/hook", 5, .max_attempts = 1});
    advance(2 * HOUR_MS);
    if (_i == 1) {
        hosts_stop();
        hosts_start();
    }
    order_jobs((struct order){1, "/hook", 5});
    advance(10);
    order_jobs((struct order){1, "/hook", 100, .max_attempts = 1});
    advance(10000);
    ck_assert_uint_eq(jobs_in(JOB_FAILED), 5);
}
END_TEST

static int answers_before_hanging;

static struct reaction answer_and_then_hang(int host, const char *path)
{
    (void)path;
    bool answers_now = host == HEALTHY_HOST || hosts[host].requests < answers_before_hanging;
    return (struct reaction){answers_now ? 200 : HANGS, 5};
}

START_TEST(a_hundred_hosts_that_answer_and_then_hang_leave_room)
{
    react = answer_and_then_hang;
    answers_before_hanging = (int[]){0, 1, 10, 200}[_i];
    for (int host = 1; host <= 100; host++) {
        order_jobs((struct order){host, "/hook", 70 + answers_before_hanging});
        advance(150);
    }
    expect_on_time((struct order){HEALTHY_HOST, "/hook"}, 0);
}
END_TEST

START_TEST(a_healthy_job_gets_the_next_free_slot_of_its_queue)
{
    static const struct order cases[][2] = {
        {{1, "/hook", 20}, {HEALTHY_HOST, "/hook"}},
        {{1, "/hooks/%d", 20}, {HEALTHY_HOST, "/hook"}},
        {{1, "/hook", 20}, {1, "/ok"}},
        {{1, "/hooks/%d", 20}, {1, "/hooks/%d"}},
    };
    failure = (struct reaction){HANGS};
    first_healthy = 20;
    limit_queue("q0", (struct queue_settings){.concurrency = 2}, QUEUE_CONCURRENCY);
    order_jobs(cases[_i][0]);
    advance(10);
    int healthy = order_jobs(cases[_i][1]);
    advance(FAKE_TIMEOUT_MS + 200);
    ck_assert_int_eq(sends_of(healthy), 1);

    /* Once it is backed off, its probes leave a slot free. */
    advance(5 * (int64_t)FAKE_TIMEOUT_MS);
    healthy = order_jobs((struct order){HEALTHY_HOST, "/hook"});
    ck_assert_int_eq(sends_of(healthy), 1);
}
END_TEST

static int claims;
static bool (*real_claim)(struct store *store, const struct store_claim *claim);

static bool count_claim(struct store *self, const struct store_claim *claim)
{
    claims++;
    return real_claim(self, claim);
}

static struct reaction answer_slowly(int host, const char *path)
{
    (void)path;
    return (struct reaction){200, 100 + hosts[host].requests % 97};
}

START_TEST(a_free_slot_wakes_one_queue_however_many_wait)
{
    react = answer_slowly;
    real_claim = store->claim;
    store->claim = count_claim;
    order_jobs((struct order){1, "/slow", BACKLOG, .queues = _i == 0 ? 1 : 999});
    advance(BACKLOG * 150 / 55);
    ck_assert_uint_eq(jobs_in(JOB_SUCCEEDED), BACKLOG);
    ck_assert_int_lt(claims / 2, BACKLOG);
}
END_TEST

START_TEST(a_backlog_leaves_a_healthy_neighbour_its_share)
{
    react = answer_slowly;
    order_jobs((struct order){1, _i / 2 ? "/bulk/%d" : "/bulk", BACKLOG});
    advance(1000);
    int first = order_jobs((struct order){1, _i % 2 ? "/orders/%d" : "/orders", 200});
    advance(3000);
    ck_assert_int_eq(sends_of(first + 199), 1);
    ck_assert_int_eq(sends_of(first + 100), 1);
}
END_TEST

static struct reaction fail_slowly_once(int host, const char *path)
{
    (void)host;
    return strcmp(path, "/bulk") == 0       ? (struct reaction){200, 2000}
           : strcmp(path, "/orders/2") == 0 ? (struct reaction){503, 150}
                                            : (struct reaction){200, 20};
}

START_TEST(a_queue_of_one_slot_keeps_its_order)
{
    react = fail_slowly_once;
    limit_queue("one", (struct queue_settings){.concurrency = 1}, QUEUE_CONCURRENCY);
    for (int i = 0; i < 30; i++) {
        order_jobs((struct order){1, "/orders/%d", .queue = "one", .delay_ms = 5000 + i});
    }
    order_jobs((struct order){1, _i == 0 ? "/ok" : "/bulk", 3000});
    advance(100000);
    for (int job = 1; job < 30; job++) {
        ck_assert_int_eq(sends_of(job) > 0, true);
        ck_assert_int_gt(lateness_of(job) + 1, lateness_of(job - 1));
    }
}
END_TEST

START_TEST(jobs_are_sent_once_when_there_are_too_many_lanes)
{
    failure = (struct reaction){429, 0, 30000};
    for (int endpoint = 0; endpoint < 20; endpoint++) {
        order_jobs((struct order){1 + endpoint, "/hook", 5});
        advance(5);
        order_jobs((struct order){1 + endpoint, "/hook", 999, .queues = 999, .max_attempts = 1});
    }
    failure.status = 200;
    advance(40000);
    ck_assert_uint_eq(jobs_in(JOB_SUCCEEDED), (uint64_t)jobs_ordered());
}
END_TEST

START_TEST(a_slow_rate_holds_over_restarts)
{
    limit_queue("q0", (struct queue_settings){.rate_starts = 1, .rate_period_ms = HOUR_MS},
                QUEUE_RATE);
    order_jobs((struct order){HEALTHY_HOST, "/hook", 10});
    for (int restart = 0; restart < 3; restart++) {
        advance(HOUR_MS / 4);
        hosts_stop();
        hosts_start();
    }
    advance(HOUR_MS / 4 - 1);
    ck_assert_int_eq(hosts[HEALTHY_HOST].requests, 1);
    advance(1);
    ck_assert_int_eq(hosts[HEALTHY_HOST].requests, 2);
}
END_TEST

static struct reaction answer_at_own_pace(int host, const char *path)
{
    (void)path;
    return (struct reaction){200, 50 + host % 7};
}

START_TEST(busy_hosts_share_the_slots_evenly)
{
    react = answer_at_own_pace;
    for (int host = 0; host < 100; host++) {
        order_jobs((struct order){host, "/hook", 300});
    }
    advance(1000);
    for (int host = 0; host < 100; host++) {
        hosts[host].most_in_flight = 0;
    }
    advance(500);
    for (int host = 0; host < 100; host++) {
        ck_assert_int_le(hosts[host].most_in_flight, 8);
    }
    advance(3500);
    ck_assert_uint_eq(jobs_in(JOB_SUCCEEDED), (uint64_t)jobs_ordered());
}
END_TEST

START_TEST(unknown_paths_leave_a_slot_for_one_that_has_worked)
{
    order_jobs((struct order){1, "/ok"});
    failure = (struct reaction){500, 5};
    order_jobs((struct order){1, "/bulk/%d", 100});
    advance(100);
    failure = (struct reaction){HANGS};
    advance(8000);
    order_jobs((struct order){1, "/bulk/%d", 10});
    order_jobs((struct order){1, "/new"});
    order_jobs((struct order){1, "/newer"});
    advance(100);
    int healthy = order_jobs((struct order){1, "/ok"});
    advance(100);
    ck_assert_int_eq(lateness_of(healthy), 0);
}
END_TEST

/* The steady host needs about seven slots, which is more than an even share. */
START_TEST(a_backlog_for_many_hosts_leaves_slots_for_a_steady_one)
{
    react = answer_at_own_pace;
    for (int host = 0; host < 120; host++) {
        order_jobs((struct order){host, "/hook", 150});
    }
    int first = jobs_ordered();
    for (int i = 0; i < 250; i++) {
        order_jobs((struct order){HEALTHY_HOST, "/hook", .queue = _i == 0 ? NULL : "other"});
        advance(8);
    }
    ck_assert_uint_gt(jobs_in(JOB_SCHEDULED), 1000);
    for (int job = first + 150; job < jobs_ordered(); job++) {
        ck_assert_int_eq(lateness_of(job), 0);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, hosts_tear_down);
    tcase_add_loop_test(tests, a_failing_endpoint_delays_no_other_path, 0, 2 * FAILURES);
    tcase_add_loop_test(tests, an_endpoint_that_fails_in_full_flow_delays_no_other_path, 0,
                        FAILURES);
    tcase_add_loop_test(tests, failing_paths_with_ids_delay_no_other_path_nor_a_sibling, 0,
                        5 * FAILURES);
    tcase_add_loop_test(tests, many_broken_routes_delay_no_burst_for_a_healthy_one, 0, FAILURES);
    tcase_add_loop_test(tests, an_overloaded_host_is_spared_and_soon_gets_its_rate_back, 0, 6);
    tcase_add_loop_test(tests, a_retry_passes_any_back_off, 0, FAILURES + 1);
    tcase_add_loop_test(tests, a_probe_that_left_counts, 0, FAILURES);
    tcase_add_test(tests, an_unreachable_host_costs_waiting_jobs_nothing_for_an_hour);
    tcase_add_loop_test(tests, then_its_jobs_end_in_their_own_time_restarts_or_not, 0, 4);
    tcase_add_test(tests, a_new_outage_has_an_hour_of_its_own);
    tcase_add_loop_test(tests, a_hundred_hosts_that_answer_and_then_hang_leave_room, 0, 4);
    tcase_add_loop_test(tests, a_healthy_job_gets_the_next_free_slot_of_its_queue, 0, 4);
    tcase_add_loop_test(tests, a_free_slot_wakes_one_queue_however_many_wait, 0, 2);
    tcase_add_loop_test(tests, a_backlog_leaves_a_healthy_neighbour_its_share, 0, 4);
    tcase_add_loop_test(tests, a_path_that_works_stays_on_time_while_failing_jobs_keep_coming, 0,
                        2 * FAILURES);
    tcase_add_loop_test(tests, dead_customers_of_one_host_delay_no_living_one, 0, FAILURES);
    tcase_add_test(tests, paths_that_had_worked_do_not_flood_an_overloaded_host);
    tcase_add_loop_test(tests, one_success_does_not_release_a_flood, 0, 2);
    tcase_add_loop_test(tests, a_short_outage_hours_before_leaves_the_next_its_hour, 0, 2);
    tcase_add_loop_test(tests, a_queue_of_one_slot_keeps_its_order, 0, 2);
    tcase_add_test(tests, jobs_are_sent_once_when_there_are_too_many_lanes);
    tcase_add_test(tests, busy_hosts_share_the_slots_evenly);
    tcase_add_loop_test(tests, a_backlog_for_many_hosts_leaves_slots_for_a_steady_one, 0, 2);
    tcase_add_test(tests, unknown_paths_leave_a_slot_for_one_that_has_worked);
    tcase_add_test(tests, a_slow_rate_holds_over_restarts);
}
