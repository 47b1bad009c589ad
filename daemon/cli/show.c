#include "daemon/cli/show.h"

#include <glib.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/escape.h"
#include "http/forms/datetime.h"
#include "http/json/scan.h"

enum {
    TEXTS_KEPT = 16
};

static struct buffer *next_text(void)
{
    static struct buffer texts[TEXTS_KEPT];
    static size_t next;
    struct buffer *text = &texts[next++ % TEXTS_KEPT];
    buffer_clear(text);
    return text;
}

static const char *finish_text(struct buffer *text)
{
    buffer_append(text, "", 1);
    return text->failed ? "?" : text->data;
}

const char *show_text(struct slice value)
{
    if (value.size == 0 || value.data[0] == 'n') {
        return "-";
    }
    struct buffer own = {0};
    struct buffer *text = next_text();
    escape_text(text,
                value.data[0] == '"' && json_unquote(value, &own) ? buffer_slice(&own) : value);
    buffer_free(&own);
    return finish_text(text);
}

const char *show_member(struct slice object, const char *name)
{
    return show_text(json_member(object, name));
}

const char *show_json_text(struct slice json)
{
    struct buffer *text = next_text();
    escape_json(text, json);
    return finish_text(text);
}

void show_json_part(const char *before, struct slice json)
{
    printf("%s%s", before, show_json_text(json));
}

void show_json(struct slice json)
{
    show_json_part("", json);
    putchar('\n');
}

int64_t show_number(struct slice value)
{
    return strtoll(show_text(value), NULL, 10);
}

bool show_is_true(struct slice object, const char *name)
{
    return slice_equal(json_member(object, name), SLICE("true"));
}

const char *show_plural(long long count)
{
    return count == 1 ? "" : "s";
}

bool show_each(struct slice *array, struct slice *item)
{
    return array->size > 0 && strchr("[,", array->data[0]) != NULL && json_next(array, NULL, item);
}

const char *show_span(int64_t ms)
{
    static const struct {
        int64_t ms;
        const char *name;
    } units[] = {{86400000, "d"}, {3600000, "h"}, {60000, "m"}, {1000, "s"}, {1, "ms"}};
    size_t unit = 0;
    while (units[unit].ms > ms && units[unit].ms > 1) {
        unit++;
    }
    struct buffer *text = next_text();
    buffer_printf(text, "%lld%s", (long long)(ms / units[unit].ms), units[unit].name);
    int64_t rest = unit < 2 ? ms % units[unit].ms / units[unit + 1].ms : 0;
    if (rest > 0) {
        buffer_printf(text, " %lld%s", (long long)rest, units[unit + 1].name);
    }
    return finish_text(text);
}

const char *show_time(struct slice value)
{
    int64_t at_ms;
    if (datetime_parse(slice_of(show_text(value)), &at_ms) != NULL) {
        return "-";
    }
    int64_t ahead_ms = at_ms - g_get_real_time() / 1000;
    if (llabs(ahead_ms) < 1000) {
        return "now";
    }
    struct buffer *text = next_text();
    buffer_printf(text, ahead_ms > 0 ? "in %s" : "%s ago", show_span(llabs(ahead_ms)));
    return finish_text(text);
}
