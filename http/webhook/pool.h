/*
 * The sender threads, and the connections that they keep. The pool gives each transfer the
 * connection that its host used last, and with it that connection's thread. So reuse does not
 * depend on the number of threads, and one limit holds for all. Call it from the loop thread only.
 *
 * A host's connections are on one thread, until there are enough of them to keep that one busy.
 */
#ifndef HTTP_WEBHOOK_POOL_H
#define HTTP_WEBHOOK_POOL_H

#include "http/webhook/sender_thread.h"

struct pool;

/*
 * It takes so many transfers at once, and keeps twice as many connections: with none to spare, each
 * shift of the load between hosts would close one. NULL when out of memory, threads or descriptors.
 */
struct pool *pool_new(struct event_base *base, uint32_t threads, uint32_t transfers,
                      transfer_fn *returned, void *context);

/* It leaves once the loop's current callback has returned. False when out of memory. */
bool pool_send(struct pool *pool, struct transfer *transfer);

/* Ends the threads for good, and gives back every transfer before it returns. */
void pool_stop(struct pool *pool);
void pool_free(struct pool *pool); /* Stops it first. Accepts NULL. */

#endif
