#include "queue/base/metrics.h"

#include <time.h>

const int64_t histogram_bounds_us[HISTOGRAM_BOUNDS] = {
    250,    500,    1000,    2500,    5000,    10000,    25000,    50000,    100000,
    250000, 500000, 1000000, 2500000, 5000000, 10000000, 30000000, 60000000, 600000000,
};

const struct window_shape window_shapes[WINDOWS] = {
    [WINDOW_MINUTES] = {1000, WINDOW_STEPS_MAX},
    [WINDOW_HOUR] = {60000, 60},
    [WINDOW_DAY] = {900000, 96},
};

void histogram_add(struct histogram *histogram, int64_t us)
{
    int bucket = 0;
    while (bucket < HISTOGRAM_BOUNDS && us > histogram_bounds_us[bucket]) {
        bucket++;
    }
    histogram->counts[bucket]++;
    histogram->sum_s += us > 0 ? (double)us / 1e6 : 0;
}

int64_t metrics_stopwatch_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

struct window_step metrics_step(const struct metrics *metrics, enum window window, int64_t number)
{
    const struct window_step *step = &metrics->recent[window][(uint64_t)number % WINDOW_STEPS_MAX];
    return step->number == number ? *step : (struct window_step){number};
}

static struct window_step *present_step(struct metrics *metrics, enum window window,
                                        int64_t mono_ms)
{
    int64_t number = mono_ms / window_shapes[window].step_ms;
    struct window_step *step = &metrics->recent[window][number % WINDOW_STEPS_MAX];
    *step = metrics_step(metrics, window, number);
    return step;
}

void metrics_note_start(struct metrics *metrics, int64_t mono_ms, int64_t lateness_ms)
{
    for (enum window window = 0; window < WINDOWS; window++) {
        int64_t *worst_ms = &present_step(metrics, window, mono_ms)->worst_lateness_ms;
        *worst_ms = lateness_ms > *worst_ms ? lateness_ms : *worst_ms;
    }
    histogram_add(&metrics->lateness, lateness_ms * 1000);
}

void metrics_note_end(struct metrics *metrics, int64_t mono_ms, enum attempt_outcome outcome,
                      int64_t duration_ms)
{
    metrics->attempts[outcome]++;
    if (outcome == OUTCOME_INTERRUPTED) {
        return;
    }
    for (enum window window = 0; window < WINDOWS; window++) {
        struct window_step *step = present_step(metrics, window, mono_ms);
        ++*(outcome == OUTCOME_SUCCESS ? &step->succeeded : &step->failed);
    }
    histogram_add(&metrics->delivery, duration_ms * 1000);
}
