#include "http/forms/job_input.h"

#include <string.h>
#include <xxhash.h>

#include "http/forms/datetime.h"
#include "http/forms/duration.h"
#include "http/forms/names.h"
#include "http/forms/spec_input.h"
#include "http/json/scan.h"
#include "queue/job/callback.h"
#include "queue/job/job_codec.h"

#define TIME_FIELDS "delay", "delay_ms", "run_at", "timezone"

enum {
    DELAY,
    DELAY_MS,
    RUN_AT,
    TIMEZONE,
    TIME_FIELD_COUNT
};

/* Tags of what follows the delivery in a digest, where it was given. */
enum {
    DIGEST_KEY = 90,
    DIGEST_PRIORITY,
    DIGEST_DEBOUNCE_MAX = 100,
    DIGEST_CALLBACKS
};

struct given_time {
    int field;        /* -1 for none. */
    int64_t given_ms; /* The delay, or run_at. */
    int64_t due_ms;
};

bool job_input_id(struct input *input, struct slice value, const char *field, struct slice *id)
{
    return spec_input_label(input, value, field, id) && name_check_id(*id, field, input->problem);
}

static bool read_datetime(struct input *input, struct slice value, const struct zone *zone,
                          int64_t *ms)
{
    return (value.data[0] != '"' || input_string(input, value, "run_at", &value)) &&
           input_check(input, "run_at", datetime_parse_in(value, zone, ms));
}

static bool read_time(struct input *input, const struct slice *values, int64_t now_ms,
                      struct given_time *time)
{
    static const char *const names[] = {TIME_FIELDS};
    *time = (struct given_time){0};
    const struct zone *zone = NULL;
    if (!spec_input_choose(input, values, names, RUN_AT + 1, &time->field) ||
        !spec_input_zone(input, values[TIMEZONE], &zone) ||
        !field_time(values[DELAY], "delay", duration_parse, &time->given_ms, input->problem) ||
        !field_time(values[DELAY_MS], "delay_ms", duration_parse_ms, &time->given_ms,
                    input->problem) ||
        (time->field == RUN_AT && !read_datetime(input, values[RUN_AT], zone, &time->given_ms))) {
        return false;
    }
    time->due_ms = time->given_ms + (time->field == RUN_AT ? 0 : now_ms);
    return time->due_ms <= now_ms + JOB_AHEAD_MAX_MS ||
           input_check(input, "run_at", "it is more than 10 years ahead");
}

/* A hash of a run's groups of strings, in any order. */
static uint64_t hash_set(struct slice run, int group)
{
    uint64_t sum = 0;
    uint64_t hash = 0;
    struct slice item;
    for (int i = 1; slice_next(&run, &item); i++) {
        hash = XXH3_64bits_withSeed(item.data, item.size, hash);
        if (i % group == 0) {
            sum += hash;
            hash = 0;
        }
    }
    return sum;
}

/* 0 for none. */
static uint64_t hash_callback(struct slice packed)
{
    struct slice headers = callback_unpack(packed).headers;
    return packed.size == 0 ? 0
                            : XXH3_64bits_withSeed(packed.data, packed.size - headers.size,
                                                   hash_set(headers, 2));
}

/* Digests are stored, so what goes into one must not change. A repeat has its own "now". */
static bool make_digest(struct job *job, int64_t time_given_ms)
{
    struct job_spec *spec = &job->spec;
    struct job_delivery delivery = spec->delivery;
    delivery.headers = (struct slice){0};
    memset(delivery.callbacks, 0, sizeof delivery.callbacks);
    struct buffer form = {0};
    wire_put_bytes(&form, job->queue);
    wire_put_bytes(&form, spec->method);
    wire_put_number(&form, (uint64_t)time_given_ms);
    wire_put_number(&form, (uint64_t)spec->expires_after_ms);
    wire_put_number(&form, hash_set(spec->delivery.headers, 2));
    wire_put_number(&form, hash_set(spec->tags, 1));
    wire_put_number(&form, spec->body_kind);
    wire_put_number(&form, spec->body_kind == JOB_BODY_JSON
                               ? json_fingerprint(spec->body)
                               : XXH3_64bits(spec->body.data, spec->body.size));
    job_delivery_encode(&delivery, &form);
    wire_put_bytes_field(&form, DIGEST_KEY, spec->key);
    wire_put_number_field(&form, DIGEST_PRIORITY, (uint8_t)spec->priority);
    wire_put_number_field(&form, DIGEST_DEBOUNCE_MAX, (uint64_t)spec->debounce_max_ms);
    for (unsigned kind = 0; kind < CALLBACK_KINDS; kind++) {
        wire_put_number_field(&form, DIGEST_CALLBACKS + kind,
                              hash_callback(spec->delivery.callbacks[kind]));
    }
    XXH128_canonical_t digest;
    XXH128_canonicalFromHash(&digest, XXH3_128bits(form.data, form.size));
    memcpy(spec->digest, digest.digest, sizeof spec->digest);
    bool made = !form.failed;
    buffer_free(&form);
    return made;
}

bool job_input_read(struct input *input, struct slice json, int64_t now_ms, size_t max_payload,
                    struct job *job, enum on_conflict *on_conflict)
{
    static const char *const names[] = {"id", "on_conflict", TIME_FIELDS, SPEC_FIELDS,
                                        "debounce_max"};
    static const char *const choices[] = {"reject", "keep", "replace", "later", "earlier"};
    enum {
        ID,
        ON_CONFLICT,
        TIME,
        SPEC = TIME + TIME_FIELD_COUNT,
        DEBOUNCE_MAX = SPEC + SPEC_FIELD_COUNT
    };
    struct slice values[COUNT_OF(names)] = {0};
    struct given_time time;
    size_t choice = ON_CONFLICT_REJECT;
    *job = (struct job){.spec.created_at_ms = now_ms};
    if (!fields_read(json, NULL, names, COUNT_OF(names), values, input->problem) ||
        (field_given(values[ID]) && !job_input_id(input, values[ID], "id", &job->id)) ||
        !spec_input_read(input, values + SPEC, (struct spec_limits){max_payload}, job) ||
        !field_choice(values[ON_CONFLICT], "on_conflict", choices, COUNT_OF(choices), &choice,
                      input->problem) ||
        !read_time(input, values + TIME, now_ms, &time) ||
        !duration_field(values[DEBOUNCE_MAX], "debounce_max", &job->spec.debounce_max_ms,
                        input->problem)) {
        return false;
    }
    if (job->spec.debounce_max_ms != 0 && choice != ON_CONFLICT_LATER) {
        return input_check(input, "debounce_max", "it needs \"on_conflict\": \"later\"");
    }
    job->spec.debounce_from_ms = job->spec.debounce_max_ms != 0 ? now_ms : 0;
    *on_conflict = (enum on_conflict)choice;
    job->spec.due_at_ms = time.due_ms;
    return make_digest(job, time.given_ms) || problem_no_memory(input->problem);
}

bool job_input_change(struct input *input, struct slice json, int64_t now_ms, size_t max_payload,
                      struct job_change *change)
{
    static const char *const names[] = {"shift", TIME_FIELDS, BODY_FIELDS};
    enum {
        SHIFT,
        TIME,
        BODY = TIME + TIME_FIELD_COUNT
    };
    struct slice values[COUNT_OF(names)] = {0};
    struct given_time time;
    int chosen;
    *change = (struct job_change){0};
    if (!fields_read(json, NULL, names, COUNT_OF(names), values, input->problem) ||
        !spec_input_choose(input, values, names, TIME + RUN_AT + 1, &chosen) ||
        !read_time(input, values + TIME, now_ms, &time) ||
        !spec_input_body(input, values + BODY, max_payload, &change->body_kind, &change->body)) {
        return false;
    }
    if (chosen < 0 && change->body_kind == JOB_BODY_NONE) {
        return input_check(input, "delay",
                           "nothing would change; send it, run_at, shift or payload");
    }
    change->move = chosen < 0 ? MOVE_NOT : chosen == SHIFT ? MOVE_BY : MOVE_TO;
    change->time_ms = time.due_ms;
    return field_time(values[SHIFT], "shift", duration_parse_signed, &change->time_ms,
                      input->problem);
}
