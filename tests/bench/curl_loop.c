/*
 * What libcurl can do with nothing stored or signed: COUNT posts of 100 bytes, 64 at a time, on
 * libevent. Prints the seconds taken.
 *
 *     curl_loop URL COUNT [CA_FILE]
 */
#include <curl/curl.h>
#include <err.h>
#include <event2/event.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum {
    AT_A_TIME = 64,
    BODY_SIZE = 100
};

static struct event_base *base;
static CURLM *multi;
static long unsent;
static long unanswered;

static void send_next(CURL *easy)
{
    if (unsent-- > 0) {
        curl_multi_add_handle(multi, easy);
    }
}

static void on_ready(evutil_socket_t socket, short what, void *unused)
{
    (void)unused;
    int left;
    int mask = (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0);
    curl_multi_socket_action(multi, socket, mask, &left);
    for (CURLMsg *message; (message = curl_multi_info_read(multi, &left)) != NULL;) {
        CURL *easy = message->easy_handle;
        long status = 0;
        curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &status);
        if (status != 204) {
            errx(1, "a post got status %ld", status);
        }
        curl_multi_remove_handle(multi, easy);
        send_next(easy);
        if (--unanswered == 0) {
            event_base_loopbreak(base);
        }
    }
}

static int on_socket(CURL *easy, curl_socket_t socket, int what, void *unused, void *event)
{
    (void)easy;
    (void)unused;
    if (event != NULL) {
        event_free(event);
    }
    if (what != CURL_POLL_REMOVE) {
        int mask = (what & CURL_POLL_IN ? EV_READ : 0) | (what & CURL_POLL_OUT ? EV_WRITE : 0);
        event = event_new(base, socket, (short)(mask | EV_PERSIST), on_ready, NULL);
        event_add(event, NULL);
        curl_multi_assign(multi, socket, event);
    }
    return 0;
}

static int on_timer(CURLM *unused, long ms, void *timer)
{
    (void)unused;
    struct timeval after = {ms / 1000, ms % 1000 * 1000};
    return ms < 0 ? event_del(timer) : event_add(timer, &after);
}

int main(int count, char **words)
{
    if (count != 3 && count != 4) {
        errx(2, "usage: curl_loop URL COUNT [CA_FILE]");
    }
    unsent = unanswered = strtol(words[2], NULL, 10);
    base = event_base_new();
    multi = curl_multi_init();
    curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, on_socket);
    curl_multi_setopt(multi, CURLMOPT_TIMERFUNCTION, on_timer);
    curl_multi_setopt(multi, CURLMOPT_TIMERDATA, evtimer_new(base, on_ready, NULL));

    static char body[BODY_SIZE + 1];
    memset(body, 'x', BODY_SIZE);
    struct timespec began;
    struct timespec ended;
    clock_gettime(CLOCK_MONOTONIC, &began);
    for (int i = 0; i < AT_A_TIME; i++) {
        CURL *easy = curl_easy_init();
        curl_easy_setopt(easy, CURLOPT_URL, words[1]);
        curl_easy_setopt(easy, CURLOPT_PROXY, "");
        curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, body);
        curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
        if (count == 4) {
            curl_easy_setopt(easy, CURLOPT_CAINFO, words[3]);
            curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
        }
        send_next(easy);
    }
    event_base_dispatch(base);
    clock_gettime(CLOCK_MONOTONIC, &ended);
    printf("%f\n",
           (double)(ended.tv_sec - began.tv_sec) + (double)(ended.tv_nsec - began.tv_nsec) / 1e9);
    return 0;
}
