#include "http/server/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "http/webhook/address_policy.h"

enum {
    STREAM = SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC,
    BACKLOG = 65535 /* The kernel lowers it to its own limit. */
};

static const char *unix_path(const char *address)
{
    return strncmp(address, "unix:", 5) == 0 ? address + 5 : NULL;
}

/* The functions that give a `const char *` give NULL, or else what went wrong. */
static const char *bind_to(struct listener *listener, const struct sockaddr *address,
                           socklen_t size)
{
    int fd = socket(address->sa_family, STREAM, 0);
    if (fd < 0) {
        return strerror(errno);
    }
    if (address->sa_family != AF_UNIX) {
        int on = 1;
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on); /* Accepted sockets inherit it. */
    }
    if (bind(fd, address, size) != 0 || listen(fd, BACKLOG) != 0) {
        int cause = errno;
        close(fd);
        /* An address that the machine lacks may be on an interface that is not up yet. */
        listener->bad_address =
            cause == EACCES || cause == ENOENT || cause == ENOTDIR || cause == EINVAL;
        return cause == EADDRINUSE
                   ? "the address is already in use; stop what uses it, or choose another"
                   : strerror(cause);
    }
    listener->fd = fd;
    return NULL;
}

/* Only a socket that nobody answers on may go: anything else at the path is someone's. */
static void remove_if_stale(const struct sockaddr_un *address)
{
    struct stat status;
    if (lstat(address->sun_path, &status) != 0 || !S_ISSOCK(status.st_mode)) {
        return;
    }
    int probe = socket(AF_UNIX, STREAM, 0);
    if (probe < 0) {
        return;
    }
    if (connect(probe, (const struct sockaddr *)address, sizeof *address) != 0 &&
        errno == ECONNREFUSED) {
        unlink(address->sun_path);
    }
    close(probe);
}

static const char *open_unix(struct listener *listener, const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = strlen(path);
    if (size == 0 || size >= sizeof address.sun_path) {
        listener->bad_address = true;
        return "the path of a socket must have 1 to 107 bytes";
    }
    memcpy(address.sun_path, path, size + 1);
    remove_if_stale(&address);
    snprintf(listener->address, sizeof listener->address, "unix:%s", path);
    return bind_to(listener, (const struct sockaddr *)&address, sizeof address);
}

static const char *name_bound_address(struct listener *listener)
{
    struct sockaddr_storage bound = {0};
    socklen_t size = sizeof bound;
    char host[96];
    char port[8];
    if (getsockname(listener->fd, (struct sockaddr *)&bound, &size) != 0 ||
        getnameinfo((struct sockaddr *)&bound, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
        return "the bound address cannot be read";
    }
    snprintf(listener->address, sizeof listener->address,
             bound.ss_family == AF_INET6 ? "%s://[%s]:%s" : "%s://%s:%s",
             listener->secure ? "https" : "http", host, port);
    return NULL;
}

/* Gives the port, or NULL if the address is malformed. */
static const char *split(const char *address, char host[NI_MAXHOST])
{
    const char *colon = strrchr(address, ':');
    if (colon == NULL) {
        return NULL;
    }
    size_t size = (size_t)(colon - address);
    if (size > 2 && address[0] == '[' && colon[-1] == ']') {
        address++;
        size -= 2;
    } else if (memchr(address, ':', size) != NULL) {
        return NULL;
    }
    const char *port = colon + 1;
    if (size == 0 || size >= NI_MAXHOST || *port == '\0' ||
        port[strspn(port, "0123456789")] != '\0' || strtoul(port, NULL, 10) > UINT16_MAX) {
        return NULL;
    }
    snprintf(host, NI_MAXHOST, "%.*s", (int)size, address);
    return port;
}

static const char *open_tcp(struct listener *listener, const char *address)
{
    char host[NI_MAXHOST];
    const char *port = split(address, host);
    if (port == NULL) {
        listener->bad_address = true;
        return "write HOST:PORT (such as 127.0.0.1:7420, with a port up to 65535), [IPV6]:PORT or "
               "unix:PATH";
    }
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found = NULL;
    int status = getaddrinfo(host, port, &hints, &found);
    if (status != 0) {
        listener->bad_address = status == EAI_NONAME || status == EAI_NODATA;
        return gai_strerror(status);
    }
    /* Of a name with both kinds of address, IPv4 is the one that every client tries. */
    const struct addrinfo *chosen = found;
    for (const struct addrinfo *each = found; each != NULL; each = each->ai_next) {
        if (chosen->ai_family != AF_INET && each->ai_family == AF_INET) {
            chosen = each;
        }
    }
    const char *problem =
        chosen ? bind_to(listener, chosen->ai_addr, chosen->ai_addrlen) : "the name has no address";
    freeaddrinfo(found);
    return problem != NULL ? problem : name_bound_address(listener);
}

bool listener_open(struct listener *listener, const char *address, bool secure,
                   struct buffer *error)
{
    *listener = (struct listener){.fd = -1, .secure = secure};
    const char *path = unix_path(address);
    const char *problem = path != NULL ? open_unix(listener, path) : open_tcp(listener, address);
    if (problem != NULL) {
        buffer_printf(error, "cannot listen on %s: %s", address, problem);
        listener_close(listener);
    }
    return problem == NULL;
}

static int option_of(int fd, int name)
{
    int value = -1;
    getsockopt(fd, SOL_SOCKET, name, &value, &(socklen_t){sizeof value});
    return value;
}

static void name_unix_address(struct listener *listener)
{
    struct sockaddr_un bound = {0};
    getsockname(listener->fd, (struct sockaddr *)&bound, &(socklen_t){sizeof bound});
    if (bound.sun_path[0] == '\0') { /* An abstract name. */
        bound.sun_path[0] = '@';
    }
    snprintf(listener->address, sizeof listener->address, "unix:%.*s", (int)sizeof bound.sun_path,
             bound.sun_path);
}

bool listener_inherit(struct listener *listener, uint32_t index, bool secure, struct buffer *error)
{
    int fd = STDERR_FILENO + 1 + (int)index;
    *listener = (struct listener){.fd = fd, .secure = secure, .inherited = true};
    const char *problem = NULL;
    if (option_of(fd, SO_TYPE) != SOCK_STREAM || option_of(fd, SO_ACCEPTCONN) != 1) {
        problem = "it is not a listening stream socket; the socket unit needs ListenStream= and "
                  "Accept=no";
    } else if (fcntl(fd, F_SETFL, O_NONBLOCK) != 0 || fcntl(fd, F_SETFD, FD_CLOEXEC) != 0) {
        problem = strerror(errno);
    } else if (option_of(fd, SO_DOMAIN) == AF_UNIX) {
        name_unix_address(listener);
    } else {
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        problem = name_bound_address(listener);
    }
    if (problem != NULL) {
        buffer_printf(error, "cannot listen on the inherited descriptor %d: %s", fd, problem);
        listener->fd = -1;
        listener->bad_address = true;
    }
    return problem == NULL;
}

/* One that is malformed or unknown counts as local, and is left for listener_open to refuse. */
bool listener_is_local(const char *address)
{
    char host[NI_MAXHOST];
    struct addrinfo *found = NULL;
    if (unix_path(address) != NULL || split(address, host) == NULL ||
        getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found) != 0) {
        return true;
    }
    bool local = true;
    for (const struct addrinfo *each = found; each != NULL; each = each->ai_next) {
        struct address own;
        local &= address_from_socket(each->ai_addr, &own) && address_is_loopback(&own);
    }
    freeaddrinfo(found);
    return local;
}

void listener_close(struct listener *listener)
{
    if (listener->fd < 0) {
        return;
    }
    const char *path = unix_path(listener->address);
    if (path != NULL && !listener->inherited) {
        unlink(path);
    }
    close(listener->fd);
    listener->fd = -1;
}
