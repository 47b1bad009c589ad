/* A listening socket, from an address as people write it, or inherited. */
#ifndef HTTP_SERVER_LISTENER_H
#define HTTP_SERVER_LISTENER_H

#include <stdint.h>

#include "queue/base/bytes.h"

enum {
    LISTENERS_MAX = 8
};

struct listener {
    int fd; /* -1 when closed. */
    bool secure;
    bool inherited;
    bool bad_address; /* Opening it failed, and would fail again however long one waited. */
    char address[128];
};

/* May block to resolve a name. False on failure, explained in `error`. */
bool listener_open(struct listener *listener, const char *address, bool secure,
                   struct buffer *error);

/* Takes descriptor 3 + `index`, which must listen already. May be repeated. */
bool listener_inherit(struct listener *listener, uint32_t index, bool secure, struct buffer *error);

/* Whether an address, of which only the host is looked up, can be reached from this machine alone.
 */
bool listener_is_local(const char *address);

/* Removes the socket file too, unless it was inherited. May be repeated. */
void listener_close(struct listener *listener);

#endif
