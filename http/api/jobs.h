/* The routes of a single job. Their context is the api. */
#ifndef HTTP_API_JOBS_H
#define HTTP_API_JOBS_H

#include "http/api/problem.h"
#include "queue/store.h"

#define JOB_PATH "/v1/jobs/"

void jobs_create(struct request *request, void *context);
void jobs_get(struct request *request, void *context);
void jobs_cancel(struct request *request, void *context);

void jobs_explain(enum store_status status, struct problem *problem); /* A status that failed. */

#endif
