/* The Redis store, held to what any store must do. It starts redis-server on loopback. */
#include <event2/event.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "queue/store/redis/redis.h"
#include "tests/unit/support/keys_conformance.h"
#include "tests/unit/support/store_conformance.h"
#include "tests/unit/support/store_driver.h"
#include "tests/unit/support/suite.h"

static pid_t server;
static struct sockaddr_in address;
static struct event_base *base;

static bool server_answers(void)
{
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    bool connected = connect(fd, (struct sockaddr *)&address, sizeof address) == 0;
    close(fd);
    return connected;
}

static void start_server(void)
{
    int probe = socket(AF_INET, SOCK_STREAM, 0);
    address = (struct sockaddr_in){AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    if (bind(probe, (struct sockaddr *)&address, sizeof address) != 0 ||
        getsockname(probe, (struct sockaddr *)&address, &(socklen_t){sizeof address}) != 0) {
        abort();
    }
    close(probe);
    char port[8];
    snprintf(port, sizeof port, "%d", ntohs(address.sin_port));
    server = fork();
    if (server == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execlp("redis-server", "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "",
               "--dir", "/", "--logfile", "/dev/null", NULL);
        _exit(1);
    }
    while (!server_answers() && waitpid(server, NULL, WNOHANG) == 0) {
        usleep(10 * 1000);
    }
}

static void stop_server(void)
{
    kill(server, SIGKILL);
    waitpid(server, NULL, 0);
}

static bool await_redis(void)
{
    bool busy = store != NULL && !redis_idle(store);
    event_base_loop(base, busy ? EVLOOP_ONCE : EVLOOP_NONBLOCK);
    return busy;
}

static void ignore_due(void *context, struct slice queue, int64_t at_ms)
{
    (void)context;
    (void)queue;
    (void)at_ms;
}

static void ignore_ended(void *context, struct slice id)
{
    ignore_due(context, id, 0);
}

static void ignore_recalled(void *context, struct slice id, uint64_t revision, bool displaced)
{
    ignore_due(context, id, (int64_t)revision + displaced);
}

static void ignore_queue(void *context, struct slice queue, const struct slice *settings)
{
    ignore_due(context, queue, settings != NULL);
}

static void reopen(void)
{
    static char prefix[32];
    static struct redis_options options;
    snprintf(prefix, sizeof prefix, "%d:", getpid());
    options = (struct redis_options){
        {REDIS_ALONE, {{"127.0.0.1", ntohs(address.sin_port)}}, 1, .database = "0"},
        .prefix = prefix,
        .timeout_ms = 100 * HOUR_MS,
        HOUR_MS,
        limits,
        true};
    close_store();
    store = redis_open(base, runtime, &options, &store_error);
    ck_assert_msg(store != NULL, "%s", store_error.data);
    store->watch(store, &(struct store_watcher){NULL, ignore_due, ignore_ended, ignore_recalled,
                                                ignore_queue});
    run_until_idle();
}

static void set_up(void)
{
    base = event_base_new();
    run_real_io = await_redis;
    reopen();
}

static void tear_down(void)
{
    close_store();
    event_base_free(base);
}

START_TEST(urls_are_taken_apart)
{
    struct redis_url url;
    ck_assert_ptr_null(
        redis_url_parse(SLICE("REDISS+sentinel://me:p%40/s@s@[::1],b:7/my%20master/3"), &url));
    ck_assert(url.kind == REDIS_SENTINEL && url.tls && url.count == 2 &&
              url.endpoints[0].port == 26379 && url.endpoints[1].port == 7);
    const char *parts[][2] = {{url.user, "me"},
                              {url.password, "p@/s@s"},
                              {url.endpoints[0].host, "::1"},
                              {url.master, "my master"},
                              {url.database, "3"}};
    for (size_t i = 0; i < sizeof parts / sizeof parts[0]; i++) {
        ck_assert_str_eq(parts[i][0], parts[i][1]);
    }
    static const char *const bad[] = {"",
                                      "redis://",
                                      "redis://a,b",
                                      "redis://a:0",
                                      "redis://a/x",
                                      "redis://:%@a",
                                      "redis+sentinel://a",
                                      "redis+cluster://a/1",
                                      "redisss://a",
                                      "mysql://a"};
    for (size_t i = 0; i < sizeof bad / sizeof bad[0]; i++) {
        ck_assert_ptr_nonnull(redis_url_parse(slice_of(bad[i]), &url));
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_unchecked_fixture(tests, start_server, stop_server);
    tcase_add_checked_fixture(tests, set_up, tear_down);
    add_store_conformance(tests, reopen);
    add_keys_conformance(tests, reopen);
    tcase_add_test(tests, urls_are_taken_apart);
}
