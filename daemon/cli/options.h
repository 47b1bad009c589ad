/* The client's options: who takes each, which field of a request it fills, and its help. */
#ifndef DAEMON_CLI_OPTIONS_H
#define DAEMON_CLI_OPTIONS_H

#include <stddef.h>

/* A command takes the options of some of these uses. One name may mean another thing in another. */
enum option_use {
    FOR_ALL = 1 << 0,
    FOR_ADD = 1 << 1,
    FOR_GET = 1 << 2,
    FOR_MOVE = 1 << 3,
    FOR_CANCEL = 1 << 4,
    FOR_RETRY = 1 << 5,      /* Of jobs named by id. */
    FOR_CORRECTION = 1 << 6, /* In any retry. */
    FOR_BULK = 1 << 7,
    FOR_FILTER = 1 << 8,
    FOR_STATE_FILTER = 1 << 9,
    FOR_LIST = 1 << 10,
    FOR_QUEUE = 1 << 11,
    FOR_SCHEDULE = 1 << 12,
    FOR_TEMPLATE = 1 << 13, /* A schedule's job. */
    FOR_IMPORT = 1 << 14,
    FOR_STATUS = 1 << 15,
    FOR_FILTERS = FOR_FILTER | FOR_STATE_FILTER
};

enum option_kind {
    OPTION_STRING,
    OPTION_TEXT,    /* A string that may be empty. */
    OPTION_TIME,    /* A time, which may be relative to now. */
    OPTION_CONTENT, /* Text, or after @ a file's. */
    OPTION_JSON,    /* Likewise. */
    OPTION_BYTES,   /* A file, which is sent as base64. */
    OPTION_LINES,   /* A file, which is sent as a list of its lines. */
    OPTION_LIST,    /* Items with commas between. */
    OPTION_SWITCH,
    OPTION_BOOLEAN, /* Its value may be left out. */
    OPTION_WAIT,    /* Likewise. */
    /* The rest may be repeated. */
    OPTION_ITEM,
    OPTION_HEADER,
    OPTION_NO_HEADER
};

struct option_form {
    const char *name;
    const char *value;
    const char *field; /* "a.b" is a member of an object. */
    enum option_kind kind;
    unsigned uses;
    const char *help;
};

/* A row without a name starts a section of the help, and has its title as `help`. */
extern const struct option_form option_forms[];
extern const size_t option_form_count;

void options_print_help(unsigned uses);

#endif
