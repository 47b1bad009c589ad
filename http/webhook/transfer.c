#include "http/webhook/transfer.h"

enum {
    DNS_CACHE_S = 30
};

static bool may_send(const struct transfer *self)
{
    return self->sends < *self->terms.sends_allowed;
}

static curl_socket_t open_or_refuse(struct transfer *self, const struct curl_sockaddr *target)
{
    if (!may_send(self)) {
        return CURL_SOCKET_BAD;
    }
    struct address address = {0};
    if (!address_from_socket(&target->addr, &address) ||
        !address_policy_allows(self->addresses, &address)) {
        self->run.denied = address;
        return CURL_SOCKET_BAD;
    }
    struct sockets *sockets = self->cache->sockets;
    if (self->run.only_looks_up) { /* Refused, libcurl offers the next address. */
        if (self->cache->connected) {
            sockets_extend_if_at(sockets, self->cache->socket, &address);
        }
        return CURL_SOCKET_BAD;
    }
    /* Only here does libcurl tell that it has no kept connection to use. */
    bool uses_tls = self->terms.origin.tls_generation != 0;
    if (uses_tls && !self->may_shake_hands) {
        self->run.put_off = self->run.put_off || !sockets->handshake_free;
        if (self->run.put_off) {
            return CURL_SOCKET_BAD;
        }
        sockets->handshake_free = false;
        self->may_shake_hands = true;
    }
    self->run.opened = true;
    return sockets_open(sockets, target, uses_tls);
}

static void set_needs_nudge(struct transfer *self, bool needs_nudge)
{
    if (needs_nudge && !self->needs_nudge) {
        TAILQ_INSERT_TAIL(self->to_nudge, self, nudge_link);
    } else if (!needs_nudge && self->needs_nudge) {
        TAILQ_REMOVE(self->to_nudge, self, nudge_link);
    }
    self->needs_nudge = needs_nudge;
}

/* Every address that a name resolves to comes through here before it is connected to. */
static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *target)
{
    (void)purpose;
    struct transfer *self = context;
    curl_socket_t socket = open_or_refuse(self, target);
    self->run.refused |= socket == CURL_SOCKET_BAD;
    set_needs_nudge(self, true); /* Even with a socket, since the connect may fail at once. */
    return socket;
}

void transfer_note_unwatched(CURL *easy)
{
    struct transfer *transfer = NULL; /* libcurl has handles of its own too. */
    curl_easy_getinfo(easy, CURLINFO_PRIVATE, &transfer);
    if (transfer != NULL && transfer->run.opened) {
        set_needs_nudge(transfer, true);
    }
}

/* Only the end of a pause makes libcurl run one given handle. A pause may unwatch its socket. */
void transfers_nudge(struct transfers *to_nudge)
{
    for (struct transfer *transfer; (transfer = TAILQ_FIRST(to_nudge)) != NULL;) {
        bool connecting = transfer->run.opened || transfer->run.refused;
        if (connecting) {
            curl_easy_pause(transfer->easy, CURLPAUSE_RECV);
            curl_easy_pause(transfer->easy, CURLPAUSE_CONT);
        }
        set_needs_nudge(transfer, false);
    }
}

/*
 * Called before each request leaves. When a kept connection breaks unanswered, libcurl sends the
 * request again on a new one. Aborting closes the connection.
 */
static int check_before_sending(void *context, char *remote_ip, char *local_ip, int remote_port,
                                int local_port)
{
    (void)local_ip;
    struct transfer *self = context;
    bool kept = !self->run.opened;
    self->connections++;
    if (!may_send(self)) {
        return CURL_PREREQFUNC_ABORT;
    }
    if (!kept) {
        connection_cache_note_new(self->cache, local_port, remote_ip, remote_port);
    } else if (self->sends > 0 || !connection_cache_may_reuse(self->cache)) {
        self->run.gave_up_kept = true;
        return CURL_PREREQFUNC_ABORT;
    } else { /* It has added no name, and need not end by searching all for old ones. */
        curl_easy_setopt(self->easy, CURLOPT_DNS_CACHE_TIMEOUT, -1L);
    }
    if (self->sends++ == 0) {
        self->setup_ms = sockets_now_us() / 1000 - self->started_ms;
    }
    self->run = (struct transfer_run){.sent_on_kept = kept};
    return CURL_PREREQFUNC_OK;
}

/* QUICK_EXIT keeps a timeout from waiting for a slow DNS lookup. */
bool transfer_init(struct transfer *transfer, const struct address_policy *addresses)
{
    CURL *easy = curl_easy_init();
    *transfer = (struct transfer){easy, addresses};
    return easy != NULL && SET(PRIVATE, transfer) && SET(QUICK_EXIT, 1L) && SET(NOSIGNAL, 1L) &&
           SET(OPENSOCKETFUNCTION, open_socket) && SET(OPENSOCKETDATA, transfer) &&
           SET(PREREQFUNCTION, check_before_sending) && SET(PREREQDATA, transfer);
}

void transfer_begin(struct transfer *transfer, struct transfer_terms terms)
{
    *transfer = (struct transfer){transfer->easy, transfer->addresses, terms,
                                  .started_ms = sockets_now_us() / 1000};
}

/* Until its first run, its cache may still hold another host's. */
bool transfer_has_connection(const struct transfer *transfer)
{
    return transfer->cache->connected &&
           transfer->cache->origin.host == transfer->terms.origin.host;
}

bool transfer_is_patient(const struct transfer *transfer)
{
    return transfer->terms.backlog && transfer->terms.host_lends &&
           !transfer->terms.fresh_connection;
}

/* An endpoint's first request runs all the same, so that its name is looked up meanwhile. */
bool transfer_would_be_put_off(const struct transfer *transfer)
{
    return !transfer_has_connection(transfer) && transfer->terms.origin.tls_generation != 0 &&
           !transfer->may_shake_hands && may_send(transfer) &&
           (transfer_is_patient(transfer) ||
            (transfer->terms.endpoint_busy && !transfer->cache->sockets->handshake_free));
}

bool transfer_is_out_of_time(const struct transfer *transfer)
{
    return sockets_now_us() / 1000 >= transfer->started_ms + transfer->terms.timeout_ms;
}

/* All runs share the attempt's timeout. */
bool transfer_prepare_run(struct transfer *transfer)
{
    CURL *easy = transfer->easy;
    const struct transfer_terms *terms = &transfer->terms;
    int64_t now_ms = sockets_now_us() / 1000;
    int64_t left_ms = transfer->started_ms + terms->timeout_ms - now_ms;
    int64_t dns_s = terms->looked_up_ms != 0 ? (now_ms - terms->looked_up_ms) / 1000 : DNS_CACHE_S;
    struct connection_cache *cache = transfer->cache;
    transfer->run = (struct transfer_run){0};
    if (!connection_cache_attach(cache, easy, terms->origin)) {
        return false;
    }
    transfer->run.only_looks_up = cache->connected && !terms->fresh_connection && !terms->proxied &&
                                  !transfer->checked_address &&
                                  sockets_wants_extension(cache->sockets, cache->socket);
    return SET(TIMEOUT_MS, left_ms > 0 ? (long)left_ms : 1L) &&
           SET(FRESH_CONNECT, (long)(terms->fresh_connection || transfer->run.only_looks_up)) &&
           SET(DNS_CACHE_TIMEOUT, dns_s < DNS_CACHE_S ? (long)dns_s : (long)DNS_CACHE_S);
}

/* libcurl's own repeat misses some of these, such as a break in the middle of a large body. */
static bool kept_connection_broke(const struct transfer *self)
{
    CURLcode result = self->result;
    long status = 0;
    return self->run.sent_on_kept && !self->run.opened &&
           (result == CURLE_SEND_ERROR || result == CURLE_RECV_ERROR ||
            result == CURLE_GOT_NOTHING) &&
           curl_easy_getinfo(self->easy, CURLINFO_RESPONSE_CODE, &status) == CURLE_OK &&
           status == 0;
}

enum transfer_next transfer_end_run(struct transfer *transfer, CURLcode result)
{
    struct transfer_terms *terms = &transfer->terms;
    set_needs_nudge(transfer, false);
    if (result == CURLE_OPERATION_TIMEDOUT && transfer->run.refused && !transfer->run.opened) {
        result = CURLE_COULDNT_CONNECT; /* libcurl went by the errno of an earlier transfer. */
    }
    transfer->result = result;
    connection_cache_detach(transfer->easy);
    if (result == CURLE_OK || result == CURLE_OPERATION_TIMEDOUT) {
        return TRANSFER_ENDED;
    }
    if (result == CURLE_COULDNT_CONNECT && !may_send(transfer)) {
        transfer->result = CURLE_ABORTED_BY_CALLBACK; /* It was open_socket that refused. */
        return TRANSFER_ENDED;
    }
    if (result == CURLE_COULDNT_CONNECT && transfer->run.only_looks_up) {
        transfer->checked_address = true;
        return TRANSFER_RUN_AGAIN;
    }
    if (transfer->run.put_off) {
        terms->looked_up_ms = 0; /* It has just had its answer. */
        terms->fresh_connection |= transfer->sends > 0;
        return TRANSFER_AWAIT_HANDSHAKE;
    }
    if (!terms->fresh_connection && may_send(transfer) &&
        (transfer->run.gave_up_kept || kept_connection_broke(transfer))) {
        terms->fresh_connection = true;
        return TRANSFER_RUN_AGAIN;
    }
    return TRANSFER_ENDED;
}
