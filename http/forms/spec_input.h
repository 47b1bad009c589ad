/*
 * Reads the groups of fields that jobs, queues, schedules and exports have in common. Each reader
 * takes the values of its group's names, in their order.
 */
#ifndef HTTP_FORMS_SPEC_INPUT_H
#define HTTP_FORMS_SPEC_INPUT_H

#include "http/json/fields.h"
#include "queue/calendar/zone.h"

#define DELIVERY_FIELDS "url", "headers", "timeout", "retry", "on_success", "on_failure"
#define BODY_FIELDS "payload", "body", "body_base64"
#define SPEC_FIELDS                                                                                \
    DELIVERY_FIELDS, BODY_FIELDS, "method", "queue", "tags", "expires_after", "key", "priority"

enum {
    FIELD_URL,
    FIELD_HEADERS,
    FIELD_TIMEOUT,
    FIELD_RETRY,
    FIELD_ON_SUCCESS,
    FIELD_ON_FAILURE,
    DELIVERY_FIELD_COUNT,
    FIELD_PAYLOAD = DELIVERY_FIELD_COUNT,
    FIELD_BODY,
    FIELD_BODY_BASE64,
    FIELD_METHOD,
    FIELD_QUEUE,
    FIELD_TAGS,
    FIELD_EXPIRES_AFTER,
    FIELD_KEY,
    FIELD_PRIORITY,
    SPEC_FIELD_COUNT
};

struct spec_limits {
    size_t max_payload;
    bool inherited; /* The headers may be a job's and its queue's together. */
};

bool spec_input_delivery(struct input *input, const struct slice *values, bool inherited,
                         struct job_delivery *delivery);
bool spec_input_body(struct input *input, const struct slice *values, size_t max_payload,
                     enum job_body_kind *kind, struct slice *body);

/* An id or a key: a string, or an integer, which stands for its digits. */
bool spec_input_label(struct input *input, struct slice value, const char *field,
                      struct slice *label);

/* It leaves the key alone if the value is not given. */
bool spec_input_key(struct input *input, struct slice value, struct slice *key);

/* Sets the job's queue, and of its spec what a caller may give. */
bool spec_input_read(struct input *input, const struct slice *values, struct spec_limits limits,
                     struct job *job);

/* Leaves *zone alone if the value is not given. */
bool spec_input_zone(struct input *input, struct slice value, const struct zone **zone);

/* Of fields that rule each other out, finds the one that is given; -1 for none. */
bool spec_input_choose(struct input *input, const struct slice *values, const char *const *names,
                       int count, int *chosen);

/*
 * A reply masks secrets, and may be sent back as it is. This puts the stored values in the place of
 * the masks, and then points into `stored`, which may be NULL, and `room`.
 */
bool spec_input_unmask(struct job_delivery *given, const struct job_delivery *stored,
                       struct buffer *room, struct problem *problem);

#endif
