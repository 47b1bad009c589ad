/* What the tests of zset/ share. */
#ifndef TESTS_ZSET_SUPPORT_H
#define TESTS_ZSET_SUPPORT_H

#include "tests/unit/support/suite.h"
#include "zset/siphash.h"

/* Check reports each assertion that passes to its parent process: too slow for millions. */
#define REQUIRE(condition) ((condition) ? (void)0 : (void)ck_abort_msg("%s", #condition))

static const uint64_t SEED[2] = {0x5eed, 0x2b5eed};

/* The next of a sequence of random numbers that is fixed by the first value of *state. */
static inline uint64_t draw(uint64_t *state)
{
    *state = siphash(SEED, state, sizeof *state);
    return *state;
}

#endif
