/* The real sender, against a receiver that the test plays by hand on loopback. */
#include "http/webhook/webhook.h"
#include "tests/unit/support/suite.h"

#include <dlfcn.h>
#include <event2/event.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct event_base *base;
static struct webhook_options options;
static struct address_policy addresses;
static struct sender *sender;
static int listener;
static int port;

static char url[64];
static struct job job;
static struct send_terms terms;
static struct send_outcome outcome;
static bool ended;

static atomic_int lookups;
static atomic_int lookup_ms;

/* Takes libc's place for libcurl: receiver.test is loopback, and no other name exists. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved. */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **found)
{
    int (*real)(const char *, const char *, const struct addrinfo *, struct addrinfo **);
    *(void **)&real = dlsym(RTLD_NEXT, "getaddrinfo");
    lookups++;
    usleep((useconds_t)lookup_ms * 1000);
    return strcmp(name, "receiver.test") == 0 ? real("127.0.0.1", service, hints, found)
                                              : EAI_NONAME;
}

static atomic_int handshakes;
static atomic_int handshakes_before_request;

/* This too, to see in which order things leave. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved. */
ssize_t send(int fd, const void *data, size_t size, int flags)
{
    if (size > 4 && memcmp(data, "\x16\x03", 2) == 0) {
        handshakes++;
    } else if (size > 4 && memcmp(data, "POST", 4) == 0) {
        handshakes_before_request = handshakes;
    }
    return sendto(fd, data, size, flags, NULL, 0);
}

static void set_up(void)
{
    signal(SIGPIPE, SIG_IGN);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    listener = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert_int_eq(bind(listener, (struct sockaddr *)&address, size), 0);
    ck_assert_int_eq(listen(listener, 256), 0);
    ck_assert_int_eq(getsockname(listener, (struct sockaddr *)&address, &size), 0);
    port = ntohs(address.sin_port);
    base = event_base_new();
    options = (struct webhook_options){
        .signer = signer_new(), .concurrency = 256, .addresses = &addresses, .threads = 1};
    ck_assert_ptr_null(signer_add(options.signer, SLICE("whsec_YWFhYWFhYWFhYWFhYWFhYWFhYWFhYWFh")));
    setenv("SSL_CERT_FILE", "/dev/null", 1); /* The system's roots are slow to parse. */
    options.tls = tls_client_load(NULL, NULL, NULL, &(struct buffer){0});
    job = (struct job){.id = SLICE("a"), .queue = SLICE("q"), .spec.method = SLICE("POST")};
    job.spec.delivery.timeout_ms = 60000;
    terms.sends_allowed = 2;
}

static void tear_down(void)
{
    webhook_free(sender);
    tls_client_release(options.tls);
    signer_free(options.signer);
    buffer_free(&addresses.rules);
    event_base_free(base);
    close(listener);
}

static void on_done(void *context, const struct send_outcome *given)
{
    (void)context;
    outcome = *given;
    ended = true;
}

static void start(const char *origin)
{
    if (sender == NULL) {
        sender = webhook_new(base, &options);
    }
    snprintf(url, sizeof url, "%s:%d/", origin, port);
    job.spec.delivery.url = slice_of(url);
    ended = false;
    ck_assert(sender->send(sender, &job, &terms, on_done, NULL));
    event_base_loop(base, EVLOOP_NONBLOCK);
}

static void await_outcome(int status, bool unsent)
{
    while (!ended) {
        event_base_loop(base, EVLOOP_ONCE);
    }
    ck_assert_int_eq(outcome.status, status);
    ck_assert_int_eq(outcome.unsent, unsent);
}

/* Waits for the sender's next words on the connection, and returns the connection. */
static int hear(int connection)
{
    char bytes[4096];
    ck_assert_int_gt(read(connection, bytes, sizeof bytes), 0);
    return connection;
}

static int hear_new_connection(void)
{
    return hear(accept(listener, NULL, NULL));
}

static int answer(int connection, int status)
{
    ck_assert_int_gt(dprintf(connection, "HTTP/1.1 %d X\r\nContent-Length: 0\r\n\r\n", status), 0);
    return connection;
}

static int keep_a_connection(void)
{
    start("http://receiver.test");
    int connection = answer(hear_new_connection(), 200);
    await_outcome(200, false);
    return connection;
}

START_TEST(without_an_address_or_a_connection_it_is_unsent)
{
    ck_assert_ptr_null(address_policy_add(&addresses, SLICE("127.0.0.2"), false));
    shutdown(listener, SHUT_RDWR);
    start((const char *[]){"http://nowhere.test", "http://127.0.0.2", "http://127.0.0.1"}[_i]);
    await_outcome(0, true);
}
END_TEST

START_TEST(a_failed_handshake_is_unsent)
{
    start("https://127.0.0.1");
    close(answer(hear_new_connection(), 400));
    await_outcome(0, true);
}
END_TEST

START_TEST(a_timeout_in_the_handshake_is_unsent)
{
    job.spec.delivery.timeout_ms = 50;
    start("https://127.0.0.1");
    await_outcome(0, true);
}
END_TEST

START_TEST(a_tunnel_that_the_proxy_refuses_is_unsent)
{
    char proxy[32];
    snprintf(proxy, sizeof proxy, "http://127.0.0.1:%d", port);
    options.proxy = proxy;
    start("https://receiver.test");
    close(answer(hear_new_connection(), 502));
    await_outcome(0, true);
}
END_TEST

START_TEST(a_request_without_an_answer_was_sent)
{
    start("http://127.0.0.1");
    close(hear_new_connection());
    await_outcome(0, false);
}
END_TEST

START_TEST(it_stays_sent_when_the_repeat_cannot_connect)
{
    int kept = keep_a_connection();
    shutdown(listener, SHUT_RDWR);
    start("http://receiver.test");
    close(hear(kept));
    await_outcome(0, false);
}
END_TEST

START_TEST(an_interruption_says_whether_it_had_left)
{
    start(_i == 0 ? "http://127.0.0.1" : "https://127.0.0.1");
    int connection = hear_new_connection();
    sender->interrupt(sender);
    await_outcome(0, _i == 1);
    ck_assert(outcome.interrupted);
    close(connection);
}
END_TEST

START_TEST(a_probe_has_its_own_lookup_and_connection)
{
    int kept = keep_a_connection();
    start("http://receiver.test");
    answer(hear(kept), 200);
    await_outcome(200, false);
    ck_assert_int_eq(lookups, 1);
    terms.fresh_connection = true;
    close(keep_a_connection());
    ck_assert_int_eq(lookups, 2);
    close(kept);
}
END_TEST

START_TEST(setup_ends_when_the_request_leaves)
{
    lookup_ms = 60;
    time_t began = time(NULL);
    close(keep_a_connection());
    ck_assert_int_ge(outcome.setup_ms, 60);
    ck_assert_int_le(outcome.setup_ms, (time(NULL) - began + 2) * 1000);
}
END_TEST

START_TEST(a_repeat_takes_no_other_kept_connection)
{
    int first = keep_a_connection();
    terms.fresh_connection = true;
    int second = keep_a_connection();
    terms.fresh_connection = false;
    start("http://receiver.test");
    struct pollfd kept[] = {{first, POLLIN}, {second, POLLIN}};
    ck_assert_int_eq(poll(kept, 2, -1), 1);
    close(hear(kept[0].revents != 0 ? first : second));
    close(answer(hear_new_connection(), 200));
    await_outcome(200, false);
}
END_TEST

START_TEST(a_break_in_a_large_body_is_repeated_if_the_terms_allow)
{
    static char body[16 << 20];
    int kept = keep_a_connection();
    terms.sends_allowed = 1 + _i;
    job.spec.body = (struct slice){body, sizeof body};
    start("http://receiver.test");
    close(hear(kept));
    if (_i == 1) {
        answer(hear_new_connection(), 413);
    }
    await_outcome(_i == 1 ? 413 : 0, false);
    ck_assert_int_eq(poll(&(struct pollfd){listener, POLLIN}, 1, 0), 0);
}
END_TEST

/* Each of two threads has looked the name up when the probe goes to one of them. */
START_TEST(a_probe_outdates_the_lookups_of_every_thread)
{
    enum {
        EACH = 16
    };
    options.threads = 2;
    int held[2 * EACH];
    for (int i = 0; i < 2 * EACH; i++) {
        start("http://receiver.test");
        held[i] = hear_new_connection();
    }
    ck_assert_int_eq(lookups, 2);
    for (int thread = 0; thread < 2; thread++) {
        ended = false;
        close(held[thread == 0 ? 0 : EACH]);
        await_outcome(0, false);
    }
    terms.fresh_connection = true;
    start("http://receiver.test");
    hear_new_connection();
    terms.fresh_connection = false;
    start("http://receiver.test");
    hear_new_connection();
    ck_assert_int_eq(lookups, 4);
}
END_TEST

START_TEST(a_request_whose_time_is_up_does_not_leave)
{
    int kept = keep_a_connection();
    job.spec.delivery.timeout_ms = 5;
    ended = false;
    ck_assert(sender->send(sender, &job, &terms, on_done, NULL));
    usleep(6000);
    await_outcome(0, true);
    ck_assert_int_eq(poll(&(struct pollfd){kept, POLLIN}, 1, 0), 0);
}
END_TEST

static void count_unsent(void *count, const struct send_outcome *given)
{
    *(int *)count += given->unsent;
}

START_TEST(a_kept_connection_does_not_wait_for_a_burst_of_handshakes)
{
    enum {
        BURST = 200
    };
    int kept = keep_a_connection();
    char secure_url[32];
    snprintf(secure_url, sizeof secure_url, "https://127.0.0.1:%d/", port);
    struct job secure = job;
    secure.spec.delivery.url = slice_of(secure_url);
    int unsent = 0;
    for (int i = 0; i < BURST; i++) {
        ck_assert(sender->send(sender, &secure, &terms, count_unsent, &unsent));
    }
    start("http://receiver.test");
    answer(hear(kept), 200);
    await_outcome(200, false);
    ck_assert_int_lt(handshakes_before_request, BURST / 10);

    /* With 0, the rest are interrupted wherever they wait. */
    for (int i = 0; i < _i * BURST; i++) {
        close(hear_new_connection());
    }
    sender->interrupt(sender);
    ck_assert_int_eq(unsent, BURST);
}
END_TEST

START_TEST(a_backlog_gives_way_to_the_handshake_of_another_endpoint)
{
    enum {
        BACKLOG = 200
    };
    close(keep_a_connection());
    char secure_url[32];
    snprintf(secure_url, sizeof secure_url, "https://127.0.0.1:%d/", port);
    struct job secure = job;
    secure.spec.delivery.url = slice_of(secure_url);
    const struct send_terms busy = {1, .endpoint_busy = true};
    int unsent = 0;
    for (int i = 0; i < BACKLOG; i++) {
        ck_assert(sender->send(sender, &secure, &busy, count_unsent, &unsent));
    }
    start("https://127.0.0.1");
    while (!ended) {
        close(hear_new_connection());
        event_base_loop(base, EVLOOP_NONBLOCK);
        while (!ended && poll(&(struct pollfd){listener, POLLIN}, 1, 1) == 0) {
            event_base_loop(base, EVLOOP_NONBLOCK);
        }
    }
    ck_assert_int_lt(unsent, BACKLOG / 2);
    sender->interrupt(sender);
}
END_TEST

static int unsent_before;

static void note_place(void *count, const struct send_outcome *given)
{
    unsent_before = *(int *)count;
    on_done(NULL, given);
}

/* A denied address ends a transfer at once, so the order of the outcomes is that of the starts. */
START_TEST(another_job_does_not_wait_behind_a_backlog)
{
    enum {
        BACKLOG = 200
    };
    ck_assert_ptr_null(address_policy_add(&addresses, SLICE("127.0.0.2"), false));
    sender = webhook_new(base, &options);
    job.spec.delivery.url = SLICE("http://127.0.0.2/");
    terms.backlog = true;
    int unsent = 0;
    for (int i = 0; i < BACKLOG; i++) {
        ck_assert(sender->send(sender, &job, &terms, count_unsent, &unsent));
    }
    terms.backlog = false;
    ck_assert(sender->send(sender, &job, &terms, note_place, &unsent));
    while (!ended) {
        event_base_loop(base, EVLOOP_ONCE);
    }
    ck_assert_int_lt(unsent_before, BACKLOG / 2);
    sender->interrupt(sender);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_loop_test(tests, without_an_address_or_a_connection_it_is_unsent, 0, 3);
    tcase_add_test(tests, a_failed_handshake_is_unsent);
    tcase_add_test(tests, a_timeout_in_the_handshake_is_unsent);
    tcase_add_test(tests, a_tunnel_that_the_proxy_refuses_is_unsent);
    tcase_add_test(tests, a_request_without_an_answer_was_sent);
    tcase_add_test(tests, it_stays_sent_when_the_repeat_cannot_connect);
    tcase_add_loop_test(tests, an_interruption_says_whether_it_had_left, 0, 2);
    tcase_add_test(tests, a_probe_has_its_own_lookup_and_connection);
    tcase_add_test(tests, a_probe_outdates_the_lookups_of_every_thread);
    tcase_add_test(tests, another_job_does_not_wait_behind_a_backlog);
    tcase_add_test(tests, a_request_whose_time_is_up_does_not_leave);
    tcase_add_test(tests, setup_ends_when_the_request_leaves);
    tcase_add_test(tests, a_repeat_takes_no_other_kept_connection);
    tcase_add_loop_test(tests, a_break_in_a_large_body_is_repeated_if_the_terms_allow, 0, 2);
    tcase_add_test(tests, a_backlog_gives_way_to_the_handshake_of_another_endpoint);
    tcase_add_loop_test(tests, a_kept_connection_does_not_wait_for_a_burst_of_handshakes, 0, 2);
}
