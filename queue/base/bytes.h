/* Borrowed bytes, and a buffer that grows. */
#ifndef QUEUE_BASE_BYTES_H
#define QUEUE_BASE_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Bytes that someone else owns. No NUL follows them. When size is 0, data may be NULL. */
struct slice {
    const char *data;
    size_t size;
};

#define SLICE(literal) ((struct slice){"" literal, sizeof(literal) - 1})

static inline struct slice slice_of(const char *text)
{
    return (struct slice){text, strlen(text)};
}

static inline int ascii_lower(char letter)
{
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

bool slice_equal(struct slice a, struct slice b);
bool slice_equal_nocase(struct slice a, struct slice b); /* ASCII letters only. */
int slice_compare(struct slice a, struct slice b);

static inline struct slice slice_from(struct slice bytes, size_t start)
{
    return start == 0 ? bytes : (struct slice){bytes.data + start, bytes.size - start};
}

/* A copy in `room`, cut off at its size. */
static inline struct slice slice_keep(char *room, size_t size, struct slice bytes)
{
    size = bytes.size < size ? bytes.size : size;
    return (struct slice){size > 0 ? memcpy(room, bytes.data, size) : room, size};
}

/* A copy at `*room`, which must be large enough, and which then points past it. */
static inline struct slice slice_move(char **room, struct slice bytes)
{
    struct slice kept = slice_keep(*room, bytes.size, bytes);
    *room += kept.size;
    return kept;
}

/* Takes what comes before the next separator, or else all, and drops the separator. */
struct slice slice_take_until(struct slice *rest, char separator);
struct slice slice_trim(struct slice text); /* Of spaces, tabs and line breaks. */

/* Takes the next string off a run of NUL-terminated strings. False when none is left. */
bool slice_next(struct slice *run, struct slice *item);

/*
 * All zeroes is an empty buffer. Running out of memory sets `failed` and makes later writes do
 * nothing, so a writer checks once, at the end.
 */
struct buffer {
    char *data;
    size_t size;
    size_t capacity;
    bool failed;
};

/* Makes room for `size` more bytes and returns where they go, or NULL. Leaves the size alone. */
char *buffer_grow(struct buffer *buffer, size_t size);

/* The same, inline where there is room already: a request appends some hundred times. */
static inline char *buffer_reserve(struct buffer *buffer, size_t size)
{
    bool fits = !buffer->failed && buffer->data != NULL && size <= buffer->capacity - buffer->size;
    return fits ? buffer->data + buffer->size : buffer_grow(buffer, size);
}

static inline void buffer_append(struct buffer *buffer, const void *data, size_t size)
{
    char *room = size > 0 ? buffer_reserve(buffer, size) : NULL;
    if (room != NULL) {
        memcpy(room, data, size);
        buffer->size += size;
    }
}

static inline void buffer_append_text(struct buffer *buffer, const char *text)
{
    buffer_append(buffer, text, strlen(text));
}

void buffer_append_number(struct buffer *buffer, uint64_t number); /* In decimal. */
void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void buffer_consume(struct buffer *buffer, size_t size); /* Drops that much of its start. */
struct slice buffer_slice(const struct buffer *buffer);
void buffer_clear(struct buffer *buffer); /* Keeps the memory, and forgets a failure. */
void buffer_free(struct buffer *buffer);  /* Leaves an empty buffer. */

#endif
