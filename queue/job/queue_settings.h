/* What can be set on a queue. */
#ifndef QUEUE_JOB_QUEUE_SETTINGS_H
#define QUEUE_JOB_QUEUE_SETTINGS_H

#include "queue/job/job.h"
#include "queue/job/key_limits.h"

/* All zeroes is a queue with nothing set. */
struct queue_settings {
    bool paused;
    uint32_t concurrency; /* 0 for no limit. */
    uint32_t rate_starts; /* In each rate_period_ms; 0 for no limit. */
    int64_t rate_period_ms;
    struct key_limits keys;
    bool pull;                    /* Workers claim its jobs, and none is delivered. */
    struct job_delivery defaults; /* Copied into a job when it is created. */
    struct slice signing_secrets; /* Each ends in NUL. Empty for the daemon's. */
    bool exported_paused; /* In the export that was last imported, whose new jobs pause it. */
};

enum queue_field {
    QUEUE_PAUSED = 1 << 0,
    QUEUE_CONCURRENCY = 1 << 1,
    QUEUE_RATE = 1 << 2,
    QUEUE_URL = 1 << 3,
    QUEUE_HEADERS = 1 << 4,
    QUEUE_TIMEOUT = 1 << 5,
    QUEUE_RETRY = 1 << 6,
    QUEUE_ON_SUCCESS = 1 << 7,
    QUEUE_ON_FAILURE = 1 << 8,
    QUEUE_PULL = 1 << 9,
    QUEUE_SIGNING_SECRETS = 1 << 10,
    QUEUE_KEY_CONCURRENCY = 1 << 11,
    QUEUE_KEY_RATE = 1 << 12,
    QUEUE_ORDERED = 1 << 13,
    QUEUE_ALL_FIELDS = (1 << 14) - 1
};

/* Takes over the given fields, a set of queue_field bits. Bytes are shared, not copied. */
void queue_settings_merge(struct queue_settings *into, const struct queue_settings *from,
                          unsigned fields);

/* A queue with nothing set encodes as no bytes. Decoded settings point into the bytes. */
void queue_settings_encode(const struct queue_settings *settings, struct buffer *out);
bool queue_settings_decode(struct slice bytes, struct queue_settings *settings);

#endif
