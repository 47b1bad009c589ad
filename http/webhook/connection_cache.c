#include "http/webhook/connection_cache.h"

#include "http/webhook/transfer.h"

static int close_socket(void *context, curl_socket_t socket)
{
    struct connection_cache *self = context;
    self->connected &= socket != self->socket;
    return sockets_close(self->sockets, socket);
}

/* Without shared TLS sessions a handle makes its own, and leaks them at its next HTTPS request. */
static bool make_share(struct connection_cache *self)
{
    CURLSH *share = self->share = curl_share_init();
    return share != NULL &&
           curl_share_setopt(share, CURLSHOPT_SHARE, CURL_LOCK_DATA_CONNECT) == CURLSHE_OK &&
           curl_share_setopt(share, CURLSHOPT_SHARE, CURL_LOCK_DATA_SSL_SESSION) == CURLSHE_OK;
}

/* A resumed session skips both certificates, so none may outlive its generation. */
bool connection_cache_attach(struct connection_cache *cache, CURL *easy, struct origin origin)
{
    if (origin.host != cache->origin.host ||
        origin.tls_generation != cache->origin.tls_generation) {
        connection_cache_empty(cache);
        cache->origin = origin;
    }
    if (cache->share == NULL && !make_share(cache)) {
        connection_cache_empty(cache);
        return false;
    }
    return SET(SHARE, cache->share) && SET(CLOSESOCKETFUNCTION, close_socket) &&
           SET(CLOSESOCKETDATA, cache);
}

void connection_cache_detach(CURL *easy)
{
    curl_easy_setopt(easy, CURLOPT_SHARE, NULL);
}

/* If libcurl has passed over a connection, it must not come back to it: only one is checked. */
void connection_cache_note_new(struct connection_cache *cache, int local_port, const char *peer_ip,
                               int peer_port)
{
    if (cache->connected) {
        sockets_spoil(cache->socket);
    }
    cache->socket = sockets_find_new(cache->sockets, local_port, peer_ip, peer_port);
    cache->connected = cache->socket != CURL_SOCKET_BAD;
}

bool connection_cache_may_reuse(struct connection_cache *cache)
{
    return cache->connected && sockets_may_reuse(cache->sockets, cache->socket);
}

void connection_cache_empty(struct connection_cache *cache)
{
    curl_share_cleanup(cache->share);
    cache->share = NULL;
    cache->connected = false;
}
