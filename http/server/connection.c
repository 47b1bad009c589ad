/* A connection's life: its turns on the loop, its deadlines and its end. */
#include <stdlib.h>
#include <string.h>

#include "http/server/state.h"

enum {
    /* Bodies and replies this small always pass, so that large ones cannot crowd them out. */
    SMALL_SIZE = 16 * 1024,
    LINGER_SILENCE_MS = 2000
};

void connection_count_buffers(struct connection *connection)
{
    size_t size = connection->request.body.size + connection->output.size;
    connection->server->buffered += size - connection->counted;
    connection->counted = size;
}

bool connection_has_room(const struct connection *connection, uint64_t size)
{
    /* One that is alone passes too, or it would be told to try again for ever. */
    size_t others = connection->server->buffered - connection->counted;
    return size <= SMALL_SIZE || others == 0 ||
           others + size <= connection->server->options.max_buffered;
}

static void await_request(struct connection *connection)
{
    request_clear(&connection->request);
    parser_start(connection);
    deadline_set(&connection->read_deadline, connection->server->options.idle_timeout_ms);
}

/* The next request waits until the last reply is out, which bounds what pipelining can pile up. */
static bool can_parse(const struct connection *connection)
{
    const struct request *request = &connection->request;
    return !connection->closing && connection->output.size == 0 && !request->paused &&
           request->phase != PHASE_WHOLE;
}

static void work_through(struct connection *connection, struct slice *input)
{
    struct request *request = &connection->request;
    for (;;) {
        if (request_notify(request)) {
            continue;
        }
        if (request->phase == PHASE_WHOLE && !request->held && !connection->closing) {
            await_request(connection);
        }
        if (!can_parse(connection)) {
            return;
        }
        if (input->size > 0) {
            parser_feed(connection, input);
        } else if (connection->peer_done && request->phase != PHASE_IDLE) {
            reply_refuse(request, REFUSE_CUT_SHORT);
        } else {
            const struct server *server = connection->server;
            if (request->phase == PHASE_IDLE &&
                (connection->peer_done || (server->stopping && server->options.inherited == 0))) {
                transport_close(connection);
            }
            return;
        }
    }
}

/* `rest` is the tail of the kept input, if there is any, and otherwise of the last read. */
static void keep_input(struct connection *connection, struct slice rest)
{
    struct buffer *input = &connection->input;
    if (rest.size == 0 || connection->closing) {
        buffer_free(input);
    } else if (input->size > 0) {
        memmove(input->data, rest.data, rest.size);
        input->size = rest.size;
    } else {
        buffer_append(input, rest.data, rest.size);
    }
}

/* Closing with input unread sends a reset, which can destroy the reply before it is read. */
static void close_gently(struct connection *connection, bool input_left)
{
    const struct server *server = connection->server;
    bool client_finished =
        connection->request.phase == PHASE_WHOLE && !connection->request.keep_alive && !input_left;
    if (connection->peer_done || (client_finished && connection->linger_until_ms == 0)) {
        transport_close(connection);
    } else if (connection->linger_until_ms == 0) {
        transport_end_output(connection);
        connection->linger_until_ms = server_now_ms() + server->options.body_timeout_ms;
        deadline_set(&connection->read_deadline, LINGER_SILENCE_MS);
    }
}

static bool watch(struct event *event, bool wanted)
{
    if (wanted == (event_pending(event, EV_READ | EV_WRITE, NULL) != 0)) {
        return true;
    }
    return (wanted ? event_add(event, NULL) : event_del(event)) == 0;
}

/* Reading stays on while a request is held: that saves two system calls, and sees a client go. */
static bool watch_socket(struct connection *connection)
{
    return watch(&connection->readable,
                 !connection->peer_done && connection->input.size < READ_SIZE) &&
           watch(&connection->writable, connection->output.size > 0);
}

static void take_turn(struct connection *connection, struct slice received)
{
    struct slice input = received;
    if (connection->input.size > 0) {
        buffer_append(&connection->input, received.data, received.size);
        input = buffer_slice(&connection->input);
    }
    connection->in_turn = true;
    if (!connection->input.failed) {
        work_through(connection, &input);
        keep_input(connection, input);
    }
    connection->in_turn = false;

    if (connection->fd >= 0 && connection->closing && connection->output.size == 0) {
        close_gently(connection, input.size > 0);
    }
    if (connection->input.failed || (connection->fd >= 0 && !watch_socket(connection))) {
        buffer_free(&connection->input);
        transport_reset(connection);
        connection_wake(connection);
    }
    connection_count_buffers(connection);
    if (connection->fd < 0 && !connection->request.held) {
        connection_free(connection);
    }
}

static void on_ready(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    struct connection *connection = context;
    struct slice received = {0};
    if (what & EV_READ) {
        received = transport_receive(connection);
        if (connection->linger_until_ms != 0) {
            deadline_set(&connection->read_deadline, LINGER_SILENCE_MS);
        }
    } else if (what & EV_WRITE) {
        transport_flush(connection);
        if (connection->request.phase == PHASE_IDLE) {
            deadline_set(&connection->read_deadline, connection->server->options.idle_timeout_ms);
        }
    }
    take_turn(connection, received);
}

void connection_wake(struct connection *connection)
{
    if (!connection->in_turn) {
        event_active(&connection->turn, EV_TIMEOUT, 0);
    }
}

void connection_stop(struct connection *connection)
{
    if (connection->request.phase == PHASE_IDLE && connection->linger_until_ms == 0) {
        deadline_set(&connection->read_deadline, connection->server->options.idle_timeout_ms);
    }
    connection_wake(connection);
}

void connection_check_deadline(struct connection *connection, int64_t now_ms)
{
    bool read_is_late = now_ms >= connection->read_deadline.at_ms;
    if (connection->output.size > 0) {
        if (now_ms >= connection->write_deadline.at_ms) {
            transport_reset(connection);
        }
    } else if (connection->linger_until_ms != 0) {
        if (read_is_late || now_ms >= connection->linger_until_ms) {
            transport_close(connection);
        }
    } else if (read_is_late && can_parse(connection)) {
        if (connection->request.phase == PHASE_IDLE) {
            transport_close(connection);
        } else {
            reply_refuse(&connection->request, REFUSE_SLOW);
        }
    }
}

struct connection *connection_new(struct server *server, int fd)
{
    struct connection *connection = calloc(1, sizeof *connection);
    if (connection == NULL || (server->options.identity != NULL &&
                               (connection->tls = tls_new(server->options.identity)) == NULL)) {
        free(connection);
        return NULL;
    }
    connection->server = server;
    connection->fd = fd;
    connection->request.connection = connection;
    event_assign(&connection->readable, server->base, fd, EV_READ | EV_PERSIST, on_ready,
                 connection);
    event_assign(&connection->writable, server->base, fd, EV_WRITE | EV_PERSIST, on_ready,
                 connection);
    event_assign(&connection->turn, server->base, -1, 0, on_ready, connection);
    await_request(connection);
    if (connection->tls != NULL) {
        deadline_set(&connection->read_deadline, server->options.header_timeout_ms);
    }
    connection_wake(connection);
    return connection;
}

void connection_free(struct connection *connection)
{
    if (connection->request.streaming_reply || connection->output.size > 0) {
        transport_reset(connection);
    }
    transport_close(connection);
    event_del(&connection->turn);
    request_clear(&connection->request);
    tls_free(connection->tls);
    buffer_free(&connection->input);
    connection_count_buffers(connection);
    server_forget(connection->server, connection);
    free(connection);
}
