#include "http/json/fields.h"

#include <stdio.h>
#include <string.h>

#include "http/json/decimal.h"
#include "http/json/scan.h"
#include "http/json/suggest.h"
#include "http/json/utf8.h"
#include "http/json/write.h"
#include "http/webhook/encoding.h"

#define UNKNOWN_NAME "unknown name"

enum {
    NAME_SHOWN_MAX = 64
};

static bool refuse_with_choices(const char *field, const char *start, const char *const *choices,
                                size_t count, struct problem *problem)
{
    struct buffer list = {0};
    for (size_t i = 0; i < count; i++) {
        buffer_printf(&list, "%s%s", i == 0 ? "" : i + 1 < count ? ", " : " or ", choices[i]);
    }
    problem_in_field(problem, field, "%s %s", start, list.failed ? "another" : list.data);
    buffer_free(&list);
    return false;
}

static bool refuse_name(struct slice given, const char *parent, const char *const *names,
                        size_t count, struct problem *problem)
{
    char field[sizeof problem->field];
    snprintf(field, sizeof field, "%s%s%.*s", parent != NULL ? parent : "",
             parent != NULL ? "." : "",
             (int)(given.size < NAME_SHOWN_MAX ? given.size : NAME_SHOWN_MAX),
             given.size > 0 ? given.data : "");
    if (count == 0) {
        return problem_in_field(problem, field, UNKNOWN_NAME "; this route takes none here");
    }
    size_t same = suggest_find_same(given, names, count);
    if (same < count) {
        return problem_in_field(problem, field, "%s is repeated; send it once", names[same]);
    }
    const char *nearest = suggest_name(given, names, count);
    if (nearest != NULL) {
        return problem_in_field(problem, field, UNKNOWN_NAME "; did you mean \"%s\"?", nearest);
    }
    return refuse_with_choices(field, UNKNOWN_NAME "; use", names, count, problem);
}

bool fields_name_is_unknown(const struct problem *problem)
{
    return strstr(problem->message, ": " UNKNOWN_NAME ";") != NULL;
}

/* A string's text, or else the value as it is. Out of memory, it is empty, which nothing takes. */
static struct slice unquote(struct slice value, struct buffer *room)
{
    if (value.data[0] != '"') {
        return value;
    }
    if (memchr(value.data, '\\', value.size) == NULL) {
        return (struct slice){value.data + 1, value.size - 2};
    }
    json_unquote(value, room);
    return room->failed ? SLICE("") : buffer_slice(room);
}

bool fields_read(struct slice object, const char *parent, const char *const *names, size_t count,
                 struct slice *values, struct problem *problem)
{
    if (object.data[0] != '{') {
        return parent != NULL
                   ? problem_in_field(problem, parent, "it must be an object")
                   : problem_set(problem, 400, "invalid_json", "the body must be a JSON object");
    }
    struct buffer room = {0};
    bool valid = true;
    for (struct slice key, value; valid && json_next(&object, &key, &value);) {
        buffer_clear(&room);
        struct slice name = unquote(key, &room);
        size_t i = suggest_find_same(name, names, count);
        if (i < count && values[i].size == 0) {
            values[i] = value;
        } else {
            valid = room.failed ? problem_no_memory(problem)
                                : refuse_name(name, parent, names, count, problem);
        }
    }
    buffer_free(&room);
    return valid;
}

/* Writes a query's key or value as a string. NULL, or what is wrong. */
static const char *quote_part(struct slice part, struct buffer *object)
{
    struct buffer text = {0};
    bool valid = true;
    while (valid && part.size > 0) {
        size_t size = part.size;
        struct slice word = slice_take_until(&part, '+');
        valid = percent_decode(word, &text);
        buffer_append(&text, " ", word.size < size);
    }
    const char *cause = !valid ? "it has a % without two hex digits"
                        : utf8_valid_size(buffer_slice(&text)) < text.size ? "it is not UTF-8"
                                                                           : NULL;
    buffer_append(object, "\"", 1);
    json_escape(object, buffer_slice(&text));
    buffer_append(object, "\"", 1);
    object->failed |= text.failed;
    buffer_free(&text);
    return cause;
}

bool fields_from_query(struct slice query, struct buffer *object, struct problem *problem)
{
    buffer_append(object, "{", 1);
    while (query.size > 0) {
        struct slice value = slice_take_until(&query, '&');
        if (value.size == 0) {
            continue;
        }
        struct slice key = slice_take_until(&value, '=');
        json_put_raw(object, NULL, SLICE(""));
        const char *cause = quote_part(key, object);
        buffer_append(object, ":", 1);
        cause = cause != NULL ? cause : quote_part(value, object);
        if (cause != NULL) {
            char field[NAME_SHOWN_MAX];
            snprintf(field, sizeof field, "%.*s", (int)key.size, key.data);
            return problem_in_field(problem, field, "%s", cause);
        }
    }
    json_close(object, "}");
    return !object->failed || problem_no_memory(problem);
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

bool field_base64(struct slice value, const char *field, struct buffer *out,
                  struct problem *problem)
{
    struct buffer text = {0};
    bool valid =
        field_string(value, field, &text, problem) &&
        (base64_decode(buffer_slice(&text), out) ||
         problem_in_field(problem, field, "it must be base64, with + and / and no line breaks"));
    buffer_free(&text);
    return valid && (!out->failed || problem_no_memory(problem));
}

bool field_time(struct slice value, const char *field,
                const char *(*parse)(struct slice, int64_t *), int64_t *ms, struct problem *problem)
{
    struct buffer room = {0};
    const char *cause = field_given(value) ? parse(unquote(value, &room), ms) : NULL;
    buffer_free(&room);
    return cause == NULL || problem_in_field(problem, field, "%s", cause);
}

static bool parse_whole(struct slice value, int64_t *number)
{
    struct buffer room = {0};
    char text[DECIMAL_TEXT_MAX] = "";
    bool valid = decimal_trim(unquote(value, &room), text);
    buffer_free(&room);
    const char *at = text + (text[0] == '-' || text[0] == '+');
    int64_t thousandths = 0; /* Where a fraction shows. */
    valid =
        valid && decimal_read(&at, 1000, &thousandths) && *at == '\0' && thousandths % 1000 == 0;
    *number = thousandths / (text[0] == '-' ? -1000 : 1000);
    return valid;
}

bool field_count(struct slice value, const char *field, uint32_t least, uint32_t most,
                 uint32_t *count, struct problem *problem)
{
    if (!field_given(value)) {
        return true;
    }
    int64_t number;
    bool valid = parse_whole(value, &number) && number >= least && number <= most;
    *count = (uint32_t)number;
    return valid ||
           problem_in_field(problem, field, "it must be a whole number from %u to %u", least, most);
}

bool field_integer(struct slice value, const char *field, int most, int *integer,
                   struct problem *problem)
{
    if (!field_given(value)) {
        return true;
    }
    int64_t number;
    bool valid = parse_whole(value, &number) && number >= -most && number <= most;
    *integer = valid ? (int)number : 0;
    return valid ||
           problem_in_field(problem, field, "it must be a whole number from %d to %d", -most, most);
}

bool field_choice(struct slice value, const char *field, const char *const *choices, size_t count,
                  size_t *choice, struct problem *problem)
{
    if (!field_given(value)) {
        return true;
    }
    struct buffer room = {0};
    *choice = suggest_find_same(unquote(value, &room), choices, count);
    buffer_free(&room);
    return *choice < count || refuse_with_choices(field, "it must be", choices, count, problem);
}

bool field_bool(struct slice value, const char *field, bool *flag, struct problem *problem)
{
    static const char *const choices[] = {"true", "false"};
    size_t choice = *flag ? 0 : 1;
    bool valid = field_choice(value, field, choices, COUNT_OF(choices), &choice, problem);
    *flag = choice == 0;
    return valid;
}

bool input_open(struct input *input, size_t json_size, struct problem *problem)
{
    *input = (struct input){.problem = problem};
    return buffer_reserve(&input->texts, json_size + INPUT_SPARE_SIZE) != NULL ||
           problem_no_memory(problem);
}

struct slice input_since(const struct input *input, size_t start)
{
    return slice_from(buffer_slice(&input->texts), start);
}

bool input_string(struct input *input, struct slice value, const char *field, struct slice *text)
{
    size_t start = input->texts.size;
    bool valid = field_string(value, field, &input->texts, input->problem);
    *text = input_since(input, start);
    return valid;
}

bool input_check(struct input *input, const char *field, const char *cause)
{
    return cause == NULL || problem_in_field(input->problem, field, "%s", cause);
}
