#include "http/api/job_output.h"

#include "http/api/json_write.h"
#include "http/webhook/encoding.h"
#include "http/webhook/target.h"
#include "queue/history.h"

#define MASK "***"

static void write_url(struct buffer *out, struct slice url)
{
    struct slice password = target_password(url);
    if (password.data == NULL) {
        json_put_string(out, "url", url);
        return;
    }
    size_t before = (size_t)(password.data - url.data);
    json_put_raw(out, "url", SLICE("\""));
    json_escape(out, (struct slice){url.data, before});
    json_escape(out, SLICE(MASK));
    json_escape(out,
                (struct slice){password.data + password.size, url.size - before - password.size});
    buffer_append(out, "\"", 1);
}

static void write_retry(struct buffer *out, const struct retry_policy *retry)
{
    json_put_raw(out, "retry", SLICE("{"));
    json_put_number(out, "max_attempts", retry->max_attempts);
    if (retry->delay_count == 0) {
        json_put_duration(out, "min_delay", retry->min_delay_ms);
        json_put_duration(out, "max_delay", retry->max_delay_ms);
    } else {
        json_put_raw(out, "delays", SLICE("["));
        for (uint32_t i = 0; i < retry->delay_count; i++) {
            json_put_duration(out, NULL, retry->delays_ms[i]);
        }
        buffer_append(out, "]", 1);
    }
    buffer_append(out, "}", 1);
}

static void write_spec(struct buffer *out, const struct job_spec *spec)
{
    write_url(out, spec->delivery.url);
    json_put_string(out, "method", spec->method);
    json_put_raw(out, "headers", SLICE("{"));
    for (struct slice rest = spec->delivery.headers, name, value;
         slice_next(&rest, &name) && slice_next(&rest, &value);) {
        json_put_string(out, name.data, SLICE(MASK));
    }
    buffer_append(out, "}", 1);
    json_put_raw(out, "tags", SLICE("["));
    for (struct slice rest = spec->tags, tag; slice_next(&rest, &tag);) {
        json_put_string(out, NULL, tag);
    }
    buffer_append(out, "]", 1);
    json_put_duration(out, "timeout", spec->delivery.timeout_ms);
    write_retry(out, &spec->delivery.retry);
    if (spec->expires_after_ms != 0) {
        json_put_duration(out, "expires_after", spec->expires_after_ms);
    }
    json_put_string(out, "webhook_id", slice_of(spec->webhook_id));
}

static void write_body(struct buffer *out, const struct job_spec *spec)
{
    if (spec->body_kind == JOB_BODY_JSON) {
        json_put_raw(out, "payload", spec->body);
    } else if (spec->body_kind == JOB_BODY_TEXT) {
        json_put_string(out, "body", spec->body);
    } else if (spec->body_kind == JOB_BODY_BINARY) {
        json_put_raw(out, "body_base64", SLICE("\""));
        base64_encode(spec->body, out);
        buffer_append(out, "\"", 1);
    }
}

static void write_history(struct buffer *out, struct slice bytes)
{
    struct history history;
    history_decode(bytes, &history);
    json_put_raw(out, "history", SLICE("["));
    for (size_t i = 0; i < history.count; i++) {
        const struct attempt *attempt = &history.attempts[i];
        json_put_raw(out, NULL, SLICE("{"));
        json_put_time(out, "started_at", attempt->started_at_ms);
        json_put_number(out, "duration_ms", (uint64_t)attempt->duration_ms);
        if (attempt->status != 0) {
            json_put_number(out, "status", (uint64_t)attempt->status);
            json_put_string(out, "response", attempt->response);
        } else {
            json_put_string(out, "error", attempt->error);
        }
        buffer_append(out, "}", 1);
    }
    buffer_append(out, "]", 1);
}

void job_output_write(struct buffer *out, const struct job *job, bool with_body, int64_t position)
{
    const struct job_status *status = &job->status;
    json_put_raw(out, NULL, SLICE("{"));
    json_put_string(out, "id", job->id);
    json_put_string(out, "state", slice_of(job_state_name(status->state)));
    if (status->placeholder) {
        json_put_raw(out, "queue", SLICE("null"));
        json_put_raw(out, "url", SLICE("null"));
    } else {
        json_put_string(out, "queue", job->queue);
        write_spec(out, &job->spec);
    }
    if (with_body) {
        write_body(out, &job->spec);
    }
    json_put_time(out, "run_at", status->run_at_ms);
    json_put_time(out, "created_at", job->spec.created_at_ms);
    json_put_time(out, "finished_at", status->finished_at_ms);
    json_put_number(out, "attempts", status->attempts);
    write_history(out, job->history);
    if (status->cancel_requested) {
        json_put_raw(out, "cancel_requested", SLICE("true"));
    }
    if (position >= 0) {
        json_put_number(out, "position", (uint64_t)position);
    }
    buffer_append(out, "}", 1);
}
