/*
 * Random traffic for endpoints of which some are broken, with pauses, cancels, retries and
 * restarts. The model: a job for an endpoint that works starts on time whatever the others do, no
 * job is sent more often than its max_attempts (see tests/unit/support/fake_hosts.h), and once all
 * is well again no job is left waiting.
 */
#include <stdlib.h>

#include "tests/unit/support/fake_hosts.h"
#include "tests/unit/support/suite.h"

enum {
    HOSTS = 4, /* The last is unreachable at times. */
    ROUTES = 5,
    FIRST_WORKING = 3,
    ON_TIME_MS = 1000,
    WATCHED_MAX = 1000
};

static const char *const paths[ROUTES] = {"/a", "/b/%d", "/c", "/d", "/e/%d"};
static struct reaction reactions[HOSTS + 1][ROUTES];
static bool unreachable;

static struct reaction react_by_route(int host, const char *path)
{
    struct reaction reaction = reactions[host][path[1] - 'a'];
    reaction.status = host == HOSTS && unreachable ? REFUSES : reaction.status;
    reaction.after_ms = (int64_t)random_below((uint64_t)reaction.after_ms + 1);
    return reaction;
}

static void change_a_route(int host)
{
    static const struct reaction choices[] = {
        {200, 20}, {200, 2000}, {429, 5, 30000}, {500, 5}, {503, 5}, {504, 8000}, {HANGS},
    };
    reactions[host][random_below(FIRST_WORKING)] = choices[random_below(7)];
}

static void heal(void)
{
    unreachable = false;
    for (int i = 0; i < (HOSTS + 1) * ROUTES; i++) {
        reactions[i / ROUTES][i % ROUTES] = (struct reaction){200, 20};
    }
}

static void disturb(void)
{
    int host = 1 + (int)random_below(HOSTS);
    uint64_t job = random_below((uint64_t)jobs_ordered() + 1);
    switch (random_below(12)) {
    case 0:
    case 1:
        change_a_route(host);
        break;
    case 2:
        unreachable = !unreachable;
        break;
    case 3:
        limit_queue("q1", (struct queue_settings){random_below(3) == 0, (uint32_t)random_below(4)},
                    QUEUE_PAUSED | QUEUE_CONCURRENCY);
        break;
    case 4:
        cancel_job(id_of((int)job), 0);
        break;
    case 5:
        if (get_job(id_of((int)job)) == STORE_OK && answer.job->status.state == JOB_SCHEDULED &&
            answer.job->spec.due_at_ms <= now_ms()) {
            scheduler_retry(hosts_scheduler, slice_of(id_of((int)job)), NULL, keep_answer, NULL);
        }
        break;
    case 6:
        if (random_below(10) == 0) {
            hosts_stop();
            hosts_start();
        }
        break;
    default:
        order_jobs((struct order){host, paths[random_below(FIRST_WORKING)],
                                  (int)random_below(random_below(4) == 0 ? 400 : 10), .queues = 3,
                                  1 + (uint32_t)random_below(3), (int64_t)random_below(1000)});
    }
}

START_TEST(working_endpoints_are_on_time_and_nothing_is_left_behind)
{
    int watched[WATCHED_MAX];
    random_seed((uint64_t)_i);
    react = react_by_route;
    heal();
    for (int i = 0; i < 2 * HOSTS; i++) {
        change_a_route(1 + i % HOSTS);
    }
    int count = 0;
    for (int step = 0; step < 200; step++) {
        disturb();
        if (random_below(3) == 0) {
            watched[count++] = order_jobs((struct order){
                1 + (int)random_below(HOSTS - 1), paths[FIRST_WORKING + random_below(2)],
                .queue = random_below(2) == 0 ? "q0" : "q3"});
            advance(ON_TIME_MS);
        }
        advance((int64_t)random_below(random_below(10) == 0 ? 10000 : 200));
    }
    for (int i = 0; i < count; i++) {
        ck_assert_msg(lateness_of(watched[i]) <= ON_TIME_MS, "job %d was %d ms late", watched[i],
                      (int)lateness_of(watched[i]));
    }
    heal();
    limit_queue("q1", (struct queue_settings){0}, QUEUE_PAUSED | QUEUE_CONCURRENCY);
    advance(FAKE_TIMEOUT_MS + 60000);
    ck_assert_uint_eq(jobs_in(JOB_SCHEDULED) + jobs_in(JOB_RUNNING), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    const char *seeds = getenv("SIMULATION_SEEDS");
    tcase_add_checked_fixture(tests, hosts_start, hosts_tear_down);
    tcase_add_loop_test(tests, working_endpoints_are_on_time_and_nothing_is_left_behind, 0,
                        seeds != NULL ? (int)strtol(seeds, NULL, 10) / 5 : 60);
}
