#include "http/json/utf8.h"

#include <glib.h>

#include "queue/base/wire.h"

size_t utf8_character_size(struct slice text)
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

/* These two read sixteen bytes at a time while they can. Those beyond ASCII are negative. */
typedef signed char block __attribute__((vector_size(16)));

static block block_at(const char *bytes)
{
    block letters;
    memcpy(&letters, bytes, sizeof letters);
    return letters;
}

/* The position of the first byte for which a comparison was true, or else the block's size. */
static size_t first_marked(block marks)
{
    uint64_t low = wire_load64((const char *)&marks);
    uint64_t high = wire_load64((const char *)&marks + sizeof low);
    return (size_t)(low != 0    ? __builtin_ctzll(low)
                    : high != 0 ? 64 + __builtin_ctzll(high)
                                : 128) /
           8;
}

size_t utf8_plain_size(struct slice text)
{
    size_t at = 0;
    for (; at + sizeof(block) <= text.size; at += sizeof(block)) {
        block letters = block_at(text.data + at);
        size_t plain =
            first_marked((letters < ' ') | (letters > '~') | (letters == '"') | (letters == '\\'));
        if (plain < sizeof(block)) {
            return at + plain;
        }
    }
    while (at < text.size && text.data[at] >= ' ' && text.data[at] <= '~' && text.data[at] != '"' &&
           text.data[at] != '\\') {
        at++;
    }
    return at;
}

size_t utf8_valid_size(struct slice text)
{
    size_t at = 0;
    while (at + sizeof(block) <= text.size &&
           first_marked(block_at(text.data + at) < 0) == sizeof(block)) {
        at += sizeof(block);
    }
    for (size_t size = 1; at < text.size && size > 0; at += size) {
        size = (unsigned char)text.data[at] < 0x80 ? 1 : utf8_character_size(slice_from(text, at));
    }
    return at;
}

size_t utf8_space_size(struct slice text)
{
    if (text.size == 0 || (unsigned char)text.data[0] < 0x80) {
        return text.size > 0 && g_ascii_isspace(text.data[0]);
    }
    size_t size = utf8_character_size(text);
    gunichar letter = size > 0 ? g_utf8_get_char(text.data) : 'x';
    bool invisible = letter == 0x200b || letter == 0x200e || letter == 0x200f ||
                     (letter >= 0x202a && letter <= 0x202e) || letter == 0x2060 || letter == 0xfeff;
    return invisible || g_unichar_isspace(letter) ? size : 0;
}

struct slice utf8_trim(struct slice text)
{
    for (size_t size; (size = utf8_space_size(text)) > 0;) {
        text = slice_from(text, size);
    }
    for (size_t size = 1; size <= 3 && size <= text.size; size++) {
        if (utf8_space_size(slice_from(text, text.size - size)) == size) {
            text.size -= size;
            size = 0;
        }
    }
    return text;
}
