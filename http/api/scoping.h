/*
 * Holds a request that came with a scoped token to that token's queues. For any other request these
 * allow everything.
 */
#ifndef HTTP_API_SCOPING_H
#define HTTP_API_SCOPING_H

#include "http/api/call.h"
#include "http/forms/job_output.h"

/*
 * Admits a request whose token is a scoped one and has the right, which is 0 on a route that is
 * closed to them. If the token is not a scoped one, the call's problem is left as it is.
 */
bool scoping_admit(struct call *call, enum right right);

/* These two last as long as the request. Without a scoped token they are NULL and empty. */
const struct grant *scoping_grant(const struct request *request);
struct slice scoping_scope(const struct request *request);

bool scoping_check_queue(const struct request *request, struct slice queue, const char *field,
                         struct problem *problem);

/* Refuses a filter that names another queue, and keeps any other to the scope. */
bool scoping_narrow(struct call *call, struct job_filter *filter);

/* Refuses an id that a schedule's run or a callback may need, which may be another team's. */
bool scoping_check_id(const struct request *request, struct slice id, struct problem *problem);

/* Checks a new job's or a schedule's queue, and those that its callbacks name. */
bool scoping_check_job(const struct request *request, const struct job *job,
                       struct problem *problem);

/* The view for a reply to a change: without the right to read, it has no payload. */
enum job_view scoping_view(const struct request *request);

/* Adds the member "scope" to an object that is open. */
void scoping_write(struct buffer *out, const struct grant *grant);

#endif
