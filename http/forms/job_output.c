#include "http/forms/job_output.h"

#include <stdlib.h>

#include "http/forms/retry_json.h"
#include "http/json/utf8.h"
#include "http/json/write.h"
#include "http/webhook/target.h"
#include "queue/job/callback.h"
#include "queue/job/history.h"
#include "queue/job/scope.h"

static void write_url(struct buffer *out, struct slice url, enum job_view view)
{
    if (url.size == 0) {
        json_put_raw(out, "url", SLICE("null"));
        return;
    }
    if (target_secret(url).data == NULL || view == VIEW_EXPORT) {
        json_put_string(out, "url", url);
        return;
    }
    struct buffer masked = {0};
    target_append_masked(url, &masked);
    json_put_string(out, "url", buffer_slice(&masked));
    out->failed |= masked.failed;
    buffer_free(&masked);
}

static void write_target(struct buffer *out, struct slice url, struct slice headers,
                         enum job_view view)
{
    write_url(out, url, view);
    json_put_raw(out, "headers", SLICE("{"));
    for (struct slice name, value; slice_next(&headers, &name) && slice_next(&headers, &value);) {
        json_put_string(out, name.data, view == VIEW_EXPORT ? value : SLICE(SECRET_MASK));
    }
    json_close(out, "}");
}

static void write_callback(struct buffer *out, const char *name, struct slice packed,
                           enum job_view view)
{
    struct callback callback = callback_unpack(packed);
    if (callback.url.size == 0) {
        json_put_bool(out, name, false);
        return;
    }
    json_put_raw(out, name, SLICE("{"));
    write_target(out, callback.url, callback.headers, view);
    if (callback.queue.size > 0) {
        json_put_string(out, "queue", callback.queue);
    }
    json_close(out, "}");
}

void job_output_delivery(struct buffer *out, const struct job_delivery *delivery,
                         enum job_view view)
{
    write_target(out, delivery->url, delivery->headers, view);
    json_put_duration(out, "timeout", delivery->timeout_ms);
    retry_json_write(out, &delivery->retry);
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        if (delivery->callbacks[kind].size > 0) {
            write_callback(out, callback_names[kind], delivery->callbacks[kind], view);
        }
    }
}

/* What only a create request can give, and a schedule cannot. */
static void write_request(struct buffer *out, const struct job_spec *spec)
{
    if (spec->debounce_max_ms != 0) {
        json_put_duration(out, "debounce_max", spec->debounce_max_ms);
        json_put_time(out, "debounce_from", spec->debounce_from_ms);
    }
    if (spec->trace.parent.size > 0) {
        json_put_string(out, "traceparent", spec->trace.parent);
    }
    if (spec->trace.state.size > 0) {
        json_put_string(out, "tracestate", spec->trace.state);
    }
}

static void write_body(struct buffer *out, const struct job_spec *spec, enum job_view view)
{
    struct slice body = spec->body;
    if (spec->body_kind == JOB_BODY_TEXT) {
        json_put_string(out, "body", body);
    } else if (spec->body_kind == JOB_BODY_BINARY) {
        json_put_base64(out, "body_base64", body);
    } else if (view == VIEW_EXPORT && (memchr(body.data, '\n', body.size) != NULL ||
                                       memchr(body.data, '\r', body.size) != NULL)) {
        json_put_string(out, "payload_text", body);
    } else {
        json_put_raw(out, "payload", body);
    }
}

void job_output_spec(struct buffer *out, struct slice queue, const struct job_spec *spec,
                     enum job_view view)
{
    json_put_string(out, "queue", queue);
    job_output_delivery(out, &spec->delivery, view);
    json_put_string(out, "method", spec->method);
    json_put_raw(out, "tags", SLICE("["));
    for (struct slice rest = spec->tags, tag; slice_next(&rest, &tag);) {
        json_put_string(out, NULL, tag);
    }
    json_close(out, "]");
    if (spec->key.size > 0) {
        json_put_string(out, "key", spec->key);
    }
    if (spec->priority != 0) {
        json_put_raw(out, "priority", spec->priority < 0 ? SLICE("-") : SLICE(""));
        buffer_append_number(out, (uint64_t)abs(spec->priority));
    }
    if (spec->expires_after_ms != 0) {
        json_put_duration(out, "expires_after", spec->expires_after_ms);
    }
    if (view != VIEW_BRIEF && spec->body_kind != JOB_BODY_NONE) {
        write_body(out, spec, view);
    }
}

/* Release 0.1.0 stored libcurl's complaint about a bad --proxy, which quotes it with its password.
 */
static struct slice without_proxy_url(struct slice error)
{
    struct slice start = SLICE("Unsupported proxy");
    bool quotes = error.size > start.size && memcmp(error.data, start.data, start.size) == 0;
    return quotes ? start : error;
}

static void write_attempt(struct buffer *out, const struct attempt *attempt, enum job_view view)
{
    json_put_raw(out, NULL, SLICE("{"));
    json_put_time(out, "started_at", attempt->started_at_ms);
    json_put_number(out, "duration_ms", (uint64_t)attempt->duration_ms);
    bool answered = attempt->status != 0;
    if (answered) {
        json_put_number(out, "status", (uint64_t)attempt->status);
    }
    if (attempt->retry_after_ms > 0) {
        json_put_number(out, "retry_after_ms", (uint64_t)attempt->retry_after_ms);
    }
    struct slice text = answered ? attempt->response : attempt->error;
    text = answered || view == VIEW_EXPORT ? text : without_proxy_url(text);
    if (view == VIEW_EXPORT && utf8_valid_size(text) < text.size) {
        json_put_base64(out, answered ? "response_base64" : "error_base64", text);
    } else {
        json_put_string(out, answered ? "response" : "error", text);
    }
    json_close(out, "}");
}

static void write_history(struct buffer *out, struct slice bytes, enum job_view view)
{
    struct history history;
    history_decode(bytes, &history);
    json_put_raw(out, "history", SLICE("["));
    for (size_t i = 0; i < history.count; i++) {
        write_attempt(out, &history.attempts[i], view);
    }
    json_close(out, "]");
    if (view == VIEW_EXPORT) {
        json_put_number(out, "failures", history.failures);
    }
}

void job_output_write(struct buffer *out, const struct job *job, enum job_view view)
{
    const struct job_status *status = &job->status;
    json_put_string(out, "id", job->id);
    json_put_string(out, "state", slice_of(job_state_names[status->state]));
    if (status->placeholder) {
        json_put_raw(out, "queue", SLICE("null"));
        json_put_raw(out, "url", SLICE("null"));
    } else {
        job_output_spec(out, job->queue, &job->spec, view);
        write_request(out, &job->spec);
        json_put_string(out, "webhook_id", slice_of(job->spec.webhook_id));
    }
    json_put_time(out, "run_at", status->run_at_ms);
    json_put_time(out, "created_at", job->spec.created_at_ms);
    json_put_time(out, "finished_at", status->finished_at_ms);
    json_put_number(out, "attempts", status->attempts);
    write_history(out, job->history, view);
    if (status->state == JOB_RUNNING) {
        json_put_time(out, "started_at", status->started_at_ms);
    }
    if (status->leased) {
        json_put_time(out, "lease_expires_at", status->deadline_ms);
    }
    if (status->cancel_requested) {
        json_put_bool(out, "cancel_requested", true);
    }
    if (view == VIEW_EXPORT && status->placeholder) {
        json_put_time(out, "remembered_until", status->deadline_ms);
        if (scope_of_placeholder(job).size > 0) {
            json_put_string(out, "remembered_for", scope_of_placeholder(job));
        }
    } else if (view == VIEW_EXPORT) {
        json_put_time(out, "due_at", job->spec.due_at_ms);
        if (job->spec.sequence != 0) {
            json_put_number(out, "sequence", job->spec.sequence);
        }
        json_put_base64(out, "digest",
                        (struct slice){(const char *)job->spec.digest, JOB_DIGEST_SIZE});
    }
}
