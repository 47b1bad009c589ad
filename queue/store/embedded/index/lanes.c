#include "queue/store/embedded/index/lanes.h"

#include <assert.h>
#include <stdlib.h>

#include "queue/base/heap.h"

/* It exists only while it has jobs. */
struct lane {
    struct lane_name {
        const struct lanes *owner;
        uint64_t id;
    } name;
    struct heap jobs;
};

static uint32_t *job_slot(void *job)
{
    return &entry_of(job)->details->lane_slot;
}

static bool job_first(const void *a, const void *b)
{
    return entry_sorts_first(a, b);
}

static const void *lane_key(const void *lane, size_t *size)
{
    *size = sizeof(struct lane_name);
    return &((const struct lane *)lane)->name;
}

struct hashtable *lanes_new_table(struct runtime *runtime)
{
    return runtime_new_table(runtime, lane_key);
}

static void free_lane(void *lane)
{
    heap_release(&((struct lane *)lane)->jobs);
    free(lane);
}

void lanes_free_table(struct hashtable *table)
{
    hashtable_free(table, free_lane);
}

static struct lane *find_lane(const struct lanes *lanes, uint64_t id)
{
    struct lane_name name = {lanes, id};
    return lanes->count > 0 ? hashtable_find(lanes->table, &name, sizeof name) : NULL;
}

static struct lane *add_lane(struct lanes *lanes, uint64_t id)
{
    static const struct heap_kind by_time = {job_slot, job_first};
    struct lane *lane = malloc(sizeof *lane);
    if (lane == NULL) {
        return NULL;
    }
    *lane = (struct lane){{lanes, id}, {.kind = &by_time}};
    if (!heap_reserve(&lane->jobs) || !hashtable_add(lanes->table, lane)) {
        free_lane(lane);
        return NULL;
    }
    lanes->count++;
    return lane;
}

enum lane_kind lanes_kind_of(const struct skipnode *job)
{
    return entry_details(job).lane_slot != 0 ? (enum lane_kind)entry_details(job).lane_kind
                                             : LANE_UNSORTED;
}

static void leave_lane(struct lanes *lanes, struct skipnode *job)
{
    if (entry_details(job).lane_slot == 0) {
        return;
    }
    struct lane *lane = find_lane(lanes, route_lane(entry_details(job).route, lanes_kind_of(job)));
    assert(lane != NULL);
    heap_remove(&lane->jobs, job);
    if (lane->jobs.count == 0) {
        free_lane(hashtable_remove(lanes->table, &lane->name, sizeof lane->name));
        lanes->count--;
    }
}

bool lanes_park(struct lanes *lanes, struct skipnode *job, enum lane_kind kind)
{
    uint64_t id = route_lane(entry_details(job).route, kind);
    if (!entry_add_details(lanes->details, job)) {
        return false;
    }
    struct lane *lane = find_lane(lanes, id);
    lane = lane != NULL ? lane : add_lane(lanes, id);
    if (lane == NULL || !heap_reserve(&lane->jobs)) {
        return false;
    }
    leave_lane(lanes, job);
    entry_of(job)->details->lane_kind = (uint8_t)kind;
    heap_set(&lane->jobs, job, entry_time(job));
    return true;
}

void lanes_enter(struct lanes *lanes, struct skipnode *job)
{
    if (lanes->frontier != NULL && entry_sorts_first(lanes->frontier, job)) {
        return;
    }
    /* Moving the frontier back is always right, and only slow if parked jobs lie between. */
    if (skipnode_next(job) == lanes->frontier || !lanes_park(lanes, job, LANE_UNSORTED)) {
        lanes->frontier = job;
    }
}

void lanes_leave(struct lanes *lanes, struct skipnode *job)
{
    if (lanes->frontier == job) {
        lanes->frontier = skipnode_next(job);
    }
    leave_lane(lanes, job);
}

struct skipnode *lanes_oldest(struct lanes *lanes, uint64_t lane)
{
    const struct lane *found = find_lane(lanes, lane);
    struct skipnode *oldest = found != NULL ? found->jobs.cells[0].item : NULL;
    if (lane != 0) {
        return oldest;
    }
    while (lanes->frontier != NULL && entry_details(lanes->frontier).lane_slot != 0) {
        lanes->frontier = skipnode_next(lanes->frontier);
    }
    return oldest != NULL && (lanes->frontier == NULL || entry_sorts_first(oldest, lanes->frontier))
               ? oldest
               : lanes->frontier;
}

void lanes_step_over(struct lanes *lanes)
{
    lanes->frontier = skipnode_next(lanes->frontier);
}

struct skipnode *lanes_newest(const struct lanes *lanes, uint64_t lane)
{
    const struct lane *found = find_lane(lanes, lane);
    return found != NULL ? heap_greatest(&found->jobs) : NULL;
}
