#include "zset/sort.h"

#include <string.h>

#include "tests/unit/support/suite.h"
#include "tests/unit/support/zset_support.h"
#include "zset/order.h"

enum {
    ITEMS = 5000,
    SIZE_MOST = 20
};

static struct item {
    uint64_t number;
    size_t size;
    char bytes[SIZE_MOST];
} items[ITEMS];

static bool word_at(const void *given, size_t depth, uint64_t *word)
{
    const struct item *item = given;
    if (depth > sort_word_count(item->size)) {
        return false;
    }
    *word = sort_word_of_bytes(item->bytes, item->size, depth - 1);
    return true;
}

/* The numbers have from no bit to all 64. The bytes have long common starts, and zeroes. */
START_TEST(items_sort_by_their_number_and_then_by_their_bytes)
{
    static struct sort_cell cells[ITEMS];
    uint64_t random = (uint64_t)_i + 1;
    for (size_t i = 0; i < ITEMS; i++) {
        struct item *item = &items[i];
        item->number = _i == 0 ? 7 : (draw(&random) << 32 ^ draw(&random)) >> (64 - 4 * _i);
        item->size = draw(&random) % (SIZE_MOST + 1);
        for (size_t at = 0; at < item->size; at++) {
            item->bytes[at] = "\0\0\0\0\0\0a\xff"[draw(&random) % 8];
        }
        cells[i] = (struct sort_cell){item->number, item};
    }
    sort_cells(cells, ITEMS, word_at);
    static bool seen[ITEMS];
    for (size_t i = 0; i < ITEMS; i++) {
        const struct item *item = cells[i].item;
        const struct item *before = cells[i > 0 ? i - 1 : 0].item;
        if (seen[item - items] || before->number > item->number ||
            (before->number == item->number &&
             order_members(before->bytes, before->size, item->bytes, item->size) > 0)) {
            ck_abort_msg("cell %zu is out of order", i);
        }
        seen[item - items] = true;
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, items_sort_by_their_number_and_then_by_their_bytes, 0, 17);
}
