#include "queue/calendar/plan.h"

#include "queue/base/clock_steps.h"

enum {
    MISSED_AFTER_MS = 60 * 1000,
    /* More than any change of a zone's offset. A clock that steps further has been corrected. */
    SHIFT_MAX_MS = 3 * 3600 * 1000
};

static int64_t local_ms(const struct timing *timing, int64_t run_ms)
{
    bool local = timing->zone != NULL && cron_has_fixed_hours(&timing->cron) && run_ms != INT64_MAX;
    return local ? run_ms + zone_offset_s(timing->zone, run_ms / 1000) * INT64_C(1000) : 0;
}

static void set_next(struct schedule *schedule, const struct timing *timing, int64_t run_ms)
{
    schedule->next_run_ms = run_ms;
    schedule->put_off_ms = timing_jitter_ms(timing, run_ms);
    schedule->next_local_ms = local_ms(timing, run_ms);
}

/* Within SHIFT_MAX_MS; or else the first after the moment. Of two as near, the later one. */
static int64_t nearest_run(const struct timing *timing, int64_t at_ms)
{
    int64_t after_ms = timing_next_ms(timing, at_ms - 1);
    int64_t reach_ms = after_ms - at_ms < SHIFT_MAX_MS ? after_ms - at_ms : SHIFT_MAX_MS;
    int64_t before_ms = reach_ms > 0 ? timing_next_ms(timing, at_ms - reach_ms) : after_ms;
    return before_ms < at_ms ? timing_last_ms(timing, before_ms, at_ms) : after_ms;
}

/* The run at 09:00 stays the run at 09:00 of its day, whenever the zone now says that is. */
static bool follow_zone(struct schedule *schedule, const struct timing *timing)
{
    int64_t stored_ms = schedule->next_run_ms;
    if (timing->zone == NULL || stored_ms == INT64_MAX) {
        return false;
    }
    bool shifted =
        schedule->next_local_ms != 0 && schedule->next_local_ms != local_ms(timing, stored_ms);
    int64_t run_ms = nearest_run(
        timing, shifted ? zone_to_unix_ms(timing->zone, schedule->next_local_ms) : stored_ms);
    int64_t put_off_ms = schedule->put_off_ms;
    set_next(schedule, timing, run_ms);
    schedule->put_off_ms = run_ms == stored_ms ? put_off_ms : schedule->put_off_ms;
    return run_ms != stored_ms;
}

/* The runs of `every` count from when it was set. If that now lies ahead, it goes back whole
 * periods. */
static int64_t every_from_by(const struct schedule *schedule, int64_t now_ms)
{
    int64_t ahead_ms = schedule->every_from_ms - now_ms;
    return schedule->every_ms > 0 && ahead_ms >= CLOCK_STEP_LEAST_MS
               ? now_ms - schedule->every_ms + ahead_ms % schedule->every_ms
               : schedule->every_from_ms;
}

/*
 * After a small step back over runs that were made, the schedule waits for the clock. After a step
 * back to before them, or a large one, it goes on from the new time.
 */
static bool follow_clock(struct schedule *schedule, struct timing *timing, int64_t now_ms)
{
    struct timing rewound = *timing;
    rewound.every_from_ms =
        schedule->start_ms == 0 ? every_from_by(schedule, now_ms) : timing->every_from_ms;
    int64_t run_ms = timing_next_ms(&rewound, now_ms);
    bool before_made = run_ms < schedule->unbroken_from_ms &&
                       now_ms + CLOCK_STEP_LEAST_MS < schedule->unbroken_from_ms;
    if (run_ms >= schedule->next_run_ms ||
        (!before_made &&
         timing_next_ms(&rewound, now_ms + SHIFT_MAX_MS) >= schedule->next_run_ms)) {
        return false;
    }
    *timing = rewound;
    schedule->every_from_ms = every_from_by(schedule, now_ms);
    schedule->rewound_from_ms = schedule->next_run_ms;
    schedule->unbroken_from_ms = now_ms;
    set_next(schedule, timing, run_ms);
    return true;
}

enum plan_correction plan_check(struct schedule *schedule, struct timing *timing, int64_t now_ms)
{
    if (schedule->paused) {
        return PLAN_AS_STORED;
    }
    bool shifted = follow_zone(schedule, timing);
    return follow_clock(schedule, timing, now_ms) ? PLAN_CLOCK_WENT_BACK
           : shifted                              ? PLAN_ZONE_CHANGED
                                                  : PLAN_AS_STORED;
}

static bool same_rule(const struct schedule *a, const struct schedule *b)
{
    return a->every_ms == b->every_ms && slice_equal(a->cron, b->cron) &&
           (a->every_ms != 0 || slice_equal(a->zone, b->zone));
}

static void keep_history(const struct schedule *stored, struct schedule *wanted)
{
    wanted->created_at_ms = stored->created_at_ms;
    wanted->every_from_ms = stored->every_from_ms;
    wanted->last_run_ms = stored->last_run_ms;
    wanted->previous_run_ms = stored->previous_run_ms;
    wanted->skipped_runs = stored->skipped_runs;
    wanted->skips_in_a_row = stored->skips_in_a_row;
    wanted->next_run_ms = stored->next_run_ms;
    wanted->next_local_ms = stored->next_local_ms;
    wanted->unbroken_from_ms = stored->unbroken_from_ms;
    wanted->rewound_from_ms = stored->rewound_from_ms;
}

/* Less jitter makes a run that is being put off due now. It must not make it a missed one. */
static int64_t kept_put_off_ms(const struct schedule *stored, const struct timing *timing,
                               int64_t now_ms)
{
    int64_t put_off_ms = timing_jitter_ms(timing, stored->next_run_ms);
    int64_t waited_ms = (now_ms < timing->last_ms ? now_ms : timing->last_ms) - stored->next_run_ms;
    waited_ms = waited_ms < stored->put_off_ms ? waited_ms : stored->put_off_ms;
    return put_off_ms > waited_ms ? put_off_ms : waited_ms;
}

/* A run whose jitter puts it after the end of a pause has not passed during it. */
static int64_t first_after_pause(const struct schedule *stored, const struct timing *timing,
                                 int64_t now_ms)
{
    int64_t from_ms = now_ms - timing->jitter_ms;
    from_ms = from_ms > stored->created_at_ms ? from_ms : stored->created_at_ms;
    int64_t run_ms = timing_last_ms(timing, timing_next_ms(timing, from_ms), now_ms);
    return run_ms <= now_ms && run_ms + timing_jitter_ms(timing, run_ms) > now_ms
               ? run_ms
               : timing_next_ms(timing, now_ms);
}

/* Setting the same times again, as each deploy may, neither moves a run nor drops one. */
bool plan_change(const struct schedule *stored, struct schedule *wanted, int64_t now_ms)
{
    bool same = stored != NULL && same_rule(stored, wanted);
    keep_history(stored != NULL ? stored : &(struct schedule){.created_at_ms = now_ms}, wanted);
    wanted->every_from_ms = same ? stored->every_from_ms : now_ms;
    if (wanted->paused) {
        wanted->next_run_ms = INT64_MAX;
        return true;
    }
    bool goes_on = same && !stored->paused;
    bool keeps_next = goes_on && stored->start_ms == wanted->start_ms &&
                      stored->next_run_ms != INT64_MAX &&
                      (wanted->end_ms == 0 || stored->next_run_ms <= wanted->end_ms);
    wanted->every_from_ms = keeps_next ? wanted->every_from_ms : every_from_by(wanted, now_ms);
    struct timing timing;
    if (!timing_open(&timing, wanted)) {
        return false;
    }
    if (keeps_next) {
        wanted->put_off_ms = kept_put_off_ms(stored, &timing, now_ms);
    } else if (same && stored->paused) {
        set_next(wanted, &timing, first_after_pause(stored, &timing, now_ms));
        wanted->unbroken_from_ms = now_ms;
    } else {
        bool overdue = goes_on && stored->next_run_ms <= now_ms;
        set_next(wanted, &timing,
                 timing_next_ms(&timing, overdue ? stored->next_run_ms - 1 : now_ms));
        wanted->unbroken_from_ms = now_ms;
    }
    plan_check(wanted, &timing, now_ms);
    return true;
}

bool plan_is_due(const struct schedule *schedule, int64_t now_ms)
{
    return schedule->next_run_ms <= now_ms - schedule->put_off_ms;
}

/* The last run that was due by a moment, or else the next run. */
static int64_t last_due(const struct schedule *schedule, const struct timing *timing, int64_t by_ms)
{
    int64_t run_ms = timing_last_ms(timing, schedule->next_run_ms, by_ms);
    return run_ms + timing_jitter_ms(timing, run_ms) <= by_ms
               ? run_ms
               : timing_last_ms(timing, schedule->next_run_ms, run_ms - 1);
}

struct due_run plan_advance(struct schedule *schedule, const struct timing *timing, int64_t now_ms,
                            int64_t up_since_ms)
{
    int64_t missed_by_ms =
        plan_is_due(schedule, now_ms - MISSED_AFTER_MS - 1) ? now_ms : up_since_ms - 1;
    struct due_run run = {schedule->next_run_ms, schedule->next_run_ms + schedule->put_off_ms};
    bool missed = plan_is_due(schedule, missed_by_ms);
    if (missed) {
        run.run_ms = last_due(schedule, timing, missed_by_ms);
        run.due_ms = run.run_ms + timing_jitter_ms(timing, run.run_ms);
        run.missed = timing_count(timing, schedule->next_run_ms, run.run_ms);
    }
    set_next(schedule, timing, timing_next_ms(timing, run.run_ms));
    if (missed && schedule->next_run_ms == schedule->rewound_from_ms) {
        /* The clock is back where it was before it stepped back, so nothing was missed. */
        schedule->unbroken_from_ms = run.run_ms + 1;
        return (struct due_run){0};
    }
    if (missed && (schedule->skips_missed || now_ms > timing->last_ms)) {
        schedule->unbroken_from_ms = run.run_ms + 1;
        return (struct due_run){.missed = run.missed + 1};
    }
    schedule->unbroken_from_ms = run.missed > 0 ? run.run_ms : schedule->unbroken_from_ms;
    return run;
}

/* Runs from before a schedule was imported count as missed. */
bool plan_import(struct schedule *imported, int64_t now_ms)
{
    struct timing timing;
    if (!timing_open(&timing, imported)) {
        return false;
    }
    imported->put_off_ms = timing_jitter_ms(&timing, imported->next_run_ms);
    plan_check(imported, &timing, now_ms);
    if (plan_is_due(imported, now_ms)) {
        struct due_run run = plan_advance(imported, &timing, now_ms, now_ms + 1);
        imported->skipped_runs += run.missed;
        if (run.run_ms != 0) {
            set_next(imported, &timing, run.run_ms);
        }
    }
    return true;
}
