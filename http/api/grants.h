/* Scoped tokens: each is granted some rights in some queues. */
#ifndef HTTP_API_GRANTS_H
#define HTTP_API_GRANTS_H

#include "queue/base/bytes.h"

enum right {
    RIGHT_READ = 1,
    RIGHT_WRITE = 2,
    RIGHT_WORK = 4,
    RIGHTS_ALL = 7
};

/* One block that points at nothing, so a request can take a copy that outlasts a reload. */
struct grant {
    unsigned rights;
    char scope[]; /* See queue/job/scope.h. It is never empty, and ends in NUL. */
};

/* All zeroes has none. */
struct grants {
    struct buffer entries;
};

/* The line is "QUEUES RIGHTS". NULL, or what is wrong, in words that quote neither argument. */
const char *grants_add(struct grants *grants, struct slice token, struct slice line);
size_t grants_count(const struct grants *grants);
void grants_release(struct grants *grants);

/* NULL for an unknown token. The time taken says nothing of how near it was. */
const struct grant *grants_find(const struct grants *grants, struct slice token);

size_t grant_size(const struct grant *grant);
const char *grant_right_name(enum right right);

/* Takes what comes before the next space or tab, and drops those that follow. */
struct slice grants_take_word(struct slice *line);

#endif
