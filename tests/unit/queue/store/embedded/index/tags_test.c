/* Lists by tag, which a start builds in another way than live changes do. */
#include <string.h>

#include "queue/store/embedded/state.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/store_driver.h"
#include "tests/unit/support/suite.h"

enum {
    JOBS = 600,
    TAGS = JOB_TAGS_MAX
};

/*
 * Some are the start of others, at the edges of the words that are sorted. Of the UUIDs, only
 * those in lower case are packed.
 */
static const char *const tags[TAGS] = {"customer",
                                       "custome",
                                       "customer-12345",
                                       "customer-123456",
                                       "c",
                                       "0123abcd-0000-4000-8000-00000000000f",
                                       "0123abcd-0000-4000-8000-0000000000f0",
                                       "0123ABCD-0000-4000-8000-00000000000F"};

static struct job_cursor {
    size_t count;
    int64_t time_ms;
    char id[16];
} last;
static bool descending;

static void on_page(void *tag, const struct store_page *page)
{
    for (const struct job *job = page->jobs; job < page->jobs + page->count; job++) {
        int64_t time_ms = job_sort_time(&job->status);
        int64_t lead = time_ms != last.time_ms ? time_ms - last.time_ms
                                               : slice_compare(job->id, slice_of(last.id));
        ck_assert(job_has_tag(job->spec.tags, slice_of(tag)));
        ck_assert(last.count == 0 || (descending ? lead < 0 : lead > 0));
        last = (struct job_cursor){last.count + 1, time_ms};
        memcpy(last.id, job->id.data, job->id.size);
    }
}

static size_t count_listed(const char *tag)
{
    last = (struct job_cursor){0};
    for (size_t before = SIZE_MAX; before != last.count;) {
        before = last.count;
        struct job_cursor after = last;
        struct store_range range = {{.tag = slice_of(tag), .to_ms = INT64_MAX},
                                    descending,
                                    {after.time_ms, slice_of(after.id)},
                                    37};
        ck_assert(store->range(store, &range, on_page, (void *)tag));
        run_until_idle();
    }
    return last.count;
}

START_TEST(each_tag_lists_its_jobs_in_order_before_and_after_a_start)
{
    unsigned given[JOBS] = {0};
    for (int round = 0; round < 3; round++) {
        for (int i = 0; i < JOBS; i++) {
            int number = (int)random_below(JOBS);
            struct buffer list = {0};
            given[number] = (unsigned)random_below(1 << TAGS);
            for (int tag = 0; tag < TAGS; tag++) {
                buffer_append(&list, tags[tag],
                              (given[number] >> tag & 1) * (strlen(tags[tag]) + 1));
            }
            struct job job = make_job(numbered("j", number), now_ms() + (int64_t)random_below(20));
            job.queue = slice_of(random_below(2) == 0 ? "default" : "other");
            job.spec.tags = buffer_slice(&list);
            ck_assert(store_worked(put_job(job, PUT_REPLACE)));
            buffer_free(&list);
            cancel_job(numbered("j", (int)random_below(4 * (uint64_t)JOBS)), 0);
        }
        for (int look = 0; look < 4 * TAGS; look++) {
            if (look == 2 * TAGS) {
                close_store();
                open_embedded();
            }
            size_t expected = 0;
            for (int i = 0; i < JOBS; i++) {
                expected += given[i] >> look % TAGS & 1;
            }
            descending = look / TAGS % 2 != 0;
            ck_assert_uint_eq(count_listed(tags[look % TAGS]), expected);
        }
    }
}
END_TEST

START_TEST(the_largest_job_fits_a_block)
{
    char id[JOB_ID_MAX + 1] = {0};
    char list[JOB_TAGS_MAX][JOB_TAG_MAX + 1] = {0};
    for (int i = 0; i < JOB_TAGS_MAX; i++) {
        memset(list[i], 'a' + i, JOB_TAG_MAX);
    }
    struct job job = make_job(memset(id, 'i', JOB_ID_MAX), now_ms());
    job.spec.tags = (struct slice){list[0], sizeof list};
    job.spec.key = job.id;
    ck_assert_int_eq(put_job(job, PUT_KEEP), STORE_CREATED);
    ck_assert_str_eq(claim_jobs(1, 0), id);

    struct pool pool = {0};
    size_t tallest_tag = 3 + TAGS_MAX_HEIGHT * sizeof(void *) + JOB_KEY_TAG_MAX;
    ck_assert_ptr_nonnull(
        entry_new(&pool, job.id, UINT32_MAX, true, (JOB_TAGS_MAX + 1) * tallest_tag, UINT64_MAX));
    pool_release(&pool);
}
END_TEST

/* An import or a long life can bring such numbers. */
START_TEST(numbers_too_large_for_an_entry_are_kept_whole)
{
    struct index *index = &((struct embedded *)store)->index;
    index->last_revision = (UINT64_C(1) << ENTRY_REVISION_BITS) - 2;
    for (int i = 0; i < 3; i++) {
        put_job(make_job(numbered("j", i), now_ms()), PUT_KEEP);
    }
    close_store();
    open_embedded();
    for (int i = 0; i < 3; i++) {
        ck_assert_int_eq(get_job(numbered("j", i)), STORE_OK);
        ck_assert(answer.job->status.revision ==
                  (UINT64_C(1) << ENTRY_REVISION_BITS) - 1 + (uint64_t)i);
    }
    ck_assert(!entry_can_hold((struct place){UINT64_C(1) << (32 + ENTRY_SEGMENT_BITS), 1}, 1));
    ck_assert(!entry_can_hold((struct place){UINT64_C(1) << ENTRY_OFFSET_BITS, 1}, 1));
    ck_assert(!entry_can_hold((struct place){1, 1U << ENTRY_SIZE_BITS}, 1));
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
    tcase_add_test(tests, each_tag_lists_its_jobs_in_order_before_and_after_a_start);
    tcase_add_test(tests, the_largest_job_fits_a_block);
    tcase_add_test(tests, numbers_too_large_for_an_entry_are_kept_whole);
}
