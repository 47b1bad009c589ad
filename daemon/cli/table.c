#include "daemon/cli/table.h"

#include <glib.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    COLUMNS_MAX = 12,
    GAP = 2,
    SCREEN_LEAST = 20,
    ROOMY = 20, /* An optional column goes before a cell is cut to less. */
    FIRST_ROOMY = 40,
    TIGHT = 9
};

struct layout {
    size_t count;
    size_t widths[COLUMNS_MAX]; /* 0 for a column that is left out. */
    bool optional[COLUMNS_MAX];
    bool wraps;
};

void table_add(struct table *table, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    char *valid = g_utf8_make_valid(text, -1);
    buffer_append(&table->cells, valid, strlen(valid) + 1);
    g_free(valid);
    g_free(text);
}

size_t table_screen_width(void)
{
    const char *given = getenv("COLUMNS");
    long width = given != NULL ? strtol(given, NULL, 10) : 0;
    struct winsize size;
    if (width <= 0 && ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0) {
        width = size.ws_col;
    }
    return width > 0 ? (size_t)MAX(width, SCREEN_LEAST) : SIZE_MAX;
}

/* Takes characters off the start of the text, as many as fit. Gives their width. */
static size_t take_start(struct slice *text, size_t most)
{
    size_t width = 0;
    while (text->size > 0) {
        gunichar letter = g_utf8_get_char(text->data);
        size_t own = g_unichar_iszerowidth(letter) ? 0 : g_unichar_iswide(letter) ? 2 : 1;
        if (own > most - width) {
            break;
        }
        width += own;
        *text = slice_from(*text, (size_t)g_unichar_to_utf8(letter, NULL));
    }
    return width;
}

static size_t width_of(struct slice text)
{
    return take_start(&text, SIZE_MAX);
}

static size_t print_start(struct slice *text, size_t most)
{
    const char *start = text->data;
    size_t width = take_start(text, most);
    fwrite(start, 1, (size_t)(text->data - start), stdout);
    return width;
}

/* It is the end of an id or a URL that tells it from its neighbours. Gives the width printed. */
static size_t print_cut(struct slice cell, size_t most)
{
    if (width_of(cell) <= most) {
        return print_start(&cell, most);
    }
    size_t width = print_start(&cell, (most - 1) / 2) + 1;
    fputs("…", stdout);
    size_t left = width_of(cell);
    left -= take_start(&cell, left - (most - width));
    if (left > most - width) {
        take_start(&cell, 2);
    }
    return width + print_start(&cell, most - width);
}

/* Breaks at a space where there is one. */
static void print_wrapped(struct slice cell, size_t indent, size_t most)
{
    for (struct slice rest = cell; take_start(&rest, most), rest.size > 0; rest = cell) {
        size_t size = (size_t)(rest.data - cell.data);
        const char *space = memrchr(cell.data + 1, ' ', size);
        size = space != NULL ? (size_t)(space - cell.data) : size;
        printf("%.*s\n%*s", (int)size, cell.data, (int)indent, "");
        cell = slice_from(cell, size + (space != NULL));
    }
    print_start(&cell, most);
}

static size_t total_width(const struct layout *layout, size_t first_most, size_t most)
{
    size_t total = MIN(layout->widths[0], first_most);
    for (size_t i = 1; i < layout->count; i++) {
        total += layout->widths[i] > 0 ? GAP + MIN(layout->widths[i], most) : 0;
    }
    return total;
}

/* Takes from the widest column, until the table fits or none is wider than its least. */
static void narrow(struct layout *layout, size_t screen, size_t first_least, size_t least)
{
    for (size_t total = total_width(layout, SIZE_MAX, SIZE_MAX); total > screen; total--) {
        size_t *widest = layout->widths[0] > first_least ? &layout->widths[0] : NULL;
        for (size_t *width = layout->widths + 1; width < layout->widths + layout->count; width++) {
            widest = *width > least && (widest == NULL || *width > *widest) ? width : widest;
        }
        if (widest == NULL) {
            return;
        }
        --*widest;
    }
}

static void fit(struct layout *layout, size_t screen)
{
    for (size_t i = layout->count; i-- > 0 && total_width(layout, FIRST_ROOMY, ROOMY) > screen;) {
        layout->widths[i] = layout->optional[i] ? 0 : layout->widths[i];
    }
    narrow(layout, screen, SIZE_MAX, ROOMY);
    narrow(layout, screen, FIRST_ROOMY, TIGHT);
    narrow(layout, screen, TIGHT, TIGHT);
    narrow(layout, screen, 1, 1);
}

static void wrap_last(struct layout *layout, size_t screen)
{
    size_t *last = &layout->widths[layout->count - 1];
    size_t indent = total_width(layout, SIZE_MAX, SIZE_MAX) - *last;
    layout->wraps = indent > 0 && indent <= screen / 2 && *last > screen - indent;
    *last = layout->wraps ? screen - indent : *last;
}

static void measure(struct layout *layout, struct slice cells)
{
    size_t i = 0;
    for (struct slice cell; slice_next(&cells, &cell); i = (i + 1) % layout->count) {
        size_t width = width_of(cell);
        layout->widths[i] = MAX(layout->widths[i], MAX(width, 1));
    }
}

static void print_rows(const struct layout *layout, struct slice cells)
{
    size_t i = 0;
    size_t start = 0; /* Of the column. */
    size_t used = 0;
    for (struct slice cell; slice_next(&cells, &cell);) {
        size_t width = layout->widths[i++];
        if (width > 0) {
            printf("%*s", (int)(start - used), "");
            if (layout->wraps && i == layout->count) {
                print_wrapped(cell, start, width);
            } else {
                used = start + print_cut(cell, width);
            }
            start += width + GAP;
        }
        if (i == layout->count) {
            putchar('\n');
            i = start = used = 0;
        }
    }
}

void table_print(struct table *table)
{
    struct layout layout = {table->columns};
    struct buffer titles = {0};
    for (struct slice rest = slice_of(table->heading != NULL ? table->heading : "");
         rest.size > 0 && layout.count < COLUMNS_MAX;) {
        struct slice title = slice_take_until(&rest, '|');
        bool optional = title.data[title.size - 1] == '?';
        layout.optional[layout.count++] = optional;
        buffer_append(&titles, title.data, title.size - optional);
        buffer_append(&titles, "", 1);
    }
    if (table->cells.size > 0 && layout.count > 0) {
        measure(&layout, buffer_slice(&titles));
        measure(&layout, buffer_slice(&table->cells));
        (table->heading != NULL ? fit : wrap_last)(&layout, table_screen_width());
        print_rows(&layout, buffer_slice(&titles));
        print_rows(&layout, buffer_slice(&table->cells));
    }
    buffer_free(&titles);
    buffer_free(&table->cells);
}
