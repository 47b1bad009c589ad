/*
 * How much of the machine this process can take before it is refused some, throttled or killed.
 * /proc and /sys are looked for under `root`, usually "".
 */
#ifndef DAEMON_RESOURCES_H
#define DAEMON_RESOURCES_H

#include <stdint.h>

/*
 * The least of: the machine's memory, the limits of the process's cgroup and its parents, and what
 * is left under `ulimit -v` and `ulimit -d`.
 */
uint64_t memory_limit(const char *root);

/* The cores that it may run on, or the quota of its cgroup or a parent, rounded up. */
uint64_t core_limit(const char *root);

#endif
