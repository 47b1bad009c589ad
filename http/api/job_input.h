/* Reads the JSON of a new job. */
#ifndef HTTP_API_JOB_INPUT_H
#define HTTP_API_JOB_INPUT_H

#include "http/api/problem.h"
#include "queue/scheduler.h"

struct job_input {
    struct job job; /* As scheduler_create takes it. It points into the JSON and into `texts`. */
    enum on_conflict on_conflict;
    struct buffer texts;
};

/* Takes checked JSON. Free `texts` whether or not it succeeds. */
bool job_input_read(struct job_input *input, struct slice json, int64_t now_ms, size_t max_payload,
                    struct problem *problem);

bool job_input_check_id(struct slice id, struct problem *problem);

#endif
