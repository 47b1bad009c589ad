/* The order of every sorted set: by score, then by member bytes, a prefix first. */
#ifndef ZSET_ORDER_H
#define ZSET_ORDER_H

#include <string.h>

/* Negative, zero or positive as `a` sorts before, with or after `b`. Empty ones may be NULL. */
static inline int order_members(const void *a, size_t a_size, const void *b, size_t b_size)
{
    size_t shared = a_size < b_size ? a_size : b_size;
    int order = shared == 0 ? 0 : memcmp(a, b, shared);
    return order != 0 ? order : (a_size > b_size) - (a_size < b_size);
}

#endif
