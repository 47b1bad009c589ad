#include "http/forms/queue_json.h"

#include <ctype.h>

#include "http/forms/duration.h"
#include "http/forms/names.h"
#include "http/forms/queue_secrets.h"
#include "http/forms/spec_input.h"
#include "http/json/decimal.h"
#include "http/json/write.h"

enum {
    LIMIT_MAX = 1000000
};

static bool parse_rate(struct slice text, uint32_t *count, int64_t *period_ms)
{
    char starts[DECIMAL_TEXT_MAX];
    char period[1 + DECIMAL_TEXT_MAX] = "1"; /* For a bare unit. */
    const char *at = starts;
    int64_t thousandths;
    if (!decimal_trim(slice_take_until(&text, '/'), starts) || !decimal_trim(text, period + 1) ||
        !decimal_read(&at, 1000, &thousandths) || *at != '\0' || thousandths == 0 ||
        thousandths % 1000 != 0 || thousandths / 1000 > LIMIT_MAX) {
        return false;
    }
    *count = (uint32_t)(thousandths / 1000);
    return duration_parse(slice_of(period + !isalpha((unsigned char)period[1])), period_ms) ==
               NULL &&
           *period_ms > 0;
}

static bool read_rate(struct input *input, struct slice value, const char *field, uint32_t *starts,
                      int64_t *period_ms)
{
    return !field_given(value) ||
           (value.data[0] == '"' && input_string(input, value, field, &value) &&
            parse_rate(value, starts, period_ms)) ||
           input_check(input, field,
                       "give a whole number for a period, such as \"100/s\", \"30/m\" or "
                       "\"5/10s\"; or null for no limit");
}

bool queue_json_read(struct input *input, struct slice json, struct queue_json *queue)
{
    static const char *const names[] = {
        "paused",         "concurrency",     "rate",      DELIVERY_FIELDS, "pull",
        "signing_secret", "key_concurrency", "key_rate",  "ordered",       "name",
        "type",           "counts",          "overdue_ms"};
    enum { /* As the bits of queue_field. */
        PAUSED,
        CONCURRENCY,
        RATE,
        DELIVERY,
        PULL = DELIVERY + DELIVERY_FIELD_COUNT,
        SIGNING_SECRET,
        KEY_CONCURRENCY,
        KEY_RATE,
        ORDERED,
        NAME
    };
    struct slice values[COUNT_OF(names)] = {0};
    struct problem *problem = input->problem;
    struct queue_settings *settings = &queue->settings;
    *queue = (struct queue_json){0};
    if (!fields_read(json, NULL, names, COUNT_OF(names), values, problem)) {
        return false;
    }
    for (int field = 0; field < NAME; field++) {
        queue->fields |= values[field].size > 0 ? 1U << field : 0;
    }
    return (!field_given(values[NAME]) ||
            (input_string(input, values[NAME], "name", &queue->name) &&
             name_check_queue(queue->name, "name", problem))) &&
           field_bool(values[PAUSED], "paused", &settings->paused, problem) &&
           field_bool(values[PULL], "pull", &settings->pull, problem) &&
           field_count(values[CONCURRENCY], "concurrency", 1, LIMIT_MAX, &settings->concurrency,
                       problem) &&
           read_rate(input, values[RATE], "rate", &settings->rate_starts,
                     &settings->rate_period_ms) &&
           field_count(values[KEY_CONCURRENCY], "key_concurrency", 1, LIMIT_MAX,
                       &settings->keys.concurrency, problem) &&
           read_rate(input, values[KEY_RATE], "key_rate", &settings->keys.rate_starts,
                     &settings->keys.rate_period_ms) &&
           field_bool(values[ORDERED], "ordered", &settings->keys.ordered, problem) &&
           queue_secrets_read(input, values[SIGNING_SECRET], queue) &&
           spec_input_delivery(input, values + DELIVERY, false, &settings->defaults);
}

static void write_limit(struct buffer *out, const char *name, uint32_t limit)
{
    if (limit != 0) {
        json_put_number(out, name, limit);
    } else {
        json_put_raw(out, name, SLICE("null"));
    }
}

static void write_rate(struct buffer *out, const char *name, uint32_t starts, int64_t period_ms)
{
    if (starts == 0) {
        json_put_raw(out, name, SLICE("null"));
        return;
    }
    struct buffer period = {0};
    json_append_duration(&period, period_ms);
    out->failed |= period.failed;
    if (!period.failed) {
        bool bare = period.data[0] == '1' && isalpha((unsigned char)period.data[1]);
        json_put_raw(out, name, SLICE("\""));
        buffer_printf(out, "%u/%.*s\"", starts, (int)period.size - bare, period.data + bare);
    }
    buffer_free(&period);
}

void queue_json_write(struct buffer *out, const struct store_queue *queue, enum job_view view)
{
    struct queue_settings settings;
    out->failed |= !queue_settings_decode(queue->settings, &settings);
    json_put_string(out, "name", queue->name);
    json_put_bool(out, "paused", settings.paused);
    json_put_bool(out, "pull", settings.pull);
    if (view == VIEW_BRIEF) {
        return;
    }
    write_limit(out, "concurrency", settings.concurrency);
    write_rate(out, "rate", settings.rate_starts, settings.rate_period_ms);
    if (view != VIEW_EXPORT || key_limits_any(&settings.keys)) { /* Release 0.1.0 reads the rest. */
        write_limit(out, "key_concurrency", settings.keys.concurrency);
        write_rate(out, "key_rate", settings.keys.rate_starts, settings.keys.rate_period_ms);
        json_put_bool(out, "ordered", settings.keys.ordered);
    }
    queue_secrets_write(out, settings.signing_secrets, view);
    job_output_delivery(out, &settings.defaults, view);
}
