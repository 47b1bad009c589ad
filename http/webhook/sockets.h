/*
 * Watches libcurl's sockets on an event loop. A kept-alive connection stays watched between two
 * transfers, which saves two system calls for each.
 *
 * A step of a TLS handshake costs as much as dozens of requests. So each turn of the loop begins
 * one handshake and goes on with a few, and kept connections are served in every turn.
 */
#ifndef HTTP_WEBHOOK_SOCKETS_H
#define HTTP_WEBHOOK_SOCKETS_H

#include <curl/curl.h>
#include <event2/event.h>

#include "http/webhook/address_policy.h"
#include "queue/base/bytes.h"

/* The first three are for the caller to set, and the rest is zeroes. It must not move. */
struct sockets {
    struct event_base *base;
    event_callback_fn ready;
    void *context;
    struct buffer watches; /* By descriptor. */
    uint32_t opened;
    bool handshake_free;  /* This turn may still begin one. */
    int64_t handshake_us; /* What this turn has spent on going on with them. */
};

int64_t sockets_now_us(void); /* Monotonic. */

void sockets_begin_turn(struct sockets *sockets, bool handshake_free);

/* As socket(2). It must be closed by sockets_close. */
curl_socket_t sockets_open(struct sockets *sockets, const struct curl_sockaddr *target,
                           bool uses_tls);
int sockets_close(struct sockets *sockets, curl_socket_t socket);

/* For libcurl's SOCKETFUNCTION. */
void sockets_watch(struct sockets *sockets, curl_socket_t socket, int what);

/* The socket of a connection that is about to carry its first request, or CURL_SOCKET_BAD. */
curl_socket_t sockets_find_new(struct sockets *sockets, int local_port, const char *peer_ip,
                               int peer_port);

/* False if a kept connection is too old, or its peer has spoken unasked. */
bool sockets_may_reuse(struct sockets *sockets, curl_socket_t socket);

/*
 * A TLS connection is costly to replace. When its lifetime is over, it gets another if its peer is
 * still at one of the addresses of its host's name.
 */
bool sockets_wants_extension(struct sockets *sockets, curl_socket_t socket);
void sockets_extend_if_at(struct sockets *sockets, curl_socket_t socket,
                          const struct address *address);

/* Ends a connection and drops its unread bytes, so that libcurl finds it dead. */
void sockets_spoil(curl_socket_t socket);

void sockets_release(struct sockets *sockets);

#endif
