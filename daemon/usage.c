#include "daemon/usage.h"

#include <stdio.h>

#include "queue/base/bytes.h"

enum {
    COLUMNS = 80,
    COMMAND_INDENT = 16,
    OPTION_INDENT = 30
};

static void print_wrapped(int column, int indent, const char *text)
{
    if (column + 2 > indent) {
        putchar('\n');
        column = 0;
    }
    for (struct slice rest = slice_of(text); rest.size > 0;) {
        struct slice word = slice_take_until(&rest, ' ');
        if (column > indent && column + 1 + (int)word.size > COLUMNS) {
            putchar('\n');
            column = 0;
        }
        column +=
            printf("%*s%.*s", column < indent ? indent - column : 1, "", (int)word.size, word.data);
    }
    putchar('\n');
}

void usage_print_command(const char *name, const char *help)
{
    print_wrapped(printf("  %s", name), COMMAND_INDENT, help);
}

void usage_print_option(const char *name, const char *value, const char *help)
{
    print_wrapped(printf("  --%s %s", name, value), OPTION_INDENT, help);
}
