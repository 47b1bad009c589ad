/* The index's limit on memory, and more queues than an entry can number. */
#include "queue/store/embedded/state.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/store_driver.h"
#include "tests/unit/support/suite.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    LIMIT = 512 * 1024
};

static const struct index *index_now(void)
{
    return &((struct embedded *)store)->index;
}

static enum store_status put_tagged(const char *id, int tag_count, int tag_size, enum put_mode mode)
{
    char tags[JOB_TAGS_MAX * (JOB_TAG_MAX + 1) + 1];
    struct job job = make_job(id, START_MS + HOUR_MS);
    job.spec.tags.data = tags;
    for (int i = 0; i < tag_count; i++) {
        job.spec.tags.size += 1 + (size_t)sprintf(tags + job.spec.tags.size, "%0*d", tag_size, i);
    }
    return put_job(job, mode);
}

static int fill(const char *prefix, int tag_count, int tag_size)
{
    int count = 0;
    while (put_tagged(numbered(prefix, count), tag_count, tag_size, PUT_KEEP) == STORE_CREATED) {
        count++;
    }
    ck_assert_int_eq(answer.status, STORE_JOB_LIMIT);
    return count;
}

static void open_limited(void)
{
    limits.max_memory = LIMIT;
    open_embedded();
}

START_TEST(tags_count_against_the_limit_and_a_full_index_still_takes_changes)
{
    open_limited();
    int count = fill("a", _i, JOB_TAG_MAX);
    ck_assert_int_gt(count, LIMIT / (200 + _i * 350));
    ck_assert_int_lt(count, LIMIT / (100 + _i * 250));
    ck_assert_int_eq(store->health(store), STORE_JOB_LIMIT);
    ck_assert_int_eq(cancel_job("unknown", HOUR_MS), STORE_JOB_LIMIT);
    ck_assert_int_eq(put_tagged("a00000", _i, JOB_TAG_MAX, PUT_REPLACE), STORE_OK);
    ck_assert_int_eq(cancel_job("a00001", 0), STORE_OK);

    close_store();
    limits.max_memory = LIMIT / 4;
    open_embedded();
    ck_assert_int_eq(get_job(numbered("a", count - 1)), STORE_OK);
    ck_assert_int_eq(fill("b", 0, 0), 0);
}
END_TEST

START_TEST(the_oldest_finished_jobs_make_way_down_to_a_quarter)
{
    open_limited();
    struct job failed = make_job("failed", START_MS);
    job_end(&failed.status, JOB_FAILED, START_MS);
    put_job(failed, PUT_KEEP);
    int count = fill("a", 2, 8);
    for (int i = 0; i < count; i++) {
        cancel_job(numbered("a", i), 0);
    }
    ck_assert_int_eq(store->health(store), STORE_OK);
    ck_assert_int_gt(fill("b", 2, 8), count * 7 / 10);
    ck_assert_int_eq(get_job(numbered("a", count * 7 / 10)), STORE_NOT_FOUND);
    ck_assert_int_eq(get_job(numbered("a", count * 8 / 10)), STORE_OK);
    ck_assert_int_eq(get_job("failed"), STORE_OK);
}
END_TEST

START_TEST(replacing_jobs_with_larger_ones_ends_at_the_limit_too)
{
    open_limited();
    int count = fill("a", 0, 0);
    int refused = 0;
    for (int i = 0; i < count; i++) {
        refused +=
            put_tagged(numbered("a", i), JOB_TAGS_MAX, JOB_TAG_MAX, PUT_REPLACE) == STORE_JOB_LIMIT;
        ck_assert_int_eq(get_job(numbered("a", i)), STORE_OK);
    }
    ck_assert_int_gt(refused, count / 2);
    ck_assert_uint_lt(index_now()->pool.touched, LIMIT * 5 / 4);
}
END_TEST

static uint64_t tallest(struct runtime *unused)
{
    (void)unused;
    return UINT64_MAX;
}

START_TEST(the_largest_nodes_fit_the_pool)
{
    open_embedded();
    char id[JOB_ID_MAX + 1];
    sprintf(id, "%0*d", JOB_ID_MAX, 0);
    uint64_t (*random)(struct runtime * runtime) = runtime->random;
    runtime->random = tallest;
    ck_assert_int_eq(put_tagged(id, JOB_TAGS_MAX, JOB_TAG_MAX, PUT_KEEP), STORE_CREATED);
    runtime->random = random;
}
END_TEST

static void count_page(void *count, const struct store_page *page)
{
    *(size_t *)count = page->count;
}

START_TEST(queues_can_be_made_after_any_number_were_deleted)
{
    enum {
        QUEUES = UINT16_MAX + 100
    };
    open_embedded();
    for (int i = 0; i < QUEUES; i++) {
        struct job job = make_job(numbered("q", i), START_MS);
        job.queue = job.id;
        job.spec.tags = SLICE("t\0");
        store->put(store, &job, PUT_KEEP, keep_answer, NULL);
        store->cancel(store, &(struct store_cancel){job.id, .brief = true}, keep_answer, NULL);
        store->delete_queue(store, job.queue, keep_answer, NULL);
        run_until_idle();
        while (answers < 3 * (i + 1)) {
            advance(1);
        }
        if (answer.status != STORE_OK) {
            ck_abort_msg("queue %d: %d", i, answer.status);
        }
    }
    close_store();
    open_embedded();
    ck_assert_int_eq(put_job(make_job("new", START_MS), PUT_KEEP), STORE_CREATED);
    ck_assert_str_eq(claim_jobs(1, 0), "new");
    size_t count = 0;
    struct store_range range = {
        {.queue = slice_of(numbered("q", QUEUES - 1)), .tag = SLICE("t"), .to_ms = INT64_MAX},
        .limit = 10};
    store->range(store, &range, count_page, &count);
    run_until_idle();
    ck_assert_uint_eq(count, 1);
    advance(2 * HOUR_MS);
    ck_assert_uint_eq(hashtable_count(index_now()->queues_by_name), 1);
    ck_assert_uint_eq(index_finished_memory(index_now()), 0);
}
END_TEST

START_TEST(a_key_costs_memory_only_while_it_has_jobs)
{
    enum {
        KEYS = 300
    };
    open_embedded();
    const struct flows *flows = &index_now()->flows;
    for (int i = 0; i < KEYS; i++) {
        struct job job = make_job(numbered("j", i), now_ms());
        job.spec.key = job.id;
        ck_assert_int_eq(put_job(job, PUT_KEEP), STORE_CREATED);
    }
    ck_assert_uint_eq(hashtable_count(flows->keys.table), KEYS);
    ck_assert_uint_gt(flows_memory(flows), KEYS * sizeof(struct key));

    for (int i = 0; i < KEYS / 3; i++) {
        ck_assert_int_eq(cancel_job(numbered("j", i), 0), STORE_OK);
        struct store_cancel erase = {slice_of(numbered("j", KEYS / 3 + i)), .forget = true};
        ck_assert(store->cancel(store, &erase, keep_answer, NULL));
        run_until_idle();
    }
    ck_assert_uint_eq(hashtable_count(flows->keys.table), KEYS / 3);
    for (int i = 0; i < KEYS / 3; i++) {
        ck_assert_int_eq(get_job(claim_jobs(1, 0)), STORE_OK);
        struct job *job = job_copy(answer.job);
        job_end(&job->status, i % 2 == 0 ? JOB_SUCCEEDED : JOB_FAILED, now_ms());
        ck_assert_int_eq(settle_job(job), STORE_OK);
        free(job);
    }
    ck_assert_uint_eq(hashtable_count(flows->keys.table), 0);
    ck_assert_uint_eq(hashtable_count(flows->table), 0);
    ck_assert_uint_eq(flows_memory(flows), 0);
}
END_TEST

static void tear_down(void)
{
    close_store();
    memory_disk_wipe();
}

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, tear_down);
    tcase_add_loop_test(tests, tags_count_against_the_limit_and_a_full_index_still_takes_changes, 0,
                        3);
    tcase_add_test(tests, the_oldest_finished_jobs_make_way_down_to_a_quarter);
    tcase_add_test(tests, replacing_jobs_with_larger_ones_ends_at_the_limit_too);
    tcase_add_test(tests, a_key_costs_memory_only_while_it_has_jobs);
    tcase_add_test(tests, the_largest_nodes_fit_the_pool);
    tcase_add_test(tests, queues_can_be_made_after_any_number_were_deleted);
}
