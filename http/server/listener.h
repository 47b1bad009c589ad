/* A listening socket, from an address as people write it. */
#ifndef HTTP_SERVER_LISTENER_H
#define HTTP_SERVER_LISTENER_H

#include "queue/bytes.h"

struct listener {
    int fd; /* -1 when closed. */
    char address[128];
};

/* May block to resolve a name. False on failure, explained in `error`. */
bool listener_open(struct listener *listener, const char *address, struct buffer *error);

/* Removes the socket file too. May be repeated. */
void listener_close(struct listener *listener);

#endif
