#include "tests/unit/support/store_conformance.h"

#include <stdlib.h>
#include <string.h>

#include "queue/job/job_codec.h"
#include "tests/unit/support/store_driver.h"

static void (*reopen_store)(void);
static struct buffer listed;
static struct store_page last_page;

static void add(const char *id, int64_t run_at_ms)
{
    ck_assert_int_eq(put_job(make_job(id, run_at_ms), PUT_KEEP), STORE_CREATED);
}

static enum job_state state_of(const char *id)
{
    ck_assert_int_eq(get_job(id), STORE_OK);
    return answer.job->status.state;
}

static void add_ended(const char *id, enum job_state state)
{
    struct job job = make_job(id, START_MS);
    job_end(&job.status, state, now_ms());
    ck_assert_int_eq(put_job(job, PUT_KEEP), STORE_CREATED);
}

static void on_page(void *context, const struct store_page *page)
{
    (void)context;
    for (size_t i = 0; i < page->count; i++) {
        buffer_printf(&listed, "%.*s", (int)page->jobs[i].id.size, page->jobs[i].id.data);
    }
    last_page = *page;
}

static const char *list(struct store_range range)
{
    range.limit = range.limit != 0 ? range.limit : 100;
    range.filter.to_ms = range.filter.to_ms != 0 ? range.filter.to_ms : INT64_MAX;
    buffer_clear(&listed);
    ck_assert(store->range(store, &range, on_page, NULL));
    run_until_idle();
    return listed.size > 0 ? listed.data : "";
}

START_TEST(a_job_comes_back_whole)
{
    struct job job = make_job("a", START_MS + 5);
    job.spec.body = SLICE("\0\xff bytes");
    job.spec.tags = SLICE("x\0y\0");
    job.spec.delivery.retry = retry_with(3, 2, (int64_t[]){7, 9});
    job.history = SLICE("opaque");
    put_job(job, PUT_KEEP);
    reopen_store();
    ck_assert_int_eq(state_of("a"), JOB_SCHEDULED);
    ck_assert(slice_equal(answer.job->spec.body, job.spec.body));
    ck_assert(slice_equal(answer.job->spec.tags, job.spec.tags));
    ck_assert(slice_equal(answer.job->history, job.history));
    ck_assert_int_eq(job_delay_at(answer.job->spec.delivery.retry.delays, 1), 9);
    ck_assert_int_eq(answer.job->status.run_at_ms, START_MS + 5);
    ck_assert_int_eq(get_job("b"), STORE_NOT_FOUND);
}
END_TEST

START_TEST(put_modes_decide_which_job_stays)
{
    static const struct {
        enum put_mode mode;
        int offered, kept;
    } steps[] = {{PUT_KEEP, 20, 10},    {PUT_LATER, 5, 10},  {PUT_LATER, 20, 20},
                 {PUT_EARLIER, 30, 20}, {PUT_EARLIER, 5, 5}, {PUT_UPDATE, 7, 5},
                 {PUT_REPLACE, 9, 9}};
    add("a", START_MS + 10);
    for (size_t i = 0; i < sizeof steps / sizeof steps[0]; i++) {
        put_job(make_job("a", START_MS + steps[i].offered), steps[i].mode);
        ck_assert_int_eq(answer.changed, steps[i].offered == steps[i].kept);
        ck_assert_int_eq(answer.job->status.run_at_ms, START_MS + steps[i].kept);
    }
    struct job update = make_job("a", START_MS + 1);
    get_job("a");
    update.status.revision = answer.job->status.revision;
    ck_assert_int_eq(put_job(update, PUT_UPDATE), STORE_OK);
    ck_assert_int_eq(put_job(update, PUT_UPDATE), STORE_CONFLICT);
}
END_TEST

START_TEST(claims_take_due_jobs_by_time_then_id)
{
    add("d", START_MS + 1);
    add("c", START_MS);
    add("b", START_MS);
    add("z", START_MS - 1);
    get_job("c");
    ck_assert_int_eq(answer.position, 2);
    ck_assert_str_eq(claim_jobs(10, 0), "zbc");
    ck_assert_uint_eq(answer.job->status.attempts, 1);
    ck_assert_str_eq(claim_jobs(10, 0), "");
    advance(1);
    ck_assert_str_eq(claim_jobs(10, 0), "d");
}
END_TEST

START_TEST(parked_jobs_are_not_asked_about_again_and_keep_their_order)
{
    add("b", START_MS - 8);
    add("c", START_MS - 6);
    add("e", START_MS - 4);
    struct job other = make_job("x", START_MS);
    other.spec.delivery.receiver = 2;
    put_job(other, PUT_KEEP);
    ck_assert_str_eq(claim_jobs(10, 1), "x");
    add("a", START_MS - 9);
    add("d", START_MS - 5);
    cancel_job("c", 0);
    claim_questions = 0;
    ck_assert_str_eq(claim_jobs(10, 1), "");
    ck_assert_str_eq(claim_jobs(10, 0), "");
    ck_assert_int_eq(claim_questions, 2);
    open_lane = route_lane(route_to(1), LANE_ENDPOINT);
    ck_assert_str_eq(claim_jobs(10, 1), "");
    ck_assert_int_eq(claim_questions, 3);
    add("f", START_MS - 7);
    ck_assert_str_eq(claim_jobs(10, 0), "abfde");
    ck_assert_uint_eq(lane_found_empty, 0);
    claim_jobs(10, 0);
    ck_assert_uint_eq(lane_found_empty, open_lane);
}
END_TEST

START_TEST(a_lane_gives_its_newest_jobs_too_and_loses_those_that_change)
{
    for (const char *id = "abcdefg"; *id != '\0'; id++) {
        add((char[]){*id, '\0'}, START_MS - 10 + (*id - 'a') / 2);
    }
    claim_jobs(0, 1);
    open_lane = route_lane(route_to(1), LANE_ENDPOINT);
    put_job(make_job("f", START_MS - 20), PUT_REPLACE);
    ck_assert_str_eq(claim_newest(3), "ged");
    open_lane = 0;
    ck_assert_str_eq(claim_jobs(10, 0), "f");
}
END_TEST

static size_t claim_all(uint64_t parked_receiver)
{
    buffer_clear(&listed);
    for (int pass = 0; pass < 12; pass++) {
        buffer_printf(&listed, "%s", claim_jobs(64, parked_receiver));
    }
    return listed.size / strlen(numbered("j", 0));
}

/* On Redis this is a streak, which each of the odd jobs must end or be left out of. */
START_TEST(a_backlog_is_claimed_in_order_and_no_further_than_it_is_due)
{
    enum {
        CANCELLED = 40,
        EXPIRED = 50,
        ELSEWHERE = 80,
        NOT_DUE = 150
    };
    struct buffer wanted = {0};
    for (int i = 0; i < 200; i++) {
        struct job job = make_job(numbered("j", i), i < NOT_DUE ? START_MS : START_MS + 2);
        job.spec.delivery.receiver = i == ELSEWHERE ? 2 : 1;
        job.spec.delivery.timeout_ms = HOUR_MS;
        job.status.deadline_ms = i == EXPIRED ? START_MS : 0;
        put_job(job, PUT_KEEP);
        if (i < NOT_DUE && i != CANCELLED && i != EXPIRED) {
            buffer_printf(&wanted, "%s", numbered("j", i));
        }
    }
    cancel_job(numbered("j", CANCELLED), 0);
    step_wall_clock(1);
    claim_all(0);
    ck_assert_str_eq(listed.data, wanted.data);
    ck_assert_int_eq(state_of(numbered("j", EXPIRED)), JOB_EXPIRED);
    ck_assert_int_eq(state_of(numbered("j", NOT_DUE)), JOB_SCHEDULED);
    buffer_free(&wanted);
}
END_TEST

START_TEST(a_backlog_whose_receiver_is_parked_midway_lets_others_pass)
{
    for (int i = 0; i < 200; i++) {
        struct job job = make_job(numbered("j", i), START_MS);
        job.spec.delivery.receiver = i == 199 ? 2 : 1;
        put_job(job, PUT_KEEP);
    }
    ck_assert_uint_eq(strlen(claim_jobs(10, 0)), 10 * strlen(numbered("j", 0)));
    claim_all(1);
    ck_assert_str_eq(listed.data, numbered("j", 199));
    open_lane = route_lane(route_to(1), LANE_ENDPOINT);
    ck_assert_uint_eq(claim_all(0), 189);
}
END_TEST

START_TEST(of_two_outcomes_at_once_the_first_counts)
{
    add("a", START_MS);
    claim_jobs(1, 0);
    struct job *first = job_copy(answer.job);
    struct job *second = job_copy(answer.job);
    job_end(&first->status, JOB_SUCCEEDED, now_ms());
    job_end(&second->status, JOB_FAILED, now_ms());
    ck_assert(store->settle(store, first, keep_answer, NULL));
    ck_assert(store->settle(store, second, keep_answer, NULL));
    run_until_idle();
    ck_assert_int_eq(answer.status, STORE_CONFLICT);
    ck_assert_int_eq(state_of("a"), JOB_SUCCEEDED);
    ck_assert_str_eq(list((struct store_range){0}), "a");
    free(first);
    free(second);
}
END_TEST

START_TEST(a_cancel_during_an_attempt_stops_the_retry)
{
    add("a", START_MS);
    claim_jobs(1, 0);
    struct job *job = job_copy(answer.job);
    cancel_job("a", 0);
    ck_assert(answer.job->status.state == JOB_RUNNING && answer.job->status.cancel_requested);
    reopen_store();
    job_schedule(job, START_MS + 100);
    ck_assert_int_eq(settle_job(job), STORE_OK);
    ck_assert_int_eq(state_of("a"), JOB_CANCELLED);
    free(job);
}
END_TEST

START_TEST(the_outcome_of_a_replaced_job_is_dropped)
{
    add("a", START_MS);
    claim_jobs(1, 0);
    struct job *job = job_copy(answer.job);
    put_job(make_job("a", START_MS), PUT_REPLACE);
    claim_jobs(1, 0);
    job_end(&job->status, JOB_SUCCEEDED, START_MS);
    ck_assert_int_eq(settle_job(job), STORE_CONFLICT);
    ck_assert_int_eq(state_of("a"), JOB_RUNNING);
    free(job);
}
END_TEST

START_TEST(a_remembered_cancel_holds_its_id_for_its_time)
{
    ck_assert_int_eq(cancel_job("a", 0), STORE_NOT_FOUND);
    ck_assert_int_eq(cancel_job("a", 1000), STORE_OK);
    limits.max_finished = 0;
    reopen_store();
    advance(999);
    put_job(make_job("a", START_MS), PUT_LATER);
    ck_assert(!answer.changed && answer.job->status.placeholder);
    advance(2);
    add("a", START_MS);
}
END_TEST

START_TEST(jobs_expire_and_are_forgotten_in_their_time)
{
    struct job job = make_job("a", START_MS);
    job.status.deadline_ms = START_MS + 50;
    put_job(job, PUT_KEEP);
    add_ended("f", JOB_FAILED);
    reopen_store();
    advance(50);
    ck_assert_int_eq(state_of("a"), JOB_SCHEDULED);
    advance(1);
    ck_assert_int_eq(state_of("a"), JOB_EXPIRED);
    advance(HOUR_MS);
    ck_assert_int_eq(get_job("a"), STORE_NOT_FOUND);
    ck_assert_int_eq(state_of("f"), JOB_FAILED);
    advance(HOUR_MS);
    ck_assert_int_eq(get_job("f"), STORE_NOT_FOUND);
}
END_TEST

/* The clock is 40 days ahead or behind for two seconds, and in the last two cases stays so. */
START_TEST(retention_goes_by_the_time_that_really_passed)
{
    int64_t step_ms = (_i % 2 == 0 ? 40 : -40) * (24 * HOUR_MS);
    limits.failed_retention_ms = 10000;
    reopen_store();
    add_ended("before", JOB_FAILED);
    cancel_job("remembered", 10000);
    step_wall_clock(step_ms);
    add_ended("during", JOB_FAILED);
    advance(2000);
    step_wall_clock(_i < 2 ? -step_ms : 0);
    advance(7999);
    ck_assert_int_eq(state_of("before"), JOB_FAILED);
    ck_assert_int_eq(state_of("during"), JOB_FAILED);
    ck_assert_int_eq(state_of("remembered"), JOB_CANCELLED);
    advance(70000);
    ck_assert_int_eq(get_job(_i == 3 ? "during" : "before"), STORE_NOT_FOUND);
}
END_TEST

static void add_holder(const char *id, int64_t run_at_ms)
{
    struct job holder = make_job(id, run_at_ms);
    holder.queue = SCHEDULE_QUEUE;
    ck_assert(store_worked(put_job(holder, PUT_REPLACE)));
}

START_TEST(schedules_are_listed_by_id_whatever_their_times)
{
    add("j", START_MS);
    add_holder("\1c", START_MS + 1);
    add_holder("\1a", SCHEDULE_NEVER_MS);
    add_holder("\1d", START_MS);
    reopen_store();
    add_holder("\1b", START_MS + 2);
    add_holder("\1a", START_MS + 3);
    store->cancel(store, &(struct store_cancel){SLICE("\1c"), .forget = true}, keep_answer, NULL);
    struct store_range range = {{SCHEDULE_QUEUE}, .limit = 2, .by_id = true};
    ck_assert_str_eq(list(range), "\1a\1b");
    ck_assert(last_page.more);
    range.after.id = SLICE("\1a");
    ck_assert_str_eq(list(range), "\1b\1d");
    ck_assert(!last_page.more);
}
END_TEST

START_TEST(a_job_shows_that_it_is_forced_until_it_starts)
{
    struct job job = make_job("a", START_MS);
    job.status.forced = true;
    put_job(job, PUT_KEEP);
    reopen_store();
    get_job("a");
    ck_assert(answer.job->status.forced);
    ck_assert_str_eq(claim_jobs(1, 0), "a");
    get_job("a");
    ck_assert(!answer.job->status.forced);
}
END_TEST

static enum store_status erase_job(const char *id, uint64_t revision)
{
    struct store_cancel erase = {slice_of(id), .if_revision = revision, .forget = true};
    int before = answers;
    store->cancel(store, &erase, keep_answer, NULL);
    while (answers == before) {
        run_until_idle();
    }
    return answer.status;
}

START_TEST(an_erase_removes_any_job_but_a_running_one_for_good)
{
    add("a", START_MS);
    ck_assert_str_eq(claim_jobs(1, 0), "a");
    add("b", START_MS);
    add("c", START_MS);
    add("d", START_MS);
    ck_assert_str_eq(claim_jobs(9, 1), "");
    cancel_job("c", 0);
    ck_assert_int_eq(erase_job("a", 0), STORE_CONFLICT);
    get_job("b");
    uint64_t revision = answer.job->status.revision;
    ck_assert_int_eq(erase_job("b", revision + 1), STORE_CONFLICT);
    ck_assert_int_eq(erase_job("b", revision), STORE_OK);
    ck_assert(answer.changed);
    ck_assert_int_eq(erase_job("c", 0), STORE_OK);
    ck_assert_int_eq(erase_job("c", 0), STORE_NOT_FOUND);
    open_lane = route_lane(route_to(1), LANE_ENDPOINT);
    ck_assert_str_eq(claim_jobs(9, 0), "d");
    reopen_store();
    ck_assert_str_eq(list((struct store_range){{.to_ms = INT64_MAX}, .limit = 9}), "ad");
    ck_assert_int_eq(put_job(make_job("b", START_MS), PUT_KEEP), STORE_CREATED);
}
END_TEST

START_TEST(an_id_that_is_erased_and_used_again_at_once_has_a_new_revision)
{
    add("a", START_MS);
    get_job("a");
    uint64_t revision = answer.job->status.revision;
    ck_assert_int_eq(erase_job("a", revision), STORE_OK);
    add("a", START_MS);
    ck_assert_int_eq(erase_job("a", revision), STORE_CONFLICT);
}
END_TEST

START_TEST(limits_evict_finished_jobs_and_refuse_new_ones)
{
    limits.max_finished = 1;
    limits.max_jobs = 2;
    reopen_store();
    add_ended("f", JOB_FAILED);
    add_ended("a", JOB_SUCCEEDED);
    add("b", START_MS);
    ck_assert_int_eq(put_job(make_job("c", START_MS), PUT_KEEP), STORE_JOB_LIMIT);
    ck_assert_int_eq(put_job(make_job("b", START_MS), PUT_REPLACE), STORE_OK);
    advance(1);
    cancel_job("b", 0);
    add("c", START_MS + 5);
    ck_assert_str_eq(list((struct store_range){0}), "fbc");
}
END_TEST

START_TEST(ranges_merge_queues_and_follow_filters)
{
    static const char *const ids[] = {"a", "b", "c", "d", "e", "f"};
    for (int i = 0; i < 6; i++) {
        struct job job = make_job(ids[i], START_MS + 10 + i / 2);
        job.queue = i % 2 ? SLICE("odd") : SLICE("even");
        job.spec.tags = i % 3 ? SLICE("tt\0t\0") : SLICE("tt\0");
        put_job(job, PUT_KEEP);
    }
    cancel_job("e", 0);
    struct store_cursor at_c = {START_MS + 11, SLICE("c")};
    ck_assert_str_eq(list((struct store_range){0}), "eabcdf");
    ck_assert_str_eq(list((struct store_range){.descending = true, .limit = 2}), "fd");
    ck_assert(last_page.more);
    ck_assert_str_eq(list((struct store_range){.after = at_c}), "df");
    ck_assert_str_eq(list((struct store_range){.after = at_c, .descending = true}), "bae");
    ck_assert_str_eq(list((struct store_range){{.tag = SLICE("t")}}), "ebcf");
    ck_assert_str_eq(list((struct store_range){{.tag = SLICE("t")}, true, at_c}), "be");
    ck_assert_str_eq(list((struct store_range){{SLICE("odd"), SLICE("t")}}), "bf");
    ck_assert_str_eq(list((struct store_range){{.states = 1U << JOB_CANCELLED}}), "e");
    ck_assert_str_eq(list((struct store_range){{.from_ms = at_c.time_ms, .to_ms = at_c.time_ms}}),
                     "cd");
}
END_TEST

START_TEST(a_scope_keeps_puts_and_ranges_to_its_queues)
{
    static const char *const ids[] = {"a", "b", "c", "d", "e"};
    static const char *const queues[] = {"m.l", "m.ls", "mal", "s-", "s-eu"};
    for (int i = 0; i < 5; i++) {
        struct job job = make_job(ids[i], START_MS + 1);
        job.queue = slice_of(queues[i]);
        put_job(job, PUT_KEEP);
    }
    cancel_job("p", 1000);
    struct slice scope = SLICE("m.l,s-*");
    ck_assert_str_eq(list((struct store_range){{.scope = scope}}), "ade");
    ck_assert_str_eq(list((struct store_range){{.scope = SLICE("*")}}), "abcde");
    ck_assert_str_eq(list((struct store_range){{SLICE("mal"), .scope = scope}}), "");
    for (enum put_mode mode = PUT_REPLACE; mode <= PUT_EARLIER; mode++) {
        for (const char *id = "abcdep"; *id != '\0'; id++) {
            const char name[] = {*id, '\0'};
            struct job job = make_job(name, START_MS + (mode == PUT_LATER ? 2 : 0));
            job.queue = SLICE("s-eu");
            job.scope = scope;
            ck_assert_int_eq(put_job(job, mode), STORE_OK);
            ck_assert_int_eq(answer.changed, strchr("ade", *id) != NULL);
        }
    }
    struct job job = make_job("p", START_MS);
    job.status.revision = answer.job->status.revision;
    put_job(job, PUT_UPDATE);
    ck_assert_int_eq(state_of("p"), JOB_SCHEDULED);
}
END_TEST

START_TEST(a_scan_gives_each_job_once)
{
    for (int i = 0; i < 1000; i++) {
        add(numbered("j", i), START_MS);
    }
    buffer_clear(&listed);
    do {
        store->scan(store, last_page.scan_cursor, on_page, NULL);
        run_until_idle();
        cancel_job(numbered("j", (int)random_below(1000)), 0);
    } while (last_page.more);
    ck_assert_uint_eq(listed.size, 6000);
    for (int i = 0; i < 1000; i++) {
        ck_assert_ptr_nonnull(strstr(listed.data, numbered("j", i)));
    }
}
END_TEST

static void on_counts(void *context, enum store_status status, const uint64_t *counts, size_t steps)
{
    ck_assert_int_eq(status, STORE_OK);
    for (size_t i = 0; i < steps; i++) {
        buffer_printf(context, "%d", (int)counts[i]);
    }
}

START_TEST(the_timeline_counts_each_step)
{
    static const int times[] = {-1, 0, 9, 20, 34, 35};
    for (int i = 0; i < 6; i++) {
        add(numbered("j", i), START_MS + times[i]);
    }
    buffer_clear(&listed);
    store->timeline(store, &(struct store_timeline){{0}, START_MS, START_MS + 35, 10}, on_counts,
                    &listed);
    run_until_idle();
    ck_assert_str_eq(listed.data, "2011");
}
END_TEST

static enum store_status delete_default_queue(void)
{
    store->delete_queue(store, SLICE("default"), keep_answer, NULL);
    run_until_idle();
    return answer.status;
}

START_TEST(only_a_queue_without_pending_jobs_is_deleted)
{
    limits.max_queues = 1;
    reopen_store();
    add("a", START_MS);
    struct job other = make_job("b", START_MS);
    other.queue = SLICE("other");
    ck_assert_int_eq(put_job(other, PUT_KEEP), STORE_QUEUE_LIMIT);
    ck_assert_int_eq(delete_default_queue(), STORE_CONFLICT);
    cancel_job("a", 0);
    ck_assert_int_eq(delete_default_queue(), STORE_OK);
    reopen_store();
    ck_assert_int_eq(delete_default_queue(), STORE_NOT_FOUND);
    ck_assert_int_eq(state_of("a"), JOB_CANCELLED);
    ck_assert_int_eq(put_job(other, PUT_KEEP), STORE_CREATED);
}
END_TEST

void add_store_conformance(TCase *tests, void (*reopen)(void))
{
    reopen_store = reopen;
    add_callback_conformance(tests, reopen);
    tcase_add_test(tests, a_job_comes_back_whole);
    tcase_add_test(tests, put_modes_decide_which_job_stays);
    tcase_add_test(tests, claims_take_due_jobs_by_time_then_id);
    tcase_add_test(tests, a_lane_gives_its_newest_jobs_too_and_loses_those_that_change);
    tcase_add_test(tests, parked_jobs_are_not_asked_about_again_and_keep_their_order);
    tcase_add_test(tests, a_backlog_is_claimed_in_order_and_no_further_than_it_is_due);
    tcase_add_test(tests, a_backlog_whose_receiver_is_parked_midway_lets_others_pass);
    tcase_add_test(tests, of_two_outcomes_at_once_the_first_counts);
    tcase_add_test(tests, a_cancel_during_an_attempt_stops_the_retry);
    tcase_add_test(tests, the_outcome_of_a_replaced_job_is_dropped);
    tcase_add_test(tests, a_remembered_cancel_holds_its_id_for_its_time);
    tcase_add_test(tests, jobs_expire_and_are_forgotten_in_their_time);
    tcase_add_loop_test(tests, retention_goes_by_the_time_that_really_passed, 0, 4);
    tcase_add_test(tests, schedules_are_listed_by_id_whatever_their_times);
    tcase_add_test(tests, a_job_shows_that_it_is_forced_until_it_starts);
    tcase_add_test(tests, an_erase_removes_any_job_but_a_running_one_for_good);
    tcase_add_test(tests, limits_evict_finished_jobs_and_refuse_new_ones);
    tcase_add_test(tests, ranges_merge_queues_and_follow_filters);
    tcase_add_test(tests, a_scope_keeps_puts_and_ranges_to_its_queues);
    tcase_add_test(tests, an_id_that_is_erased_and_used_again_at_once_has_a_new_revision);
    tcase_add_test(tests, a_scan_gives_each_job_once);
    tcase_add_test(tests, the_timeline_counts_each_step);
    tcase_add_test(tests, only_a_queue_without_pending_jobs_is_deleted);
}
