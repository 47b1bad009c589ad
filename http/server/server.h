/*
 * An HTTP/1.1 server on one event loop. A connection has one request in hand at a time.
 *
 * From `on_headers` on, a request that is accepted belongs to the handler, which must end it with
 * exactly one of request_reply, request_fail, request_reply_end or request_abort. Until then it
 * stays valid, with all that it hands out, even if the client has left. No request_ function calls
 * back from inside the call.
 */
#ifndef HTTP_SERVER_SERVER_H
#define HTTP_SERVER_SERVER_H

#include <stdint.h>

#include "queue/base/bytes.h"

struct event_base;
struct request;
struct server;
struct tls_identity;

/* Descriptors beyond max_connections: the listeners, and clients that are being turned away. */
enum {
    SERVER_SPARE_DESCRIPTORS = 32
};

typedef void request_fn(struct request *request, void *context);

struct server_options {
    const char *address;           /* HOST:PORT, [IPV6]:PORT or unix:PATH. */
    struct tls_identity *identity; /* NULL for plain HTTP. Borrowed. */
    uint32_t max_connections;
    size_t max_header_size;
    size_t max_buffered; /* Request bodies and unsent replies, over all connections. */
    int64_t header_timeout_ms;
    int64_t body_timeout_ms;  /* A body gets this long for each 64 KiB, */
    int64_t write_timeout_ms; /* and so does a reply. */
    int64_t idle_timeout_ms;

    /*
     * The headers are in. Before returning it must call request_read_body or request_stream_body,
     * or else end the request.
     */
    request_fn *on_headers;
    void *context;

    uint32_t inherited; /* Unless 0, this many descriptors from 3 on replace `address`. */
};

/*
 * Listens at once, and accepts once the loop runs. NULL on failure, explained in `error`; errno is
 * then EINVAL if the address itself is at fault.
 */
struct server *server_new(struct event_base *base, const struct server_options *options,
                          struct buffer *error);

/* For the connections to come, of a server that has one. */
void server_set_identity(struct server *server, struct tls_identity *identity);

/* "http://HOST:PORT" or https, with the port that was bound, or "unix:PATH". Several are joined by
 * " and ". */
const char *server_address(const struct server *server);
uint32_t server_connections(const struct server *server);

/*
 * Stops accepting, closes idle connections and lets the requests in hand finish. Calls `drained`,
 * never from inside this call, when no connection is left.
 */
void server_stop(struct server *server, void (*drained)(void *context), void *context);

/* Frees the requests that remain too, without calling back. Accepts NULL. */
void server_free(struct server *server);

/* As sent, such as "GET". The body of a reply to "HEAD" is left out for the handler. */
void *request_server_context(const struct request *request); /* That of the options. */
const char *request_method(const struct request *request);
bool request_is_http_1_0(const struct request *request);
struct slice request_path(const struct request *request);  /* Still percent-encoded. */
struct slice request_query(const struct request *request); /* Likewise, without the "?". */

/* The first header of this name, in any case. Its data is NULL when there is none. */
struct slice request_header(const struct request *request, const char *name);

/* Appends the values of all headers of this name, with commas between. */
void request_join_headers(const struct request *request, const char *name, struct buffer *out);

/* Keeps a copy of the handler's own data for as long as the request. False when out of memory. */
bool request_attach(struct request *request, const void *data, size_t size);
const void *request_attachment(const struct request *request); /* NULL if there is none. */

/*
 * Calls `ready` once the whole body is in. If that never happens (over the limit, malformed, too
 * slow, the client left), the server ends the request itself and calls nothing: so the handler
 * should hold nothing for the request before `ready`.
 */
void request_read_body(struct request *request, size_t limit, request_fn *ready, void *context);
struct slice request_body(const struct request *request);

struct body_reader {
    void (*piece)(struct request *request, struct slice piece, void *context); /* Borrowed. */
    request_fn *end;    /* The body is whole. */
    request_fn *broken; /* It never will be. The handler still ends the request, to no effect. */
};

/* Hands over a body of any size as it comes. The handler may end the request at any point. */
void request_stream_body(struct request *request, const struct body_reader *reader, void *context);
void request_pause(struct request *request); /* No `piece` or `end` comes until it is resumed. */
void request_resume(struct request *request);

/*
 * For a long wait, once the body is in: calls `left`, once, if the client closes or resets the
 * connection. Once a streamed reply has begun, a client that only stops sending has not left.
 * The handler still ends the request.
 */
void request_on_left(struct request *request, request_fn *left, void *context);

/* Whether max_buffered leaves room for a reply of this size. That of a GET is checked in any case.
 */
bool request_has_room(const struct request *request, size_t size);

/* Adds a header to the coming reply. Copies both; the value must hold no CR or LF. */
void request_add_header(struct request *request, const char *name, struct slice value);

/*
 * Ends the request. Copies the body, which may point into the request. The type may be NULL. False
 * if it is already known that the client will not get it.
 */
bool request_reply(struct request *request, int status, const char *content_type,
                   struct slice body);

/* Ends it with {"error": {"code", "message"}}. Both are our own text, with nothing to escape. */
void request_fail(struct request *request, int status, const char *code, const char *message);

/* From here on request_fail, and the server's own refusals, send {"error": "ERR message"}. */
void request_errors_as_text(struct request *request);

/*
 * Starts a reply of unknown length, once the body is in. `drained` follows each write that
 * returned false, unless the client leaves, which request_on_left tells.
 */
void request_reply_begin(struct request *request, int status, const char *content_type,
                         request_fn *drained, void *context);
bool request_reply_write(struct request *request, struct slice piece); /* False: wait. */
void request_reply_end(struct request *request);

/* Ends the request by resetting its connection, so that the client sees no complete reply. */
void request_abort(struct request *request);

#endif
