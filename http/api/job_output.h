/* Writes a job as the API shows it, with its secrets masked. */
#ifndef HTTP_API_JOB_OUTPUT_H
#define HTTP_API_JOB_OUTPUT_H

#include "queue/job.h"

/* A negative position is left out. */
void job_output_write(struct buffer *out, const struct job *job, bool with_body, int64_t position);

#endif
