#include "http/webhook/handshake_line.h"

#include <time.h>

enum {
    GIVE_WAY_MS = 500,
    PATIENCE_MAX_MS = 2000,
    EAGER_GAP_US = 5000,
    PATIENT_GAP_US = 20000,
    SPARE_MAX_US = HANDSHAKE_LINE_RECHECK_US,
    DEBT_MAX_US = 20000
};

void handshake_line_init(struct handshake_line *line)
{
    *line = (struct handshake_line){0};
    TAILQ_INIT(&line->eager);
    TAILQ_INIT(&line->patient);
    for (size_t i = 0; i < HANDSHAKE_LINE_BUCKETS; i++) {
        TAILQ_INIT(&line->by_host[i]);
    }
}

/*
 * Older ones go first, but a backlog gives way: an endpoint's, and still more a queue's. A patient
 * one's rank is also the time at which its patience ends.
 */
static int64_t rank_of(const struct transfer *transfer)
{
    const struct transfer_terms *terms = &transfer->terms;
    if (transfer_is_patient(transfer)) {
        int64_t patience_ms = terms->timeout_ms / 8;
        patience_ms = patience_ms < PATIENCE_MAX_MS ? patience_ms : PATIENCE_MAX_MS;
        return transfer->started_ms + patience_ms / (terms->endpoint_busy ? 1 : 2);
    }
    return transfer->started_ms +
           (int64_t)(terms->endpoint_busy + 2 * terms->backlog) * GIVE_WAY_MS;
}

static struct transfers *list_of(struct handshake_line *self, const struct transfer *transfer)
{
    return transfer_is_patient(transfer) ? &self->patient : &self->eager;
}

static struct transfers *bucket_of(struct handshake_line *self, uint64_t host)
{
    return &self->by_host[host % HANDSHAKE_LINE_BUCKETS];
}

#define INSERT_BY_RANK(list, added, field)                                                         \
    do {                                                                                           \
        struct transfer *before = TAILQ_LAST(list, transfers);                                     \
        while (before != NULL && rank_of(before) > rank_of(added)) {                               \
            before = TAILQ_PREV(before, transfers, field);                                         \
        }                                                                                          \
        if (before != NULL) {                                                                      \
            TAILQ_INSERT_AFTER(list, before, added, field);                                        \
        } else {                                                                                   \
            TAILQ_INSERT_HEAD(list, added, field);                                                 \
        }                                                                                          \
    } while (0)

void handshake_line_add(struct handshake_line *line, struct transfer *transfer)
{
    INSERT_BY_RANK(list_of(line, transfer), transfer, link);
    INSERT_BY_RANK(bucket_of(line, transfer->terms.origin.host), transfer, host_link);
}

static struct transfer *take(struct handshake_line *self, struct transfer *transfer)
{
    if (transfer != NULL) {
        TAILQ_REMOVE(list_of(self, transfer), transfer, link);
        TAILQ_REMOVE(bucket_of(self, transfer->terms.origin.host), transfer, host_link);
    }
    return transfer;
}

struct transfer *handshake_line_take_first(struct handshake_line *line)
{
    return take(line, TAILQ_FIRST(TAILQ_EMPTY(&line->eager) ? &line->patient : &line->eager));
}

struct transfer *handshake_line_take_for_kept(struct handshake_line *line, uint64_t host)
{
    struct transfer *next = TAILQ_FIRST(bucket_of(line, host));
    while (next != NULL && (next->terms.origin.host != host || next->terms.fresh_connection)) {
        next = TAILQ_NEXT(next, host_link);
    }
    return take(line, next);
}

/* The thread has time to spare if it has lately used under three quarters of a core. */
static bool has_spare_time(struct handshake_line *self)
{
    struct timespec used;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    int64_t balance_us =
        sockets_now_us() / 4 * 3 - ((int64_t)used.tv_sec * 1000000 + used.tv_nsec / 1000);
    int64_t spare_us = balance_us - self->spare_zero_us;
    spare_us = spare_us > SPARE_MAX_US   ? SPARE_MAX_US
               : spare_us < -DEBT_MAX_US ? -DEBT_MAX_US
                                         : spare_us;
    self->spare_zero_us = balance_us - spare_us;
    return spare_us > 0;
}

/*
 * A turn starts too few requests to keep up, if each also has a handshake to make. And more
 * connections do a backlog no good while the thread has no time to use them: their handshakes would
 * slow the requests, so that still more would be in flight and ask for connections.
 */
static struct transfer *choose_turn(struct handshake_line *self, bool requests_wait)
{
    struct transfer *eager = TAILQ_FIRST(&self->eager);
    struct transfer *patient = TAILQ_FIRST(&self->patient);
    int64_t now_us = sockets_now_us();
    if (patient != NULL && now_us / 1000 >= rank_of(patient) &&
        (now_us >= self->next_patient_us ||
         now_us / 1000 - patient->started_ms >= patient->terms.timeout_ms / 4)) {
        self->next_patient_us = now_us + PATIENT_GAP_US;
        return patient;
    }
    if (eager != NULL && (!requests_wait || now_us >= self->next_eager_us)) {
        self->next_eager_us = now_us + EAGER_GAP_US;
        return eager;
    }
    return patient != NULL && !requests_wait && has_spare_time(self) ? patient : NULL;
}

struct transfer *handshake_line_take_turn(struct handshake_line *line, bool requests_wait)
{
    struct transfer *transfer = take(line, choose_turn(line, requests_wait));
    if (transfer != NULL) {
        transfer->may_shake_hands = true;
    }
    return transfer;
}
