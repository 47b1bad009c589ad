#include "daemon/text_file.h"

#include <errno.h>
#include <glib.h>
#include <stdio.h>

#include "http/json/charset.h"
#include "http/json/utf8.h"

enum {
    FILE_MAX = 1 << 20
};

static const char *read_bytes(const char *path, struct buffer *bytes)
{
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        return strerror(errno);
    }
    char *room = buffer_reserve(bytes, FILE_MAX + 1);
    bytes->size = room != NULL ? fread(room, 1, FILE_MAX + 1, file) : 0;
    const char *cause = room == NULL || ferror(file) ? strerror(errno)
                        : bytes->size > FILE_MAX     ? "it is over 1 MiB"
                                                     : NULL;
    fclose(file);
    return cause;
}

struct slice text_file_take_line(struct slice *rest)
{
    struct slice line = {rest->data, 0};
    while (line.size < rest->size && line.data[line.size] != '\r' && line.data[line.size] != '\n') {
        line.size++;
    }
    bool pair = line.size + 1 < rest->size && memcmp(line.data + line.size, "\r\n", 2) == 0;
    *rest = slice_from(*rest, line.size + (line.size < rest->size) + pair);
    return line;
}

size_t text_file_line_at(struct slice text, size_t at)
{
    size_t line = 1;
    for (size_t i = 0; i < at; i++) {
        line += text.data[i] == '\n' ||
                (text.data[i] == '\r' && (i + 1 == text.size || text.data[i + 1] != '\n'));
    }
    return line;
}

const char *text_file_find_flaw(struct slice value, bool quoted)
{
    if (utf8_valid_size(value) < value.size) {
        return "is not UTF-8; save the file as UTF-8";
    }
    for (size_t at = 0; at < value.size; at++) {
        if (g_ascii_iscntrl(value.data[at]) && value.data[at] != '\t') {
            return "has a control character; remove it";
        }
        if (!quoted && utf8_space_size(slice_from(value, at)) > 1) {
            return "has a no-break space or an invisible character; retype it";
        }
    }
    gunichar first = value.size > 0 && !quoted ? g_utf8_get_char(value.data) : 0;
    return (first >= 0x2018 && first <= 0x201f) || first == 0xab || first == 0xbb
               ? "has typographic quotes; retype it"
               : NULL;
}

bool text_file_read(const char *path, const char *flag, struct buffer *text, struct buffer *error)
{
    struct buffer bytes = {0};
    const char *cause = read_bytes(path, &bytes);
    struct slice rest = buffer_slice(&bytes);
    struct decoder decoder = {0};
    struct problem problem;
    size_t start = text->size;
    if (cause == NULL && !(decoder_open(&decoder, &rest, (struct slice){0}, &problem) &&
                           decoder_feed(&decoder, &rest, true, text, &problem))) {
        cause = "it is not text; save it as UTF-8";
    }
    /* Callers would take a NUL for the end of the text. */
    struct slice own = slice_from(buffer_slice(text), start);
    const char *nul = own.size > 0 ? memchr(own.data, '\0', own.size) : NULL;
    size_t bad_line = nul != NULL ? text_file_line_at(own, (size_t)(nul - own.data)) : 0;
    if (cause != NULL) {
        buffer_printf(error, "%s: cannot read %s: %s", flag, path, cause);
    } else if (bad_line > 0) {
        buffer_printf(error, "%s: cannot read %s: line %zu has a NUL byte; save it as plain text",
                      flag, path, bad_line);
    }
    decoder_close(&decoder);
    buffer_free(&bytes);
    return cause == NULL && bad_line == 0;
}

bool text_file_each_line(const char *path, const char *flag, text_line_fn *take, void *context,
                         struct buffer *error)
{
    struct buffer text = {0};
    bool read = text_file_read(path, flag, &text, error);
    struct slice rest = buffer_slice(&text);
    for (size_t number = 1; read && rest.size > 0; number++) {
        struct slice line = utf8_trim(text_file_take_line(&rest));
        if (line.size == 0 || line.data[0] == '#') {
            continue;
        }
        const char *flaw = text_file_find_flaw(line, false);
        const char *fault = flaw != NULL ? flaw : take(context, line);
        if (fault != NULL) {
            buffer_printf(error, "%s: line %zu of %s%s %s", flag, number, path,
                          flaw != NULL ? "" : ":", fault);
            read = false;
        }
    }
    buffer_free(&text);
    return read;
}

static const char *add_item(void *items, struct slice line)
{
    buffer_append(items, line.data, line.size);
    buffer_append(items, "", 1);
    return NULL;
}

bool text_file_gather(const struct buffer *list, const struct buffer *path, const char *flag,
                      struct buffer *items, struct buffer *error)
{
    buffer_append(items, list->data, list->size);
    if (path->size == 0) {
        return !items->failed;
    }
    size_t before = items->size;
    bool read = text_file_each_line(path->data, flag, add_item, items, error);
    /* An empty file must not pass for "no token needed". */
    if (read && items->size == before) {
        buffer_printf(error, "%s: %s holds nothing", flag, path->data);
    }
    return read && items->size > before && !items->failed;
}
