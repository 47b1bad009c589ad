/* A queue's settings as JSON, for its routes and for exports. */
#ifndef HTTP_FORMS_QUEUE_JSON_H
#define HTTP_FORMS_QUEUE_JSON_H

#include "http/forms/job_output.h"
#include "http/json/fields.h"
#include "queue/job/queue_settings.h"

struct queue_json {
    struct slice name; /* Empty if not given. */
    struct queue_settings settings;
    unsigned fields;     /* The queue_field bits of those present, null ones too. */
    bool secrets_listed; /* Its signing_secret came as a list. */
};

/* What only replies and exports have is passed over, so that they can be sent back. */
bool queue_json_read(struct input *input, struct slice json, struct queue_json *queue);

/* Adds the name and the settings to an object that is open. VIEW_BRIEF has only `paused` and
 * `pull`. */
void queue_json_write(struct buffer *out, const struct store_queue *queue, enum job_view view);

#endif
