/* What a callback carries: the ended job, as a GET shows it. */
#ifndef HTTP_FORMS_CALLBACK_PAYLOAD_H
#define HTTP_FORMS_CALLBACK_PAYLOAD_H

#include "queue/job/job.h"

/*
 * Fills an empty buffer. A job that would not fit loses its body and, if that is not enough, its
 * history, headers and callbacks too. It then has "truncated": true.
 */
void callback_payload_write(const struct job *ended, size_t max_size, struct buffer *out);

#endif
