#include "http/api/text.h"

#include <ctype.h>
#include <iconv.h>
#include <stdio.h>
#include <string.h>

enum {
    CHARSET_MAX = 40
};

size_t text_character_size(struct slice text)
{
    const unsigned char *at = (const unsigned char *)text.data;
    if (at[0] < 0x80) {
        return 1;
    }
    size_t size = at[0] >= 0xf0 ? 4 : at[0] >= 0xe0 ? 3 : 2;
    if (at[0] < 0xc2 || at[0] > 0xf4 || size > text.size) {
        return 0;
    }
    uint32_t point = at[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((at[i] & 0xc0) != 0x80) {
            return 0;
        }
        point = point << 6 | (at[i] & 0x3f);
    }
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    return point >= least[size] && point <= 0x10ffff && (point < 0xd800 || point > 0xdfff) ? size
                                                                                           : 0;
}

static bool skip_mark(struct slice *body, struct slice mark)
{
    if (body->size < mark.size || memcmp(body->data, mark.data, mark.size) != 0) {
        return false;
    }
    *body = (struct slice){body->data + mark.size, body->size - mark.size};
    return true;
}

/* JSON starts with ASCII, so the first bytes give UTF-16 away. NULL if they tell nothing. */
static const char *detect_charset(struct slice *body)
{
    if (skip_mark(body, SLICE("\xef\xbb\xbf"))) {
        return "UTF-8";
    }
    if (skip_mark(body, SLICE("\xff\xfe")) || (body->size > 1 && body->data[1] == 0)) {
        return "UTF-16LE";
    }
    return skip_mark(body, SLICE("\xfe\xff")) || (body->size > 1 && body->data[0] == 0) ? "UTF-16BE"
                                                                                        : NULL;
}

static const char *declared_charset(struct slice content_type, char room[CHARSET_MAX])
{
    char type[200] = "";
    if (content_type.size > 0) {
        memcpy(type, content_type.data,
               content_type.size < sizeof type ? content_type.size : sizeof type - 1);
    }
    const char *found = strcasestr(type, "charset=");
    if (found == NULL) {
        return "UTF-8";
    }
    found += strlen("charset=");
    found += strspn(found, "\" ");
    snprintf(room, CHARSET_MAX, "%.*s", (int)strcspn(found, "\"; /"), found);
    return room[0] != '\0' ? room : "UTF-8";
}

static bool convert(struct slice *body, const char *charset, struct buffer *out,
                    struct problem *problem)
{
    size_t room = 3 * body->size;
    char *to = buffer_reserve(out, room);
    if (to == NULL) {
        return problem_no_memory(problem);
    }
    iconv_t converter = iconv_open("UTF-8", charset);
    if ((intptr_t)converter == -1) {
        return problem_set(problem, 400, "invalid_encoding",
                           "the charset %s is unknown; send UTF-8", charset);
    }
    char *from = (char *)body->data;
    size_t left = body->size;
    iconv(converter, &from, &left, &to, &room);
    iconv_close(converter);
    if (left > 0) {
        return problem_set(problem, 400, "invalid_encoding",
                           "the body is not valid %s at byte %zu; send UTF-8", charset,
                           body->size - left);
    }
    out->size = (size_t)(to - out->data);
    *body = buffer_slice(out);
    return true;
}

bool text_decode(struct slice *body, struct slice content_type, struct buffer *converted,
                 struct problem *problem)
{
    char room[CHARSET_MAX];
    const char *charset = detect_charset(body);
    charset = charset != NULL ? charset : declared_charset(content_type, room);
    if (strcasecmp(charset, "UTF-8") != 0 && !convert(body, charset, converted, problem)) {
        return false;
    }
    for (size_t at = 0, size; at < body->size; at += size) {
        size = (unsigned char)body->data[at] < 0x80
                   ? 1
                   : text_character_size((struct slice){body->data + at, body->size - at});
        if (size == 0) {
            return problem_set(problem, 400, "invalid_encoding",
                               "the body is not valid UTF-8 at byte %zu; send UTF-8, or name the "
                               "charset in Content-Type",
                               at);
        }
    }
    return true;
}
