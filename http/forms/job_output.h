/* Writes a job as the API shows it. These add members to an object that is open. */
#ifndef HTTP_FORMS_JOB_OUTPUT_H
#define HTTP_FORMS_JOB_OUTPUT_H

#include "queue/job/job.h"

enum job_view {
    VIEW_BRIEF, /* Without the body. */
    VIEW_WHOLE,
    VIEW_EXPORT /* On one line, with its secrets and all that an import needs. */
};

void job_output_write(struct buffer *out, const struct job *job, enum job_view view);

/* What is not set is null, or for a callback left out. */
void job_output_delivery(struct buffer *out, const struct job_delivery *delivery,
                         enum job_view view);
void job_output_spec(struct buffer *out, struct slice queue, const struct job_spec *spec,
                     enum job_view view);

#endif
