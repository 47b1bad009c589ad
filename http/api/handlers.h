/* The routes' handlers, by the file that has them. */
#ifndef HTTP_API_HANDLERS_H
#define HTTP_API_HANDLERS_H

#include "http/api/call.h"

call_fn jobs_create, jobs_get, jobs_cancel, jobs_change, jobs_retry;
call_fn search_list, search_timeline;
call_fn batch_create;
call_fn bulk_cancel, bulk_retry, bulk_delete;
call_fn dead_letters_list;
call_fn queues_get, queues_put, queues_patch, queues_delete;
call_fn pull_claim, pull_ack, pull_nack, pull_extend;
call_fn schedules_list, schedules_get, schedules_put, schedules_patch, schedules_delete,
    schedules_run;
call_fn sets_command, sets_pipeline;
call_fn stats_liveness, stats_readiness, stats_get, stats_metrics;
call_fn export_all;
call_fn import_all;

/* Sends the job, or the store's error. A store_answer_fn for a request. */
void jobs_reply(void *request, const struct store_answer *answer);
void jobs_reply_created(void *request, const struct store_answer *answer); /* 201 if it is new. */

/* For the answer to a create that failed. */
void jobs_explain_failure(const struct store_answer *answer, struct problem *problem);

/* Refuses a URL, which may be empty, whose host is a denied address. */
bool queues_check_order(const struct api *api, const struct queue_settings *settings,
                        struct problem *problem);
bool jobs_check_address(const struct api *api, struct slice url, struct problem *problem);

/* The same for a delivery's URL and those of its callbacks. */
bool jobs_check_addresses(const struct api *api, const struct job_delivery *delivery,
                          struct problem *problem);

/* Whether a job of this URL and queue has somewhere to go. */
bool jobs_check_target(struct api *api, const struct job *job, struct problem *problem);

/* Reads a job from checked JSON, and starts to create it. */
bool jobs_submit(struct request *request, struct input *input, struct slice json, int64_t now_ms,
                 const struct trace *trace, store_answer_fn *done, void *context);
/* The trace points into `room`, which must be empty. */
bool jobs_read_trace(const struct request *request, struct buffer *room, struct trace *trace,
                     struct problem *problem);

#endif
