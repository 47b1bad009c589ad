/* The one place that answers whether a due job may start now. It changes nothing. */
#ifndef QUEUE_WORKER_ADMISSION_H
#define QUEUE_WORKER_ADMISSION_H

#include "queue/worker/receivers.h"

struct applicant {
    uint64_t route;
    bool retry;
    bool scarce; /* Its queue has few slots, so a request that hangs costs the others dearly. */
    bool serial; /* It has only one, and so its jobs are expected in order. */
    bool overdue;
    bool backlog; /* It is overdue, and its queue has more in flight than one host may. */
    bool trial;   /* It passes the back-off of trial_level and of the levels above. */
    enum route_level trial_level;
};

enum hold {
    HOLD_NONE,
    HOLD_BACK_OFF,
    HOLD_BRIEFLY, /* It gives way to other jobs of its queue, or a back-off is ending. */
    HOLD_HOST_SLOTS,
    HOLD_ALL_SLOTS,
};

struct ruling {
    enum hold hold;

    /* If it is held. */
    enum route_level held_at;
    enum route_level
        lane_at;      /* It must not wait in one lane with jobs that differ at this level. */
    int64_t until_ms; /* Unless it waits for a slot. */

    /* If it may start. These have a bit for each level. */
    unsigned probes;
    unsigned passes; /* An open breaker, without being its probe. */
    bool backlog;
    bool in_outage;
    bool skips; /* The attempt fails without a request, as one to its host has just failed. */
    enum reputation reputation;
};

struct ruling admission_rule(const struct receivers *receivers, const struct applicant *applicant,
                             int64_t now_ms);

/* Describes the back-off that holds a job with this ruling, or whose probe it would be. */
bool admission_back_off(const struct receivers *receivers, uint64_t route,
                        const struct ruling *ruling, struct back_off *back_off);

bool admission_has_slot(const struct receivers *receivers);
bool admission_keeps_reserve(const struct receivers *receivers); /* Of each host's slots. */
bool admission_is_at_reserve(const struct receiver *host);
bool admission_allows_trial(const struct receiver *host, int64_t now_ms);

/* Whether a request that does not get out still costs its job no attempt. */
bool admission_excuses(const struct receiver *host, int64_t now_ms);

/* Call it when a job of the host is held by HOLD_ALL_SLOTS. */
void admission_note_crowded(struct receiver *host, int64_t now_ms);

#endif
