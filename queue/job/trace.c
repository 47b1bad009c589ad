#include "queue/job/trace.h"

enum {
    PARENT_SIZE = 55, /* In version 00. A later version may add fields. */
    VALUE_MAX = 512,  /* The standard asks that this much of a state be passed on. */
    MEMBERS_MAX = 32
};

static bool consists_of(struct slice text, const char *letters)
{
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == '\0' || strchr(letters, text.data[i]) == NULL) {
            return false;
        }
    }
    return true;
}

static bool is_printable(struct slice text)
{
    for (size_t i = 0; i < text.size; i++) {
        if ((unsigned char)text.data[i] < ' ' || (unsigned char)text.data[i] > '~') {
            return false;
        }
    }
    return true;
}

static bool is_hex(struct slice text, size_t size)
{
    return text.size == size && consists_of(text, "0123456789abcdef");
}

static bool is_parent(struct slice text)
{
    struct slice rest = text;
    struct slice version = slice_take_until(&rest, '-');
    struct slice trace_id = slice_take_until(&rest, '-');
    struct slice span_id = slice_take_until(&rest, '-');
    struct slice flags = slice_take_until(&rest, '-');
    return is_hex(version, 2) && !slice_equal(version, SLICE("ff")) && is_hex(trace_id, 32) &&
           !consists_of(trace_id, "0") && is_hex(span_id, 16) && !consists_of(span_id, "0") &&
           is_hex(flags, 2) && is_printable(rest) &&
           text.size <= (slice_equal(version, SLICE("00")) ? PARENT_SIZE : VALUE_MAX);
}

static bool is_member(struct slice value)
{
    struct slice key = slice_take_until(&value, '=');
    return key.size > 0 && consists_of(key, "abcdefghijklmnopqrstuvwxyz0123456789_-*/@") &&
           value.size > 0 && is_printable(value) && memchr(value.data, '=', value.size) == NULL;
}

/* A long state loses whole members from its end, and a malformed one all. */
static struct slice accept_state(struct slice text)
{
    struct slice kept = {text.data, 0};
    struct slice rest = text;
    for (int count = 0; rest.size > 0;) {
        struct slice spaced = slice_take_until(&rest, ',');
        struct slice member = slice_trim(spaced);
        if (memchr(spaced.data, '\n', spaced.size) != NULL ||
            memchr(spaced.data, '\r', spaced.size) != NULL ||
            (member.size > 0 && !is_member(member))) {
            return (struct slice){0};
        }
        if (member.size > 0 && ++count <= MEMBERS_MAX &&
            member.data + member.size - text.data <= VALUE_MAX) {
            kept.size = (size_t)(member.data + member.size - text.data);
        }
    }
    return kept;
}

struct trace trace_accept(struct slice parent, struct slice state)
{
    return parent.size >= PARENT_SIZE && is_parent(parent)
               ? (struct trace){parent, accept_state(state)}
               : (struct trace){0};
}
