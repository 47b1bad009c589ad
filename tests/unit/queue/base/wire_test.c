#include "queue/base/wire.h"

#include "tests/unit/support/suite.h"

/* A number is read a word at a time if a word is left, whatever follows it there. */
START_TEST(numbers_of_every_length_come_back_and_cut_ones_fail)
{
    for (int bits = 0; bits <= 64; bits++) {
        uint64_t number = bits == 0 ? 0 : UINT64_C(0xd3a5c96e1b87f24d) >> (64 - bits);
        struct buffer bytes = {0};
        wire_put_number(&bytes, number);
        size_t size = bytes.size;
        buffer_append(&bytes, "\xff\x01\xff\xff\x7f\xff\xff\xff", (size_t)_i);
        struct wire_reader reader = {.rest = buffer_slice(&bytes)};
        ck_assert(wire_get_number(&reader) == number && !reader.failed);
        ck_assert_uint_eq(reader.rest.size, (size_t)_i);
        reader.rest = (struct slice){bytes.data, size - 1};
        ck_assert(wire_get_number(&reader) == 0 && reader.failed);
        buffer_free(&bytes);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, numbers_of_every_length_come_back_and_cut_ones_fail, 0, 9);
}
