/*
 * What the server's files share. The handler's calls only write and take note; every callback,
 * and every freeing, happens in a connection's own turn on the loop (connection.c).
 */
#ifndef HTTP_SERVER_STATE_H
#define HTTP_SERVER_STATE_H

#include <event2/event.h>
#include <event2/event_struct.h>
#include <llhttp.h>
#include <sys/queue.h>
#include <time.h>

#include "http/server/conformance.h"
#include "http/server/listener.h"
#include "http/server/server.h"
#include "http/server/tls.h"

enum {
    READ_SIZE = 64 * 1024,
    PROGRESS_SIZE = 64 * 1024 /* Moving this much earns a body or a reply a new timeout. */
};

/* How much of the request has been parsed. */
enum request_phase {
    PHASE_IDLE,
    PHASE_HEAD,
    PHASE_BODY,
    PHASE_WHOLE
};

/* How the handler awaits the body. */
enum body_mode {
    BODY_UNWANTED,
    BODY_BUFFERED,
    BODY_STREAMED
};

/* Why the server itself answers a request. */
enum refusal {
    REFUSE_NOT,
    REFUSE_MALFORMED,
    REFUSE_CUT_SHORT,
    REFUSE_VERSION,
    REFUSE_CODING,
    REFUSE_PLAIN,
    REFUSE_SLOW,
    REFUSE_HEAD_SIZE,
    REFUSE_BODY_SIZE,
    REFUSE_FRAMING_SIZE,
    REFUSE_MEMORY,
    REFUSE_CONNECTIONS
};

struct request {
    struct connection *connection;
    enum request_phase phase;
    enum body_mode mode;
    enum refusal refusal; /* Left by a callback of the parser. */
    llhttp_method_t method;
    bool old_version; /* HTTP/1.0. */
    bool keep_alive;
    bool held;    /* The handler has yet to end it. */
    bool dropped; /* The handler's reply goes nowhere. */
    bool paused;
    bool streaming_reply;
    bool awaits_drain;
    bool errors_as_text;

    struct buffer head; /* The target, then each header's name and value, all ending in NUL. */
    struct buffer body; /* Of a streamed one, the part not yet handed over. */
    struct buffer reply_headers;
    struct buffer attachment;
    uint64_t declared_size; /* 0 for a chunked body. */
    uint64_t body_size;
    uint64_t wire_size; /* Of the head, and then of the body with its framing. */
    size_t body_limit;
    int64_t paused_at_ms;
    struct line_ends line_ends;
    const char *unchecked; /* While llhttp runs, where the check of line ends has got to. */

    struct body_reader reader;
    void *reader_context;
    request_fn *left;
    void *left_context;
    request_fn *drained;
    void *drained_context;
};

struct deadline {
    int64_t at_ms;
    size_t progress; /* Bytes moved since it was set. */
};

struct connection {
    struct server *server;
    LIST_ENTRY(connection) link;
    int fd;          /* -1 once closed. The struct stays for as long as its request is held. */
    bool admitted;   /* Counts against max_connections. */
    struct tls *tls; /* NULL for plain HTTP. */
    bool heard;      /* It has sent something. */
    bool in_turn;
    bool peer_done;          /* The client will send no more. */
    bool closing;            /* Nothing more is parsed, and it closes once the output is out. */
    int64_t linger_until_ms; /* Unless 0, only the client's close is awaited. */

    struct event readable;
    struct event writable;
    struct event turn;
    struct deadline read_deadline;
    struct deadline write_deadline;

    struct buffer input;  /* Read, but not yet parsed. */
    struct buffer output; /* What the socket would not take. Empty once all is sent. */
    size_t output_sent;
    size_t counted; /* Its share of the server's `buffered`. */

    llhttp_t parser;
    struct request request;
};

struct server {
    struct event_base *base;
    struct server_options options;
    uint32_t listener_count;
    struct listener listeners[LISTENERS_MAX];
    struct event acceptable[LISTENERS_MAX];
    struct buffer addresses;
    struct event sweep;

    LIST_HEAD(, connection) connections;
    uint32_t admitted;
    uint32_t turned_away; /* And not yet closed. */
    size_t buffered;

    bool stopping;
    void (*drained)(void *context);
    void *drained_context;

    time_t date_s;
    char date[48];
    struct buffer reply_head;
    struct buffer decrypted;
    char received[READ_SIZE];
};

/* server.c */
int64_t server_now_ms(void);
void server_forget(struct server *server, struct connection *connection);

/* connection.c */
struct connection *connection_new(struct server *server, int fd);
void connection_free(struct connection *connection);
void connection_wake(struct connection *connection); /* Gives it a turn soon. */
void connection_stop(struct connection *connection);
void connection_check_deadline(struct connection *connection, int64_t now_ms);
void connection_count_buffers(struct connection *connection);
/* Whether it may hold a body or a reply of this size. */
bool connection_has_room(const struct connection *connection, uint64_t size);

/* transport.c, the only file that touches a connection's socket. */
void deadline_set(struct deadline *deadline, int64_t timeout_ms);
void deadline_credit(struct deadline *deadline, size_t moved, int64_t timeout_ms);
struct slice transport_receive(struct connection *connection); /* Valid until the next one. */
void transport_send(struct connection *connection, const struct slice *parts, size_t count);
void transport_flush(struct connection *connection);
void transport_end_output(struct connection *connection);
void transport_close(struct connection *connection);
void transport_reset(struct connection *connection);

/* parser.c */
void parser_start(struct connection *connection);
/* Takes bytes off the input, stopping at the end of a head or of a body. */
void parser_feed(struct connection *connection, struct slice *input);

/* request.c */
bool request_awaits_continue(const struct request *request);
bool request_notify(struct request *request); /* Makes one callback that is due, if any. */
void request_clear(struct request *request);

/* reply.c */
void reply_refuse(struct request *request, enum refusal refusal);

#endif
