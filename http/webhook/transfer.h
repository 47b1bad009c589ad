/*
 * One attempt's way to a connection. libcurl may have to run it several times, because a kept
 * connection turns out unfit or breaks or needs its address checked, or because a TLS handshake has
 * to wait for its turn.
 *
 * While a sender thread has it, only that thread may touch it.
 */
#ifndef HTTP_WEBHOOK_TRANSFER_H
#define HTTP_WEBHOOK_TRANSFER_H

#include <stdatomic.h>
#include <sys/queue.h>

#include "http/webhook/address_policy.h"
#include "http/webhook/connection_cache.h"

/* Sets an option of the handle named `easy`. */
#define SET(option, value) (curl_easy_setopt(easy, CURLOPT_##option, value) == CURLE_OK)

struct transfer_terms {
    const atomic_uint *sends_allowed;
    int64_t timeout_ms;
    struct origin origin;
    int64_t looked_up_ms; /* Unless it is 0, no DNS answer from before then is used. */
    bool fresh_connection;
    bool endpoint_busy;
    bool backlog;
    bool host_lends; /* Its other requests may soon leave a connection free. */
    bool proxied;    /* Then only the proxy knows the receiver's address. */
};

/* What became of one run by libcurl. */
struct transfer_run {
    bool only_looks_up;    /* To learn whether the kept connection's address still holds. */
    struct address denied; /* Unless its size is 0, one that was not connected to. */
    bool opened;           /* A socket, since the request last left. */
    bool sent_on_kept;     /* The request last left on a connection that had been used before. */
    bool gave_up_kept;
    bool refused; /* An address that libcurl offered. */
    bool put_off; /* It needs a handshake, and that was not its turn. */
};

TAILQ_HEAD(transfers, transfer);

struct transfer {
    CURL *easy;
    const struct address_policy *addresses;

    struct transfer_terms terms;
    struct connection_cache *cache; /* It may come back with another of the same host and thread. */
    int64_t started_ms;
    int64_t setup_ms;     /* From its start until the request first began to leave. */
    unsigned sends;       /* How often it began to leave. */
    unsigned connections; /* That libcurl offered for it. */
    bool may_shake_hands; /* It has had its turn. */
    bool checked_address;
    struct transfer_run run;

    CURLcode result;
    bool interrupted;    /* It has no result. */
    bool kept_open;      /* The connection that it used. */
    bool left_connected; /* Its cache. */
    TAILQ_ENTRY(transfer) link;
    TAILQ_ENTRY(transfer) host_link; /* While it awaits a handshake. */
    struct transfers *to_nudge;      /* Its thread's. See transfers_nudge. */
    bool needs_nudge;
    TAILQ_ENTRY(transfer) nudge_link;
};

/* Makes its handle, which the caller cleans up even on failure. It must not move afterwards. */
bool transfer_init(struct transfer *transfer, const struct address_policy *addresses);

void transfer_begin(struct transfer *transfer, struct transfer_terms terms); /* For each attempt. */
bool transfer_prepare_run(struct transfer *transfer); /* Before libcurl gets the handle. */

bool transfer_has_connection(const struct transfer *transfer);
bool transfer_is_out_of_time(const struct transfer *transfer);

/* Whether a new connection would only give a backlog one more. */
bool transfer_is_patient(const struct transfer *transfer);

/* Whether it can wait for a handshake without a run, which costs more than a request. */
bool transfer_would_be_put_off(const struct transfer *transfer);

/*
 * When an address fails or is refused, libcurl before 8.4 tries the next only at its next timeout,
 * which may be minutes away. This has it go on at once. Call it after each of libcurl's turns.
 */
void transfers_nudge(struct transfers *to_nudge);
void transfer_note_unwatched(CURL *easy); /* libcurl is done with one of the handle's sockets. */

enum transfer_next {
    TRANSFER_ENDED,
    TRANSFER_RUN_AGAIN,
    TRANSFER_AWAIT_HANDSHAKE /* Run it again with may_shake_hands, or when a connection is free. */
};

enum transfer_next transfer_end_run(struct transfer *transfer, CURLcode result);

#endif
