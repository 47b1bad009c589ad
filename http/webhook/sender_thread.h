/*
 * Runs libcurl's transfers on a thread of their own. They are most of a delivery's cost, and a TLS
 * handshake would hold up the event loop for milliseconds. Call it from the loop thread only.
 */
#ifndef HTTP_WEBHOOK_SENDER_THREAD_H
#define HTTP_WEBHOOK_SENDER_THREAD_H

#include "http/webhook/transfer.h"

/* Gives a transfer back, on the loop thread. */
typedef void transfer_fn(void *context, struct transfer *transfer);

/* For so many transfers at once. NULL when out of memory, threads or descriptors. */
struct sender_thread *sender_thread_new(struct event_base *base, uint32_t transfers,
                                        transfer_fn *returned, void *context);

/* For the connection caches of its transfers. */
struct sockets *sender_thread_sockets(struct sender_thread *thread);

/* The thread gets it once the loop's current callback has returned. */
void sender_thread_send(struct sender_thread *thread, struct transfer *transfer);

/* Ends the thread for good, and gives back every transfer before it returns. */
void sender_thread_stop(struct sender_thread *thread);
void sender_thread_free(struct sender_thread *thread); /* Once it is stopped. Accepts NULL. */

#endif
