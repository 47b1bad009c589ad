/*
 * One skip list, in which all scores are 0 and a member is
 *     place, lane or key, rank of the priority, turn, move
 * with big-endian numbers.
 */
#include "queue/store/embedded/index/lineup.h"

#include <endian.h>
#include <string.h>

enum {
    GROUP_SIZE = 1 + 8,
    RANKED_SIZE = GROUP_SIZE + 1,
    MEMBER_SIZE = RANKED_SIZE + 8 + 8
};

static void write_number(char *at, uint64_t number)
{
    uint64_t big = htobe64(number);
    memcpy(at, &big, sizeof big);
}

static void write_start(char *member, enum flow_place place, uint64_t group, int rank)
{
    member[0] = (char)place;
    write_number(member + 1, group);
    member[GROUP_SIZE] = (char)rank;
}

struct flow *lineup_new_flow(uint64_t random)
{
    static const char member[MEMBER_SIZE];
    struct skipnode *node = skipnode_new(member, sizeof member, sizeof(struct flow), random);
    if (node == NULL) {
        return NULL;
    }
    struct flow *flow = skipnode_extra(node);
    flow->node = node;
    return flow;
}

void lineup_move(struct flow *flow, enum flow_place place, int64_t turn_ms, uint64_t move)
{
    struct key *key = flow->name.key;
    if (flow->place != FLOW_OFF) {
        skiplist_unlink(key->owner->lineup, flow->node);
    }
    key->flows_held += (place == FLOW_HELD) - (flow->place == FLOW_HELD);
    flow->place = place;
    flow->turn_ms = turn_ms;
    if (place == FLOW_OFF) {
        return;
    }
    size_t size;
    char *member = skipnode_member(flow->node, &size);
    uint64_t group = place == FLOW_HELD     ? (uintptr_t)key
                     : place == FLOW_PARKED ? flow->name.lane
                                            : 0;
    write_start(member, place, group, job_priority_rank((int)flow->name.priority));
    write_number(member + RANKED_SIZE, (uint64_t)turn_ms);
    write_number(member + RANKED_SIZE + 8, move);
    skiplist_link(key->owner->lineup, flow->node, 0);
}

static struct flow *flow_in_group(const struct skipnode *node, const char *start)
{
    size_t size;
    return node != NULL && memcmp(skipnode_member(node, &size), start, GROUP_SIZE) == 0
               ? skipnode_extra(node)
               : NULL;
}

static struct flow *seek(const struct skiplist *lineup, enum flow_place place, uint64_t group,
                         int rank)
{
    char start[RANKED_SIZE];
    write_start(start, place, group, rank);
    return flow_in_group(skiplist_seek(lineup, 0, start, sizeof start, NULL), start);
}

struct flow *lineup_first(const struct queue_keys *owner, uint64_t lane, int64_t now_ms)
{
    struct flow *soonest = NULL;
    for (int rank = 0; owner->lineup != NULL;) {
        struct flow *flow =
            seek(owner->lineup, lane != 0 ? FLOW_PARKED : FLOW_UNPARKED, lane, rank);
        if (flow == NULL || flow->turn_ms <= now_ms) {
            return flow != NULL ? flow : soonest;
        }
        soonest = soonest == NULL || flow->turn_ms < soonest->turn_ms ? flow : soonest;
        rank = job_priority_rank((int)flow->name.priority) + 1;
    }
    return NULL;
}

struct flow *lineup_last(const struct queue_keys *owner, uint64_t lane)
{
    if (owner->lineup == NULL) {
        return NULL;
    }
    char end[RANKED_SIZE];
    write_start(end, FLOW_PARKED, lane, JOB_RANK_NOT_DUE);
    struct skipnode *after = skiplist_seek(owner->lineup, 0, end, sizeof end, NULL);
    return flow_in_group(after != NULL ? skipnode_prev(after) : skiplist_last(owner->lineup), end);
}

struct flow *lineup_first_held(const struct key *key)
{
    return key->flows_held > 0 ? seek(key->owner->lineup, FLOW_HELD, (uintptr_t)key, 0) : NULL;
}
