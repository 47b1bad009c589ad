/* The sub-commands that talk to a running daemon. */
#ifndef DAEMON_CLI_CLI_H
#define DAEMON_CLI_CLI_H

#include <stdbool.h>
#include <stddef.h>

#include "daemon/commands.h"

enum {
    EXIT_NOT_FOUND = EXIT_USAGE + 1,
    EXIT_CONFLICT,
    EXIT_UNAVAILABLE,
    EXIT_UNSUCCESSFUL, /* The job that was waited for ended, and did not succeed. */
    EXIT_PENDING       /* It has not ended yet; or a cancel found an attempt in flight. */
};

/* False if the arguments, which end in NULL, name no such command. */
bool cli_run(char **arguments, int *status);
void cli_print_commands(void);

/* The argument that names the command. Options that say where the daemon is may come before it. */
char **cli_find_name(char **arguments);

/* The command, of these or the others, that was probably meant; or NULL. */
const char *cli_suggest(const char *word, const char *const *others, size_t other_count);

#endif
