#include "daemon/cli/details.h"

#include <glib.h>

#include "daemon/cli/show.h"
#include "daemon/cli/table.h"
#include "http/json/scan.h"

static bool is_time(const char *name)
{
    return g_str_has_suffix(name, "_at") || strcmp(name, "debounce_from") == 0 ||
           strcmp(name, "next_runs") == 0;
}

static void add_value(struct table *table, const char *label, const char *name, struct slice value)
{
    table_add(table, "%s", label);
    if (is_time(name)) {
        table_add(table, "%s (%s)", show_time(value), show_text(value));
    } else {
        table_add(table, "%s", show_text(value));
    }
}

static void add_members(struct table *table, const char *prefix, struct slice object,
                        const char *omitted);

static void add_field(struct table *table, const char *prefix, const char *name, struct slice value)
{
    char *label = g_strconcat(prefix, name, NULL);
    if (g_str_has_suffix(prefix, "headers.")) {
        add_value(table, label, "", value);
    } else if (strcmp(name, "payload") == 0) {
        table_add(table, "%s", label);
        table_add(table, "%s", show_json_text(value));
    } else if (value.data[0] == '{') {
        char *inner = g_strconcat(label, ".", NULL);
        add_members(table, inner, value, NULL);
        g_free(inner);
    } else if (slice_equal(value, SLICE("[]")) && strcmp(name, "stop_on") == 0) {
        add_value(table, label, name, SLICE("\"none\""));
    } else if (value.data[0] == '[') {
        const char *shown = label;
        for (struct slice item; show_each(&value, &item); shown = "") {
            add_value(table, shown, name, item);
        }
    } else if (value.data[0] != 'n') {
        add_value(table, label, name, value);
    }
    g_free(label);
}

static void add_members(struct table *table, const char *prefix, struct slice object,
                        const char *omitted)
{
    for (struct slice key, value; json_next(&object, &key, &value);) {
        char *name = g_strdup(show_text(key));
        if (g_strcmp0(name, omitted) != 0) {
            add_field(table, prefix, name, value);
        }
        g_free(name);
    }
}

void details_print(struct slice object, const char *omitted_field)
{
    struct table table = {.columns = 2};
    if (object.data[0] == '{') {
        add_members(&table, "", object, omitted_field);
    }
    table_print(&table);
}
