/* Accepts connections, watches their deadlines, and stops. */
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "http/server/state.h"

enum {
    ACCEPTS_PER_TURN = 64,
    /* One pass over all connections this often costs less than moving a timer for each request. */
    SWEEP_MS = 250,
    LAST_REQUEST_MS = 500
};

int64_t server_now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void sweep_soon(struct server *server)
{
    if (!evtimer_pending(&server->sweep, NULL)) {
        evtimer_add(&server->sweep, &(struct timeval){.tv_usec = SWEEP_MS * 1000L});
    }
}

static bool accept_more(struct server *server)
{
    bool accepting = true;
    for (uint32_t i = 0; i < server->listener_count; i++) {
        accepting &= event_add(&server->acceptable[i], NULL) == 0;
    }
    return accepting;
}

static void pause_accepting(struct server *server)
{
    for (uint32_t i = 0; i < server->listener_count; i++) {
        event_del(&server->acceptable[i]);
    }
}

static void close_listeners(struct server *server)
{
    pause_accepting(server);
    for (uint32_t i = 0; i < server->listener_count; i++) {
        listener_close(&server->listeners[i]);
    }
}

static void on_sweep(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct server *server = context;
    int64_t now_ms = server_now_ms();
    for (struct connection *each = LIST_FIRST(&server->connections); each != NULL;
         each = LIST_NEXT(each, link)) {
        connection_check_deadline(each, now_ms);
    }
    bool accept_paused = !server->stopping && !accept_more(server);
    if (accept_paused || !LIST_EMPTY(&server->connections)) {
        sweep_soon(server);
    } else if (server->drained != NULL) {
        void (*drained)(void *context) = server->drained;
        server->drained = NULL;
        drained(server->drained_context);
    }
}

static void report_if_drained(struct server *server)
{
    if (server->stopping && LIST_EMPTY(&server->connections)) {
        event_active(&server->sweep, EV_TIMEOUT, 0);
    }
}

void server_forget(struct server *server, struct connection *connection)
{
    LIST_REMOVE(connection, link);
    if (connection->admitted) {
        server->admitted--;
    } else {
        server->turned_away--;
    }
    report_if_drained(server);
}

static void take_in(struct server *server, int fd)
{
    struct connection *connection = connection_new(server, fd);
    if (connection == NULL) {
        close(fd);
        return;
    }
    LIST_INSERT_HEAD(&server->connections, connection, link);
    connection->admitted = server->admitted < server->options.max_connections;
    if (connection->admitted) {
        server->admitted++;
        return;
    }
    reply_refuse(&connection->request, REFUSE_CONNECTIONS);
    if (++server->turned_away + server->listener_count >= SERVER_SPARE_DESCRIPTORS) {
        transport_receive(connection); /* Unread input would turn the close into a reset. */
        connection_free(connection);
    }
}

static void on_acceptable(evutil_socket_t listener, short what, void *context)
{
    (void)what;
    struct server *server = context;
    sweep_soon(server);
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
                pause_accepting(server); /* Or the loop would spin. The sweep resumes it. */
            }
            return;
        }
        take_in(server, fd);
    }
}

static bool add_listener(struct server *server, struct buffer *error)
{
    const struct server_options *options = &server->options;
    uint32_t index = server->listener_count;
    struct listener *listener = &server->listeners[index];
    bool secure = options->identity != NULL;
    if (!(options->inherited > 0 ? listener_inherit(listener, index, secure, error)
                                 : listener_open(listener, options->address, secure, error))) {
        return false;
    }
    server->listener_count++;
    event_assign(&server->acceptable[index], server->base, listener->fd, EV_READ | EV_PERSIST,
                 on_acceptable, server);
    buffer_printf(&server->addresses, "%s%s", index > 0 ? " and " : "", listener->address);
    return true;
}

struct server *server_new(struct event_base *base, const struct server_options *options,
                          struct buffer *error)
{
    struct server *server = calloc(1, sizeof *server);
    if (server == NULL) {
        buffer_printf(error, "out of memory");
        return NULL;
    }
    server->base = base;
    server->options = *options;
    evtimer_assign(&server->sweep, base, on_sweep, server);
    do {
        if (!add_listener(server, error)) {
            bool bad_address = server->listeners[server->listener_count].bad_address;
            server_free(server);
            errno = bad_address ? EINVAL : EAGAIN;
            return NULL;
        }
    } while (server->listener_count < options->inherited);
    if (server->addresses.failed || !accept_more(server)) {
        buffer_printf(error, "cannot watch %s for connections", options->address);
        server_free(server);
        return NULL;
    }
    return server;
}

void server_set_identity(struct server *server, struct tls_identity *identity)
{
    server->options.identity = identity;
}

const char *server_address(const struct server *server)
{
    return server->addresses.data;
}

uint32_t server_connections(const struct server *server)
{
    return server->admitted;
}

void server_stop(struct server *server, void (*drained)(void *context), void *context)
{
    server->stopping = true;
    server->drained = drained;
    server->drained_context = context;
    close_listeners(server);
    /*
     * An inherited socket queues new connections for the next process, so only a request that
     * crossed the close of an idle connection would fail. It gets a moment to arrive.
     */
    if (server->options.inherited > 0) {
        server->options.idle_timeout_ms = LAST_REQUEST_MS;
    }
    for (struct connection *each = LIST_FIRST(&server->connections); each != NULL;
         each = LIST_NEXT(each, link)) {
        connection_stop(each);
    }
    report_if_drained(server);
}

void server_free(struct server *server)
{
    if (server == NULL) {
        return;
    }
    while (!LIST_EMPTY(&server->connections)) {
        connection_free(LIST_FIRST(&server->connections));
    }
    event_del(&server->sweep);
    close_listeners(server);
    buffer_free(&server->addresses);
    buffer_free(&server->reply_head);
    buffer_free(&server->decrypted);
    free(server);
}
