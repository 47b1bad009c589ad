/*
 * http/webhook/ delivers an attempt as an HTTP request: it builds and signs it, checks the address
 * it goes to, and runs it with libcurl on a sender thread.
 *
 * The real sender: it makes requests for libcurl, and outcomes of its results.
 */
#ifndef HTTP_WEBHOOK_WEBHOOK_H
#define HTTP_WEBHOOK_WEBHOOK_H

#include "http/webhook/address_policy.h"
#include "http/webhook/signing.h"
#include "http/webhook/tls_client.h"
#include "queue/worker/sender.h"

struct event_base;

struct webhook_options {
    struct signer *signer;
    struct tls_client *tls; /* The sender takes a reference of its own. */
    uint32_t concurrency;   /* The most attempts in flight. */
    const struct address_policy *addresses;
    const char *proxy; /* One that target_check_proxy takes, or NULL. */
    uint32_t threads;
};

/* What each thread holds besides its connections: for epoll, libevent, libcurl and two mailboxes.
 */
enum {
    WEBHOOK_THREAD_DESCRIPTORS = 7
};

/* NULL when out of memory, threads or descriptors. */
struct sender *webhook_new(struct event_base *base, const struct webhook_options *options);

/* Attempts that start from now on use it, and no connection or session from before. */
void webhook_set_tls(struct sender *sender, struct tls_client *tls);

/* Drops the attempts in flight without calling back. Accepts NULL. */
void webhook_free(struct sender *sender);

#endif
