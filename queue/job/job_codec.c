#include "queue/job/job_codec.h"

#include <string.h>

enum {
    TAG_URL = 1,
    TAG_RECEIVER,
    TAG_HEADERS,
    TAG_TIMEOUT,
    TAG_MAX_ATTEMPTS,
    TAG_MIN_DELAY,
    TAG_MAX_DELAY,
    TAG_DELAY, /* Once for each, in order, with no other field between. */
    TAG_STOP_ON,
    TAG_ON_SUCCESS,
    TAG_ON_FAILURE,

    TAG_METHOD = JOB_DELIVERY_TAGS,
    TAG_BODY_KIND,
    TAG_BODY,
    TAG_CREATED_AT,
    TAG_DUE_AT,
    TAG_EXPIRES_AFTER,
    TAG_WEBHOOK_ID,
    TAG_DIGEST,
    TAG_RECURRENCE,
    TAG_DEBOUNCE_MAX,
    TAG_DEBOUNCE_FROM,
    TAG_TRACE_PARENT,
    TAG_TRACE_STATE,
    TAG_KEY,
    TAG_PRIORITY, /* One more than its rank. */
    TAG_SEQUENCE,
};

/* A delay of 0 would be left out, and the later ones would move up. */
void job_delay_append(struct buffer *delays, int64_t ms)
{
    wire_put_number_field(delays, TAG_DELAY, ms > 0 ? (uint64_t)ms : 1);
}

int64_t job_delay_at(struct slice delays, uint32_t index)
{
    struct wire_reader reader = {.rest = delays};
    struct wire_field field = {0};
    for (uint32_t i = 0; i <= index; i++) {
        wire_get_field(&reader, &field);
    }
    return (int64_t)field.number;
}

static bool decode_delay(const struct wire_field *field, struct retry_policy *retry)
{
    if (retry->delay_count++ == 0) {
        retry->delays = field->whole;
        return true;
    }
    bool follows = retry->delays.data + retry->delays.size == field->whole.data;
    retry->delays.size += follows ? field->whole.size : 0;
    return follows && retry->delay_count <= JOB_DELAYS_MAX;
}

void job_delivery_encode(const struct job_delivery *delivery, struct buffer *out)
{
    const struct retry_policy *retry = &delivery->retry;
    wire_put_bytes_field(out, TAG_URL, delivery->url);
    wire_put_number_field(out, TAG_RECEIVER, delivery->receiver);
    wire_put_bytes_field(out, TAG_HEADERS, delivery->headers);
    wire_put_number_field(out, TAG_TIMEOUT, (uint64_t)delivery->timeout_ms);
    wire_put_number_field(out, TAG_MAX_ATTEMPTS, retry->max_attempts);
    wire_put_number_field(out, TAG_MIN_DELAY, (uint64_t)retry->min_delay_ms);
    wire_put_number_field(out, TAG_MAX_DELAY, (uint64_t)retry->max_delay_ms);
    buffer_append(out, retry->delays.data, retry->delays.size);
    wire_put_bytes_field(out, TAG_STOP_ON, retry->stop_on);
    wire_put_bytes_field(out, TAG_ON_SUCCESS, delivery->callbacks[CALLBACK_SUCCESS]);
    wire_put_bytes_field(out, TAG_ON_FAILURE, delivery->callbacks[CALLBACK_FAILURE]);
}

bool job_delivery_decode_field(const struct wire_field *field, struct job_delivery *delivery)
{
    struct retry_policy *retry = &delivery->retry;
    switch (field->tag) {
    case TAG_URL:
        delivery->url = field->bytes;
        return true;
    case TAG_RECEIVER:
        delivery->receiver = field->number;
        return true;
    case TAG_HEADERS:
        delivery->headers = field->bytes;
        return true;
    case TAG_TIMEOUT:
        delivery->timeout_ms = (int64_t)field->number;
        return true;
    case TAG_MAX_ATTEMPTS:
        retry->max_attempts = (uint32_t)field->number;
        return true;
    case TAG_MIN_DELAY:
        retry->min_delay_ms = (int64_t)field->number;
        return true;
    case TAG_MAX_DELAY:
        retry->max_delay_ms = (int64_t)field->number;
        return true;
    case TAG_DELAY:
        return decode_delay(field, retry);
    case TAG_STOP_ON:
        retry->stop_on = field->bytes;
        return true;
    case TAG_ON_SUCCESS:
    case TAG_ON_FAILURE:
        delivery->callbacks[field->tag - TAG_ON_SUCCESS] = field->bytes;
        return true;
    default:
        return false;
    }
}

void job_spec_encode(const struct job_spec *spec, struct buffer *out)
{
    job_delivery_encode(&spec->delivery, out);
    wire_put_bytes_field(out, TAG_METHOD, spec->method);
    wire_put_number_field(out, TAG_BODY_KIND, spec->body_kind);
    wire_put_bytes_field(out, TAG_BODY, spec->body);
    wire_put_number_field(out, TAG_CREATED_AT, (uint64_t)spec->created_at_ms);
    wire_put_number_field(out, TAG_DUE_AT, (uint64_t)spec->due_at_ms);
    wire_put_number_field(out, TAG_EXPIRES_AFTER, (uint64_t)spec->expires_after_ms);
    wire_put_bytes_field(out, TAG_WEBHOOK_ID, slice_of(spec->webhook_id));
    wire_put_bytes_field(out, TAG_DIGEST,
                         (struct slice){(const char *)spec->digest, sizeof spec->digest});
    wire_put_bytes_field(out, TAG_RECURRENCE, spec->recurrence);
    wire_put_bytes_field(out, TAG_KEY, spec->key);
    wire_put_number_field(out, TAG_PRIORITY,
                          spec->priority != 0 ? (uint64_t)job_priority_rank(spec->priority) + 1
                                              : 0);
    wire_put_number_field(out, TAG_SEQUENCE, spec->sequence);
    wire_put_number_field(out, TAG_DEBOUNCE_MAX, (uint64_t)spec->debounce_max_ms);
    wire_put_number_field(out, TAG_DEBOUNCE_FROM, (uint64_t)spec->debounce_from_ms);
    wire_put_bytes_field(out, TAG_TRACE_PARENT, spec->trace.parent);
    wire_put_bytes_field(out, TAG_TRACE_STATE, spec->trace.state);
}

static bool copy_bytes(void *to, size_t room, struct slice bytes)
{
    if (bytes.size == 0 || bytes.size > room) {
        return false;
    }
    memcpy(to, bytes.data, bytes.size);
    return true;
}

static bool decode_spec_field(const struct wire_field *field, struct job_spec *spec)
{
    switch (field->tag) {
    case TAG_METHOD:
        spec->method = field->bytes;
        return true;
    case TAG_BODY_KIND:
        spec->body_kind = (enum job_body_kind)field->number;
        return field->number <= JOB_BODY_BINARY;
    case TAG_BODY:
        spec->body = field->bytes;
        return true;
    case TAG_KEY:
        spec->key = field->bytes;
        return spec->key.size > 0 && spec->key.size <= JOB_KEY_MAX &&
               memchr(spec->key.data, '\0', spec->key.size) == NULL;
    case TAG_PRIORITY:
        spec->priority = JOB_PRIORITY_MAX + 1 - (uint8_t)field->number;
        return field->number > 0 && field->number <= 2 * JOB_PRIORITY_MAX + 1;
    case TAG_SEQUENCE:
        spec->sequence = field->number;
        return true;
    case TAG_RECURRENCE:
        spec->recurrence = field->bytes;
        return true;
    case TAG_CREATED_AT:
        spec->created_at_ms = (int64_t)field->number;
        return true;
    case TAG_DUE_AT:
        spec->due_at_ms = (int64_t)field->number;
        return true;
    case TAG_EXPIRES_AFTER:
        spec->expires_after_ms = (int64_t)field->number;
        return true;
    case TAG_DEBOUNCE_MAX:
        spec->debounce_max_ms = (int64_t)field->number;
        return true;
    case TAG_DEBOUNCE_FROM:
        spec->debounce_from_ms = (int64_t)field->number;
        return true;
    case TAG_TRACE_PARENT:
        spec->trace.parent = field->bytes;
        return true;
    case TAG_TRACE_STATE:
        spec->trace.state = field->bytes;
        return true;
    case TAG_WEBHOOK_ID:
        return copy_bytes(spec->webhook_id, JOB_WEBHOOK_ID_SIZE, field->bytes);
    case TAG_DIGEST:
        return copy_bytes(spec->digest, JOB_DIGEST_SIZE, field->bytes);
    default:
        return job_delivery_decode_field(field, &spec->delivery);
    }
}

uint64_t job_spec_route(struct slice start)
{
    struct job_delivery delivery = {0};
    struct wire_reader reader = {.rest = start};
    for (struct wire_field field; wire_get_field(&reader, &field) && field.tag <= TAG_RECEIVER;) {
        job_delivery_decode_field(&field, &delivery);
    }
    return route_of(&delivery);
}

bool job_spec_decode(struct slice bytes, struct job_spec *spec)
{
    *spec = (struct job_spec){0};
    struct wire_reader reader = {.rest = bytes};
    for (struct wire_field field; wire_get_field(&reader, &field);) {
        if (!decode_spec_field(&field, spec)) {
            return false;
        }
    }
    return !reader.failed;
}
