#include "queue/worker/admission.h"

enum {
    EXCUSED_MS = 3600 * 1000, /* After that, the jobs of a host that is gone come to an end. */
    SKIPPING_MS = 500,
    ANSWERING_MS = 1000,
    GIVE_WAY_MS = 250,
    RIVALS_PERIOD_MS = 500,
    FAILED_PASSES_MAX = 32 /* Then a path must have answered since the breaker opened. */
};

/*
 * A quarter of a host's slots is a reserve, so that requests that hang cannot take them all. The
 * surer we are of a request, and the more it would be hurt by waiting, the deeper it may go into
 * it. These are the sixteenths of the reserve that each kind of request must leave free.
 */
enum {
    LEAVE_IF_SILENT = 16,  /* A further one to an endpoint that has not been answering. */
    LEAVE_IF_UNKNOWN = 12, /* The only one to an endpoint that is not known to work; */
    LEAVE_IF_LIKELY = 8,   /* the same, while others of its pattern answer. */
    LEAVE_IF_TRIAL = 4,
    LEAVE_IF_BUSY = 4,        /* It works, but it or others like it have half of all slots. */
    LEAVE_IF_ANSWERING = 3,   /* A further one to an endpoint that is answering. */
    LEAVE_IF_NEW = 3,         /* The only one to an endpoint, while few are unknown. */
    LEAVE_IF_NEW_PATTERN = 2, /* The only one to a pattern, while few are busy. */
    LEAVE_IF_WORKED = 1,      /* The only one to an endpoint or a pattern that has worked, */
    LEAVE_IF_WORKING = 0,     /* or that still has since slots became scarce. */
    LEAVE_ALL = 64
};

bool admission_has_slot(const struct receivers *receivers)
{
    return receivers->in_flight < receivers->concurrency;
}

bool admission_keeps_reserve(const struct receivers *receivers)
{
    return receivers->host_concurrency >= 8;
}

static uint32_t reserve_part(const struct receivers *receivers, uint32_t sixteenths)
{
    uint32_t reserve = admission_keeps_reserve(receivers) ? receivers->host_concurrency / 4 : 0;
    return (uint32_t)(((uint64_t)reserve * sixteenths + 14) / 16);
}

static bool host_has_slot(const struct receivers *receivers, const struct receiver *host,
                          uint32_t sixteenths_to_leave)
{
    return receivers->host_concurrency - host->in_flight >
           reserve_part(receivers, sixteenths_to_leave);
}

static bool works(const struct receiver *receiver)
{
    return receiver->answers > 0;
}

static bool answered_lately(const struct receiver *receiver, int64_t now_ms)
{
    return now_ms - receiver->answered_at_ms < ANSWERING_MS;
}

static uint32_t few_of(const struct receivers *receivers)
{
    return receivers->host_concurrency / 8;
}

static uint32_t count_unproven(const struct receiver *host)
{
    return host->in_flight_by[REPUTATION_UNKNOWN] + host->in_flight_by[REPUTATION_FAILING];
}

static bool has_few_unknown(const struct receivers *receivers, const struct receiver *host)
{
    return count_unproven(host) < few_of(receivers);
}

static enum reputation reputation_of(const struct receiver *endpoint)
{
    if (works(endpoint)) {
        return endpoint->in_flight == 0 ? REPUTATION_WORKING : REPUTATION_BUSY;
    }
    return endpoint->breaker.failures.count > 0 ? REPUTATION_FAILING : REPUTATION_UNKNOWN;
}

bool admission_is_at_reserve(const struct receiver *host)
{
    return host->in_flight + reserve_part(host->owner, LEAVE_IF_SILENT) + 1 ==
           host->owner->host_concurrency;
}

static uint32_t leave_if_it_works(const struct receiver *part, const struct receiver *host)
{
    return part->answered_at_ms > host->tight_since_ms ? LEAVE_IF_WORKING : LEAVE_IF_WORKED;
}

/* It earns each further slot with so many answers, and so cannot take many and then hang. */
static bool is_answering(const struct receiver *receiver, uint32_t answers_per_slot, int64_t now_ms)
{
    return answered_lately(receiver, now_ms) &&
           receiver->answers / answers_per_slot >= receiver->in_flight;
}

static uint32_t part_to_leave(const struct receivers *receivers,
                              const struct receiver *const found[ROUTE_LEVELS], int64_t now_ms)
{
    const struct receiver *endpoint = found[ROUTE_ENDPOINT];
    const struct receiver *pattern = found[ROUTE_PATTERN];
    const struct receiver *host = found[ROUTE_HOST];
    enum reputation reputation = reputation_of(endpoint);
    uint32_t half = receivers->host_concurrency / 2;
    if (reputation == REPUTATION_FAILING && host->in_flight_by[reputation] >= half) {
        return LEAVE_ALL;
    }
    if (endpoint->in_flight > 0) {
        return !is_answering(endpoint, 1, now_ms) ? LEAVE_IF_SILENT
               : endpoint->in_flight >= half      ? LEAVE_IF_BUSY
                                                  : LEAVE_IF_ANSWERING;
    }
    if (pattern->in_flight == 0 && works(pattern)) {
        return leave_if_it_works(pattern, host);
    }
    if (reputation == REPUTATION_WORKING) {
        return host->in_flight_by[reputation] >= half ? LEAVE_IF_BUSY
                                                      : leave_if_it_works(endpoint, host);
    }
    if (pattern->in_flight == 0 && host->busy_patterns < few_of(receivers)) {
        return LEAVE_IF_NEW_PATTERN;
    }
    bool likely = answered_lately(pattern, now_ms);
    if (count_unproven(host) < few_of(receivers) * (likely ? 3 : 1)) {
        return LEAVE_IF_NEW;
    }
    return likely ? LEAVE_IF_LIKELY : LEAVE_IF_UNKNOWN;
}

static struct rivals rivals_at(const struct receivers *receivers, int64_t now_ms)
{
    struct rivals last = receivers->rivals;
    int64_t period = now_ms / RIVALS_PERIOD_MS;
    return period == last.period
               ? last
               : (struct rivals){period, 0, period == last.period + 1 ? last.count : 0};
}

void admission_note_crowded(struct receiver *host, int64_t now_ms)
{
    struct rivals *rivals = &host->owner->rivals;
    *rivals = rivals_at(host->owner, now_ms);
    if (host->rival_period != rivals->period && works(host) && answered_lately(host, now_ms)) {
        host->rival_period = rivals->period;
        rivals->count++;
    }
}

/*
 * Answering hosts with overdue jobs share the slots evenly. If they took turns at having many, each
 * would need that many connections, and most requests would wait for a handshake. An endpoint's
 * only request is exempt, or one that hangs could use up its host's share.
 */
static bool is_over_even_share(const struct receivers *receivers,
                               const struct receiver *const found[ROUTE_LEVELS], int64_t now_ms)
{
    struct rivals rivals = rivals_at(receivers, now_ms);
    uint64_t sharing = rivals.count > rivals.count_before ? rivals.count : rivals.count_before;
    return found[ROUTE_ENDPOINT]->in_flight > 0 &&
           found[ROUTE_HOST]->in_flight * sharing > receivers->concurrency;
}

/*
 * A host's first request needs only a free slot. Further ones leave three eighths of all slots
 * free, unless their host is answering, and together never take the last quarter. So with the
 * defaults, 128 hosts must hang at once before a healthy one gets no slot, however they behaved
 * before. A backlog stops a little sooner, or other hosts would get one slot at a time.
 */
static bool has_share(const struct receivers *receivers, const struct receiver *host, bool backlog,
                      int64_t now_ms)
{
    uint64_t all = receivers->concurrency;
    uint64_t beyond_one_host = all - receivers->host_concurrency;
    uint64_t for_answering = all * 3 / 8 < beyond_one_host ? all * 3 / 8 : beyond_one_host;
    uint64_t for_firsts = all / 4 < beyond_one_host ? all / 4 : beyond_one_host;
    uint64_t left = all - receivers->in_flight;
    if (host->in_flight == 0 || left > for_answering) {
        return left > 0;
    }
    uint64_t for_others = backlog ? for_firsts / 8 : 0;
    return is_answering(host, 2, now_ms) && left > for_firsts / 8 + for_others &&
           receivers->in_flight - receivers->busy_hosts < all - for_firsts - for_others;
}

/*
 * Jobs wait together only where the one at the head says as much about the rest as can be known. So
 * a part that has failed waits by itself, and so does one that works among others that may hang.
 */
static enum route_level lane_for_slots(const struct receivers *receivers,
                                       const struct receiver *const found[ROUTE_LEVELS],
                                       const struct applicant *applicant, int64_t now_ms)
{
    enum route_level level = ROUTE_ENDPOINT;
    for (; level != ROUTE_HOST && found[level]->in_flight == 0; level--) {
        bool others_flow = answered_lately(found[level - 1], now_ms) &&
                           has_few_unknown(receivers, found[ROUTE_HOST]);
        if (works(found[level])
                ? !others_flow
                : !applicant->retry && breaker_has_failures(&found[level]->breaker, now_ms)) {
            break;
        }
    }
    return level;
}

static void rule_on_slots(const struct receivers *receivers,
                          const struct receiver *const found[ROUTE_LEVELS],
                          const struct applicant *applicant, int64_t now_ms, struct ruling *ruling)
{
    const struct receiver *host = found[ROUTE_HOST];
    uint32_t to_leave = part_to_leave(receivers, found, now_ms);
    if (applicant->route & ROUTE_FORCED) {
        to_leave = to_leave < LEAVE_IF_NEW ? to_leave : LEAVE_IF_NEW;
    } else if (applicant->trial && found[ROUTE_ENDPOINT]->in_flight == 0) {
        to_leave = to_leave < LEAVE_IF_TRIAL ? to_leave : LEAVE_IF_TRIAL;
    }
    bool shared_out = !has_share(receivers, host, applicant->backlog, now_ms) ||
                      (applicant->overdue && is_over_even_share(receivers, found, now_ms));
    ruling->hold = !host_has_slot(receivers, host, to_leave) ? HOLD_HOST_SLOTS
                   : shared_out                              ? HOLD_ALL_SLOTS
                                                             : HOLD_NONE;
    if (ruling->hold != HOLD_NONE && admission_keeps_reserve(receivers) && !ruling->in_outage) {
        ruling->held_at = ruling->lane_at = lane_for_slots(receivers, found, applicant, now_ms);
    }
    ruling->reputation = reputation_of(found[ROUTE_ENDPOINT]);
}

/* Says whether a job may go as an open breaker's probe, and else fills in the ruling. */
static bool may_probe(const struct receiver *receiver, const struct breaker *breaker,
                      const struct applicant *applicant, int64_t now_ms, struct ruling *ruling)
{
    if (now_ms < breaker->probe_at_ms) {
        ruling->hold = HOLD_BACK_OFF;
        ruling->until_ms = breaker->probe_at_ms;
    } else if (applicant->scarce && receiver->probes_in_flight > 0) {
        ruling->hold = HOLD_BRIEFLY;
        ruling->until_ms = now_ms + GIVE_WAY_MS;
    } else {
        ruling->probes |= 1U << receiver->level;
    }
    return ruling->hold == HOLD_NONE;
}

/* A part of the route that has answered since then is not among those that fail. */
static bool is_cleared(const struct receiver *const found[ROUTE_LEVELS], int below,
                       int64_t since_ms)
{
    for (int level = below + 1; level < ROUTE_LEVELS; level++) {
        if (works(found[level]) && found[level]->answered_at_ms >= since_ms) {
            return true;
        }
    }
    return false;
}

static void rule_on_breaker(const struct receiver *const found[ROUTE_LEVELS],
                            enum route_level level, const struct applicant *applicant,
                            int64_t now_ms, struct ruling *ruling)
{
    const struct receiver *receiver = found[level];
    bool open = breaker_is_open(&receiver->breaker, now_ms);
    bool ramps = !open && breaker_ramp_holds(&receiver->breaker, now_ms);
    if (!open && !ramps && !(applicant->scarce && now_ms < receiver->yields_until_ms)) {
        return;
    }
    bool distrusts = (open || ramps) && receiver->breaker.failed_passes >= FAILED_PASSES_MAX;
    if ((applicant->trial && level <= applicant->trial_level) ||
        is_cleared(found, level, distrusts ? receiver->breaker.opened_at_ms : 0)) {
        ruling->passes |= (unsigned)open << level;
        return;
    }
    if (!open) {
        ruling->hold = HOLD_BRIEFLY;
        ruling->until_ms = ramps ? receiver->breaker.ramp_until_ms : receiver->yields_until_ms;
    } else if (may_probe(receiver, &receiver->breaker, applicant, now_ms, ruling)) {
        return;
    }
    /* A part that has failed another job would block the head of the wider lane again and again. */
    ruling->held_at = ruling->lane_at = level;
    while (ruling->lane_at != ROUTE_ENDPOINT && !applicant->retry &&
           breaker_has_failures(&found[ruling->lane_at + 1]->breaker, now_ms)) {
        ruling->lane_at++;
    }
}

bool admission_excuses(const struct receiver *host, int64_t now_ms)
{
    return now_ms - host->outage.since_ms < EXCUSED_MS;
}

struct ruling admission_rule(const struct receivers *receivers, const struct applicant *applicant,
                             int64_t now_ms)
{
    const struct receiver *found[ROUTE_LEVELS];
    receivers_look_up(receivers, applicant->route, found);
    const struct receiver *host = found[ROUTE_HOST];
    bool forced = applicant->route & ROUTE_FORCED;
    struct ruling ruling = {.backlog = applicant->backlog,
                            .in_outage = breaker_is_open(&host->outage.breaker, now_ms)};
    if (ruling.in_outage && !forced) {
        ruling.skips =
            !admission_excuses(host, now_ms) && now_ms - host->outage.failed_at_ms < SKIPPING_MS;
        if (!ruling.skips) {
            may_probe(host, &host->outage.breaker, applicant, now_ms, &ruling);
        }
    }
    for (int level = ROUTE_ENDPOINT;
         level >= ROUTE_HOST && !ruling.in_outage && !forced && ruling.hold == HOLD_NONE; level--) {
        rule_on_breaker(found, (enum route_level)level, applicant, now_ms, &ruling);
    }
    if (ruling.hold == HOLD_NONE) {
        rule_on_slots(receivers, found, applicant, now_ms, &ruling);
    }
    return ruling;
}

bool admission_back_off(const struct receivers *receivers, uint64_t route,
                        const struct ruling *ruling, struct back_off *back_off)
{
    const struct receiver *found[ROUTE_LEVELS];
    receivers_look_up(receivers, route, found);
    bool held = ruling->hold == HOLD_BACK_OFF || ruling->hold == HOLD_BRIEFLY;
    for (int level = ROUTE_ENDPOINT; level >= ROUTE_HOST; level--) {
        bool applies = (ruling->probes >> level & 1) || (held && (int)ruling->held_at == level);
        if (applies && receiver_describe(found[level], back_off)) {
            return true;
        }
    }
    return false;
}

bool admission_allows_trial(const struct receiver *host, int64_t now_ms)
{
    const struct receivers *receivers = host->owner;
    return host_has_slot(receivers, host,
                         has_few_unknown(receivers, host) ? LEAVE_IF_NEW : LEAVE_IF_TRIAL) &&
           has_share(receivers, host, false, now_ms);
}
