/* What this process has counted since its start. All zeroes is nothing yet. */
#ifndef QUEUE_BASE_METRICS_H
#define QUEUE_BASE_METRICS_H

#include <stdint.h>

enum attempt_outcome {
    OUTCOME_SUCCESS,
    OUTCOME_REFUSED, /* By a status other than 2xx, or by a nack. */
    OUTCOME_NO_RESPONSE,
    OUTCOME_LAPSED,
    OUTCOME_INTERRUPTED,
    OUTCOMES
};

/* Why a schedule left a run out. */
enum skip_reason {
    SKIP_OVERLAP,
    SKIP_MISSED,
    SKIP_REPEATED, /* It was made before the clock stepped back. */
    SKIP_REASONS
};

enum {
    HISTOGRAM_BOUNDS = 18,
    WINDOW_STEPS_MAX = 300
};

/* The stretches of the past for which attempts are counted step by step. */
enum window {
    WINDOW_MINUTES,
    WINDOW_HOUR,
    WINDOW_DAY,
    WINDOWS
};

extern const struct window_shape {
    int64_t step_ms;
    int64_t steps;
} window_shapes[WINDOWS];

extern const int64_t histogram_bounds_us[HISTOGRAM_BOUNDS];

struct histogram {
    uint64_t counts[HISTOGRAM_BOUNDS + 1]; /* Each up to its bound, and above the one before. */
    double sum_s;
};

struct window_step {
    int64_t number; /* The monotonic time of its start, in steps. */
    uint32_t succeeded;
    uint32_t failed;
    int64_t worst_lateness_ms;
};

struct metrics {
    uint64_t attempts[OUTCOMES];
    uint64_t skipped_runs[SKIP_REASONS];
    uint64_t stalled_schedules; /* Due at the last look, and unable to run. */
    struct histogram lateness;
    struct histogram delivery;
    struct histogram sync;
    struct window_step recent[WINDOWS][WINDOW_STEPS_MAX]; /* Rings. */
};

void histogram_add(struct histogram *histogram, int64_t us);

/* The real monotonic clock, finer than the runtime's. Any thread. */
int64_t metrics_stopwatch_us(void);

void metrics_note_start(struct metrics *metrics, int64_t mono_ms, int64_t lateness_ms);
void metrics_note_end(struct metrics *metrics, int64_t mono_ms, enum attempt_outcome outcome,
                      int64_t duration_ms);
struct window_step metrics_step(const struct metrics *metrics, enum window window, int64_t number);

#endif
