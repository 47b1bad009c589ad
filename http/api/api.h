/* The routes. */
#ifndef HTTP_API_API_H
#define HTTP_API_API_H

#include "http/server/server.h"
#include "queue/scheduler.h"

/* What the routes work with. It must outlive the server's requests. */
struct api {
    struct runtime *runtime;
    struct store *store;
    struct scheduler *scheduler;
    size_t max_payload;
    int64_t max_wait_ms;
    bool stopping; /* Makes /readyz fail. */
};

/* The server's on_headers, with the api as its context. */
void api_route(struct request *request, void *context);

#endif
