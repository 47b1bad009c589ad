#include "daemon/resources.h"
#include "tests/unit/support/suite.h"

#include <ftw.h>
#include <glib.h>
#include <stdio.h>

static const struct {
    const char *files[10]; /* Each name, and then what it holds. */
    uint64_t limit;
} cases[] = {
    {{"proc/self/cgroup", "0::/system.slice/laterd.service\n",
      "sys/fs/cgroup/system.slice/laterd.service/memory.max", "3000\n",
      "sys/fs/cgroup/system.slice/memory.max", "max\n",
      "sys/fs/cgroup/system.slice/laterd/memory.max", "1\n"},
     3000},
    {{"proc/self/cgroup", "0::/a/b:c/d\n", "sys/fs/cgroup/a/b:c/d/memory.max", "3000\n",
      "sys/fs/cgroup/a/b:c/memory.max", "2000\n", "sys/fs/cgroup/a/memory.max", "4000\n"},
     2000},
    {{"proc/self/cgroup", "0::/a\n", "sys/fs/cgroup/a/memory.max", "3000\n",
      "sys/fs/cgroup/a/memory.high", "2500\n"},
     2500},
    {{"proc/self/cgroup", "5:cpu:/b\n4:hugetlb,memory:/a/b\n0::/\n",
      "sys/fs/cgroup/memory/a/memory.limit_in_bytes", "5000\n",
      "sys/fs/cgroup/memory/a/b/memory.limit_in_bytes", "9223372036854771712\n",
      "sys/fs/cgroup/memory/b/memory.limit_in_bytes", "1\n"},
     5000},
    {{"proc/self/cgroup", "4:memory:/docker/1f\n", "sys/fs/cgroup/memory/memory.limit_in_bytes",
      "6000\n"},
     6000},
    {{"sys/fs/cgroup/memory.max", "7000\n"}, 7000},
};

/* A limit of 0 stands for none. */
static const struct {
    const char *files[10];
    uint64_t limit;
} core_cases[] = {
    {{"proc/self/cgroup", "0::/a/b\n", "sys/fs/cgroup/a/b/cpu.max", "max 100000\n",
      "sys/fs/cgroup/a/cpu.max", "50000 100000\n"},
     1},
    {{"sys/fs/cgroup/cpu.max", "150000 100000\n"}, 2},
    {{"sys/fs/cgroup/cpu.max", "max 100000\n"}, 0},
    {{"proc/self/cgroup", "3:cpu,cpuacct:/a\n", "sys/fs/cgroup/cpu/a/cpu.cfs_quota_us", "200000\n",
      "sys/fs/cgroup/cpu/a/cpu.cfs_period_us", "200000\n"},
     1},
    {{"sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1\n", "sys/fs/cgroup/cpu/cpu.cfs_period_us",
      "100000\n"},
     0},
};

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status;
    (void)kind;
    (void)place;
    return remove(path);
}

static uint64_t limit_with(const char *const *files, uint64_t (*find)(const char *root))
{
    char *root = g_dir_make_tmp(NULL, NULL);
    for (const char *const *file = files; *file != NULL; file += 2) {
        char *path = g_build_filename(root, file[0], NULL);
        char *folder = g_path_get_dirname(path);
        ck_assert(g_mkdir_with_parents(folder, 0700) == 0 &&
                  g_file_set_contents(path, file[1], -1, NULL));
        g_free(folder);
        g_free(path);
    }
    uint64_t limit = find(root);
    nftw(root, remove_one, 8, FTW_DEPTH | FTW_PHYS);
    g_free(root);
    return limit;
}

START_TEST(the_lowest_limit_of_the_own_cgroup_and_its_parents_counts)
{
    ck_assert_uint_eq(limit_with(cases[_i].files, memory_limit), cases[_i].limit);
}
END_TEST

START_TEST(a_quota_counts_if_it_is_less_than_the_cores)
{
    uint64_t cores = g_get_num_processors();
    uint64_t quota = core_cases[_i].limit;
    uint64_t without = limit_with((const char *[]){NULL}, core_limit);
    ck_assert(without >= 1 && without <= cores);
    ck_assert_uint_eq(limit_with(core_cases[_i].files, core_limit),
                      quota != 0 ? MIN(quota, without) : without);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_lowest_limit_of_the_own_cgroup_and_its_parents_counts, 0,
                        G_N_ELEMENTS(cases));
    tcase_add_loop_test(tests, a_quota_counts_if_it_is_less_than_the_cores, 0,
                        G_N_ELEMENTS(core_cases));
}
