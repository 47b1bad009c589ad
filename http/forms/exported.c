#include "http/forms/exported.h"

#include <ctype.h>

#include "http/forms/datetime.h"
#include "http/forms/duration.h"
#include "http/forms/job_input.h"
#include "http/forms/names.h"
#include "http/forms/spec_input.h"
#include "http/json/scan.h"
#include "queue/job/callback.h"
#include "queue/job/history.h"

static const char *const names[] = {SPEC_FIELDS,      "payload_text",     "id",
                                    "state",          "created_at",       "webhook_id",
                                    "digest",         "due_at",           "run_at",
                                    "started_at",     "finished_at",      "remembered_until",
                                    "remembered_for", "lease_expires_at", "cancel_requested",
                                    "attempts",       "failures",         "history",
                                    "debounce_max",   "debounce_from",    "traceparent",
                                    "tracestate",     "sequence",         "type"};
enum {
    PAYLOAD_TEXT = SPEC_FIELD_COUNT,
    ID,
    STATE,
    CREATED_AT,
    WEBHOOK_ID,
    DIGEST,
    DUE_AT,
    RUN_AT,
    STARTED_AT,
    FINISHED_AT,
    REMEMBERED_UNTIL,
    REMEMBERED_FOR,
    LEASE_EXPIRES_AT,
    CANCEL_REQUESTED,
    ATTEMPTS,
    FAILURES,
    HISTORY,
    DEBOUNCE_MAX,
    DEBOUNCE_FROM,
    TRACEPARENT,
    TRACESTATE,
    SEQUENCE
};

static bool require(struct input *input, const struct slice *values, int field)
{
    return field_given(values[field]) ||
           input_check(input, names[field], "it is missing; take the line from an export as it is");
}

static bool read_time(struct input *input, const struct slice *values, int field, int64_t *ms)
{
    return require(input, values, field) &&
           field_time(values[field], names[field], datetime_parse, ms, input->problem);
}

/* Takes the values of a text and of its base64 form. */
static bool read_bytes(struct input *input, const struct slice *values, struct slice *bytes)
{
    size_t start = input->texts.size;
    bool plain = field_given(values[0]);
    bool valid = (!plain && !field_given(values[1])) ||
                 (plain ? field_string : field_base64)(values[!plain], "history", &input->texts,
                                                       input->problem);
    *bytes = input_since(input, start);
    return valid;
}

static bool read_attempt(struct input *input, struct slice json, struct history *history)
{
    static const char *const parts[] = {"started_at",   "duration_ms",     "status",
                                        "response",     "response_base64", "error",
                                        "error_base64", "retry_after_ms"};
    struct slice values[COUNT_OF(parts)] = {0};
    struct problem *problem = input->problem;
    struct attempt attempt = {0};
    uint32_t status = 0;
    bool valid = fields_read(json, "history", parts, COUNT_OF(parts), values, problem) &&
                 field_time(values[0], "history.started_at", datetime_parse, &attempt.started_at_ms,
                            problem) &&
                 field_time(values[1], "history.duration_ms", duration_parse_ms,
                            &attempt.duration_ms, problem) &&
                 field_count(values[2], "history.status", 100, 999, &status, problem) &&
                 field_time(values[7], "history.retry_after_ms", duration_parse_ms,
                            &attempt.retry_after_ms, problem) &&
                 read_bytes(input, values + 3, &attempt.response) &&
                 read_bytes(input, values + 5, &attempt.error);
    attempt.status = (int)status;
    history_add(history, &attempt);
    return valid;
}

static bool read_history(struct input *input, const struct slice *values, struct buffer *out)
{
    struct history history = {0};
    struct slice array = field_given(values[HISTORY]) ? values[HISTORY] : SLICE("[]");
    bool valid = field_count(values[FAILURES], "failures", 0, INT32_MAX, &history.failures,
                             input->problem) &&
                 (array.data[0] == '[' || input_check(input, "history", "it must be a list"));
    for (struct slice attempt; valid && json_next(&array, NULL, &attempt);) {
        valid = read_attempt(input, attempt, &history);
    }
    history_encode(&history, out);
    return valid && (!out->failed || problem_no_memory(input->problem));
}

static bool read_identity(struct input *input, const struct slice *values, struct job_spec *spec)
{
    struct slice id;
    if (!require(input, values, WEBHOOK_ID) || !require(input, values, DIGEST) ||
        !input_string(input, values[WEBHOOK_ID], "webhook_id", &id)) {
        return false;
    }
    bool valid = id.size == JOB_WEBHOOK_ID_SIZE;
    for (size_t i = 0; i < id.size && valid; i++) {
        spec->webhook_id[i] = id.data[i];
        valid = isalnum((unsigned char)id.data[i]) || id.data[i] == '_';
    }
    size_t start = input->texts.size;
    if (!input_check(input, "webhook_id", valid ? NULL : "it must be one that laterd made") ||
        !field_base64(values[DIGEST], "digest", &input->texts, input->problem)) {
        return false;
    }
    struct slice digest = input_since(input, start);
    if (digest.size != JOB_DIGEST_SIZE) {
        return input_check(input, "digest", "it must be one that laterd made");
    }
    memcpy(spec->digest, digest.data, digest.size);
    return true;
}

static bool read_request(struct input *input, const struct slice *values, struct job_spec *spec)
{
    struct slice trace[2] = {0};
    for (int field = TRACEPARENT; field <= TRACESTATE; field++) {
        if (field_given(values[field]) &&
            !input_string(input, values[field], names[field], &trace[field - TRACEPARENT])) {
            return false;
        }
    }
    spec->trace = trace_accept(trace[0], trace[1]);
    return duration_field(values[DEBOUNCE_MAX], "debounce_max", &spec->debounce_max_ms,
                          input->problem) &&
           (spec->debounce_max_ms == 0 ||
            read_time(input, values, DEBOUNCE_FROM, &spec->debounce_from_ms));
}

static bool read_sequence(struct input *input, struct slice value, uint64_t *sequence)
{
    bool valid = true;
    for (size_t i = 0; field_given(value) && valid && i < value.size; i++) {
        *sequence = *sequence * 10 + (uint64_t)(value.data[i] - '0');
        valid = isdigit((unsigned char)value.data[i]) && *sequence >> 52 == 0;
    }
    return input_check(input, "sequence", valid ? NULL : "it must be one that laterd made");
}

static bool read_status(struct input *input, const struct slice *values, struct job_status *status)
{
    size_t state = 0;
    if (!require(input, values, STATE) ||
        !field_choice(values[STATE], "state", job_state_names, JOB_STATES, &state,
                      input->problem) ||
        !read_time(input, values, RUN_AT, &status->run_at_ms) ||
        !field_count(values[ATTEMPTS], "attempts", 0, INT32_MAX, &status->attempts,
                     input->problem)) {
        return false;
    }
    status->state = (enum job_state)state;
    if (state == JOB_RUNNING) {
        status->leased = field_given(values[LEASE_EXPIRES_AT]);
        return (!status->leased ||
                read_time(input, values, LEASE_EXPIRES_AT, &status->deadline_ms)) &&
               read_time(input, values, STARTED_AT, &status->started_at_ms) &&
               field_bool(values[CANCEL_REQUESTED], "cancel_requested", &status->cancel_requested,
                          input->problem);
    }
    return state == JOB_SCHEDULED || read_time(input, values, FINISHED_AT, &status->finished_at_ms);
}

bool exported_read_spec(struct input *input, struct slice *values, struct slice payload_text,
                        size_t max_payload, struct job *job)
{
    struct slice *payload = &values[FIELD_PAYLOAD];
    return (!field_given(payload_text) ||
            (input_string(input, payload_text, "payload_text", payload) &&
             json_check(payload, input->problem))) &&
           spec_input_read(input, values, (struct spec_limits){max_payload, true}, job);
}

bool exported_read_job(struct input *input, struct slice json, size_t max_payload, struct job *job,
                       struct buffer *history)
{
    struct slice values[COUNT_OF(names)] = {0};
    *job = (struct job){0};
    if (!fields_read(json, NULL, names, COUNT_OF(names), values, input->problem) ||
        !require(input, values, ID) || !job_input_id(input, values[ID], "id", &job->id) ||
        !read_time(input, values, CREATED_AT, &job->spec.created_at_ms)) {
        return false;
    }
    if (field_given(values[REMEMBERED_UNTIL])) {
        job->status = (struct job_status){
            .state = JOB_CANCELLED, .placeholder = true, .finished_at_ms = job->spec.created_at_ms};
        return read_time(input, values, REMEMBERED_UNTIL, &job->status.deadline_ms) &&
               (!field_given(values[REMEMBERED_FOR]) ||
                (input_string(input, values[REMEMBERED_FOR], "remembered_for", &job->spec.body) &&
                 name_check_scope(job->spec.body, "remembered_for", input->problem)));
    }
    if (callback_has_id(job->id) && max_payload < SIZE_MAX) {
        max_payload += CALLBACK_PAYLOAD_EXTRA;
    }
    bool valid = exported_read_spec(input, values, values[PAYLOAD_TEXT], max_payload, job) &&
                 require(input, values, FIELD_TIMEOUT) && require(input, values, FIELD_RETRY) &&
                 read_identity(input, values, &job->spec) &&
                 read_request(input, values, &job->spec) &&
                 read_sequence(input, values[SEQUENCE], &job->spec.sequence) &&
                 read_time(input, values, DUE_AT, &job->spec.due_at_ms) &&
                 read_status(input, values, &job->status) && read_history(input, values, history);
    job->history = buffer_slice(history);
    return valid;
}
