#include "daemon/escape.h"

#include <glib.h>

#include "http/json/utf8.h"

static bool is_control(gunichar code)
{
    return code < ' ' || (code >= 0x7f && code <= 0x9f) || code == 0x061c || code == 0x200e ||
           code == 0x200f || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x206f);
}

/* In JSON, control characters below a space can only be white space, and others only in strings. */
static void escape(struct buffer *out, struct slice text, bool is_json)
{
    while (text.size > 0) {
        size_t size = utf8_character_size(text);
        gunichar code = size > 1 ? g_utf8_get_char(text.data) : (unsigned char)text.data[0];
        if (size > 0 && !is_control(code)) {
            buffer_append(out, text.data, size);
        } else if (!is_json || code >= ' ') {
            buffer_printf(out, is_json || size > 1 ? "\\u%04x" : "\\x%02x", code);
        }
        text = slice_from(text, MAX(size, 1));
    }
}

void escape_text(struct buffer *out, struct slice text)
{
    escape(out, text, false);
}

void escape_json(struct buffer *out, struct slice json)
{
    escape(out, json, true);
}
