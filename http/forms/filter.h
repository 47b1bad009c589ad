/* Reads which jobs a list or a bulk request means. */
#ifndef HTTP_FORMS_FILTER_H
#define HTTP_FORMS_FILTER_H

#include "http/json/fields.h"

#define FILTER_FIELDS                                                                              \
    "queue", "from", "to", "state", "tag", "retrying", "q", "endpoint", "error", "key"

enum {
    FILTER_QUEUE,
    FILTER_FROM,
    FILTER_TO,
    FILTER_STATE,
    FILTER_TAG,
    FILTER_RETRYING,
    FILTER_TEXT,
    FILTER_ENDPOINT,
    FILTER_ERROR,
    FILTER_KEY,
    FILTER_FIELD_COUNT
};

/* Takes the values of FILTER_FIELDS. */
bool filter_read(struct input *input, const struct slice *values, struct job_filter *filter);

/* Adds a bit for each state that the value names, if it is given. */
bool filter_read_states(struct input *input, struct slice value, const char *field,
                        unsigned *states);

#endif
