#include "http/api/fields.h"

#include <stdio.h>
#include <string.h>

#include "http/api/duration.h"
#include "http/api/json_scan.h"
#include "http/api/nearest.h"
#include "http/webhook/encoding.h"

enum {
    NAME_SHOWN_MAX = 64
};

static bool refuse_name(struct slice given, const char *parent, const char *const *names,
                        size_t count, struct problem *problem)
{
    char field[sizeof problem->field];
    snprintf(field, sizeof field, "%s%s%.*s", parent != NULL ? parent : "",
             parent != NULL ? "." : "",
             (int)(given.size < NAME_SHOWN_MAX ? given.size : NAME_SHOWN_MAX),
             given.size > 0 ? given.data : "");
    if (count == 0) {
        return problem_in_field(problem, field, "unknown key; this route takes no query");
    }
    size_t same = nearest_same(given, names, count);
    if (same < count) {
        return problem_in_field(problem, field, "%s is repeated; send it once", names[same]);
    }
    return problem_in_field(problem, field, "unknown name; did you mean \"%s\"?",
                            nearest_name(given, names, count));
}

bool fields_read(struct slice object, const char *parent, const char *const *names, size_t count,
                 struct slice *values, struct problem *problem)
{
    if (object.data[0] != '{') {
        return parent != NULL
                   ? problem_in_field(problem, parent, "it must be an object")
                   : problem_set(problem, 400, "invalid_json", "the body must be a JSON object");
    }
    struct buffer name = {0};
    bool valid = true;
    for (struct slice key, value; valid && json_next(&object, &key, &value);) {
        buffer_clear(&name);
        json_unquote(key, &name);
        size_t i = nearest_same(buffer_slice(&name), names, count);
        if (i < count && values[i].size == 0) {
            values[i] = value;
        } else {
            valid = name.failed ? problem_no_memory(problem)
                                : refuse_name(buffer_slice(&name), parent, names, count, problem);
        }
    }
    buffer_free(&name);
    return valid;
}

static bool read_query_value(struct slice value, const char *name, int64_t *ms,
                             struct problem *problem)
{
    struct buffer text = {0};
    const char *cause = "it has a % without two hex digits";
    if (percent_decode(value, &text)) {
        for (size_t i = 0; i < text.size; i++) {
            text.data[i] = (char)(text.data[i] == '+' ? ' ' : text.data[i]);
        }
        cause = duration_parse(buffer_slice(&text), ms);
    }
    buffer_free(&text);
    return cause == NULL || problem_in_field(problem, name, "%s", cause);
}

/* Takes what comes before the next separator. */
static struct slice take_until(struct slice *rest, char separator)
{
    const char *end = memchr(rest->data, separator, rest->size);
    struct slice part = {rest->data, end != NULL ? (size_t)(end - rest->data) : rest->size};
    size_t used = part.size + (end != NULL);
    *rest = (struct slice){rest->data + used, rest->size - used};
    return part;
}

bool fields_read_query(struct slice query, const char *name, int64_t *ms, struct problem *problem)
{
    size_t count = name != NULL;
    for (bool seen = false; query.size > 0;) {
        struct slice value = take_until(&query, '&');
        if (value.size == 0) {
            continue;
        }
        struct slice key = take_until(&value, '=');
        if (seen || nearest_same(key, &name, count) == count) {
            return refuse_name(key, NULL, &name, count, problem);
        }
        if (!read_query_value(value, name, ms, problem)) {
            return false;
        }
        seen = true;
    }
    return true;
}

bool field_given(struct slice value)
{
    return value.size > 0 && value.data[0] != 'n';
}

bool field_string(struct slice value, const char *field, struct buffer *out,
                  struct problem *problem)
{
    if (value.data[0] != '"') {
        return problem_in_field(problem, field, "it must be a string");
    }
    if (!json_unquote(value, out)) {
        return problem_in_field(problem, field,
                                "it has half of a surrogate pair, which is not text");
    }
    return !out->failed || problem_no_memory(problem);
}

bool field_time(struct slice value, const char *field,
                const char *(*parse)(struct slice, int64_t *), int64_t *ms, struct problem *problem)
{
    struct buffer text = {0};
    if (value.data[0] == '"') {
        json_unquote(value, &text);
        value = buffer_slice(&text);
    }
    const char *cause = parse(value, ms);
    buffer_free(&text);
    return cause == NULL || problem_in_field(problem, field, "%s", cause);
}
