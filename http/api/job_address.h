/*
 * How a URL names a job. The id is percent-encoded in the path, but a proxy may decode %2F, merge
 * slashes and resolve dots there. So the path takes bare slashes too, and /v1/jobs/-?job_id=ID
 * names any job in a way that proxies leave alone.
 */
#ifndef HTTP_API_JOB_ADDRESS_H
#define HTTP_API_JOB_ADDRESS_H

#include "http/json/problem.h"

/*
 * If the path has - for the id, takes job_id out of the query and puts it in the id's place, still
 * percent-encoded. Both may then point into `room`.
 */
bool job_address_read(struct slice *id, struct slice *query, struct buffer *room,
                      struct problem *problem);

/* Adds the Location of a job that the request has made. False when out of memory. */
bool job_address_add_location(struct request *request, struct slice id);

/* Answers 404 if the id that was not found may have been altered by a proxy, and says if it did. */
bool job_address_refuse_altered(struct request *request);

#endif
