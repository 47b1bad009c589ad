/*
 * The pieces that stored data is made of: little-endian integers, varints (seven bits a byte,
 * lowest first), and bytes behind a varint length.
 */
#ifndef QUEUE_BASE_WIRE_H
#define QUEUE_BASE_WIRE_H

#include <stdint.h>

#include "queue/base/bytes.h"

void wire_store32(char *at, uint32_t value);
void wire_store64(char *at, uint64_t value);
uint32_t wire_load32(const char *at);
uint64_t wire_load64(const char *at);

void wire_put_long_number(struct buffer *out, uint64_t value);

/* Inline for numbers of one byte, which most are. Reading is likewise. */
static inline void wire_put_number(struct buffer *out, uint64_t value)
{
    if (value < 0x80) {
        buffer_append(out, &(char){(char)value}, 1);
    } else {
        wire_put_long_number(out, value);
    }
}

void wire_put_bytes(struct buffer *out, struct slice bytes);

/* Reading past the end sets `failed` and gives zeroes, so a reader checks once, at the end. */
struct wire_reader {
    struct slice rest;
    bool failed;
};

struct wire_number {
    uint64_t value;
    size_t size; /* 0 if the bytes do not start with a number. */
};

struct wire_number wire_first_number(struct slice bytes);

static inline uint64_t wire_get_number(struct wire_reader *reader)
{
    const unsigned char *at = (const unsigned char *)reader->rest.data;
    struct wire_number number = {0};
    if (reader->rest.size > 0) {
        number = *at < 0x80 ? (struct wire_number){*at, 1} : wire_first_number(reader->rest);
    }
    if (number.size == 0) {
        *reader = (struct wire_reader){.failed = true};
        return 0;
    }
    reader->rest = slice_from(reader->rest, number.size);
    return number.value;
}

static inline struct slice wire_get_bytes(struct wire_reader *reader)
{
    uint64_t size = wire_get_number(reader);
    if (reader->failed || size > reader->rest.size) {
        *reader = (struct wire_reader){.failed = true};
        return (struct slice){0};
    }
    struct slice bytes = {reader->rest.data, size};
    reader->rest.data += size;
    reader->rest.size -= size;
    return bytes;
}

/*
 * A field is a key and then a number or bytes; the key is twice the field's tag, plus one for
 * bytes. Zero and empty values are left out, so a field can be added without touching old data.
 */
struct wire_field {
    uint64_t tag;
    uint64_t number;
    struct slice bytes;
    struct slice whole; /* As it is stored, with its key. */
};

void wire_put_number_field(struct buffer *out, unsigned tag, uint64_t value);
void wire_put_bytes_field(struct buffer *out, unsigned tag, struct slice bytes);
bool wire_get_field(struct wire_reader *reader, struct wire_field *field); /* False at the end. */

#endif
