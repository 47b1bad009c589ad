#include "daemon/cli/option_fields.h"

#include <errno.h>
#include <glib.h>
#include <stdio.h>

#include "daemon/cli/relative_time.h"
#include "daemon/text_file.h"
#include "http/json/charset.h"
#include "http/json/scan.h"
#include "http/json/write.h"
#include "http/webhook/encoding.h"
#include "queue/base/timestamp.h"

/* The options of these uses that are still to be written. */
struct fields {
    const struct invocation *call;
    unsigned uses;
    bool written[OPTIONS_GIVEN_MAX];
};

static bool read_file(const char *path, struct buffer *content)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    char piece[4096];
    for (size_t size; file != NULL && (size = fread(piece, 1, sizeof piece, file)) > 0;) {
        buffer_append(content, piece, size);
    }
    bool read = file != NULL && !ferror(file);
    if (!read) {
        cli_fail(EXIT_USAGE, "cannot read %s: %s", path, strerror(errno));
    }
    if (file != NULL && file != stdin) {
        fclose(file);
    }
    return read;
}

static bool write_content(const struct given_option *option, const char *key, struct buffer *object)
{
    enum option_kind kind = option->form->kind;
    struct buffer content = {0};
    struct buffer converted = {0};
    struct problem problem;
    bool from_file = kind == OPTION_BYTES || option->value[0] == '@';
    bool valid = !from_file || read_file(option->value + (kind != OPTION_BYTES), &content);
    struct slice text = from_file ? buffer_slice(&content) : slice_of(option->value);
    if (kind == OPTION_BYTES) {
        json_put_base64(object, key, text);
    } else if (kind == OPTION_CONTENT) {
        valid = valid && (charset_check_utf8(text, &problem) ||
                          !cli_fail(EXIT_USAGE, "--body is not UTF-8; for binary use --body-file"));
        json_put_string(object, key, text);
    } else {
        valid = valid &&
                ((charset_decode(&text, (struct slice){0}, &converted, &problem) &&
                  json_check(&text, &problem)) ||
                 !cli_fail(EXIT_USAGE, "--payload is not valid JSON; for plain text use --body"));
        json_put_raw(object, key, text);
    }
    object->failed |= content.failed;
    buffer_free(&content);
    buffer_free(&converted);
    return valid;
}

static const char *add_line(void *list, struct slice line)
{
    json_put_string(list, NULL, line);
    return NULL;
}

static bool write_items(const struct given_option *option, struct buffer *list)
{
    struct slice value = slice_of(option->value);
    struct buffer error = {0};
    bool valid = true;
    if (option->form->kind == OPTION_ITEM) {
        json_put_string(list, NULL, value);
    } else if (option->form->kind == OPTION_LINES) {
        char flag[64];
        snprintf(flag, sizeof flag, "--%s", option->form->name);
        valid = text_file_each_line(option->value, flag, add_line, list, &error) ||
                !cli_fail(EXIT_USAGE, "%s", error.size > 0 ? error.data : "out of memory");
    } else {
        while (value.size > 0) {
            json_put_string(list, NULL, slice_trim(slice_take_until(&value, ',')));
        }
    }
    buffer_free(&error);
    return valid;
}

static bool write_header(const struct given_option *option, struct buffer *object)
{
    struct slice value = slice_of(option->value);
    if (option->form->kind == OPTION_NO_HEADER) {
        json_put_string(object, NULL, value);
        json_close(object, ":null");
        return true;
    }
    if (strchr(option->value, ':') == NULL) {
        return !cli_fail(EXIT_USAGE, "--%s takes 'NAME: VALUE'", option->form->name);
    }
    json_put_string(object, NULL, slice_take_until(&value, ':'));
    json_close(object, ":\"");
    json_escape(object, slice_trim(value));
    json_close(object, "\"");
    return true;
}

static const char *unwritten_field(const struct fields *fields, size_t i)
{
    const struct option_form *form = fields->call->options[i].form;
    return !fields->written[i] && (form->uses & fields->uses) != 0 ? form->field : NULL;
}

/* Takes this option, and the later ones that fill the same field. */
static bool write_collection(struct fields *fields, size_t first, const char *key,
                             struct buffer *object)
{
    const struct invocation *call = fields->call;
    const struct option_form *form = call->options[first].form;
    bool is_object = form->kind == OPTION_HEADER || form->kind == OPTION_NO_HEADER;
    bool valid = true;
    json_put_raw(object, key, is_object ? SLICE("{") : SLICE("["));
    for (size_t i = first; i < call->option_count && valid; i++) {
        if (g_strcmp0(unwritten_field(fields, i), form->field) == 0) {
            fields->written[i] = true;
            valid = (is_object ? write_header : write_items)(&call->options[i], object);
        }
    }
    json_close(object, is_object ? "}" : "]");
    return valid;
}

static bool is_relative(const struct given_option *option, int64_t *offset_ms)
{
    const char *problem;
    return option->form->kind == OPTION_TIME &&
           relative_time_parse(slice_of(option->value), offset_ms, &problem);
}

static void append_value(const struct invocation *call, const struct given_option *option,
                         struct buffer *text)
{
    int64_t offset_ms;
    if (is_relative(option, &offset_ms)) {
        timestamp_append(text, call->now_ms + offset_ms);
    } else {
        buffer_append_text(text, option->form->kind == OPTION_SWITCH ? "true" : option->value);
    }
}

static void write_string(const struct invocation *call, const struct given_option *option,
                         const char *key, struct buffer *object)
{
    int64_t offset_ms;
    /* As a delay it goes by the daemon's clock, and a repeat is the same request. */
    if (strcmp(key, "run_at") == 0 && is_relative(option, &offset_ms) && offset_ms >= 0) {
        json_put_number(object, "delay_ms", (uint64_t)offset_ms);
        return;
    }
    struct buffer text = {0};
    append_value(call, option, &text);
    json_put_string(object, key, buffer_slice(&text));
    object->failed |= text.failed;
    buffer_free(&text);
}

static bool clears(const struct fields *fields, size_t i)
{
    return fields->uses == FOR_QUEUE && strcmp(fields->call->options[i].value, "none") == 0;
}

static bool write_field(struct fields *fields, size_t i, const char *key, struct buffer *object)
{
    const struct given_option *option = &fields->call->options[i];
    enum option_kind kind = option->form->kind;
    if (!clears(fields, i) &&
        (kind >= OPTION_ITEM || kind == OPTION_LIST || kind == OPTION_LINES)) {
        return write_collection(fields, i, key, object);
    }
    fields->written[i] = true;
    if (clears(fields, i)) {
        json_put_raw(object, key, SLICE("null"));
    } else if (kind == OPTION_CONTENT || kind == OPTION_JSON || kind == OPTION_BYTES) {
        return write_content(option, key, object);
    } else {
        write_string(fields->call, option, key, object);
    }
    return true;
}

/* Exact delays and doubling rule each other out, so an option for one drops the other. */
static void keep_retry(const struct invocation *call, struct slice stored, struct buffer *object)
{
    static const char *const members[][3] = {
        {"max_attempts", "max-attempts", "max-attempts"},
        {"stop_on", "stop-on", "stop-on"},
        {"min_delay", "min-delay", "delays"},
        {"max_delay", "max-delay", "delays"},
        {"delays", "min-delay", "max-delay"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(members); i++) {
        struct slice value = json_member(stored, members[i][0]);
        if (value.size > 0 && invocation_value(call, members[i][0]) == NULL &&
            invocation_value(call, members[i][1]) == NULL &&
            invocation_value(call, members[i][2]) == NULL) {
            json_put_raw(object, members[i][0], value);
        }
    }
}

/* Takes this option, and the later ones that are members of the same object. */
static bool write_object(struct fields *fields, size_t first, struct slice stored_retry,
                         struct buffer *object)
{
    const char *field = unwritten_field(fields, first);
    size_t start = strcspn(field, ".") + 1;
    char key[32];
    snprintf(key, sizeof key, "%.*s", (int)start - 1, field);
    if (clears(fields, first) && strcmp(field + start, "url") == 0) {
        return write_field(fields, first, key, object);
    }
    bool valid = true;
    json_put_raw(object, key, SLICE("{"));
    for (size_t i = first; i < fields->call->option_count && valid; i++) {
        const char *own = unwritten_field(fields, i);
        valid = own == NULL || strncmp(own, field, start) != 0 ||
                write_field(fields, i, own + start, object);
    }
    if (strcmp(key, "retry") == 0) {
        keep_retry(fields->call, stored_retry, object);
    }
    json_close(object, "}");
    return valid;
}

static bool write_all(struct fields *fields, struct slice stored_retry, struct buffer *object)
{
    bool valid = true;
    for (size_t i = 0; i < fields->call->option_count && valid; i++) {
        const char *field = unwritten_field(fields, i);
        valid = field == NULL ||
                (strchr(field, '.') != NULL ? write_object(fields, i, stored_retry, object)
                                            : write_field(fields, i, field, object));
    }
    return valid;
}

bool option_fields_write(const struct invocation *call, unsigned uses, struct buffer *object)
{
    return write_all(&(struct fields){call, uses}, SLICE("{}"), object);
}

bool option_fields_write_queue(const struct invocation *call, struct slice stored_retry,
                               struct buffer *object)
{
    return write_all(&(struct fields){call, FOR_QUEUE}, stored_retry, object);
}

void option_fields_write_query(const struct invocation *call, unsigned uses, struct buffer *query)
{
    for (size_t i = 0; i < call->option_count; i++) {
        const struct option_form *form = call->options[i].form;
        if ((form->uses & uses) != 0 && form->field != NULL) {
            struct buffer text = {0};
            append_value(call, &call->options[i], &text);
            buffer_printf(query, "&%s=", form->field);
            percent_encode(buffer_slice(&text), query);
            query->failed |= text.failed;
            buffer_free(&text);
        }
    }
}
