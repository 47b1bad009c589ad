/*
 * Choosing jobs by what no index holds: their URL and their last error. Whoever searches reads the
 * jobs that the rest of the filter gives, a page at a time.
 */
#ifndef QUEUE_JOB_SEARCH_H
#define QUEUE_JOB_SEARCH_H

#include "queue/job/history.h"
#include "queue/job/job.h"

/* Whether the filter has a search, and so needs whole jobs. */
bool search_wanted(const struct job_filter *filter);

/* As job_matches, and the job also meets the filter's search. */
bool search_matches(const struct job *job, const struct job_filter *filter);

/* A URL without its credentials, query and fragment. Empty if the URL is. */
struct slice search_endpoint(struct slice url, char room[JOB_URL_MAX + 1]);

/*
 * Why the job's last attempt failed, in words that are the same for all jobs that failed that way:
 * "HTTP 503", or the error without the time that it took. Empty if there was no such attempt.
 */
struct slice search_last_error(const struct job *job, char room[HISTORY_ERROR_MAX]);

#endif
