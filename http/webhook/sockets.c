#include "http/webhook/sockets.h"

#include <netinet/in.h>
#include <time.h>
#include <unistd.h>

/*
 * Only a new connection finds a name's new address. Each has a lifetime of its own, so that those
 * opened together are not renewed together; libcurl's limit is the transfer's, and cannot do that.
 * Extensions are limited, so that addresses that were added to a name get connections too.
 */
enum {
    LIFETIME_MIN_MS = 45 * 1000,
    LIFETIME_SPREAD_MS = 30 * 1000,
    LIFETIME_STRIDE_MS = 18541, /* The spread's golden section, which scatters evenly. */
    EXTENSIONS_MAX = 9,
    HANDSHAKE_TURN_US = 2000
};

struct watch {
    struct event *event;
    int64_t expires_us;
    int32_t lifetime_ms;
    int extensions;
    int local_port; /* 0 until it is looked up. */
    bool uses_tls;
    bool opened; /* By us. If it fails to connect, libcurl may close it without telling. */
    bool own;    /* It has connected, so we will hear of its closing. */
    bool idle;   /* libcurl has no interest in it for now. */
};

int64_t sockets_now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

void sockets_begin_turn(struct sockets *sockets, bool handshake_free)
{
    sockets->handshake_free = handshake_free;
    sockets->handshake_us = 0;
}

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

void sockets_spoil(curl_socket_t socket)
{
    shutdown(socket, SHUT_RDWR);
    for (char bytes[16 * 1024]; recv(socket, bytes, sizeof bytes, MSG_DONTWAIT) > 0;) {
    }
}

static void on_ready(evutil_socket_t socket, short what, void *context)
{
    struct sockets *self = context;
    struct watch *watch = watch_of(self, socket);
    if (watch->idle) { /* libcurl would take these bytes for the next job's response. */
        stop(watch);
        sockets_spoil(socket);
    } else if (watch->own || !watch->uses_tls) {
        self->ready(socket, what, self->context);
    } else if (self->handshake_us < HANDSHAKE_TURN_US) { /* Or else it is ready next turn too. */
        int64_t began_us = sockets_now_us();
        self->ready(socket, what, self->context);
        self->handshake_us += sockets_now_us() - began_us;
    }
}

curl_socket_t sockets_open(struct sockets *sockets, const struct curl_sockaddr *target,
                           bool uses_tls)
{
    curl_socket_t made = socket(target->family, target->socktype | SOCK_CLOEXEC, target->protocol);
    struct watch *watch = made >= 0 ? watch_of(sockets, made) : NULL;
    if (watch == NULL) {
        sockets_close(sockets, made);
        return CURL_SOCKET_BAD;
    }
    int64_t lifetime_ms =
        LIFETIME_MIN_MS + (int64_t)sockets->opened++ * LIFETIME_STRIDE_MS % LIFETIME_SPREAD_MS;
    stop(watch);
    *watch = (struct watch){.expires_us = sockets_now_us() + lifetime_ms * 1000,
                            .lifetime_ms = (int32_t)lifetime_ms,
                            .uses_tls = uses_tls,
                            .opened = true};
    return made;
}

int sockets_close(struct sockets *sockets, curl_socket_t socket)
{
    struct watch *watch = socket >= 0 ? watch_of(sockets, socket) : NULL;
    if (watch != NULL) {
        stop(watch);
        *watch = (struct watch){0};
    }
    return close(socket);
}

union socket_address {
    struct sockaddr_in6 v6;
    struct sockaddr_in v4;
    struct sockaddr any;
};

static int port_of(const union socket_address *address)
{
    return ntohs(address->any.sa_family == AF_INET6 ? address->v6.sin6_port : address->v4.sin_port);
}

static bool has_local_port(struct watch *watch, int socket, int port)
{
    if (watch->local_port == 0) {
        union socket_address local = {0};
        bool known = getsockname(socket, &local.any, &(socklen_t){sizeof local}) == 0;
        watch->local_port = known ? port_of(&local) : -1;
    }
    return watch->local_port == port;
}

/* The port of its peer, or -1 if that has another address. */
static int peer_port_at(int socket, const struct address *wanted)
{
    union socket_address peer = {0};
    struct address found = {0};
    bool same = getpeername(socket, &peer.any, &(socklen_t){sizeof peer}) == 0 &&
                address_from_socket(&peer.any, &found) && found.size == wanted->size &&
                memcmp(found.bytes, wanted->bytes, found.size) == 0;
    return same ? port_of(&peer) : -1;
}

/* libcurl does not name the socket, and connections to different peers can share a local port. */
curl_socket_t sockets_find_new(struct sockets *sockets, int local_port, const char *peer_ip,
                               int peer_port)
{
    struct address peer = {0};
    if (!address_parse(slice_of(peer_ip), &peer)) {
        return CURL_SOCKET_BAD;
    }
    struct watch *watches = (struct watch *)sockets->watches.data;
    for (int socket = 0; (size_t)socket < sockets->watches.size / sizeof *watches; socket++) {
        struct watch *watch = &watches[socket];
        if (watch->opened && !watch->own && has_local_port(watch, socket, local_port) &&
            peer_port_at(socket, &peer) == peer_port) {
            watch->own = true;
            return socket;
        }
    }
    return CURL_SOCKET_BAD;
}

bool sockets_may_reuse(struct sockets *sockets, curl_socket_t socket)
{
    if (recv(socket, &(char){0}, 1, MSG_PEEK | MSG_DONTWAIT) >= 0) {
        sockets_spoil(socket);
        return false;
    }
    return sockets_now_us() < watch_of(sockets, socket)->expires_us;
}

bool sockets_wants_extension(struct sockets *sockets, curl_socket_t socket)
{
    const struct watch *watch = watch_of(sockets, socket);
    return watch->uses_tls && watch->extensions < EXTENSIONS_MAX &&
           sockets_now_us() >= watch->expires_us;
}

void sockets_extend_if_at(struct sockets *sockets, curl_socket_t socket,
                          const struct address *address)
{
    if (sockets_wants_extension(sockets, socket) && peer_port_at(socket, address) >= 0) {
        struct watch *watch = watch_of(sockets, socket);
        watch->expires_us = sockets_now_us() + (int64_t)watch->lifetime_ms * 1000;
        watch->extensions++;
    }
}

/* Without memory for an event, the transfer ends by its timeout. */
void sockets_watch(struct sockets *sockets, curl_socket_t socket, int what)
{
    struct watch *watch = watch_of(sockets, socket);
    if (watch == NULL) {
        return;
    }
    watch->idle = what == CURL_POLL_REMOVE;
    short events = (short)(EV_PERSIST | (what & CURL_POLL_IN || watch->idle ? EV_READ : 0) |
                           (what & CURL_POLL_OUT ? EV_WRITE : 0));
    if (watch->own && watch->event != NULL && event_get_events(watch->event) == events) {
        return;
    }
    stop(watch);
    if (!watch->idle &&
        (watch->event = event_new(sockets->base, socket, events, on_ready, sockets)) != NULL) {
        event_add(watch->event, NULL);
    }
}

void sockets_release(struct sockets *sockets)
{
    for (size_t i = 0; i < sockets->watches.size / sizeof(struct watch); i++) {
        stop((struct watch *)sockets->watches.data + i);
    }
    buffer_free(&sockets->watches);
}
