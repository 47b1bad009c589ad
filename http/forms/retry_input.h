/* Reads what a retry corrects. */
#ifndef HTTP_FORMS_RETRY_INPUT_H
#define HTTP_FORMS_RETRY_INPUT_H

#include "http/forms/spec_input.h"
#include "queue/job/correction.h"

#define CORRECTION_FIELDS "url", "headers"

enum {
    CORRECTION_FIELD_COUNT = 2
};

/*
 * Takes the values of CORRECTION_FIELDS. For `many` jobs, each keeps the query and the credentials
 * of its URL unless the new one has its own.
 */
bool retry_input_correction(struct input *input, const struct slice *values, bool many,
                            struct correction *correction);

/* Reads the body of one job's retry. `states` gets those of if_state, as in a job_filter. */
bool retry_input_read(struct input *input, struct slice json, size_t max_payload,
                      struct correction *correction, unsigned *states);

#endif
