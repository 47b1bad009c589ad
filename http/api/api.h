/*
 * http/api/ is the HTTP interface. It routes a request, checks its access, reads it with
 * http/forms/, asks the scheduler or the store, and replies. Each group of routes has a file of
 * handlers.
 */
#ifndef HTTP_API_API_H
#define HTTP_API_API_H

#include <sys/queue.h>

#include "http/api/access.h"
#include "http/server/server.h"
#include "http/webhook/address_policy.h"
#include "queue/scheduler/scheduler.h"

struct api_limits {
    size_t max_payload;
    size_t max_batch; /* Jobs in a batch, and ids in a bulk request. */
    size_t max_batch_size;
    int64_t max_wait_ms;
    size_t max_set_request;
};

/* What the routes work with. It must outlive the server's requests. */
struct api {
    struct runtime *runtime;
    struct store *store;
    struct scheduler *scheduler;
    struct api_limits limits;
    const struct access *access;
    const struct address_policy *addresses;
    int64_t started_mono_ms;
    bool stopping; /* Makes /readyz fail. */
    LIST_HEAD(, chore) chores;
};

/* The server's on_headers, with the api as its context. */
void api_route(struct request *request, void *context);

/* Frees the work that is unfinished. Call it once the store and the scheduler are gone. */
void api_release(struct api *api);

#endif
