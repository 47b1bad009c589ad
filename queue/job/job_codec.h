/* A job's spec as a store keeps it: the fields of queue/base/wire.h. */
#ifndef QUEUE_JOB_JOB_CODEC_H
#define QUEUE_JOB_JOB_CODEC_H

#include "queue/base/wire.h"
#include "queue/job/route.h"

/* Delivery fields have the tags below this one. What holds them numbers its own from here. */
enum {
    JOB_DELIVERY_TAGS = 16
};

/* A retry policy holds its delays as they are stored, so that other jobs need no room for them. */
enum {
    JOB_DELAYS_SIZE_MAX = JOB_DELAYS_MAX * 11
};

void job_delay_append(struct buffer *delays, int64_t ms);
int64_t job_delay_at(struct slice delays, uint32_t index);

void job_delivery_encode(const struct job_delivery *delivery, struct buffer *out);
bool job_delivery_decode_field(const struct wire_field *field, struct job_delivery *delivery);

/* Without the tags, which a store keeps beside the spec in order to index them. */
void job_spec_encode(const struct job_spec *spec, struct buffer *out);
bool job_spec_decode(struct slice bytes, struct job_spec *spec); /* It points into the bytes. */

/* The route of an encoded spec. Its start is enough, up to a few bytes past the URL. */
uint64_t job_spec_route(struct slice start);

#endif
