/* A command's arguments and options. */
#ifndef DAEMON_CLI_INVOCATION_H
#define DAEMON_CLI_INVOCATION_H

#include "daemon/cli/cli.h"
#include "daemon/cli/options.h"
#include "queue/base/bytes.h"

enum {
    OPTIONS_GIVEN_MAX = 256
};

struct invocation {
    const char *name;
    unsigned uses;  /* Of the options that the command takes. */
    int64_t now_ms; /* Relative times count from it, so that each page of a list has the same. */
    char **words;   /* What is not an option. */
    size_t word_count;
    struct given_option {
        const struct option_form *form;
        const char *value;
    } options[OPTIONS_GIVEN_MAX];
    size_t option_count;
};

/* Reorders the arguments. Prints why it fails. */
bool invocation_parse(struct invocation *call, char **arguments);

/* The first word; NULL for - or none. */
const char *invocation_path(const struct invocation *call);

/* The last that was given; NULL if none was. */
const char *invocation_value(const struct invocation *call, const char *name);
bool invocation_has_any(const struct invocation *call, unsigned uses);

/* The name of the option that fills this field of a request, a given one first; or NULL. */
const char *invocation_option_for(const struct invocation *call, struct slice field);

/* Prints a line to stderr, with users' text escaped, and returns the status. */
int cli_fail(int status, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
