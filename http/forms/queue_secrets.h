/* A queue's `signing_secret` as JSON: one secret, or a list of them while it is being rotated. */
#ifndef HTTP_FORMS_QUEUE_SECRETS_H
#define HTTP_FORMS_QUEUE_SECRETS_H

#include "http/forms/queue_json.h"

/* Masks stay as they are, for queue_secrets_unmask. */
bool queue_secrets_read(struct input *input, struct slice value, struct queue_json *queue);

/*
 * Puts the stored secrets, in their order, in the place of the masks. It may then point into
 * `room`. With nothing but masks the field is dropped, so that it undoes no rotation that came
 * between.
 */
bool queue_secrets_unmask(struct queue_json *queue, struct slice stored, struct buffer *room,
                          struct problem *problem);

/* Adds the member to an object that is open, unless there is no secret. */
void queue_secrets_write(struct buffer *out, struct slice secrets, enum job_view view);

#endif
