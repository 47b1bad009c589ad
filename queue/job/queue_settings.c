#include "queue/job/queue_settings.h"

#include "queue/job/job_codec.h"

enum {
    TAG_PAUSED = JOB_DELIVERY_TAGS,
    TAG_CONCURRENCY,
    TAG_RATE_STARTS,
    TAG_RATE_PERIOD,
    TAG_PULL,
    TAG_EXPORTED_PAUSED,
    TAG_SIGNING_SECRETS,
    TAG_KEY_CONCURRENCY,
    TAG_KEY_RATE_STARTS,
    TAG_KEY_RATE_PERIOD,
    TAG_ORDERED
};

void queue_settings_merge(struct queue_settings *into, const struct queue_settings *from,
                          unsigned fields)
{
    if (fields & QUEUE_PAUSED) {
        into->paused = from->paused;
    }
    if (fields & QUEUE_PULL) {
        into->pull = from->pull;
    }
    if (fields & QUEUE_CONCURRENCY) {
        into->concurrency = from->concurrency;
    }
    if (fields & QUEUE_RATE) {
        into->rate_starts = from->rate_starts;
        into->rate_period_ms = from->rate_period_ms;
    }
    if (fields & QUEUE_SIGNING_SECRETS) {
        into->signing_secrets = from->signing_secrets;
    }
    if (fields & QUEUE_KEY_CONCURRENCY) {
        into->keys.concurrency = from->keys.concurrency;
    }
    if (fields & QUEUE_KEY_RATE) {
        into->keys.rate_starts = from->keys.rate_starts;
        into->keys.rate_period_ms = from->keys.rate_period_ms;
    }
    if (fields & QUEUE_ORDERED) {
        into->keys.ordered = from->keys.ordered;
    }
    if (fields & QUEUE_URL) {
        into->defaults.url = from->defaults.url;
        into->defaults.receiver = from->defaults.receiver;
    }
    if (fields & QUEUE_HEADERS) {
        into->defaults.headers = from->defaults.headers;
    }
    if (fields & QUEUE_TIMEOUT) {
        into->defaults.timeout_ms = from->defaults.timeout_ms;
    }
    if (fields & QUEUE_RETRY) {
        into->defaults.retry = from->defaults.retry;
    }
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        if (fields & (unsigned)QUEUE_ON_SUCCESS << kind) {
            into->defaults.callbacks[kind] = from->defaults.callbacks[kind];
        }
    }
}

void queue_settings_encode(const struct queue_settings *settings, struct buffer *out)
{
    job_delivery_encode(&settings->defaults, out);
    wire_put_number_field(out, TAG_PAUSED, settings->paused);
    wire_put_number_field(out, TAG_CONCURRENCY, settings->concurrency);
    wire_put_number_field(out, TAG_RATE_STARTS, settings->rate_starts);
    wire_put_number_field(out, TAG_RATE_PERIOD, (uint64_t)settings->rate_period_ms);
    wire_put_number_field(out, TAG_PULL, settings->pull);
    wire_put_number_field(out, TAG_EXPORTED_PAUSED, settings->exported_paused);
    wire_put_bytes_field(out, TAG_SIGNING_SECRETS, settings->signing_secrets);
    wire_put_number_field(out, TAG_KEY_CONCURRENCY, settings->keys.concurrency);
    wire_put_number_field(out, TAG_KEY_RATE_STARTS, settings->keys.rate_starts);
    wire_put_number_field(out, TAG_KEY_RATE_PERIOD, (uint64_t)settings->keys.rate_period_ms);
    wire_put_number_field(out, TAG_ORDERED, settings->keys.ordered);
}

bool queue_settings_decode(struct slice bytes, struct queue_settings *settings)
{
    *settings = (struct queue_settings){0};
    struct wire_reader reader = {.rest = bytes};
    for (struct wire_field field; wire_get_field(&reader, &field);) {
        switch (field.tag) {
        case TAG_PAUSED:
            settings->paused = field.number != 0;
            break;
        case TAG_PULL:
            settings->pull = field.number != 0;
            break;
        case TAG_EXPORTED_PAUSED:
            settings->exported_paused = field.number != 0;
            break;
        case TAG_CONCURRENCY:
            settings->concurrency = (uint32_t)field.number;
            break;
        case TAG_RATE_STARTS:
            settings->rate_starts = (uint32_t)field.number;
            break;
        case TAG_RATE_PERIOD:
            settings->rate_period_ms = (int64_t)field.number;
            break;
        case TAG_SIGNING_SECRETS:
            settings->signing_secrets = field.bytes;
            break;
        case TAG_KEY_CONCURRENCY:
            settings->keys.concurrency = (uint32_t)field.number;
            break;
        case TAG_KEY_RATE_STARTS:
            settings->keys.rate_starts = (uint32_t)field.number;
            break;
        case TAG_KEY_RATE_PERIOD:
            settings->keys.rate_period_ms = (int64_t)field.number;
            break;
        case TAG_ORDERED:
            settings->keys.ordered = field.number != 0;
            break;
        default:
            if (!job_delivery_decode_field(&field, &settings->defaults)) {
                return false;
            }
        }
    }
    return !reader.failed;
}
