/* The sub-commands. Each returns false after explaining a failure in `error`. */
#ifndef DAEMON_COMMANDS_H
#define DAEMON_COMMANDS_H

#include "daemon/settings.h"

bool serve_run(const struct settings *settings, struct buffer *error);
bool listen_run(const struct settings *settings, struct buffer *error);
bool check_run(const struct settings *settings, struct buffer *error);
bool secrets_print(const struct settings *settings, struct buffer *error);

#endif
