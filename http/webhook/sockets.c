#include "http/webhook/sockets.h"

#include <unistd.h>

struct watch {
    struct event *event;
    bool own;  /* We will hear of its closing, as we do not of a resolver's. */
    bool idle; /* libcurl has no interest in it for now. */
};

/* NULL when out of memory. */
static struct watch *watch_of(struct sockets *self, curl_socket_t socket)
{
    size_t needed = ((size_t)socket + 1) * sizeof(struct watch);
    if (needed > self->watches.size) {
        char *room = buffer_reserve(&self->watches, needed - self->watches.size);
        if (room == NULL) {
            self->watches.failed = false;
            return NULL;
        }
        memset(room, 0, needed - self->watches.size);
        self->watches.size = needed;
    }
    return (struct watch *)self->watches.data + socket;
}

static void stop(struct watch *watch)
{
    if (watch->event != NULL) {
        event_free(watch->event);
        watch->event = NULL;
    }
}

/* libcurl would use the connection again, and take these bytes for the next job's response. */
static void spoil(evutil_socket_t socket)
{
    shutdown(socket, SHUT_RDWR);
    for (char bytes[16 * 1024]; recv(socket, bytes, sizeof bytes, MSG_DONTWAIT) > 0;) {
    }
}

static void on_ready(evutil_socket_t socket, short what, void *context)
{
    struct sockets *self = context;
    struct watch *watch = watch_of(self, socket);
    if (watch->idle) {
        stop(watch);
        spoil(socket);
    } else {
        self->ready(socket, what, self->context);
    }
}

curl_socket_t sockets_open(struct sockets *sockets, int family, int type, int protocol)
{
    curl_socket_t made = socket(family, type | SOCK_CLOEXEC, protocol);
    struct watch *watch = made >= 0 ? watch_of(sockets, made) : NULL;
    if (watch != NULL) {
        stop(watch);
        watch->own = true;
    }
    return made;
}

int sockets_close(void *sockets, curl_socket_t socket)
{
    struct watch *watch = socket >= 0 ? watch_of(sockets, socket) : NULL;
    if (watch != NULL) {
        stop(watch);
        watch->own = false;
    }
    return close(socket);
}

/* Without memory for an event, the transfer ends by its timeout. */
int sockets_watch(CURL *easy, curl_socket_t socket, int what, void *sockets, void *unused)
{
    (void)easy;
    (void)unused;
    struct sockets *self = sockets;
    struct watch *watch = watch_of(self, socket);
    if (watch == NULL) {
        return 0;
    }
    watch->idle = what == CURL_POLL_REMOVE;
    short events = (short)(EV_PERSIST | (what & CURL_POLL_IN || watch->idle ? EV_READ : 0) |
                           (what & CURL_POLL_OUT ? EV_WRITE : 0));
    if (watch->own && watch->event != NULL && event_get_events(watch->event) == events) {
        return 0;
    }
    stop(watch);
    if (!watch->idle &&
        (watch->event = event_new(self->base, socket, events, on_ready, self)) != NULL) {
        event_add(watch->event, NULL);
    }
    return 0;
}

void sockets_release(struct sockets *sockets)
{
    for (size_t i = 0; i < sockets->watches.size / sizeof(struct watch); i++) {
        stop((struct watch *)sockets->watches.data + i);
    }
    buffer_free(&sockets->watches);
}
