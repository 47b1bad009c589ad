/*
 * Aligned tables that fit the terminal, or COLUMNS. Without either, as in a pipe, nothing is cut or
 * left out.
 */
#ifndef DAEMON_CLI_TABLE_H
#define DAEMON_CLI_TABLE_H

#include "queue/base/bytes.h"

/* All zeroes but for the first two members. */
struct table {
    /*
     * The titles of up to 12 columns, with | between. In a narrow terminal, long cells lose their
     * middle, those of the first column last; and columns whose title ends in ? go, from the right.
     */
    const char *heading;
    /* Without a heading, nothing is cut. A last column that starts in the left half is wrapped. */
    size_t columns;
    struct buffer cells;
};

/* The text must be escaped already. */
void table_add(struct table *table, const char *format, ...) __attribute__((format(printf, 2, 3)));
void table_print(struct table *table); /* And frees it. One without cells prints nothing. */

/* SIZE_MAX if there is no limit. */
size_t table_screen_width(void);

#endif
