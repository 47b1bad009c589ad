#include "http/forms/retry_json.h"

#include "http/forms/duration.h"
#include "http/json/scan.h"
#include "http/json/write.h"
#include "queue/job/job_codec.h"
#include "queue/job/stop_on.h"

enum {
    ATTEMPTS_MAX = 1000000
};

_Static_assert((int)JOB_DELAYS_SIZE_MAX <= INPUT_SPARE_SIZE,
               "delays can take more than their text");

static bool read_delays(struct input *input, struct slice array, struct retry_policy *retry)
{
    struct problem *problem = input->problem;
    static const char field[] = "retry.delays";
    if (array.data[0] != '[' || retry->min_delay_ms != 0 || retry->max_delay_ms != 0) {
        return problem_in_field(problem, field,
                                "it must be a list of durations, without min_delay or max_delay");
    }
    size_t start = input->texts.size;
    for (struct slice value; json_next(&array, NULL, &value); retry->delay_count++) {
        int64_t ms = 0;
        if (retry->delay_count == JOB_DELAYS_MAX || !field_given(value)) {
            return problem_in_field(problem, field, "it takes up to 50 durations");
        }
        if (!duration_field(value, field, &ms, problem)) {
            return false;
        }
        job_delay_append(&input->texts, ms);
    }
    retry->delays = input_since(input, start);
    if (retry->delay_count == 0 && retry->max_attempts == 0) {
        retry->max_attempts = 1;
    }
    return true;
}

/* Gives a status, the first digit of a class, or 0 for neither. */
static unsigned read_stop_entry(struct slice value, struct problem *problem)
{
    static const char *const classes[] = {"3xx", "4xx", "5xx"};
    size_t class = 0;
    uint32_t status = 0;
    if (!field_given(value)) {
        return 0;
    }
    return field_count(value, "", STOP_ON_LEAST, STOP_ON_MOST, &status, problem) ? status
           : field_choice(value, "", classes, COUNT_OF(classes), &class, problem)
               ? (unsigned)class + STOP_ON_LEAST / 100
               : 0;
}

static bool read_stop_on(struct input *input, struct slice array, struct slice *list)
{
    bool listed[STOP_ON_MOST + 1] = {true};
    bool valid = array.data[0] == '[';
    for (struct slice value; valid && json_next(&array, NULL, &value);) {
        unsigned entry = read_stop_entry(value, input->problem);
        valid = entry != 0;
        listed[0] = false;
        listed[entry] = true;
    }
    if (!valid) {
        return input_check(input, "retry.stop_on",
                           "it must be a list of statuses from 300 to 599, or of \"3xx\", \"4xx\" "
                           "and \"5xx\", such as [404, 410]");
    }
    size_t start = input->texts.size;
    for (unsigned entry = 0; entry <= STOP_ON_MOST; entry++) {
        if (listed[entry]) {
            stop_on_append(&input->texts, entry);
        }
    }
    *list = input_since(input, start);
    return true;
}

bool retry_json_read(struct input *input, struct slice object, struct retry_policy *retry)
{
    struct problem *problem = input->problem;
    static const char *const names[] = {"max_attempts", "min_delay", "max_delay", "delays",
                                        "stop_on"};
    struct slice values[COUNT_OF(names)] = {0};
    if (!fields_read(object, "retry", names, COUNT_OF(names), values, problem) ||
        !field_count(values[0], "retry.max_attempts", 1, ATTEMPTS_MAX, &retry->max_attempts,
                     problem) ||
        !duration_field(values[1], "retry.min_delay", &retry->min_delay_ms, problem) ||
        !duration_field(values[2], "retry.max_delay", &retry->max_delay_ms, problem)) {
        return false;
    }
    if (retry->max_delay_ms != 0 && retry->min_delay_ms > retry->max_delay_ms) {
        return problem_in_field(problem, "retry.min_delay", "it must not be above max_delay");
    }
    return (!field_given(values[3]) || read_delays(input, values[3], retry)) &&
           (!field_given(values[4]) || read_stop_on(input, values[4], &retry->stop_on));
}

static void write_stop_on(struct buffer *out, struct slice list)
{
    json_put_raw(out, "stop_on", SLICE("["));
    for (unsigned entry; stop_on_next(&list, &entry);) {
        if (entry >= STOP_ON_LEAST) {
            json_put_number(out, NULL, entry);
        } else {
            json_put_string(out, NULL, (struct slice){(char[]){(char)('0' + entry), 'x', 'x'}, 3});
        }
    }
    json_close(out, "]");
}

void retry_json_write(struct buffer *out, const struct retry_policy *retry)
{
    if (retry->max_attempts == 0 && retry->min_delay_ms == 0 && retry->max_delay_ms == 0 &&
        retry->delay_count == 0 && retry->stop_on.size == 0) {
        json_put_raw(out, "retry", SLICE("null"));
        return;
    }
    json_put_raw(out, "retry", SLICE("{"));
    if (retry->max_attempts != 0) {
        json_put_number(out, "max_attempts", retry->max_attempts);
    }
    if (retry->stop_on.size > 0) {
        write_stop_on(out, retry->stop_on);
    }
    if (retry->delay_count > 0) {
        json_put_raw(out, "delays", SLICE("["));
        for (uint32_t i = 0; i < retry->delay_count; i++) {
            json_put_duration(out, NULL, job_delay_at(retry->delays, i));
        }
        json_close(out, "]}");
        return;
    }
    if (retry->min_delay_ms != 0) {
        json_put_duration(out, "min_delay", retry->min_delay_ms);
    }
    if (retry->max_delay_ms != 0) {
        json_put_duration(out, "max_delay", retry->max_delay_ms);
    }
    json_close(out, "}");
}
