/* A job's or a queue's `retry`. */
#ifndef HTTP_FORMS_RETRY_JSON_H
#define HTTP_FORMS_RETRY_JSON_H

#include "http/json/fields.h"
#include "queue/job/job.h"

bool retry_json_read(struct input *input, struct slice object, struct retry_policy *retry);

/* Adds the member, which is null if nothing is set. */
void retry_json_write(struct buffer *out, const struct retry_policy *retry);

#endif
