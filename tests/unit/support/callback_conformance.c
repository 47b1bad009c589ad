/* What every store must do for the endings that owe a callback. */
#include "tests/unit/support/store_conformance.h"

#include <stdlib.h>

#include "queue/job/callback.h"
#include "queue/job/history.h"
#include "queue/job/retry.h"
#include "tests/unit/support/store_driver.h"

enum {
    OWED_MAX = 400
};

static void (*reopen_store)(void);
static struct job *owed[OWED_MAX];
static int owed_count;
static bool more_owed;

static void on_owed(void *context, const struct store_page *page)
{
    (void)context;
    ck_assert_int_eq(page->status, STORE_OK);
    for (size_t i = 0; i < page->count; i++) {
        ck_assert_int_lt(owed_count, OWED_MAX);
        owed[owed_count++] = job_copy(&page->jobs[i]);
    }
    more_owed = page->more;
}

static struct store_ending ending_of(const struct job *job)
{
    return (struct store_ending){job->id, job->status.revision};
}

static int list_owed(void)
{
    while (owed_count > 0) {
        free(owed[--owed_count]);
    }
    do {
        struct store_ending after =
            owed_count > 0 ? ending_of(owed[owed_count - 1]) : (struct store_ending){0};
        ck_assert(store->list_owed(store, after, true, on_owed, NULL));
        run_until_idle();
    } while (more_owed);
    return owed_count;
}

static enum store_status put_callback(const struct job *ended, const char *queue)
{
    char room[CALLBACK_ID_SIZE + 1];
    struct job callback = make_job("", START_MS + 100 * HOUR_MS);
    callback.queue = slice_of(queue);
    callback_identify(ended, &callback, room);
    int before = answers;
    ck_assert(store->put_callback(store, &callback, ending_of(ended), keep_answer, NULL));
    for (int waited_ms = 0; answers == before && waited_ms < 1000; waited_ms++) {
        advance(1);
    }
    ck_assert_int_eq(answers, before + 1);
    return answer.status;
}

static void add(const char *id, enum callback_kind kind, int64_t expires_after_ms)
{
    struct job job = make_job(id, now_ms());
    job.spec.delivery.callbacks[kind] = SLICE("receiverhttp://callback.test/\0\0");
    job.spec.delivery.retry.max_attempts = 1;
    job.spec.expires_after_ms = expires_after_ms;
    job_schedule(&job, now_ms());
    ck_assert(store_worked(put_job(job, PUT_REPLACE)));
}

static void attempt(const char *id, int status, bool cancelled_meanwhile)
{
    ck_assert_str_eq(claim_jobs(1, 0), id);
    struct job *job = job_copy(answer.job);
    struct buffer history = {0};
    if (cancelled_meanwhile) {
        cancel_job(id, 0);
    }
    ck_assert(retry_conclude(job, &(struct send_outcome){status}, now_ms(), 1, 0, &history));
    ck_assert_int_eq(settle_job(job), STORE_OK);
    buffer_free(&history);
    free(job);
}

static void end_with(const char *id, int status)
{
    add(id, status == 200 ? CALLBACK_SUCCESS : CALLBACK_FAILURE, 0);
    attempt(id, status, false);
}

static void assert_owed(int place, const char *id, enum job_state state, int status)
{
    const struct job *job = owed[place];
    struct history history;
    history_decode(job->history, &history);
    ck_assert(slice_equal(job->id, slice_of(id)) && slice_equal(job->spec.body, job->id));
    ck_assert_int_eq(job->status.state, state);
    ck_assert_int_ge(job->status.finished_at_ms, START_MS);
    ck_assert_uint_eq(job->status.attempts, status != 0);
    ck_assert_int_eq(history.count > 0 ? history.attempts[0].status : 0, status);
}

START_TEST(only_the_endings_that_have_a_callback_owe_one)
{
    end_with("a", 200);
    end_with("b", 500);
    add("c", CALLBACK_SUCCESS, 0);
    attempt("c", 200, true);
    add("quiet success", CALLBACK_FAILURE, 0);
    attempt("quiet success", 200, false);
    add("quiet failure", CALLBACK_SUCCESS, 0);
    attempt("quiet failure", 500, false);
    add("cancelled running", CALLBACK_FAILURE, 0);
    attempt("cancelled running", 500, true);
    add("cancelled", CALLBACK_FAILURE, 10);
    cancel_job("cancelled", 0);
    add("d", CALLBACK_FAILURE, 10);
    add("quiet expiry", CALLBACK_SUCCESS, 10);
    reopen_store();
    advance(2000);
    for (int starts = 0; starts < 2; starts++, reopen_store()) {
        ck_assert_int_eq(list_owed(), 4);
        assert_owed(0, "a", JOB_SUCCEEDED, 200);
        assert_owed(1, "b", JOB_FAILED, 500);
        assert_owed(2, "c", JOB_SUCCEEDED, 200);
        assert_owed(3, "d", JOB_EXPIRED, 0);
    }
}
END_TEST

START_TEST(an_ending_gets_one_callback_even_after_that_is_gone)
{
    end_with("a", 200);
    ck_assert_int_eq(list_owed(), 1);
    struct job *ended = job_copy(owed[0]);
    ck_assert_int_eq(put_callback(ended, "default"), STORE_CREATED);
    struct job *callback = job_copy(answer.job);
    ck_assert(store->cancel(store, &(struct store_cancel){callback->id, .forget = true},
                            keep_answer, NULL));
    run_until_idle();
    ck_assert(answer.changed);
    reopen_store();
    ck_assert_int_eq(put_callback(ended, "default"), STORE_NOT_FOUND);
    add("a", CALLBACK_SUCCESS, 0);
    ck_assert_int_eq(list_owed(), 0);
    free(callback);
    free(ended);
}
END_TEST

START_TEST(an_ending_outlives_its_job)
{
    end_with("erased", 500);
    ck_assert(store->cancel(store, &(struct store_cancel){SLICE("erased"), .forget = true},
                            keep_answer, NULL));
    run_until_idle();
    end_with("forgotten", 200);
    advance(limits.retention_ms + 2000);
    end_with("replaced", 500);
    advance(1);
    end_with("replaced", 200);
    add("replaced", CALLBACK_SUCCESS, 0);
    reopen_store();
    ck_assert_int_eq(get_job("erased"), STORE_NOT_FOUND);
    ck_assert_int_eq(get_job("forgotten"), STORE_NOT_FOUND);
    ck_assert_int_eq(list_owed(), 4);
    assert_owed(0, "erased", JOB_FAILED, 500);
    assert_owed(1, "forgotten", JOB_SUCCEEDED, 200);
    assert_owed(2, "replaced", JOB_FAILED, 500);
    assert_owed(3, "replaced", JOB_SUCCEEDED, 200);
    for (int i = 0; i < 4; i++) {
        ck_assert_int_eq(put_callback(owed[i], "default"), STORE_CREATED);
    }
    reopen_store();
    ck_assert_int_eq(list_owed(), 0);
    get_job("replaced");
    ck_assert_int_eq(answer.job->status.state, JOB_SCHEDULED);
}
END_TEST

START_TEST(many_endings_come_in_pages)
{
    for (int i = 0; i < 300; i++) {
        add(numbered("", i), CALLBACK_FAILURE, 1000);
    }
    advance(3000);
    ck_assert_int_eq(list_owed(), 300);
    assert_owed(299, "00299", JOB_EXPIRED, 0);
}
END_TEST

START_TEST(a_store_at_its_limits_still_takes_a_callback)
{
    limits.max_jobs = 1;
    limits.max_queues = 1;
    reopen_store();
    end_with("a", 500);
    ck_assert_int_eq(put_job(make_job("b", START_MS), PUT_KEEP), STORE_JOB_LIMIT);
    ck_assert_int_eq(list_owed(), 1);
    ck_assert_int_eq(put_callback(owed[0], "alerts"), STORE_QUEUE_LIMIT);
    ck_assert_int_eq(put_callback(owed[0], CALLBACK_SPARE_QUEUE.data), STORE_CREATED);
    ck_assert_int_eq(list_owed(), 0);
}
END_TEST

void add_callback_conformance(TCase *tests, void (*reopen)(void))
{
    reopen_store = reopen;
    tcase_add_test(tests, only_the_endings_that_have_a_callback_owe_one);
    tcase_add_test(tests, an_ending_gets_one_callback_even_after_that_is_gone);
    tcase_add_test(tests, an_ending_outlives_its_job);
    tcase_add_test(tests, many_endings_come_in_pages);
    tcase_add_test(tests, a_store_at_its_limits_still_takes_a_callback);
}
