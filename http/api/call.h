/* A request as a route's handler gets it, and the ways to answer it. */
#ifndef HTTP_API_CALL_H
#define HTTP_API_CALL_H

#include "http/api/api.h"
#include "http/json/fields.h"

enum {
    PAGE_USUAL = 100,
    PAGE_MAX = 1000
};

/* Valid until the handler returns, except for the api and the request. */
struct call {
    struct api *api;
    struct request *request;
    struct slice name;  /* The path's id or name, decoded and checked. */
    struct slice query; /* As a JSON object. */
    struct slice body;  /* Checked JSON, where the route takes that. */
    struct input input; /* For the texts of the query and the body. */
    int64_t now_ms;
    enum access_level level;
    struct problem problem;
};

/* True once the request is answered or is sure to be. False has the call's problem sent. */
typedef bool call_fn(struct call *call);

/* Passes on whether an operation started, which only a lack of memory prevents. */
bool call_started(struct call *call, bool started);

int64_t call_bound_wait(const struct call *call, int64_t wait_ms); /* By --max-wait. */

/* These send the buffer and free it. The second closes the object in it first. */
void reply_json(struct request *request, int status, struct buffer *json);
void reply_object(struct request *request, int status, struct buffer *object);

void reply_deleted(struct request *request, struct slice name);

/* Sends the error if the status is one, and says whether it did. */
bool reply_if_failed(struct request *request, enum store_status status);

/* Work for a request that takes several turns of the loop. It is the start of its owner's block. */
struct chore {
    LIST_ENTRY(chore) link;
    struct api *api;
    struct request *request;
    struct timer *timer;
    void (*release)(struct chore *chore); /* Frees what the block points at. */
};

/* A zeroed block of this size, whose timer calls `step` with it. NULL when out of memory. */
void *chore_new(struct call *call, size_t size, timer_fn *step,
                void (*release)(struct chore *chore));
void chore_continue(struct chore *chore); /* Calls `step` once others have had their turn. */
void chore_free(struct chore *chore);

#endif
