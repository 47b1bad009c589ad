#include "daemon/resources.h"

#include <limits.h>
#include <malloc.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "queue/base/bytes.h"

/* The numbers of /proc/self/statm that the two resource limits are held against, in pages. */
enum {
    STATM_SIZE = 0,
    STATM_DATA = 5
};

static uint64_t least(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static FILE *open_in(const char *folder, const char *name)
{
    char path[PATH_MAX];
    return snprintf(path, sizeof path, "%s/%s", folder, name) < PATH_MAX ? fopen(path, "re") : NULL;
}

/* The file's number at this position. 0 if there is none, as in "max". */
static uint64_t read_number(const char *folder, const char *name, int position)
{
    char text[256];
    FILE *file = open_in(folder, name);
    if (file == NULL) {
        return 0;
    }
    char *at = fgets(text, sizeof text, file);
    fclose(file);
    uint64_t number = 0;
    for (int i = 0; at != NULL && i <= position; i++) {
        number = strtoull(at, &at, 10);
    }
    return number;
}

/* A resource, as both versions of cgroups limit it. The functions give a folder's limit, or 0. */
struct controller {
    const char *name;
    uint64_t (*read_v1)(const char *folder);
    uint64_t (*read_v2)(const char *folder);
};

static uint64_t least_set(uint64_t a, uint64_t b)
{
    return a == 0 ? b : b == 0 ? a : least(a, b);
}

static uint64_t memory_v1(const char *folder)
{
    return read_number(folder, "memory.limit_in_bytes", 0);
}

static uint64_t memory_v2(const char *folder)
{
    return least_set(read_number(folder, "memory.max", 0), read_number(folder, "memory.high", 0));
}

static uint64_t cores_of(uint64_t quota_us, uint64_t period_us)
{
    return quota_us > 0 && period_us > 0 ? (quota_us - 1) / period_us + 1 : 0;
}

/* No quota is -1, which reads as a huge one. */
static uint64_t cores_v1(const char *folder)
{
    return cores_of(read_number(folder, "cpu.cfs_quota_us", 0),
                    read_number(folder, "cpu.cfs_period_us", 0));
}

static uint64_t cores_v2(const char *folder)
{
    return cores_of(read_number(folder, "cpu.max", 0), read_number(folder, "cpu.max", 1));
}

/* A container may see only its own cgroup, as the root: the folders before that are missing. */
static uint64_t limit_along(const char *root, const char *mount, struct slice cgroup,
                            uint64_t (*read_limit)(const char *folder))
{
    uint64_t limit = UINT64_MAX;
    for (size_t size = 0; size <= cgroup.size; size++) {
        char folder[PATH_MAX];
        if ((size == cgroup.size || cgroup.data[size] == '/') &&
            snprintf(folder, sizeof folder, "%s/sys/fs/cgroup/%s%.*s", root, mount, (int)size,
                     cgroup.data) < PATH_MAX) {
            limit = least_set(limit, read_limit(folder));
        }
    }
    return limit;
}

/* A line is NUMBER:CONTROLLERS:PATH. Version 2 names no controllers. */
static uint64_t limit_of_line(const char *root, struct slice line, const struct controller *wanted)
{
    slice_take_until(&line, ':');
    struct slice controllers = slice_take_until(&line, ':');
    if (controllers.size == 0) {
        return limit_along(root, "", line, wanted->read_v2);
    }
    while (controllers.size > 0) {
        if (slice_equal(slice_take_until(&controllers, ','), slice_of(wanted->name))) {
            return limit_along(root, wanted->name, line, wanted->read_v1);
        }
    }
    return UINT64_MAX;
}

static uint64_t cgroup_limit(const char *root, const struct controller *wanted)
{
    FILE *file = open_in(root, "proc/self/cgroup");
    if (file == NULL) {
        return least(limit_along(root, "", SLICE(""), wanted->read_v2),
                     limit_along(root, wanted->name, SLICE(""), wanted->read_v1));
    }
    uint64_t limit = UINT64_MAX;
    for (char line[PATH_MAX]; fgets(line, sizeof line, file) != NULL;) {
        limit = least(limit, limit_of_line(root, slice_trim(slice_of(line)), wanted));
    }
    fclose(file);
    return limit;
}

static uint64_t left_under(const char *root, int resource, int position)
{
    struct rlimit limit;
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) {
        return UINT64_MAX;
    }
    uint64_t used = read_number(root, "proc/self/statm", position) * (uint64_t)getpagesize();
    return limit.rlim_cur - least(used, limit.rlim_cur);
}

uint64_t memory_limit(const char *root)
{
    static const struct controller memory = {"memory", memory_v1, memory_v2};
    uint64_t addresses = left_under(root, RLIMIT_AS, STATM_SIZE);
#ifdef M_ARENA_MAX
    if (addresses != UINT64_MAX) {
        mallopt(M_ARENA_MAX, 1); /* Or each thread would reserve 64 MiB of them for itself. */
    }
#endif
    uint64_t installed = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)getpagesize();
    return least(least(installed, cgroup_limit(root, &memory)),
                 least(addresses, left_under(root, RLIMIT_DATA, STATM_DATA)));
}

uint64_t core_limit(const char *root)
{
    static const struct controller cpu = {"cpu", cores_v1, cores_v2};
    cpu_set_t allowed;
    long cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);
    return least(cores > 0 ? (uint64_t)cores : 1, cgroup_limit(root, &cpu));
}
