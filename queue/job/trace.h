/* W3C trace context: https://www.w3.org/TR/trace-context/ */
#ifndef QUEUE_JOB_TRACE_H
#define QUEUE_JOB_TRACE_H

#include "queue/base/bytes.h"

/* The values of the headers traceparent and tracestate. Without a parent there is no state. */
struct trace {
    struct slice parent;
    struct slice state;
};

/* What is worth keeping of two headers, which may be absent or malformed. It points into them. */
struct trace trace_accept(struct slice parent, struct slice state);

#endif
