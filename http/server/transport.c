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
        transport_close(connection);
    }
    return result < 0 ? 0 : (size_t)result;
}

struct slice transport_receive(struct connection *connection)
{
    char *room = connection->server->received;
    ssize_t result = recv(connection->fd, room, READ_SIZE, 0);
    if (result == 0) {
        connection->peer_done = true;
    }
    return (struct slice){room, moved_bytes(connection, result)};
}

static size_t write_parts(struct connection *connection, const struct slice *parts, size_t count)
{
    assert(count <= PARTS_MAX);
    struct iovec vectors[PARTS_MAX];
    for (size_t i = 0; i < count; i++) {
        vectors[i] = (struct iovec){(void *)parts[i].data, parts[i].size};
    }
    struct msghdr message = {.msg_iov = vectors, .msg_iovlen = count};
    return moved_bytes(connection, sendmsg(connection->fd, &message, MSG_NOSIGNAL));
}

void transport_send(struct connection *connection, const struct slice *parts, size_t count)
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
    shutdown(connection->fd, SHUT_WR);
}

void transport_close(struct connection *connection)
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

/* A reset tells even a client that reads to the end of the stream that its reply is not whole. */
void transport_reset(struct connection *connection)
{
    if (connection->fd >= 0) {
        struct linger at_once = {.l_onoff = 1};
        setsockopt(connection->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
        transport_close(connection);
    }
}
