#include "http/webhook/sender_thread.h"
#include "tests/unit/support/suite.h"

#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

static struct event_base *base;
static struct sender_thread *thread;
static struct transfer transfer;
static struct connection_cache cache;
static int listener;
static int returns;

static void on_returned(void *context, struct transfer *returned)
{
    ck_assert(context == &returns && returned == &transfer);
    returns++;
}

static void set_up(void)
{
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    listener = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
              listen(listener, 1) == 0 &&
              getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address}) ==
                  0);
    char url[32];
    snprintf(url, sizeof url, "http://127.0.0.1:%d", ntohs(address.sin_port));
    curl_global_init(CURL_GLOBAL_DEFAULT);
    base = event_base_new();
    thread = sender_thread_new(base, 1, on_returned, &returns);
    static const struct address_policy addresses;
    static const atomic_uint sends_allowed = 1;
    ck_assert(transfer_init(&transfer, &addresses));
    transfer_begin(&transfer, (struct transfer_terms){&sends_allowed, .timeout_ms = 60000});
    cache = (struct connection_cache){sender_thread_sockets(thread)};
    transfer.cache = &cache;
    curl_easy_setopt(transfer.easy, CURLOPT_URL, url);
    curl_easy_setopt(transfer.easy, CURLOPT_PROXY, "");
    returns = 0;
}

static void tear_down(void)
{
    curl_easy_cleanup(transfer.easy);
    connection_cache_empty(&cache);
    sender_thread_free(thread);
    event_base_free(base);
    curl_global_cleanup();
    close(listener);
}

static bool is_called_within(int ms)
{
    return poll(&(struct pollfd){listener, POLLIN}, 1, ms) == 1;
}

START_TEST(nothing_leaves_until_the_loop_has_its_turn)
{
    sender_thread_send(thread, &transfer);
    ck_assert(!is_called_within(100));
    event_base_loop(base, EVLOOP_NONBLOCK);
    ck_assert(is_called_within(-1));
    sender_thread_stop(thread);
    ck_assert(returns == 1 && transfer.interrupted);
}
END_TEST

START_TEST(a_stop_gives_back_what_has_not_left)
{
    sender_thread_send(thread, &transfer);
    sender_thread_stop(thread);
    ck_assert(returns == 1 && transfer.interrupted && !is_called_within(0));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, nothing_leaves_until_the_loop_has_its_turn);
    tcase_add_test(tests, a_stop_gives_back_what_has_not_left);
}
