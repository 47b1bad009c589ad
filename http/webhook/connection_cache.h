/*
 * Holds one kept connection and its TLS session between transfers. libcurl searches its cache from
 * end to end for every transfer, so each connection has a cache of its own, and pool.c finds it.
 *
 * Only the sender thread that owns `sockets` may call these while it runs.
 */
#ifndef HTTP_WEBHOOK_CONNECTION_CACHE_H
#define HTTP_WEBHOOK_CONNECTION_CACHE_H

#include <sys/queue.h>

#include "http/webhook/sockets.h"

/* Whom a connection is to. */
struct origin {
    uint64_t host;           /* A hash of its scheme, name and port. */
    uint32_t tls_generation; /* 0 without TLS. Nothing of another generation is used. */
};

/* The first is for the caller to set, and the rest is zeroes. It must not move. */
struct connection_cache {
    struct sockets *sockets;
    CURLSH *share; /* NULL while it is empty. */
    struct origin origin;
    bool connected;
    curl_socket_t socket;

    /* For the thread. The time is 0 unless it is in the list. */
    int64_t idle_since_us;
    TAILQ_ENTRY(connection_cache) link;
};

/* Has the handle's next run use it. What it holds for another origin is dropped. */
bool connection_cache_attach(struct connection_cache *cache, CURL *easy, struct origin origin);
void connection_cache_detach(CURL *easy); /* Once libcurl has let go of the handle. */

/* Call one of these right before a request leaves. A kept connection may have to be given up. */
void connection_cache_note_new(struct connection_cache *cache, int local_port, const char *peer_ip,
                               int peer_port);
bool connection_cache_may_reuse(struct connection_cache *cache);

void connection_cache_empty(struct connection_cache *cache); /* While no handle is attached. */

#endif
