#include "daemon/cli/columns.h"

#include <glib.h>

#include "http/forms/job_input.h"
#include "http/json/suggest.h"
#include "http/json/utf8.h"
#include "http/json/write.h"

enum {
    NAME_MAX_SIZE = 64
};

/* A field's name in lower case, with _ for each space or dash. */
static struct slice normalise(struct slice name, char room[NAME_MAX_SIZE])
{
    size_t size = 0;
    while (name.size > 0 && size < NAME_MAX_SIZE) {
        size_t space = utf8_space_size(name);
        room[size++] = (char)(space > 0 || name.data[0] == '-' ? '_' : ascii_lower(name.data[0]));
        name = slice_from(name, space > 0 ? space : 1);
    }
    return (struct slice){room, size};
}

static bool is_named(struct slice name, const char *field)
{
    char room[NAME_MAX_SIZE];
    return suggest_find_same(normalise(name, room), &field, 1) == 0;
}

/* Below payload and headers, names are the user's own and stay as they are. */
static bool is_users_own(const struct column *column, size_t depth)
{
    return depth > 0 &&
           (is_named(column->path[0], "payload") || is_named(column->path[depth - 1], "headers"));
}

static enum column_kind kind_of(const struct column *column)
{
    static const struct {
        const char *name;
        enum column_kind kind;
    } kinds[] = {
        {"id", COLUMN_ID},
        {"key", COLUMN_ID},
        {"delay", COLUMN_DELAY},
        {"delay_ms", COLUMN_DELAY},
        {"run_at", COLUMN_RUN_AT},
        {"timezone", COLUMN_TIMEZONE},
        {"timeout", COLUMN_NUMBER},
        {"expires_after", COLUMN_NUMBER},
        {"debounce_max", COLUMN_NUMBER},
        {"priority", COLUMN_NUMBER},
        {"max_attempts", COLUMN_NUMBER},
        {"min_delay", COLUMN_NUMBER},
        {"max_delay", COLUMN_NUMBER},
        {"tags", COLUMN_LIST},
        {"delays", COLUMN_LIST},
        {"stop_on", COLUMN_LIST},
        {"payload", COLUMN_JSON},
        {"headers", COLUMN_JSON},
        {"retry", COLUMN_JSON},
        {"on_success", COLUMN_OBJECT},
        {"on_failure", COLUMN_OBJECT},
        {"body", COLUMN_BODY},
    };
    if (is_users_own(column, column->depth - 1)) {
        return COLUMN_TEXT;
    }
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (is_named(column->path[column->depth - 1], kinds[i].name)) {
            return kinds[i].kind;
        }
    }
    return COLUMN_FIELD;
}

void column_put_name(const struct column *column, size_t depth, struct buffer *out)
{
    char room[NAME_MAX_SIZE];
    struct slice name = column->path[depth];
    json_put_string(out, NULL, is_users_own(column, depth) ? name : normalise(name, room));
    buffer_append(out, ":", 1);
}

bool column_shares(const struct column *a, const struct column *b, size_t depth)
{
    char rooms[2][NAME_MAX_SIZE];
    return depth < a->depth && depth < b->depth &&
           (is_users_own(a, depth) ? slice_equal(a->path[depth], b->path[depth])
                                   : slice_equal(normalise(a->path[depth], rooms[0]),
                                                 normalise(b->path[depth], rooms[1])));
}

/* Asks the reader of jobs, so that a sheet has every field that the API has. */
static bool is_field(const struct column *column, struct problem *problem)
{
    struct buffer json = {0};
    size_t depth = 0;
    for (; depth < column->depth && !is_users_own(column, depth); depth++) {
        buffer_append(&json, "{", 1);
        column_put_name(column, depth, &json);
    }
    buffer_printf(&json, "null%.*s", (int)depth, "}}}}}}}}");
    struct input input;
    struct job job;
    bool known =
        input_open(&input, json.size, problem) && (!json.failed || problem_no_memory(problem)) &&
        (job_input_read(&input, buffer_slice(&json), 0, SIZE_MAX, &job, &(enum on_conflict){0}) ||
         !fields_name_is_unknown(problem));
    buffer_free(&input.texts);
    buffer_free(&json);
    return known;
}

static bool split_title(struct column *column, struct slice rest)
{
    if (is_named(rest, "max_attempts")) {
        column->path[column->depth++] = SLICE("retry");
    }
    while (rest.size > 0 && column->depth < COLUMN_DEPTH_MAX) {
        struct slice name = utf8_trim(slice_take_until(&rest, '.'));
        bool first = column->depth == 0;
        column->path[column->depth++] = first && is_named(name, "tag")      ? SLICE("tags")
                                        : first && is_named(name, "header") ? SLICE("headers")
                                                                            : name;
        if (name.size == 0) {
            return false;
        }
    }
    return rest.size == 0 && column->title.data[column->title.size - 1] != '.';
}

bool column_read(struct column *column, struct slice title, struct problem *problem)
{
    *column = (struct column){.title = utf8_trim(title)};
    if (column->title.size == 0) {
        return true;
    }
    if (!split_title(column, column->title)) {
        return problem_set(problem, 400, "",
                           "a name has up to 8 parts, with one point between each two");
    }
    column->kind = kind_of(column);
    return is_field(column, problem);
}
