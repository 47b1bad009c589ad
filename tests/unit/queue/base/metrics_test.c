#include "queue/base/metrics.h"

#include <stdbool.h>

#include "tests/unit/support/suite.h"

enum {
    EVERY_MS = 500,
    HISTORY_MS = 5 * 86400 * 1000 /* Every ring goes round. */
};

static struct metrics metrics;

static struct window_step total(enum window window, int64_t now_ms)
{
    struct window_step sum = {0};
    for (int64_t back = 0; back < window_shapes[window].steps; back++) {
        struct window_step step =
            metrics_step(&metrics, window, now_ms / window_shapes[window].step_ms - back);
        sum.succeeded += step.succeeded;
        sum.failed += step.failed;
        sum.worst_lateness_ms += step.worst_lateness_ms;
    }
    return sum;
}

START_TEST(a_window_holds_its_own_length_of_the_past)
{
    static const int64_t lengths_ms[WINDOWS] = {300000, 3600000, 86400000};
    enum window window = (enum window)_i;
    metrics = (struct metrics){0};
    for (int64_t at_ms = 0; at_ms < HISTORY_MS; at_ms += EVERY_MS) {
        bool succeeds = at_ms % 1000 == 0;
        metrics_note_start(&metrics, at_ms, succeeds ? 7 : 3);
        metrics_note_end(&metrics, at_ms, succeeds ? OUTCOME_SUCCESS : OUTCOME_REFUSED, 1);
        metrics_note_end(&metrics, at_ms, OUTCOME_INTERRUPTED, 1);
    }
    struct window_step busy = total(window, HISTORY_MS - 1);
    ck_assert_int_eq(busy.succeeded, lengths_ms[window] / 1000);
    ck_assert_int_eq(busy.failed, lengths_ms[window] / 1000);
    ck_assert_int_eq(busy.worst_lateness_ms, 7 * window_shapes[window].steps);

    int64_t half_idle_ms = HISTORY_MS - 1 + lengths_ms[window] / 2;
    ck_assert_int_eq(total(window, half_idle_ms).succeeded, busy.succeeded / 2);
    ck_assert_int_eq(total(window, HISTORY_MS - 1 + lengths_ms[window]).succeeded, 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_window_holds_its_own_length_of_the_past, 0, WINDOWS);
}
