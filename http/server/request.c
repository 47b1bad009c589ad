/* A request as its handler reads it. */
#include <assert.h>
#include <string.h>

#include "http/server/state.h"

void *request_server_context(const struct request *request)
{
    return request->connection->server->options.context;
}

const char *request_method(const struct request *request)
{
    return llhttp_method_name(request->method);
}

bool request_is_http_1_0(const struct request *request)
{
    return request->old_version;
}

/* The target, less the scheme and host that a client sends when it takes us for a proxy. */
static const char *local_target(const struct request *request)
{
    const char *target = request->head.data;
    const char *host = target[0] == '/' ? NULL : strstr(target, "://");
    return host == NULL ? target : host + 3 + strcspn(host + 3, "/?");
}

struct slice request_path(const struct request *request)
{
    const char *target = local_target(request);
    size_t size = strcspn(target, "?");
    return size > 0 ? (struct slice){target, size} : SLICE("/");
}

struct slice request_query(const struct request *request)
{
    const char *mark = strchr(local_target(request), '?');
    return mark != NULL ? slice_of(mark + 1) : SLICE("");
}

static struct slice headers_of(const struct request *request)
{
    struct slice run = buffer_slice(&request->head);
    slice_next(&run, &(struct slice){0}); /* The target. */
    return run;
}

static struct slice next_header(struct slice *run, const char *name)
{
    struct slice wanted = slice_of(name);
    for (struct slice key, value; slice_next(run, &key) && slice_next(run, &value);) {
        if (slice_equal_nocase(key, wanted)) {
            while (value.size > 0 && strchr(" \t", value.data[value.size - 1]) != NULL) {
                value.size--;
            }
            return value;
        }
    }
    return (struct slice){0};
}

struct slice request_header(const struct request *request, const char *name)
{
    struct slice run = headers_of(request);
    return next_header(&run, name);
}

void request_join_headers(const struct request *request, const char *name, struct buffer *out)
{
    size_t start = out->size;
    for (struct slice run = headers_of(request), value;
         (value = next_header(&run, name)).data != NULL;) {
        buffer_append(out, ",", out->size > start);
        buffer_append(out, value.data, value.size);
    }
}

struct slice request_body(const struct request *request)
{
    return request->body.size > 0 ? buffer_slice(&request->body) : SLICE("");
}

bool request_awaits_continue(const struct request *request)
{
    return request->phase == PHASE_BODY && !request->old_version &&
           slice_equal_nocase(request_header(request, "expect"), SLICE("100-continue"));
}

static void await_body(struct request *request, enum body_mode mode,
                       const struct body_reader *reader, void *context)
{
    assert(request->held && request->mode == BODY_UNWANTED);
    request->mode = mode;
    request->reader = *reader;
    request->reader_context = context;
    if (request_awaits_continue(request)) {
        transport_send(request->connection, &SLICE("HTTP/1.1 100 Continue\r\n\r\n"), 1);
    }
}

void request_read_body(struct request *request, size_t limit, request_fn *ready, void *context)
{
    request->body_limit = limit;
    bool too_large = request->declared_size > limit;
    if (too_large || !connection_has_room(request->connection, request->declared_size)) {
        reply_refuse(request, too_large ? REFUSE_BODY_SIZE : REFUSE_MEMORY);
        request->held = false;
        return;
    }
    await_body(request, BODY_BUFFERED, &(struct body_reader){.end = ready}, context);
}

void request_stream_body(struct request *request, const struct body_reader *reader, void *context)
{
    await_body(request, BODY_STREAMED, reader, context);
}

void request_pause(struct request *request)
{
    if (!request->paused) {
        request->paused = true;
        request->paused_at_ms = server_now_ms();
    }
}

void request_resume(struct request *request)
{
    if (request->paused) {
        request->paused = false;
        request->connection->read_deadline.at_ms += server_now_ms() - request->paused_at_ms;
        connection_wake(request->connection);
    }
}

void request_on_left(struct request *request, request_fn *left, void *context)
{
    request->left = left;
    request->left_context = context;
    connection_wake(request->connection);
}

static bool notify_reader(struct request *request)
{
    if (request->dropped) {
        request->held = request->mode == BODY_STREAMED;
        request->mode = BODY_UNWANTED;
        buffer_free(&request->body);
        if (request->held) {
            request->reader.broken(request, request->reader_context);
        }
        return true;
    }
    if (request->paused) {
        return false;
    }
    if (request->mode == BODY_STREAMED && request->body.size > 0) {
        request->reader.piece(request, buffer_slice(&request->body), request->reader_context);
        buffer_clear(&request->body);
        return true;
    }
    if (request->phase != PHASE_WHOLE) {
        return false;
    }
    request->mode = BODY_UNWANTED;
    request->reader.end(request, request->reader_context);
    return true;
}

bool request_notify(struct request *request)
{
    struct connection *connection = request->connection;
    if (!request->held) {
        return false;
    }
    if (request->mode != BODY_UNWANTED) {
        return notify_reader(request);
    }
    if (request->left != NULL &&
        (request->dropped || (connection->peer_done && !request->streaming_reply))) {
        request_fn *left = request->left;
        request->left = NULL;
        transport_close(connection);
        left(request, request->left_context);
        return true;
    }
    if (request->awaits_drain && !request->dropped && connection->output.size == 0) {
        request->awaits_drain = false;
        request->drained(request, request->drained_context);
        return true;
    }
    return false;
}

bool request_attach(struct request *request, const void *data, size_t size)
{
    buffer_clear(&request->attachment);
    buffer_append(&request->attachment, data, size);
    return !request->attachment.failed;
}

const void *request_attachment(const struct request *request)
{
    return request->attachment.data;
}

void request_clear(struct request *request)
{
    buffer_free(&request->head);
    buffer_free(&request->body);
    buffer_free(&request->reply_headers);
    buffer_free(&request->attachment);
    *request = (struct request){.connection = request->connection};
}
