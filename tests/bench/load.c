/*
 * The load generator, the same for every server. Each connection sends the request that is on
 * stdin, waits until MARK has come back MARKS times, and sends it again. Prints the seconds taken.
 *
 *     load PORT CONNECTIONS REQUESTS MARK MARKS FIRST_SERIAL <request
 *
 * In the request, each byte 1 becomes a random hex digit, each byte 2 a random decimal digit, and
 * each run of bytes 3 the next serial number.
 */
#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

enum {
    HEX = 1,
    DECIMAL = 2,
    SERIAL = 3,
    REQUEST_MAX = 8 << 20,
    CONNECTIONS_MAX = 256,
    MARK_MAX = 32,
    SILENCE_MS = 30000
};

struct connection {
    int socket;
    long marks_left;
    size_t tail_size; /* The end of the last read, in case a mark is split. */
    char tail[MARK_MAX];
};

static struct {
    char pattern[REQUEST_MAX];
    char request[REQUEST_MAX];
    char reply[1 << 16];
    size_t size;
    const char *mark;
    long marks;
    uint64_t serial;
    uint64_t random;
} load;

static unsigned draw(unsigned below)
{
    load.random = load.random * 6364136223846793005U + 1442695040888963407U;
    return (unsigned)((load.random >> 32) * below >> 32);
}

static void fill_request(void)
{
    uint64_t digits = 0;
    for (size_t i = load.size; i-- > 0;) {
        char kind = load.pattern[i];
        if (kind == HEX || kind == DECIMAL) {
            load.request[i] = "0123456789abcdef"[draw(kind == HEX ? 16 : 10)];
        } else if (kind == SERIAL) {
            digits = load.pattern[i + 1] == SERIAL ? digits / 10 : load.serial++;
            load.request[i] = (char)('0' + digits % 10);
        }
    }
}

static void send_request(struct connection *connection)
{
    fill_request();
    connection->marks_left = load.marks;
    if (write(connection->socket, load.request, load.size) != (ssize_t)load.size) {
        err(1, "write");
    }
}

static void count_marks(struct connection *connection)
{
    size_t kept = connection->tail_size;
    memcpy(load.reply, connection->tail, kept);
    ssize_t got = read(connection->socket, load.reply + kept, sizeof load.reply - kept - 1);
    if (got <= 0) {
        errx(1, "the server closed a connection");
    }
    char *at = load.reply;
    char *end = at + kept + got;
    *end = '\0';
    size_t size = strlen(load.mark);
    for (char *found; (found = strstr(at, load.mark)) != NULL; at = found + size) {
        connection->marks_left--;
    }
    connection->tail_size = (size_t)(end - at) < size ? (size_t)(end - at) : size - 1;
    memcpy(connection->tail, end - connection->tail_size, connection->tail_size);
}

static void open_connection(struct connection *connection, long port, int poller)
{
    struct sockaddr_in address = {AF_INET, htons((uint16_t)port), {htonl(INADDR_LOOPBACK)}};
    struct epoll_event event = {EPOLLIN, {.ptr = connection}};
    connection->socket = socket(AF_INET, SOCK_STREAM, 0);
    if (connection->socket < 0 ||
        connect(connection->socket, (struct sockaddr *)&address, sizeof address) != 0 ||
        setsockopt(connection->socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0 ||
        epoll_ctl(poller, EPOLL_CTL_ADD, connection->socket, &event) != 0) {
        err(1, "connect");
    }
}

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int main(int count, char **words)
{
    if (count != 7 || strlen(words[4]) > MARK_MAX || getentropy(&load.random, 8) != 0) {
        errx(2, "usage: load PORT CONNECTIONS REQUESTS MARK MARKS FIRST_SERIAL <request");
    }
    long width = strtol(words[2], NULL, 10);
    long unsent = strtol(words[3], NULL, 10);
    long unanswered = unsent;
    load.mark = words[4];
    load.marks = strtol(words[5], NULL, 10);
    load.serial = strtoull(words[6], NULL, 10);
    load.size = fread(load.pattern, 1, REQUEST_MAX - 1, stdin);
    memcpy(load.request, load.pattern, load.size);

    static struct connection connections[CONNECTIONS_MAX];
    int poller = epoll_create1(0);
    double began = seconds();
    for (long i = 0; i < width && i < CONNECTIONS_MAX && unsent > 0; i++, unsent--) {
        open_connection(&connections[i], strtol(words[1], NULL, 10), poller);
        send_request(&connections[i]);
    }
    while (unanswered > 0) {
        struct epoll_event events[CONNECTIONS_MAX];
        int ready = epoll_wait(poller, events, CONNECTIONS_MAX, SILENCE_MS);
        if (ready == 0) {
            errx(1, "a reply lacks \"%s\"; the last was: %.500s", load.mark, load.reply);
        }
        for (int i = 0; i < ready; i++) {
            struct connection *connection = events[i].data.ptr;
            long before = connection->marks_left;
            count_marks(connection);
            if (before > 0 && connection->marks_left == 0) {
                unanswered--;
                if (unsent-- > 0) {
                    send_request(connection);
                }
            }
        }
    }
    printf("%f\n", seconds() - began);
    return 0;
}
