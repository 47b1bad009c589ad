/* The transfers of one sender thread that wait for their turn to make a TLS handshake. */
#ifndef HTTP_WEBHOOK_HANDSHAKE_LINE_H
#define HTTP_WEBHOOK_HANDSHAKE_LINE_H

#include "http/webhook/transfer.h"

enum {
    HANDSHAKE_LINE_BUCKETS = 1024,
    HANDSHAKE_LINE_RECHECK_US = 2000
};

/* It must not move. */
struct handshake_line {
    struct transfers eager;
    struct transfers patient;                         /* See transfer_is_patient. */
    struct transfers by_host[HANDSHAKE_LINE_BUCKETS]; /* Both kinds, by their host_link. */
    int64_t next_eager_us;                            /* While requests wait. */
    int64_t next_patient_us;                          /* While there is no time to spare. */
    int64_t spare_zero_us; /* The origin from which spare time is counted. */
};

void handshake_line_init(struct handshake_line *line);

/* A transfer that was let out for a kept connection, and did not get it, goes back to its place. */
void handshake_line_add(struct handshake_line *line, struct transfer *transfer);

/* These give a transfer that has left the line, or NULL. */
struct transfer *handshake_line_take_first(struct handshake_line *line);
struct transfer *handshake_line_take_for_kept(struct handshake_line *line, uint64_t host);

/*
 * A patient transfer waits until the calling thread has time to spare. Nothing tells when it has,
 * so ask again within HANDSHAKE_LINE_RECHECK_US.
 */
struct transfer *handshake_line_take_turn(struct handshake_line *line, bool requests_wait);

#endif
