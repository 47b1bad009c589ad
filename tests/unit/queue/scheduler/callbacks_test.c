/* A store that is full of ended jobs gets all their callbacks out, with no help. */
#include "queue/job/callback.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/scheduler_driver.h"
#include "tests/unit/support/suite.h"

enum {
    CALLBACK_RECEIVER = 2
};

/* With jobs that fail at their first attempt. Gives how many the store took. */
static int fill(size_t body_size, enum store_status refusal)
{
    static const char padding[4000];
    struct buffer packed = {0};
    callback_pack(&(struct callback){CALLBACK_RECEIVER, SLICE("http://callback.test/")}, &packed);
    int count = -1;
    do {
        struct job job = make_job(numbered("j", ++count), START_MS + HOUR_MS);
        job.spec.body = (struct slice){padding, body_size};
        job.spec.delivery.retry.max_attempts = 1;
        job.spec.delivery.callbacks[CALLBACK_FAILURE] = buffer_slice(&packed);
        int before = answers;
        create(job);
        while (answers == before) {
            advance(10);
        }
    } while (answer.status == STORE_CREATED);
    ck_assert_int_eq(answer.status, refusal);
    buffer_free(&packed);
    return count;
}

/* Until no more requests come. Gives how many callbacks have been sent in all. */
static int deliver(void)
{
    for (int idle = 0, answered = 0; idle < 20; advance(100)) {
        idle = answered == sent ? idle + 1 : 0;
        for (int end = sent; answered < end; answered++) {
            int status = sends[answered].receiver == CALLBACK_RECEIVER ? 200 : 500;
            end_send(answered, (struct send_outcome){status});
        }
    }
    int callbacks = 0;
    for (int i = 0; i < sent; i++) {
        callbacks += sends[i].receiver == CALLBACK_RECEIVER;
    }
    return callbacks;
}

START_TEST(an_index_that_failed_jobs_fill_has_room_for_their_callbacks)
{
    limits.max_memory = UINT64_C(256) * 1024;
    start();
    int count = fill(4, STORE_JOB_LIMIT);
    ck_assert_int_gt(count, 1000);
    advance(HOUR_MS);
    ck_assert_int_eq(deliver(), count);
    ck_assert_int_eq(state_of("j00000"), JOB_FAILED);
}
END_TEST

START_TEST(a_full_disk_sends_some_callbacks_at_once_and_the_rest_as_retention_frees_it)
{
    start();
    memory_disk.capacity = UINT64_C(4) * TEST_SEGMENT_SIZE;
    int count = fill(4000, STORE_DISK_FULL);
    advance(HOUR_MS);
    int at_once = deliver();
    ck_assert(at_once > 0 && at_once < count);
    ck_assert(logged("callbacks are kept"));
    for (int round = 0; round < count && deliver() < count; round++) {
        crash();
        pass_time(limits.failed_retention_ms);
        start();
    }
    ck_assert_int_eq(deliver(), count);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, tear_down);
    tcase_add_test(tests, an_index_that_failed_jobs_fill_has_room_for_their_callbacks);
    tcase_add_test(tests,
                   a_full_disk_sends_some_callbacks_at_once_and_the_rest_as_retention_frees_it);
}
