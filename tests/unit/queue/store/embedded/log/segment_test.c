/* Making a blank segment. These are larger than those of the store's tests, and of an odd size. */
#include "queue/store/embedded/log/segment.h"

#include <errno.h>
#include <string.h>

#include "tests/unit/support/fake_runtime.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/suite.h"

enum {
    SIZE = 1000 * 1000
};

static const struct segment_header header = {SEGMENT_VERSION, 7, SIZE, 42};

/* A recycled segment starts as a draft that is full of old records. */
static void make_used_draft(void)
{
    static char old[SIZE];
    memset(old, 'x', sizeof old);
    struct disk *disk = &memory_disk.disk;
    memory_disk_wipe();
    int file = disk->open(disk, SEGMENT_DRAFT, true);
    ck_assert_int_eq(disk->write(disk, file, old, sizeof old, 0), 0);
    ck_assert_int_eq(disk->sync(disk, file), 0);
    ck_assert_int_eq(disk->sync_folder(disk), 0);
    memory_disk.largest_burst = 0;
}

static void assert_blank(const struct buffer *file)
{
    struct segment_header found;
    ck_assert_ptr_nonnull(file);
    ck_assert_uint_eq(file->size, SIZE);
    ck_assert(segment_read_header(buffer_slice(file), &found));
    ck_assert_uint_eq(found.salt, header.salt);
    ck_assert_uint_eq(segment_written_end(file, SEGMENT_HEADER_SIZE), SEGMENT_HEADER_SIZE);
}

START_TEST(the_device_gets_the_zeroes_in_pieces)
{
    make_used_draft();
    ck_assert_int_eq(segment_create(&memory_disk.disk, &header), 0);
    assert_blank(memory_disk_file("0000000007.log"));
    ck_assert_uint_gt(memory_disk.largest_burst, 0);
    ck_assert_uint_le(memory_disk.largest_burst, SIZE / 3);
}
END_TEST

START_TEST(a_power_cut_leaves_a_blank_segment_or_none)
{
    random_seed(1);
    int found = 0;
    for (int calls = 1; found < 3; calls++) {
        make_used_draft();
        memory_disk.fail_after = calls;
        int result = segment_create(&memory_disk.disk, &header);
        ck_assert_int_eq(result, memory_disk.failing ? -EIO : 0);
        memory_disk_cut_power();
        const struct buffer *file = memory_disk_file("0000000007.log");
        if (file != NULL) {
            assert_blank(file);
            found++;
        }
    }
}
END_TEST

static int fail_to_write_back(struct disk *disk, int file)
{
    (void)disk;
    (void)file;
    return -EIO;
}

/* The kernel reports a lost page once, so the sync that follows would succeed. */
START_TEST(a_failed_write_back_makes_no_segment)
{
    make_used_draft();
    struct disk disk = memory_disk.disk;
    disk.write_back = fail_to_write_back;
    ck_assert_int_eq(segment_create(&disk, &header), -EIO);
    ck_assert_uint_eq(memory_disk_used(), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_device_gets_the_zeroes_in_pieces);
    tcase_add_test(tests, a_power_cut_leaves_a_blank_segment_or_none);
    tcase_add_test(tests, a_failed_write_back_makes_no_segment);
}
