#include "http/json/items.h"

#include "http/json/utf8.h"

static struct slice item_so_far(const struct items *items, struct slice text)
{
    return slice_trim((struct slice){text.data + items->start, items->at - items->start});
}

static void end_item(struct items *items, struct slice text, bool keep_empty)
{
    struct slice item = item_so_far(items, text);
    if (item.size > 0 || keep_empty) {
        buffer_append(&items->found, &item, sizeof item);
        items->count++;
    }
    items->start = items->at + 1;
    items->depth = 0;
    items->in_string = items->indented = items->closed = false;
}

/*
 * A line's end ends an item however broken it is, with one exception: a brace alone on its line
 * starts an indented object, which goes on until it is closed or a line starts with another.
 */
static void take_line_end(struct items *items, struct slice text)
{
    items->indented =
        items->indented || (items->depth == 1 && slice_equal(item_so_far(items, text), SLICE("{")));
    if (!items->indented || items->depth == 0 ||
        (items->at + 1 < text.size && text.data[items->at + 1] == '{')) {
        end_item(items, text, false);
    }
    items->in_string = false;
}

/* Inside a string. It leaves a byte before the end. */
static void skip_plain_text(struct items *items, struct slice text, size_t end)
{
    if (items->in_string) {
        items->at += utf8_plain_size((struct slice){text.data + items->at, end - 1 - items->at});
    }
}

/* An object also ends where the next starts, since `curl -d @file` drops the line ends. */
static void find_lines(struct items *items, struct slice text, size_t end)
{
    for (; items->at < end; items->at++) {
        skip_plain_text(items, text, end);
        char letter = text.data[items->at];
        if (letter == '\n') {
            take_line_end(items, text);
        } else if (items->in_string) {
            items->in_string = letter != '"';
            items->at +=
                letter == '\\' && items->at + 1 < text.size && text.data[items->at + 1] != '\n';
        } else if (letter == '{' || letter == '[') {
            if (items->closed && letter == '{') {
                end_item(items, text, false);
                items->start = items->at;
            }
            items->depth++;
            items->closed = false;
        } else if (letter != ' ' && letter != '\r' && letter != '\t') {
            items->in_string = letter == '"';
            items->closed = letter == '}' && items->depth == 1;
            items->depth -= items->depth > 0 && (letter == '}' || letter == ']');
        }
    }
    if (end == text.size && items->start < end) {
        end_item(items, text, false);
    }
}

static void find_elements(struct items *items, struct slice text, size_t end)
{
    for (; items->at < end && items->form == ITEMS_ARRAY; items->at++) {
        skip_plain_text(items, text, end);
        char letter = text.data[items->at];
        if (letter == '"') {
            items->in_string = !items->in_string;
        } else if (items->in_string) {
            items->at += letter == '\\';
        } else if (letter == '[' || letter == '{') {
            items->depth++;
        } else if (items->depth > 0) {
            items->depth -= letter == ']' || letter == '}';
        } else if (letter == ',' || letter == ']') {
            end_item(items, text, letter == ',');
            items->form = letter == ']' ? ITEMS_CLOSED : ITEMS_ARRAY;
        }
    }
}

/* Whether something other than space comes before the end. */
static bool skip_space(struct items *items, struct slice text, size_t end)
{
    while (items->at < end && slice_trim((struct slice){text.data + items->at, 1}).size == 0) {
        items->at++;
    }
    return items->at < end;
}

bool items_find(struct items *items, struct slice text, size_t end, struct problem *problem)
{
    if (items->form == ITEMS_UNKNOWN && skip_space(items, text, end)) {
        items->form = text.data[items->at] == '[' ? ITEMS_ARRAY : ITEMS_LINES;
        items->start = items->at += items->form == ITEMS_ARRAY;
    }
    if (items->form == ITEMS_LINES) {
        find_lines(items, text, end);
    }
    find_elements(items, text, end);
    if (items->form == ITEMS_CLOSED && skip_space(items, text, end)) {
        return problem_set(problem, 400, "invalid_json",
                           "the body is not valid JSON: it goes on after its array, at byte %zu",
                           items->at);
    }
    if (end == text.size && items->form != ITEMS_LINES && items->form != ITEMS_CLOSED) {
        return problem_set(problem, 400, "invalid_json", "%s",
                           items->form == ITEMS_ARRAY
                               ? "the body is not valid JSON: its array, or a bracket or quote in "
                                 "it, is never closed"
                               : "the body is empty; send a JSON array or JSON Lines");
    }
    return !items->found.failed || problem_no_memory(problem);
}

struct slice items_get(const struct items *items, size_t index)
{
    return ((const struct slice *)items->found.data)[index];
}
