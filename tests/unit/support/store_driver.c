#include "tests/unit/support/store_driver.h"

#include <check.h>
#include <stdio.h>
#include <stdlib.h>

#include "queue/job/job_codec.h"
#include "queue/store/embedded/embedded.h"
#include "tests/unit/support/memory_disk.h"

struct store *store;
struct store_limits limits = {
    HOUR_MS, 1000000, 2 * HOUR_MS, 1000000, 10, 10, {8, 16, 100000, 4 << 20, 1 << 30}};
struct store_answer answer;
int answers;
int claim_questions;
uint64_t open_lane;
uint64_t lane_found_empty;
struct buffer store_error;

static struct job *kept_job;
static struct buffer claimed_ids;
static int claims_left;

void keep_answer(void *context, const struct store_answer *given)
{
    (void)context;
    struct job *copy = given->job != NULL ? job_copy(given->job) : NULL;
    free(kept_job);
    answer = *given;
    answer.job = kept_job = copy;
    answers++;
}

static void note_failure(void *context, const char *message)
{
    (void)context;
    buffer_printf(&store_error, "%s", message);
}

bool try_open_embedded(void)
{
    struct embedded_options options = {"data", TEST_SEGMENT_SIZE, 8192,
                                       limits, &memory_disk.disk, note_failure};
    buffer_clear(&store_error);
    store = embedded_open(runtime, &options, &store_error);
    return store != NULL;
}

void open_embedded(void)
{
    ck_assert_msg(try_open_embedded(), "%s", store_error.data);
    run_until_idle();
}

void close_store(void)
{
    if (store != NULL) {
        store->close(store);
        store = NULL;
    }
}

struct job make_job(const char *id, int64_t run_at_ms)
{
    return (struct job){
        .id = slice_of(id),
        .queue = SLICE("default"),
        .spec = {.delivery = {SLICE("http://receiver.test/"), 1},
                 .body_kind = JOB_BODY_TEXT,
                 .body = slice_of(id),
                 .due_at_ms = run_at_ms},
        .status.run_at_ms = run_at_ms,
    };
}

struct retry_policy retry_with(uint32_t max_attempts, uint32_t count, const int64_t *delays_ms)
{
    static struct buffer delays;
    buffer_clear(&delays);
    for (uint32_t i = 0; i < count; i++) {
        job_delay_append(&delays, delays_ms[i]);
    }
    return (struct retry_policy){max_attempts, count, .delays = buffer_slice(&delays)};
}

const char *numbered(const char *prefix, int number)
{
    static char text[64];
    snprintf(text, sizeof text, "%s%05d", prefix, number);
    return text;
}

static enum store_status await(int before, bool started)
{
    ck_assert(started && answers == before);
    run_until_idle();
    for (int waited_ms = 0; answers == before && waited_ms < 1000; waited_ms++) {
        advance(1);
    }
    ck_assert_int_eq(answers, before + 1);
    return answer.status;
}

enum store_status put_job(struct job job, enum put_mode mode)
{
    int before = answers;
    return await(before, store->put(store, &job, mode, keep_answer, NULL));
}

enum store_status get_job(const char *id)
{
    int before = answers;
    return await(before, store->get(store, slice_of(id), keep_answer, NULL));
}

enum store_status cancel_job(const char *id, int64_t remember_ms)
{
    int before = answers;
    struct store_cancel cancel = {slice_of(id), remember_ms};
    return await(before, store->cancel(store, &cancel, keep_answer, NULL));
}

enum store_status settle_job(const struct job *job)
{
    int before = answers;
    return await(before, store->settle(store, job, keep_answer, NULL));
}

static enum store_verdict admit(void *parked, struct store_offer *offer)
{
    claim_questions++;
    if (route_part(offer->route, ROUTE_HOST) == route_part(*(uint64_t *)parked, ROUTE_HOST)) {
        offer->lane = LANE_ENDPOINT;
        return VERDICT_PARK;
    }
    return claims_left-- > 0 ? VERDICT_TAKE : VERDICT_STOP;
}

static bool on_lane_seen(void *context, uint64_t lane, bool has_jobs)
{
    (void)context;
    lane_found_empty = !has_jobs ? lane : lane_found_empty;
    return false;
}

uint64_t route_to(uint64_t receiver)
{
    return route_of(&(struct job_delivery){make_job("", 0).spec.delivery.url, receiver});
}

static void on_claimed(void *ticket, const struct store_answer *given)
{
    keep_answer(ticket, given);
    if (given->job != NULL) {
        buffer_printf(&claimed_ids, "%.*s", (int)given->job->id.size, given->job->id.data);
    }
}

static void on_pass_done(void *context, enum store_status status, int64_t next_ms)
{
    (void)context;
    (void)status;
    (void)next_ms;
}

static const char *run_claim(int limit, uint64_t parked_receiver, uint64_t lane, bool newest_first)
{
    buffer_clear(&claimed_ids);
    claims_left = limit;
    uint64_t parked_route = route_to(parked_receiver);
    struct store_claim claim = {SLICE("default"),
                                &parked_route,
                                admit,
                                on_claimed,
                                on_pass_done,
                                64,
                                .lanes = &lane,
                                .lane_count = lane != 0,
                                .newest_first = newest_first,
                                .lane_seen = on_lane_seen};
    ck_assert(store->claim(store, &claim));
    run_until_idle();
    return claimed_ids.size > 0 ? claimed_ids.data : "";
}

const char *claim_jobs(int limit, uint64_t parked_receiver)
{
    return run_claim(limit, parked_receiver, open_lane, false);
}

const char *claim_newest(int limit)
{
    return run_claim(limit, 0, open_lane, true);
}
