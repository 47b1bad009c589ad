/* What a queue asks of the jobs that share a key. */
#ifndef QUEUE_JOB_KEY_LIMITS_H
#define QUEUE_JOB_KEY_LIMITS_H

#include <stdbool.h>
#include <stdint.h>

/* All zeroes asks nothing. */
struct key_limits {
    uint32_t concurrency;
    uint32_t rate_starts; /* In each rate_period_ms. */
    int64_t rate_period_ms;
    bool ordered;
};

/* The most jobs of a key that may run at once; 0 for no limit. */
static inline uint32_t key_limits_running(const struct key_limits *limits)
{
    return limits->ordered ? 1 : limits->concurrency;
}

/* The least time between two starts; 0 for no limit. */
static inline int64_t key_limits_gap_us(const struct key_limits *limits)
{
    int64_t starts = limits->rate_starts;
    return starts == 0 ? 0 : (limits->rate_period_ms * 1000 + starts - 1) / starts;
}

/* Under any limit, keys take turns. */
static inline bool key_limits_any(const struct key_limits *limits)
{
    return key_limits_running(limits) != 0 || limits->rate_starts != 0;
}

#endif
