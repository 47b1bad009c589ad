/* Times that count from now: now, -1h, +30m, now-1h, 1h ago, in 30m. */
#ifndef DAEMON_CLI_RELATIVE_TIME_H
#define DAEMON_CLI_RELATIVE_TIME_H

#include <stdint.h>

#include "queue/base/bytes.h"

/* False if the text is not written as one. Otherwise `problem` is NULL, or what is wrong. */
bool relative_time_parse(struct slice text, int64_t *offset_ms, const char **problem);

#endif
