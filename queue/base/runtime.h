/*
 * queue/base/ has what all the layers above it use: bytes, varints, heaps, clocks, timers, threads
 * and metrics.
 *
 * What the queue needs from its surroundings: clocks, randomness, timers, threads and a log. The
 * daemon hands in the real ones (queue/base/event_runtime.h), and tests hand in ones that they
 * steer. Only a task's `run` happens off the loop thread.
 */
#ifndef QUEUE_BASE_RUNTIME_H
#define QUEUE_BASE_RUNTIME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "queue/base/clock_steps.h"
#include "queue/base/metrics.h"
#include "zset/hashtable.h"

enum log_level {
    LEVEL_DEBUG,
    LEVEL_INFO,
    LEVEL_WARN,
    LEVEL_ERROR
};

/* Each lane runs its tasks in order, and none holds up another. */
enum task_lane {
    LANE_COMMIT,
    LANE_READ,
    LANE_UPKEEP,
    LANE_LOOKUP, /* For what may hang through no fault of the store's disk: names, and others'
                    files. */
    TASK_LANES
};

/* Work that may block. Its owner keeps it alive until `done`, which runs on the loop thread. */
struct task {
    void (*run)(struct task *task);
    void (*done)(struct task *task);
    struct task *next; /* For the runtime. */
};

struct timer;
typedef void timer_fn(void *context);

/* As a timer's delay: right after the current callback, ahead of all else that is ready. */
#define TIMER_NEXT INT64_MIN

struct runtime {
    int64_t (*wall_ms)(struct runtime *runtime); /* Unix time. It can step either way. */
    int64_t (*mono_ms)(struct runtime *runtime);
    uint64_t (*random)(struct runtime *runtime); /* Unpredictable. */

    /* A stopped timer. NULL when out of memory. */
    struct timer *(*timer_new)(struct runtime *runtime, timer_fn *fire, void *context);
    /* Fires once, in place of any earlier setting. With 0, after waiting I/O has had a turn. */
    void (*timer_start)(struct timer *timer, int64_t after_ms);
    void (*timer_stop)(struct timer *timer);
    void (*timer_free)(struct timer *timer); /* Accepts NULL, and may be called from `fire`. */

    void (*submit)(struct runtime *runtime, enum task_lane lane, struct task *task);
    /* Blocks until every task, those submitted meanwhile too, is done. */
    void (*finish_tasks)(struct runtime *runtime);

    /* The message may hold users' text, which the logger must escape. */
    void (*log)(struct runtime *runtime, enum log_level level, const char *message);

    enum log_level log_level; /* The least that is kept, so that others need not be worded. */

    /* For a store that has a clock of its own: wall_ms then adds the offset, and hides local steps.
     */
    bool follows_store;
    int64_t wall_offset_ms;

    struct clock_steps clock_steps;
    struct metrics metrics;
};

void runtime_logf(struct runtime *runtime, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* A table with a random seed. NULL when out of memory. */
struct hashtable *runtime_new_table(struct runtime *runtime, hashtable_key_fn *key);

#endif
