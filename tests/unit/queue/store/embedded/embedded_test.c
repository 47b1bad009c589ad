/* The embedded store: conformance, and what only a log on a disk can get wrong. */
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "queue/store/embedded/log/record.h"
#include "queue/store/embedded/log/segment.h"
#include "queue/store/embedded/state.h"
#include "tests/unit/support/keys_conformance.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/store_conformance.h"
#include "tests/unit/support/store_driver.h"
#include "tests/unit/support/suite.h"

#define FIRST_FILE "0000000001.log"

static const char padding[4000];

static void reopen(void)
{
    close_store();
    open_embedded();
}

static enum store_status put_large(const char *id, int64_t run_at_ms)
{
    struct job job = make_job(id, run_at_ms);
    job.spec.body = (struct slice){padding, sizeof padding};
    return put_job(job, PUT_REPLACE);
}

static size_t written_size(const struct buffer *file)
{
    size_t size = file->size;
    while (file->data[size - 1] == 0) {
        size--;
    }
    return size;
}

static void assert_refused(const char *text)
{
    ck_assert(!try_open_embedded());
    ck_assert_msg(strstr(store_error.data, text) != NULL, "%s", store_error.data);
}

START_TEST(nothing_is_answered_before_the_sync)
{
    struct job job = make_job("a", START_MS);
    hold_commits(true);
    store->put(store, &job, PUT_KEEP, keep_answer, NULL);
    store->get(store, job.id, keep_answer, NULL);
    advance(1000);
    ck_assert_int_eq(answers, 0);
    hold_commits(false);
    run_until_idle();
    ck_assert_int_eq(answers, 2);
}
END_TEST

START_TEST(a_failed_sync_stops_the_store)
{
    memory_disk.fail_after = 2;
    ck_assert_int_eq(put_job(make_job("a", START_MS), PUT_KEEP), STORE_UNAVAILABLE);
    ck_assert_ptr_nonnull(strstr(store_error.data, FIRST_FILE));
    memory_disk.failing = false;
    ck_assert_int_eq(get_job("a"), STORE_UNAVAILABLE);
    ck_assert_int_eq(put_job(make_job("b", START_MS), PUT_KEEP), STORE_UNAVAILABLE);
}
END_TEST

START_TEST(a_log_cut_at_any_byte_opens_and_takes_writes)
{
    put_job(make_job("a", START_MS), PUT_KEEP);
    size_t a_ends = written_size(memory_disk_file(FIRST_FILE)) + JOB_DIGEST_SIZE;
    put_job(make_job("b", START_MS), PUT_KEEP);
    close_store();
    struct buffer whole = {0};
    buffer_append(&whole, memory_disk_file(FIRST_FILE)->data,
                  written_size(memory_disk_file(FIRST_FILE)));
    for (size_t size = 0; size <= whole.size; size++) {
        buffer_clear(memory_disk_file(FIRST_FILE));
        buffer_append(memory_disk_file(FIRST_FILE), whole.data, size);
        open_embedded();
        ck_assert_int_eq(get_job("a"), size >= a_ends ? STORE_OK : STORE_NOT_FOUND);
        ck_assert_int_eq(put_job(make_job("c", START_MS), PUT_KEEP), STORE_CREATED);
        reopen();
        ck_assert_int_eq(get_job("c"), STORE_OK);
        close_store();
    }
    ck_assert(logged("torn tail"));
    buffer_free(&whole);
}
END_TEST

START_TEST(a_flipped_byte_anywhere_stops_the_start)
{
    put_job(make_job("a", START_MS), PUT_KEEP);
    cancel_job("a", 0);
    close_store();
    struct buffer *file = memory_disk_file(FIRST_FILE);
    for (size_t at = 0, end = written_size(file) - FRAME_HEADER_SIZE; at < end; at++) {
        file->data[at] ^= 4;
        assert_refused("offset");
        ck_assert_ptr_nonnull(strstr(store_error.data, FIRST_FILE));
        file->data[at] ^= 4;
    }
    open_embedded();
    ck_assert_int_eq(get_job("a"), STORE_OK);
}
END_TEST

START_TEST(a_missing_segment_stops_the_start)
{
    for (int i = 0; i < 150; i++) {
        put_large(numbered("j", i), START_MS);
    }
    close_store();
    struct segment_name name = segment_name((uint32_t)_i);
    memory_disk.disk.remove(&memory_disk.disk, name.text);
    assert_refused(name.text);
}
END_TEST

START_TEST(a_record_that_no_job_could_have_is_malformed)
{
    const struct record records[] = {
        {RECORD_JOB, .status = {JOB_CANCELLED, .placeholder = true}, .tags = SLICE("a\0")},
        {RECORD_JOB, .tags = SLICE("a\0b\0c\0d\0e\0f\0g\0h\0i\0")},
        {RECORD_STATUS, .status = {JOB_SCHEDULED, .leased = true}},
        {RECORD_JOB, .tags = SLICE("a\0a\0")},
        {RECORD_STATUS, .status = {.run_at_ms = -1}},
    };
    struct buffer body = {0};
    record_encode(&records[_i], &body);
    ck_assert(!record_decode(buffer_slice(&body), &(struct record){0}));
    buffer_free(&body);
}
END_TEST

START_TEST(a_newer_format_is_refused)
{
    close_store();
    memory_disk_file(FIRST_FILE)->data[8] = SEGMENT_VERSION + 1;
    assert_refused("run a newer laterd");
}
END_TEST

START_TEST(long_lived_jobs_pin_no_disk)
{
    for (int i = 0; i < 3000; i++) {
        put_large(i % 30 == 0 ? numbered("kept", i) : "churn", START_MS + HOUR_MS);
        ck_assert_uint_le(memory_disk_used(),
                          2 * sizeof padding * (i / 30 + 2) + 5 * (size_t)TEST_SEGMENT_SIZE);
    }
    reopen();
    for (int i = 0; i < 3000; i += 30) {
        ck_assert_int_eq(cancel_job(numbered("kept", i), 0), STORE_OK);
        ck_assert_uint_eq(answer.job->spec.body.size, sizeof padding);
    }
    advance(2 * HOUR_MS);
    ck_assert_uint_le(memory_disk_used(), 5 * (size_t)TEST_SEGMENT_SIZE);
}
END_TEST

START_TEST(a_full_disk_refuses_jobs_but_ends_them_and_recovers)
{
    memory_disk.capacity = 6 * (uint64_t)TEST_SEGMENT_SIZE;
    int count = 0;
    while (store->health(store) != STORE_DISK_FULL) {
        count += put_job(make_job(numbered("j", count), START_MS), PUT_KEEP) == STORE_CREATED;
    }
    ck_assert_int_eq(put_large("new", START_MS), STORE_DISK_FULL);
    ck_assert_int_gt(count, 1000);
    ck_assert_str_eq(claim_jobs(1, 0), "j00000");
    for (int i = 0; i < count; i++) {
        ck_assert_int_eq(cancel_job(numbered("j", i), 0), STORE_OK);
    }
    advance(2 * HOUR_MS);
    ck_assert_int_eq(put_large("new", START_MS), STORE_CREATED);
}
END_TEST

static size_t store_memory(void)
{
#ifdef __SANITIZE_ADDRESS__
    extern size_t __sanitizer_get_current_allocated_bytes(void);
    size_t allocated = __sanitizer_get_current_allocated_bytes();
#else
    size_t allocated = mallinfo2().uordblks + mallinfo2().hblkhd;
#endif
    const struct index *index = &((struct embedded *)store)->index;
    return allocated + index->pool.touched + index->details.touched - memory_disk_allocated();
}

START_TEST(retention_gives_memory_and_disk_back)
{
    enum {
        JOBS = 10000
    };
    size_t before = store_memory();
    for (int i = 0; i < JOBS; i++) {
        struct job job = make_job(numbered("j", i), START_MS);
        job.spec.tags = SLICE("tag\0");
        job_end(&job.status, (enum job_state)_i, START_MS);
        put_job(job, PUT_KEEP);
    }
    size_t grown = store_memory() - before;
    ck_assert_uint_gt(grown, (size_t)JOBS * 100);
    advance(3 * HOUR_MS);
    ck_assert_uint_lt(store_memory(), before + grown / 10);
    ck_assert_uint_le(memory_disk_used(), 5 * (size_t)TEST_SEGMENT_SIZE);
}
END_TEST

enum {
    MODEL_JOBS = 60
};

/* What a job must look like: its due time stands for its version, and its history repeats it. */
struct expected {
    int64_t due_at_ms;
    enum job_state state;
};

static struct expected observe(const char *id)
{
    if (get_job(id) == STORE_NOT_FOUND) {
        return (struct expected){0};
    }
    const struct job *job = answer.job;
    ck_assert_ptr_nonnull(job);
    ck_assert_uint_eq(job->spec.body.size, sizeof padding);
    if (job->status.state == JOB_FAILED) {
        ck_assert(slice_equal(job->history, (struct slice){(char *)&job->spec.due_at_ms, 8}));
    }
    return (struct expected){job->spec.due_at_ms, job->status.state};
}

/* Moves one job on, and sets what it will be if that is stored. */
static enum store_status move_on(const char *id, struct expected *next, int64_t version)
{
    if (next->due_at_ms == 0 || job_state_ended(next->state)) {
        *next = (struct expected){version, JOB_SCHEDULED};
        return put_large(id, version);
    }
    if (next->state == JOB_SCHEDULED) {
        next->state = JOB_RUNNING;
        answer.status = STORE_UNAVAILABLE;
        claim_jobs(1, 0);
        return answer.status;
    }
    next->state = JOB_FAILED;
    if (get_job(id) != STORE_OK) {
        return answer.status;
    }
    struct job *job = job_copy(answer.job);
    job_end(&job->status, JOB_FAILED, now_ms());
    job->history = (struct slice){(char *)&next->due_at_ms, 8};
    enum store_status status = settle_job(job);
    free(job);
    return status;
}

START_TEST(power_cuts_lose_nothing_that_was_answered)
{
    random_seed((uint64_t)_i);
    memory_disk.cold = _i % 2 == 0;
    struct expected model[MODEL_JOBS] = {0};
    int64_t version = 1;
    int job = 0;
    for (int cut = 0; cut < 8; cut++) {
        memory_disk.fail_after = 1 + (int)random_below(1200);
        struct expected next;
        for (;;) {
            /* One job is scheduled at a time, so that it is the one a claim takes. */
            if (model[job].due_at_ms == 0 || model[job].state != JOB_SCHEDULED) {
                job = (int)random_below(1 + random_below(MODEL_JOBS));
            }
            next = model[job];
            if (move_on(numbered("j", job), &next, ++version) > STORE_CREATED) {
                break;
            }
            model[job] = next;
        }
        ck_assert(memory_disk.failing);
        close_store();
        memory_disk_cut_power();
        memory_disk.fail_after = 1 + (int)random_below(8); /* And another during the recovery. */
        try_open_embedded();
        close_store();
        memory_disk_cut_power();
        open_embedded();
        for (int i = 0; i < MODEL_JOBS; i++) {
            struct expected seen = observe(numbered("j", i));
            if (i == job && seen.due_at_ms == next.due_at_ms && seen.state == next.state) {
                model[i] = next;
            }
            ck_assert(seen.due_at_ms == model[i].due_at_ms && seen.state == model[i].state);
        }
    }
}
END_TEST

static void tear_down(void)
{
    close_store();
    memory_disk_wipe();
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, open_embedded, tear_down);
    add_store_conformance(tests, reopen);
    add_keys_conformance(tests, reopen);
    tcase_add_test(tests, nothing_is_answered_before_the_sync);
    tcase_add_test(tests, a_failed_sync_stops_the_store);
    tcase_add_test(tests, a_log_cut_at_any_byte_opens_and_takes_writes);
    tcase_add_test(tests, a_flipped_byte_anywhere_stops_the_start);
    tcase_add_loop_test(tests, a_missing_segment_stops_the_start, 1, 4);
    tcase_add_loop_test(tests, a_record_that_no_job_could_have_is_malformed, 0, 5);
    tcase_add_test(tests, a_newer_format_is_refused);
    tcase_add_test(tests, long_lived_jobs_pin_no_disk);
    tcase_add_test(tests, a_full_disk_refuses_jobs_but_ends_them_and_recovers);
    tcase_add_loop_test(tests, retention_gives_memory_and_disk_back, JOB_SUCCEEDED, JOB_STATES);
    tcase_add_loop_test(tests, power_cuts_lose_nothing_that_was_answered, 0, 20);
}
