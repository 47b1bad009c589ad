#include "daemon/cli/invocation.h"

#include <stdarg.h>
#include <stdio.h>

#include "daemon/cli/relative_time.h"
#include "daemon/escape.h"
#include "http/forms/duration.h"
#include "http/json/suggest.h"
#include "http/json/utf8.h"

enum {
    FORMS_MAX = 128
};

int cli_fail(int status, const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct buffer line = {0};
    escape_text(&line, slice_of(text));
    fflush(stdout);
    fprintf(stderr, "laterd: %.*s\n", (int)line.size, line.size > 0 ? line.data : "");
    buffer_free(&line);
    return status;
}

/* An option with a plain value also goes by the name of its field, as --delay does for --in. */
static const struct option_form *find_form(const struct invocation *call, struct slice name)
{
    const char *names[FORMS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < option_form_count && count < FORMS_MAX; i++) {
        const struct option_form *form = &option_forms[i];
        if ((form->uses & (call->uses | FOR_ALL)) == 0) {
            continue;
        }
        bool plain = form->kind <= OPTION_TIME || form->kind == OPTION_BOOLEAN;
        if (slice_equal(name, slice_of(form->name)) ||
            (plain && form->field != NULL && suggest_find_same(name, &form->field, 1) == 0)) {
            return form;
        }
        names[count++] = form->name;
    }
    const char *nearest = suggest_name(name, names, count);
    if (nearest != NULL) {
        cli_fail(EXIT_USAGE, "%s has no option --%.*s; did you mean --%s?", call->name,
                 (int)name.size, name.data, nearest);
    } else {
        cli_fail(EXIT_USAGE, "%s has no option --%.*s; see laterd %s --help", call->name,
                 (int)name.size, name.data, call->name);
    }
    return NULL;
}

/* In `get --wait 1042`, the number is the id and not a duration. */
static bool has_wait_value(const struct invocation *call, char **rest)
{
    return rest[0] != NULL && duration_parse(slice_of(rest[0]), &(int64_t){0}) == NULL &&
           (call->word_count > 0 || (rest[1] != NULL && strncmp(rest[1], "--", 2) != 0));
}

static bool is_boolean(const char *word)
{
    static const char *const words[] = {"true", "false", "none", "yes", "no",
                                        "on",   "off",   "1",    "0"};
    size_t count = sizeof words / sizeof words[0];
    return word != NULL && suggest_find_same(slice_of(word), words, count) < count;
}

/* What an option means if the next argument is not its value. NULL if it is. */
static const char *implied_value(const struct invocation *call, const struct option_form *form,
                                 char **rest)
{
    if (form->kind == OPTION_BOOLEAN) {
        return is_boolean(rest[0]) ? NULL : "true";
    }
    return form->kind == OPTION_SWITCH || (form->kind == OPTION_WAIT && !has_wait_value(call, rest))
               ? ""
               : NULL;
}

static const char *check_value(const struct invocation *call, const struct option_form *form,
                               const char *value)
{
    /* An unset variable in `--server "$SERVER"` must not send the command to the default one. */
    if (value == NULL ||
        (value[0] == '\0' && (form->kind == OPTION_STRING || form->kind == OPTION_TIME))) {
        return "needs a value";
    }
    if (form->kind == OPTION_SWITCH && value[0] != '\0') {
        return "takes no value";
    }
    if (form->kind < OPTION_ITEM && invocation_value(call, form->name) != NULL) {
        return "is repeated; give it once";
    }
    bool names_file = form->kind >= OPTION_CONTENT && form->kind <= OPTION_LINES;
    if (form->field != NULL && !names_file && utf8_valid_size(slice_of(value)) < strlen(value)) {
        return "is not UTF-8";
    }
    return call->option_count == OPTIONS_GIVEN_MAX ? "is one option too many" : NULL;
}

static bool add_option(struct invocation *call, const struct option_form *form, const char *value)
{
    const char *problem = check_value(call, form, value);
    if (problem != NULL) {
        return !cli_fail(EXIT_USAGE, "--%s %s", form->name, problem);
    }
    if (form->kind == OPTION_TIME &&
        relative_time_parse(slice_of(value), &(int64_t){0}, &problem) && problem != NULL) {
        return !cli_fail(EXIT_USAGE, "--%s: %s", form->name, problem);
    }
    call->options[call->option_count++] = (struct given_option){form, value};
    return true;
}

bool invocation_parse(struct invocation *call, char **arguments)
{
    call->words = arguments;
    for (bool options_over = false; *arguments != NULL; arguments++) {
        if (options_over || strncmp(*arguments, "--", 2) != 0) {
            call->words[call->word_count++] = *arguments;
            continue;
        }
        struct slice name = {*arguments + 2, strcspn(*arguments + 2, "=")};
        if (name.data[0] == '\0') {
            options_over = true;
            continue;
        }
        const struct option_form *form = find_form(call, name);
        if (form == NULL) {
            return false;
        }
        const char *value = name.data[name.size] == '=' ? name.data + name.size + 1
                                                        : implied_value(call, form, arguments + 1);
        if (!add_option(call, form, value != NULL ? value : *++arguments)) {
            return false;
        }
    }
    return true;
}

const char *invocation_value(const struct invocation *call, const char *name)
{
    for (size_t i = call->option_count; i > 0; i--) {
        if (strcmp(call->options[i - 1].form->name, name) == 0) {
            return call->options[i - 1].value;
        }
    }
    return NULL;
}

const char *invocation_path(const struct invocation *call)
{
    return call->word_count > 0 && strcmp(call->words[0], "-") != 0 ? call->words[0] : NULL;
}

bool invocation_has_any(const struct invocation *call, unsigned uses)
{
    for (size_t i = 0; i < call->option_count; i++) {
        if ((call->options[i].form->uses & uses) != 0) {
            return true;
        }
    }
    return false;
}

static bool fills(const struct option_form *form, struct slice field)
{
    struct slice own = slice_of(form->field != NULL ? form->field : "");
    return slice_equal(field, own) || slice_equal(field, slice_take_until(&own, '.'));
}

/* A schedule's fields may come as job.retry.delays, and a callback's as just on_success. */
const char *invocation_option_for(const struct invocation *call, struct slice field)
{
    for (; field.size > 0; slice_take_until(&field, '.')) {
        for (size_t i = 0; i < call->option_count; i++) {
            if (fills(call->options[i].form, field)) {
                return call->options[i].form->name;
            }
        }
        for (size_t i = 0; i < option_form_count; i++) {
            if ((option_forms[i].uses & call->uses) != 0 && fills(&option_forms[i], field)) {
                return option_forms[i].name;
            }
        }
    }
    return NULL;
}
