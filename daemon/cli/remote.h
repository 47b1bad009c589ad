/* Requests to the daemon. Each gives an exit status, and has printed why if that is not 0. */
#ifndef DAEMON_CLI_REMOTE_H
#define DAEMON_CLI_REMOTE_H

#include <curl/curl.h>
#include <stdio.h>

#include "daemon/cli/invocation.h"

#define TOKEN_ADVICE "the token is missing or wrong; give --token, --token-file or LATERD_TOKEN"

struct remote {
    const struct invocation *call;
    bool as_json;
    CURL *easy;
    struct curl_slist *headers;
    const char *server;
    struct buffer base;
    struct buffer path;  /* Of the next request, which empties it. */
    const char *job_id;  /* For the query, if a proxy might alter it in the path. */
    struct buffer body;  /* Likewise. */
    FILE *sink;          /* Unless NULL, a reply that is no error goes here. */
    const char *subject; /* Unless NULL, an error from the daemon starts with it. */
    bool quiet;          /* An error from the daemon is for the caller to print. */
    bool may_be_absent;  /* A 404 is not printed. */
    bool repeatable;     /* Sending a request twice does no harm. */
    bool takes_long;     /* A silent daemon is waited for while it answers /healthz. */
    int64_t wait_ms;     /* How long the request asks the daemon to be silent. */
    int64_t timeout_ms;  /* How long it may be silent beyond that. */
    CURL *probe;

    long status;
    int sink_error; /* An errno, which is for the caller to print. */
    struct buffer reply;
    struct slice json; /* The reply, checked; or {}. */
};

int remote_open(struct remote *remote, const struct invocation *call); /* Close it in any case. */
void remote_close(struct remote *remote);

/* Sends the option of this name, if it is given, as a header. Prints why it fails. */
bool remote_add_header(struct remote *remote, const char *name);

/* Starts the path; a name, unless NULL, is encoded and added. */
void remote_set_path(struct remote *remote, const char *start, const char *name);
int remote_send(struct remote *remote, const char *method);
int remote_refuse_stranger(const struct remote *remote); /* The reply was not laterd's. */

#endif
