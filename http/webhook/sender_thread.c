#include "http/webhook/sender_thread.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "http/webhook/handshake_line.h"
#include "queue/base/thread.h"

/* Responses are read between two groups, so that the loop has work while the next is sent. */
enum {
    STARTS_PER_TURN = 24,
    IDLE_MAX_S = 120
};

/* The way from one thread to the other. */
struct mailbox {
    pthread_mutex_t mutex;
    struct transfers transfers;
    bool closed;
    struct event *arrival; /* Of an eventfd, on the reader's loop. */
};

struct sender_thread {
    transfer_fn *returned;
    void *context;
    pthread_t thread;
    bool running;
    struct transfers gathered; /* In the current callback of the loop. */
    struct event *posting;
    struct mailbox requests;
    struct mailbox results;

    /* The thread's own, while it runs. */
    struct event_base *base;
    struct sockets sockets;
    CURLM *multi;
    struct event *timer;
    struct transfers waiting;
    struct transfers backlog; /* They wait apart, so that a punctual job is not behind them all. */
    struct handshake_line handshakes;
    struct event *recheck_timer; /* It only wakes the thread. */
    struct transfers in_flight;
    struct transfers to_nudge;
    struct transfers ended;
    TAILQ_HEAD(, connection_cache) idle; /* Longest idle first. */
    struct event *idle_timer;
    bool quitting;
};

static bool mailbox_init(struct mailbox *box, struct event_base *base, event_callback_fn on_arrival,
                         void *context)
{
    box->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    TAILQ_INIT(&box->transfers);
    int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    box->arrival = fd >= 0 ? event_new(base, fd, EV_READ | EV_PERSIST, on_arrival, context) : NULL;
    if (box->arrival == NULL && fd >= 0) {
        close(fd);
    }
    return box->arrival != NULL && event_add(box->arrival, NULL) == 0;
}

static void mailbox_release(struct mailbox *box)
{
    if (box->arrival != NULL) {
        int fd = event_get_fd(box->arrival);
        event_free(box->arrival);
        close(fd);
    }
}

static void mailbox_post(struct mailbox *box, struct transfers *transfers, bool last)
{
    pthread_mutex_lock(&box->mutex);
    bool first = TAILQ_EMPTY(&box->transfers);
    TAILQ_CONCAT(&box->transfers, transfers, link);
    box->closed = last;
    pthread_mutex_unlock(&box->mutex);
    if (first) {
        eventfd_write(event_get_fd(box->arrival), 1);
    }
}

/* False once the last post has come. */
static bool mailbox_take(struct mailbox *box, struct transfers *transfers)
{
    eventfd_t count;
    eventfd_read(event_get_fd(box->arrival), &count); /* First, so that no wake-up is lost. */
    pthread_mutex_lock(&box->mutex);
    TAILQ_CONCAT(transfers, &box->transfers, link);
    bool open = !box->closed;
    pthread_mutex_unlock(&box->mutex);
    return open;
}

static struct transfer *take_first(struct transfers *transfers)
{
    struct transfer *transfer = TAILQ_FIRST(transfers);
    if (transfer != NULL) {
        TAILQ_REMOVE(transfers, transfer, link);
    }
    return transfer;
}

static struct transfers *line_of(struct sender_thread *self, const struct transfer *transfer)
{
    return transfer->terms.backlog ? &self->backlog : &self->waiting;
}

static void start_next(struct sender_thread *self, struct transfer *transfer)
{
    struct transfers *line = line_of(self, transfer);
    TAILQ_INSERT_HEAD(line, transfer, link);
}

/* A receiver that is short of connections need not wait for the handshakes of all others. */
static void pass_connection_on(struct sender_thread *self, struct transfer *ended)
{
    struct transfer *next =
        handshake_line_take_for_kept(&self->handshakes, ended->terms.origin.host);
    if (next != NULL) {
        struct connection_cache *unconnected = next->cache;
        next->cache = ended->cache;
        ended->cache = unconnected;
        start_next(self, next);
    }
}

static void end_idling(struct sender_thread *self, struct connection_cache *cache)
{
    if (cache->idle_since_us != 0) {
        TAILQ_REMOVE(&self->idle, cache, link);
        cache->idle_since_us = 0;
    }
}

static void begin_idling(struct sender_thread *self, struct connection_cache *cache)
{
    end_idling(self, cache); /* If it never ran. */
    cache->idle_since_us = sockets_now_us();
    TAILQ_INSERT_TAIL(&self->idle, cache, link);
    if (!evtimer_pending(self->idle_timer, NULL)) {
        evtimer_add(self->idle_timer, &((struct timeval){IDLE_MAX_S, 0}));
    }
}

/* One in each turn, so that requests go on meanwhile. */
static void close_idle(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct sender_thread *self = context;
    struct connection_cache *cache = TAILQ_FIRST(&self->idle);
    if (cache == NULL) {
        return;
    }
    int64_t left_s = IDLE_MAX_S - (sockets_now_us() - cache->idle_since_us) / 1000000;
    if (left_s <= 0) {
        end_idling(self, cache);
        connection_cache_empty(cache);
    }
    evtimer_add(self->idle_timer, &((struct timeval){left_s > 0 ? left_s : 0, 1000}));
}

static void end_run(struct sender_thread *self, struct transfer *transfer, CURLcode result)
{
    curl_multi_remove_handle(self->multi, transfer->easy);
    TAILQ_REMOVE(&self->in_flight, transfer, link);
    transfer->interrupted = self->quitting;
    enum transfer_next next = transfer_end_run(transfer, result);
    if (next == TRANSFER_RUN_AGAIN) {
        start_next(self, transfer);
    } else if (next == TRANSFER_AWAIT_HANDSHAKE) {
        handshake_line_add(&self->handshakes, transfer);
    } else {
        transfer->kept_open = transfer_has_connection(transfer);
        if (transfer->kept_open && transfer->terms.origin.tls_generation != 0) {
            pass_connection_on(self, transfer);
        }
        transfer->left_connected = transfer_has_connection(transfer);
        begin_idling(self, transfer->cache);
        TAILQ_INSERT_TAIL(&self->ended, transfer, link);
    }
}

static void on_event(evutil_socket_t socket, short what, void *context)
{
    struct sender_thread *self = context;
    int count;
    curl_multi_socket_action(
        self->multi, what & EV_TIMEOUT ? CURL_SOCKET_TIMEOUT : socket,
        (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0), &count);
    for (CURLMsg *message; (message = curl_multi_info_read(self->multi, &count)) != NULL;) {
        struct transfer *transfer;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &transfer);
        end_run(self, transfer, message->data.result);
    }
    transfers_nudge(&self->to_nudge);
}

static int watch_socket(CURL *easy, curl_socket_t socket, int what, void *sockets, void *unused)
{
    (void)unused;
    if (what == CURL_POLL_REMOVE) {
        transfer_note_unwatched(easy);
    }
    sockets_watch(sockets, socket, what);
    return 0;
}

static int set_timer(CURLM *multi, long after_ms, void *context)
{
    (void)multi;
    struct sender_thread *self = context;
    if (after_ms < 0) {
        return evtimer_del(self->timer);
    }
    return evtimer_add(self->timer, &((struct timeval){after_ms / 1000, after_ms % 1000 * 1000}));
}

static void on_requests(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct sender_thread *self = context;
    struct transfers arrived = TAILQ_HEAD_INITIALIZER(arrived);
    self->quitting = !mailbox_take(&self->requests, &arrived);
    for (struct transfer *transfer; (transfer = take_first(&arrived)) != NULL;) {
        struct transfers *line = line_of(self, transfer);
        transfer->to_nudge = &self->to_nudge;
        TAILQ_INSERT_TAIL(line, transfer, link);
    }
    if (self->quitting) {
        event_base_loopbreak(self->base);
    }
}

static bool has_waiting(const struct sender_thread *self)
{
    return !TAILQ_EMPTY(&self->waiting) || !TAILQ_EMPTY(&self->backlog);
}

/* The two lines alternate. */
static struct transfer *take_waiting(struct sender_thread *self, int place)
{
    bool backlog = TAILQ_EMPTY(&self->waiting) || (place % 2 == 1 && !TAILQ_EMPTY(&self->backlog));
    return take_first(backlog ? &self->backlog : &self->waiting);
}

static void start_some(struct sender_thread *self)
{
    struct transfer *transfer;
    for (int i = 0; i < STARTS_PER_TURN && (transfer = take_waiting(self, i)) != NULL; i++) {
        end_idling(self, transfer->cache);
        bool out_of_time = transfer_is_out_of_time(transfer);
        if (!out_of_time && transfer_would_be_put_off(transfer)) {
            handshake_line_add(&self->handshakes, transfer);
            continue;
        }
        TAILQ_INSERT_TAIL(&self->in_flight, transfer, link);
        if (out_of_time) { /* If it left now, it would be delivered and yet count as failed. */
            transfer->run = (struct transfer_run){0};
            end_run(self, transfer, CURLE_OPERATION_TIMEDOUT);
        } else if (!transfer_prepare_run(transfer) ||
                   curl_multi_add_handle(self->multi, transfer->easy) != CURLM_OK) {
            end_run(self, transfer, CURLE_OUT_OF_MEMORY);
        }
    }
    on_event(-1, EV_TIMEOUT, self);
}

static void do_nothing(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    (void)context;
}

static void begin_turn(struct sender_thread *self)
{
    struct handshake_line *line = &self->handshakes;
    struct transfer *transfer = handshake_line_take_turn(line, has_waiting(self));
    sockets_begin_turn(&self->sockets, transfer == NULL && TAILQ_EMPTY(&line->eager));
    if (transfer != NULL) {
        start_next(self, transfer);
    }
}

static void take_events(struct sender_thread *self)
{
    bool idle =
        !has_waiting(self) && TAILQ_EMPTY(&self->handshakes.eager) && TAILQ_EMPTY(&self->ended);
    if (idle && !TAILQ_EMPTY(&self->handshakes.patient)) {
        evtimer_add(self->recheck_timer, &((struct timeval){0, HANDSHAKE_LINE_RECHECK_US}));
    }
    event_base_loop(self->base, EVLOOP_ONCE | (idle ? 0 : EVLOOP_NONBLOCK));
}

static void *run(void *context)
{
    struct sender_thread *self = context;
    while (!self->quitting) {
        begin_turn(self);
        if (has_waiting(self)) {
            start_some(self);
        }
        take_events(self);
        if (!TAILQ_EMPTY(&self->ended)) {
            mailbox_post(&self->results, &self->ended, false);
        }
    }
    for (struct transfer *next; (next = handshake_line_take_first(&self->handshakes)) != NULL;) {
        start_next(self, next);
    }
    TAILQ_CONCAT(&self->in_flight, &self->waiting, link);
    TAILQ_CONCAT(&self->in_flight, &self->backlog, link);
    while (!TAILQ_EMPTY(&self->in_flight)) {
        end_run(self, TAILQ_FIRST(&self->in_flight), CURLE_OK);
    }
    mailbox_post(&self->results, &self->ended, true);
    return NULL;
}

static void on_results(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct sender_thread *self = context;
    struct transfers transfers = TAILQ_HEAD_INITIALIZER(transfers);
    mailbox_take(&self->results, &transfers);
    for (struct transfer *transfer; (transfer = take_first(&transfers)) != NULL;) {
        self->returned(self->context, transfer);
    }
}

static void post_gathered(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct sender_thread *self = context;
    mailbox_post(&self->requests, &self->gathered, false);
}

void sender_thread_send(struct sender_thread *thread, struct transfer *transfer)
{
    TAILQ_INSERT_TAIL(&thread->gathered, transfer, link);
    event_active(thread->posting, EV_TIMEOUT, 0);
}

void sender_thread_stop(struct sender_thread *thread)
{
    if (thread->running) {
        event_del(thread->posting);
        mailbox_post(&thread->requests, &thread->gathered, true);
        pthread_join(thread->thread, NULL);
        thread->running = false;
        on_results(-1, EV_READ, thread);
    }
}

struct sockets *sender_thread_sockets(struct sender_thread *thread)
{
    return &thread->sockets;
}

static bool make_parts(struct sender_thread *self, struct event_base *home, uint32_t transfers)
{
    self->base = event_base_new();
    self->multi = curl_multi_init();
    if (self->base == NULL || self->multi == NULL) {
        return false;
    }
    self->sockets = (struct sockets){self->base, on_event, self};
    self->timer = evtimer_new(self->base, on_event, self);
    self->idle_timer = evtimer_new(self->base, close_idle, self);
    self->recheck_timer = evtimer_new(self->base, do_nothing, NULL);
    self->posting = event_new(home, -1, 0, post_gathered, self);
    curl_multi_setopt(self->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(self->multi, CURLMOPT_SOCKETDATA, &self->sockets);
    curl_multi_setopt(self->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(self->multi, CURLMOPT_TIMERDATA, self);
    curl_multi_setopt(self->multi, CURLMOPT_MAXCONNECTS, 1L); /* In each cache. */
#if LIBCURL_VERSION_NUM >= 0x081400
    /*
     * From 8.20, lookups share a pool of 20 threads, which one slow name would fill. A transfer
     * may take one for each address family, and leaves them busy when it times out.
     */
    curl_multi_setopt(self->multi, CURLMOPT_RESOLVE_THREADS_MAX, 4L * transfers);
    curl_multi_setopt(self->multi, CURLMOPT_QUICK_EXIT, 1L);
#else
    (void)transfers;
#endif
    return self->timer != NULL && self->idle_timer != NULL && self->recheck_timer != NULL &&
           self->posting != NULL && mailbox_init(&self->requests, self->base, on_requests, self) &&
           mailbox_init(&self->results, home, on_results, self);
}

struct sender_thread *sender_thread_new(struct event_base *base, uint32_t transfers,
                                        transfer_fn *returned, void *context)
{
    struct sender_thread *self = malloc(sizeof *self);
    if (self == NULL) {
        return NULL;
    }
    *self = (struct sender_thread){returned, context};
    TAILQ_INIT(&self->gathered);
    TAILQ_INIT(&self->waiting);
    TAILQ_INIT(&self->backlog);
    handshake_line_init(&self->handshakes);
    TAILQ_INIT(&self->in_flight);
    TAILQ_INIT(&self->to_nudge);
    TAILQ_INIT(&self->ended);
    TAILQ_INIT(&self->idle);
    self->running = make_parts(self, base, transfers) &&
                    thread_start(&self->thread, "laterd-send", run, self) == 0;
    if (!self->running) {
        sender_thread_free(self);
        return NULL;
    }
    return self;
}

void sender_thread_free(struct sender_thread *thread)
{
    if (thread == NULL) {
        return;
    }
    curl_multi_cleanup(thread->multi);
    sockets_release(&thread->sockets);
    mailbox_release(&thread->requests);
    mailbox_release(&thread->results);
    struct event *events[] = {thread->timer, thread->idle_timer, thread->recheck_timer,
                              thread->posting};
    for (size_t i = 0; i < sizeof events / sizeof events[0]; i++) {
        if (events[i] != NULL) {
            event_free(events[i]);
        }
    }
    if (thread->base != NULL) {
        event_base_free(thread->base);
    }
    free(thread);
}
