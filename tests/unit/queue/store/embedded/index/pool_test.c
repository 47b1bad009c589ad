#include "queue/store/embedded/index/pool.h"
#include "tests/unit/support/zset_support.h"

#include <string.h>

START_TEST(blocks_keep_their_bytes_and_empty_slabs_go)
{
    enum {
        BLOCKS = 20000
    };
    static const size_t sizes[] = {1, 120, 121, POOL_BLOCK_MAX};
    static unsigned char *blocks[BLOCKS];
    struct pool pool = {0};
    uint64_t random = 1;
    for (size_t step = 0; step < (size_t)BLOCKS * 10; step++) {
        size_t i = draw(&random) % BLOCKS;
        size_t size = sizes[i % 4];
        if (blocks[i] == NULL) {
            blocks[i] = pool_take(&pool, size);
            REQUIRE(blocks[i] != NULL &&
                    (uintptr_t)blocks[i] % (size % POOL_ALIGNMENT == 0 ? POOL_ALIGNMENT : 1) == 0);
            memset(blocks[i], (int)(i % 251), size);
        } else {
            REQUIRE(blocks[i][0] == i % 251 && blocks[i][size - 1] == i % 251);
            pool_give_back(&pool, blocks[i]);
            blocks[i] = NULL;
        }
    }
    /* About half are out at a time, so blocks that came back must have been used again. */
    ck_assert_uint_lt(pool.touched, (size_t)BLOCKS / 4 * (8 + 120 + 122 + POOL_BLOCK_MAX) * 2 / 3);
    for (size_t i = 0; i < BLOCKS; i++) {
        if (blocks[i] != NULL) {
            pool_give_back(&pool, blocks[i]);
        }
    }
    ck_assert_uint_le(pool.touched, (size_t)4 * 4096);
    pool_release(&pool);
    ck_assert_uint_eq(pool.touched, 0);
}
END_TEST

START_TEST(a_large_pool_takes_its_slabs_from_a_reserve)
{
    enum {
        SIZE = 3000,
        RESERVE = 4 << 20
    };
    struct pool pool = {0};
    ck_assert_uint_eq(pool_reserve(&pool, RESERVE).size, 0);
    struct pool_pages pages;
    while ((pages = pool_reserve(&pool, RESERVE)).size == 0) {
        pool_take(&pool, SIZE);
    }
    pool_fault_in(pages);
    char *last = NULL;
    for (int i = 0; i < 1000; i++) {
        last = memset(pool_take(&pool, SIZE), 'x', SIZE);
    }
    ck_assert(last >= pages.start && last < pages.start + pages.size);
    pool_drop_reserve(&pool);
    for (int i = 0; i < 1000; i++) {
        memset(pool_take(&pool, SIZE), 'y', SIZE);
    }
    ck_assert(last[0] == 'x' && last[SIZE - 1] == 'x');
    pool_release(&pool);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_large_pool_takes_its_slabs_from_a_reserve);
    tcase_add_test(tests, blocks_keep_their_bytes_and_empty_slabs_go);
}
