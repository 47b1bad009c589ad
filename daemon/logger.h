/* Log lines for stderr. A thread writes them, so that a stuck reader cannot stall the loop. */
#ifndef DAEMON_LOGGER_H
#define DAEMON_LOGGER_H

#include "queue/base/bytes.h"
#include "queue/base/runtime.h"

extern const char *const logger_levels[LEVEL_ERROR + 1];

bool logger_start(enum log_level least, bool as_json);
void logger_stop(void); /* Waits a moment for the last lines to be written. */

void logger_write(void *unused, enum log_level level, const char *message);
void logger_printf(enum log_level level, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void logger_announce(const char *address); /* "listening on", whatever the level. */

/* Needs no thread, and may block. As text, it is "laterd: " and the message. */
void logger_tell_now(enum log_level level, bool as_json, const char *message);

#endif
