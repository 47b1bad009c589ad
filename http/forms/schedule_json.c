#include "http/forms/schedule_json.h"

#include <ctype.h>

#include "http/forms/datetime.h"
#include "http/forms/duration.h"
#include "http/forms/exported.h"
#include "http/forms/names.h"
#include "http/forms/spec_input.h"
#include "http/json/scan.h"
#include "http/json/write.h"
#include "queue/calendar/timing.h"

static const char *const names[] = {
    "cron",       "every",        "timezone",    "jitter",       "start_at",  "end_at",
    "missed",     "overlap",      "paused",      "job",          "name",      "created_at",
    "every_from", "last_run_at",  "next_run_at", "skipped_runs", "next_runs", "last_job_id",
    "last_state", "last_failure", "warnings",    "type"};
enum {
    CRON,
    EVERY,
    TIMEZONE,
    JITTER,
    START_AT,
    END_AT,
    MISSED,
    OVERLAP,
    PAUSED,
    JOB,
    NAME,
    CREATED_AT,
    EVERY_FROM,
    LAST_RUN_AT,
    NEXT_RUN_AT,
    SKIPPED_RUNS,
};

enum {
    RUNS_SHOWN = 5
};

/* The default comes first. */
static const char *const missed_choices[] = {"once", "skip"};
static const char *const overlap_choices[] = {"skip", "allow", "replace"};

static bool check_every(struct input *input, const char *field, int64_t every_ms)
{
    return every_ms >= SCHEDULE_EVERY_MIN_MS ||
           input_check(input, field, "it must be 100ms or more");
}

static bool read_cron_zone(struct input *input, struct slice name, const struct zone **zone)
{
    const struct zone *named = zone_find(name);
    if (named == NULL) {
        return problem_in_field(
            input->problem, "cron",
            "its zone \"%.*s\" is no IANA name in this machine's tzdata, such as "
            "Europe/Paris",
            name.size < 64 ? (int)name.size : 64, name.data);
    }
    if (*zone != NULL && *zone != named) {
        return problem_in_field(input->problem, "cron",
                                "it names the zone %s, and `timezone` names %s; give only one",
                                zone_name(named), zone_name(*zone));
    }
    *zone = named;
    return true;
}

/* A zone or an interval in the expression goes to the field that is made for it. */
static bool read_cron(struct input *input, struct slice value, const struct zone **zone,
                      struct schedule *schedule)
{
    if (!input_string(input, value, "cron", &value)) {
        return false;
    }
    struct cron_parts parts = cron_split(value);
    struct cron cron;
    char cause[CRON_CAUSE_SIZE];
    schedule->cron = parts.expression;
    if (parts.zone.size > 0 && !read_cron_zone(input, parts.zone, zone)) {
        return false;
    }
    return parts.every.size > 0
               ? input_check(input, "cron", duration_parse(parts.every, &schedule->every_ms)) &&
                     check_every(input, "cron", schedule->every_ms)
               : cron_parse(schedule->cron, &cron, cause) || input_check(input, "cron", cause);
}

static bool read_rule(struct input *input, const struct slice *values, struct schedule *schedule)
{
    int chosen;
    const struct zone *zone = NULL;
    if (!spec_input_choose(input, values, names, EVERY + 1, &chosen) ||
        !spec_input_zone(input, values[TIMEZONE], &zone)) {
        return false;
    }
    if (chosen == EVERY || values[CRON].size > 0) {
        schedule->cron = (struct slice){0};
    }
    if (chosen == CRON || values[EVERY].size > 0) {
        schedule->every_ms = 0;
    }
    if (chosen == EVERY ? !field_time(values[EVERY], "every", duration_parse, &schedule->every_ms,
                                      input->problem) ||
                              !check_every(input, "every", schedule->every_ms)
                        : chosen == CRON && !read_cron(input, values[CRON], &zone, schedule)) {
        return false;
    }
    if (zone != NULL || values[TIMEZONE].size > 0 || schedule->zone.size == 0) {
        schedule->zone = slice_of(zone != NULL ? zone_name(zone) : "UTC");
    }
    return schedule->cron.size > 0 || schedule->every_ms > 0 ||
           input_check(input, "cron", "it is required, or else every");
}

/* A time without an offset is in the schedule's zone. */
static bool read_bound(struct input *input, const struct slice *values, int field,
                       struct slice zone, int64_t *ms)
{
    struct slice value = values[field];
    *ms = value.size > 0 ? 0 : *ms;
    return !field_given(value) ||
           ((value.data[0] != '"' || input_string(input, value, names[field], &value)) &&
            input_check(input, names[field], datetime_parse_in(value, zone_find(zone), ms)) &&
            (*ms < SCHEDULE_NEVER_MS ||
             input_check(input, names[field], "it must be before the year 10000")));
}

static bool read_times(struct input *input, const struct slice *values, struct schedule *schedule)
{
    schedule->jitter_ms = values[JITTER].size > 0 ? 0 : schedule->jitter_ms;
    return read_rule(input, values, schedule) &&
           field_time(values[JITTER], "jitter", duration_parse, &schedule->jitter_ms,
                      input->problem) &&
           read_bound(input, values, START_AT, schedule->zone, &schedule->start_ms) &&
           read_bound(input, values, END_AT, schedule->zone, &schedule->end_ms) &&
           (schedule->end_ms == 0 || schedule->end_ms >= schedule->start_ms ||
            input_check(input, "end_at", "it must not be before start_at"));
}

static bool read_policies(struct input *input, const struct slice *values,
                          struct schedule *schedule)
{
    size_t missed = values[MISSED].size == 0 && schedule->skips_missed;
    size_t overlap = values[OVERLAP].size == 0 ? schedule->overlap : OVERLAP_SKIP;
    schedule->paused &= values[PAUSED].size == 0;
    bool valid = field_choice(values[MISSED], "missed", missed_choices, COUNT_OF(missed_choices),
                              &missed, input->problem) &&
                 field_choice(values[OVERLAP], "overlap", overlap_choices,
                              COUNT_OF(overlap_choices), &overlap, input->problem) &&
                 field_bool(values[PAUSED], "paused", &schedule->paused, input->problem);
    schedule->skips_missed = missed == 1;
    schedule->overlap = (enum overlap)overlap;
    return valid;
}

static bool read_job(struct input *input, struct slice json, bool exported, size_t max_payload,
                     struct schedule *schedule)
{
    static const char *const parts[] = {SPEC_FIELDS, "id",       "delay",       "delay_ms",
                                        "run_at",    "timezone", "on_conflict", "payload_text"};
    const size_t last = COUNT_OF(parts) - 1;
    struct slice values[COUNT_OF(parts)] = {0};
    struct job job = {0};
    if (!fields_read(json, "job", parts, last + exported, values, input->problem)) {
        return false;
    }
    for (size_t i = SPEC_FIELD_COUNT; i < last; i++) {
        if (field_given(values[i])) {
            input_check(input, parts[i],
                        "the schedule gives each job its id and time; leave it out");
            return problem_nest(input->problem, "job");
        }
    }
    if (!(exported ? exported_read_spec(input, values, values[last], max_payload, &job)
                   : spec_input_read(input, values, (struct spec_limits){max_payload}, &job))) {
        return problem_nest(input->problem, "job");
    }
    schedule->queue = job.queue;
    schedule->spec = job.spec;
    return true;
}

static bool read_past(struct input *input, const struct slice *values, struct schedule *schedule)
{
    int64_t *times[] = {&schedule->created_at_ms, &schedule->every_from_ms, &schedule->last_run_ms,
                        &schedule->next_run_ms};
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        if (!field_time(values[CREATED_AT + i], names[CREATED_AT + i], datetime_parse, times[i],
                        input->problem)) {
            return false;
        }
    }
    bool ended =
        schedule->end_ms != 0 && schedule->created_at_ms != 0 && schedule->next_run_ms == 0;
    schedule->next_run_ms = schedule->paused || ended ? INT64_MAX : schedule->next_run_ms;
    struct slice digits = field_given(values[SKIPPED_RUNS]) ? values[SKIPPED_RUNS] : SLICE("");
    for (size_t i = 0; i < digits.size; i++) {
        if (!isdigit((unsigned char)digits.data[i]) || i >= 18) {
            return input_check(input, "skipped_runs", "it must be a whole number");
        }
        schedule->skipped_runs = schedule->skipped_runs * 10 + (uint64_t)(digits.data[i] - '0');
    }
    return input_check(input, "name", schedule->name.size > 0 ? NULL : "it is missing");
}

bool schedule_json_read(struct input *input, struct slice json, enum schedule_source source,
                        size_t max_payload, struct schedule *schedule)
{
    struct slice values[COUNT_OF(names)] = {0};
    if (source != SCHEDULE_PATCH) {
        *schedule = (struct schedule){0};
    }
    return fields_read(json, NULL, names, COUNT_OF(names), values, input->problem) &&
           read_times(input, values, schedule) && read_policies(input, values, schedule) &&
           (!field_given(values[NAME]) ||
            (input_string(input, values[NAME], "name", &schedule->name) &&
             name_check_schedule(schedule->name, "name", input->problem))) &&
           (field_given(values[JOB])
                ? read_job(input, values[JOB], source == SCHEDULE_EXPORTED, max_payload, schedule)
                : (source == SCHEDULE_PATCH && values[JOB].size == 0) ||
                      input_check(input, "job", "it is required: the job to create at each run")) &&
           (source != SCHEDULE_EXPORTED || read_past(input, values, schedule));
}

static void write_warnings(struct buffer *out, const struct schedule *schedule,
                           const struct timing *timing)
{
    json_put_raw(out, "warnings", SLICE("["));
    if (timing == NULL) {
        json_put_string(out, NULL,
                        SLICE("this machine's tzdata lacks its time zone, so it cannot run"));
    } else if (timing->cron.may_be_quartz) {
        json_put_string(
            out, NULL,
            SLICE("its days of the week are read as in crontab, where 1 is Monday, but "
                  "Quartz, which also has `?`, counts Sunday as 1; write day names, such "
                  "as MON-FRI"));
    }
    if (!schedule->paused && schedule->next_run_ms == INT64_MAX) {
        json_put_string(out, NULL, SLICE("it has no run left before its end_at"));
    }
    json_close(out, "]");
}

static void write_runs(struct buffer *out, const struct schedule *schedule, int64_t after_ms)
{
    json_put_raw(out, "last_job_id", schedule->last_run_ms != 0 ? SLICE("\"") : SLICE("null"));
    if (schedule->last_run_ms != 0) {
        schedule_job_id(schedule, schedule->last_run_ms, out);
        json_close(out, "\"");
    }
    struct timing timing;
    bool known = timing_open(&timing, schedule);
    json_put_raw(out, "next_runs", SLICE("["));
    for (int i = 0;
         known && i < RUNS_SHOWN && (after_ms = timing_next_ms(&timing, after_ms)) != INT64_MAX;
         i++) {
        json_put_time(out, NULL, after_ms + timing_jitter_ms(&timing, after_ms));
    }
    json_close(out, "]");
    write_warnings(out, schedule, known ? &timing : NULL);
}

/* An export has only those that are set, so that an older release can read most schedules. */
static void write_additions(struct buffer *out, const struct schedule *schedule, bool all)
{
    if (all || schedule->jitter_ms != 0) {
        json_put_duration(out, "jitter", schedule->jitter_ms);
    }
    if (all || schedule->start_ms != 0) {
        json_put_time(out, "start_at", schedule->start_ms);
    }
    if (all || schedule->end_ms != 0) {
        json_put_time(out, "end_at", schedule->end_ms);
    }
    if (all || schedule->skipped_runs != 0) {
        json_put_number(out, "skipped_runs", schedule->skipped_runs);
    }
}

void schedule_json_write(struct buffer *out, const struct schedule *schedule, enum job_view view,
                         int64_t after_ms)
{
    json_put_string(out, "name", schedule->name);
    if (schedule->cron.size > 0) {
        json_put_string(out, "cron", schedule->cron);
    } else {
        json_put_raw(out, "cron", SLICE("null"));
    }
    json_put_duration(out, "every", schedule->every_ms);
    json_put_string(out, "timezone", schedule->zone);
    write_additions(out, schedule, view != VIEW_EXPORT);
    json_put_string(out, "missed", slice_of(missed_choices[schedule->skips_missed]));
    json_put_string(out, "overlap", slice_of(overlap_choices[schedule->overlap]));
    json_put_bool(out, "paused", schedule->paused);
    json_put_raw(out, "job", SLICE("{"));
    job_output_spec(out, schedule->queue, &schedule->spec, view);
    json_close(out, "}");
    json_put_time(out, "created_at", schedule->created_at_ms);
    json_put_time(out, "last_run_at", schedule->last_run_ms);
    if (view == VIEW_EXPORT) {
        json_put_time(out, "every_from", schedule->every_from_ms);
        json_put_time(out, "next_run_at",
                      schedule->next_run_ms != INT64_MAX ? schedule->next_run_ms : 0);
    } else {
        write_runs(out, schedule, after_ms);
    }
}
