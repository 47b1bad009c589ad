/* Moves bytes between a connection and its socket. */
#include <assert.h>
#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "http/server/state.h"

enum {
    PARTS_MAX = 3
};

void deadline_set(struct deadline *deadline, int64_t timeout_ms)
{
    *deadline = (struct deadline){.at_ms = server_now_ms() + timeout_ms};
}

void deadline_credit(struct deadline *deadline, size_t moved, int64_t timeout_ms)
{
    deadline->progress += moved;
    if (deadline->progress >= PROGRESS_SIZE) {
        deadline_set(deadline, timeout_ms);
    }
}

/* How many bytes a read or write moved. Closes the connection if it failed for good. */
static size_t moved_bytes(struct connection *connection, ssize_t result)
{
    if (result < 0 && errno != EAGAIN && errno != EINTR) {
        transport_reset(connection);
    }
    return result < 0 ? 0 : (size_t)result;
}

static size_t write_parts(struct connection *connection, const struct slice *parts, size_t count)
{
    assert(count <= PARTS_MAX);
    if (count == 1) {
        return moved_bytes(connection,
                           send(connection->fd, parts->data, parts->size, MSG_NOSIGNAL));
    }
    struct iovec vectors[PARTS_MAX];
    for (size_t i = 0; i < count; i++) {
        vectors[i] = (struct iovec){(void *)parts[i].data, parts[i].size};
    }
    struct msghdr message = {.msg_iov = vectors, .msg_iovlen = count};
    return moved_bytes(connection, sendmsg(connection->fd, &message, MSG_NOSIGNAL));
}

static void send_wire(struct connection *connection, const struct slice *parts, size_t count)
{
    bool first_in_line = connection->fd >= 0 && connection->output.size == 0;
    size_t sent = first_in_line ? write_parts(connection, parts, count) : 0;
    if (connection->fd < 0) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        if (sent < parts[i].size) {
            buffer_append(&connection->output, parts[i].data + sent, parts[i].size - sent);
        }
        sent -= sent < parts[i].size ? sent : parts[i].size;
    }
    if (connection->output.failed) {
        transport_reset(connection);
    } else if (connection->output.size > 0) {
        if (first_in_line) {
            deadline_set(&connection->write_deadline, connection->server->options.write_timeout_ms);
        }
        connection_count_buffers(connection);
        connection_wake(connection);
    }
}

static void send_tls_output(struct connection *connection)
{
    struct slice output = tls_output(connection->tls);
    if (output.size > 0) {
        send_wire(connection, &output, 1);
    }
    tls_output_sent(connection->tls);
}

void transport_send(struct connection *connection, const struct slice *parts, size_t count)
{
    if (connection->tls == NULL) {
        send_wire(connection, parts, count);
        return;
    }
    for (size_t i = 0; i < count && connection->fd >= 0; i++) {
        if (!tls_send(connection->tls, parts[i])) {
            transport_reset(connection);
        }
    }
    send_tls_output(connection);
}

static struct slice decrypt(struct connection *connection, struct slice wire)
{
    enum {
        HANDSHAKE_BYTE = 0x16
    };
    if (!connection->heard && wire.data[0] != HANDSHAKE_BYTE) {
        tls_free(connection->tls);
        connection->tls = NULL;
        reply_refuse(&connection->request, REFUSE_PLAIN);
        return (struct slice){0};
    }
    connection->heard = true;
    struct buffer *plain = &connection->server->decrypted;
    buffer_clear(plain);
    enum tls_state state = tls_receive(connection->tls, wire, plain);
    send_tls_output(connection);
    connection->peer_done |= state != TLS_OPEN;
    if (state == TLS_BROKEN) {
        transport_reset(connection);
    }
    return buffer_slice(plain);
}

struct slice transport_receive(struct connection *connection)
{
    char *room = connection->server->received;
    ssize_t result = recv(connection->fd, room, READ_SIZE, 0);
    if (result == 0) {
        connection->peer_done = true;
    }
    struct slice wire = {room, moved_bytes(connection, result)};
    return connection->tls != NULL && wire.size > 0 ? decrypt(connection, wire) : wire;
}

/* Tells a TLS client that nothing was cut off, if the socket takes that at once. */
static void end_tls(struct connection *connection)
{
    if (connection->tls != NULL && connection->output.size == 0 &&
        !connection->request.streaming_reply) {
        tls_end(connection->tls);
        struct slice output = tls_output(connection->tls);
        if (output.size > 0) {
            send(connection->fd, output.data, output.size, MSG_NOSIGNAL);
        }
        tls_output_sent(connection->tls);
    }
}

static void drop_output(struct connection *connection)
{
    buffer_free(&connection->output);
    connection->output_sent = 0;
}

void transport_flush(struct connection *connection)
{
    struct slice unsent = {connection->output.data + connection->output_sent,
                           connection->output.size - connection->output_sent};
    size_t sent = write_parts(connection, &unsent, 1);
    connection->output_sent += sent;
    deadline_credit(&connection->write_deadline, sent,
                    connection->server->options.write_timeout_ms);
    if (sent == unsent.size) {
        drop_output(connection);
    }
}

void transport_end_output(struct connection *connection)
{
    end_tls(connection);
    shutdown(connection->fd, SHUT_WR);
}

static void close_socket(struct connection *connection)
{
    if (connection->fd < 0) {
        return;
    }
    event_del(&connection->readable);
    event_del(&connection->writable);
    close(connection->fd);
    connection->fd = -1;
    connection->closing = true;
    connection->request.dropped = true;
    drop_output(connection);
    connection_wake(connection);
}

void transport_close(struct connection *connection)
{
    if (connection->fd >= 0) {
        end_tls(connection);
    }
    close_socket(connection);
}

/* A reset tells even a client that reads to the end of the stream that its reply is not whole. */
void transport_reset(struct connection *connection)
{
    if (connection->fd >= 0) {
        struct linger at_once = {.l_onoff = 1};
        setsockopt(connection->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
        close_socket(connection);
    }
}
