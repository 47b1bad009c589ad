/* Who may use the API: the holder of a token, or without tokens any program but a web page. */
#ifndef HTTP_API_ACCESS_H
#define HTTP_API_ACCESS_H

#include "http/api/grants.h"
#include "http/json/problem.h"

enum access_level {
    ACCESS_NONE,
    ACCESS_READ,
    ACCESS_FULL
};

/* All zeroes has no tokens. */
struct access {
    struct buffer tokens;
    struct grants grants; /* The scoped tokens. There are none without a full one. */
    struct buffer hosts; /* Names, each ending in NUL, that a request without a token may be for. */
    bool any_address;    /* It may be for any address too, and not just for one of loopback. */
    bool any_host;
};

const char *access_add_token(struct access *access, struct slice token,
                             enum access_level level); /* NULL, or what is wrong. */

/* Likewise, for a line of the scoped tokens' file. Add the other tokens first. */
const char *access_add_scoped(struct access *access, struct slice line);
void access_release(struct access *access);

/* Gives what the request may do, and refuses it if that is less than `needed`. */
bool access_check(const struct access *access, const struct request *request,
                  enum access_level needed, enum access_level *level, struct problem *problem);
bool access_refuse_reader(struct problem *problem);

/* NULL unless the request has a scoped token, which access_check takes for none. */
const struct grant *access_find_grant(const struct access *access, const struct request *request);

#endif
