/* Calls to a store on the fake runtime that wait for their answer. */
#ifndef TESTS_STORE_DRIVER_H
#define TESTS_STORE_DRIVER_H

#include "queue/store/store.h"
#include "tests/unit/support/fake_runtime.h"

#define HOUR_MS (INT64_C(3600) * 1000)

extern struct store *store;
extern struct store_limits limits; /* For the next store that is opened. */

/* The last answer that came to keep_answer, with a copy of its job. */
extern struct store_answer answer;
extern int answers;
void keep_answer(void *context, const struct store_answer *given);

/* Opens the embedded store on the memory disk. On failure, store_error says why. */
enum {
    TEST_SEGMENT_SIZE = 256 * 1024
};
extern struct buffer store_error;
bool try_open_embedded(void);
void open_embedded(void);
void close_store(void);

/* A scheduled job for receiver 1 in the queue "default". It borrows the id. */
struct job make_job(const char *id, int64_t run_at_ms);
struct retry_policy retry_with(uint32_t max_attempts, uint32_t count,
                               const int64_t *delays_ms); /* Valid until the next call. */
const char *numbered(const char *prefix, int number);     /* Valid until the next call. */

enum store_status put_job(struct job job, enum put_mode mode);
enum store_status get_job(const char *id);
enum store_status cancel_job(const char *id, int64_t remember_ms);
enum store_status settle_job(const struct job *job);

/* Claims up to `limit` due jobs of "default", parking one receiver's. Gives their ids, joined. */
const char *claim_jobs(int limit, uint64_t parked_receiver);
extern int claim_questions;

/* They are parked in their endpoint's lane. A claim sees `open_lane` too, unless that is 0. */
uint64_t route_to(uint64_t receiver);
const char *claim_newest(int limit); /* Of that lane. */
extern uint64_t open_lane;
extern uint64_t lane_found_empty;

#endif
