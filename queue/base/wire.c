#include "queue/base/wire.h"

#include <endian.h>
#include <string.h>

enum {
    NUMBER_MAX_SIZE = 10
};

void wire_store32(char *at, uint32_t value)
{
    value = htole32(value);
    memcpy(at, &value, sizeof value);
}

void wire_store64(char *at, uint64_t value)
{
    value = htole64(value);
    memcpy(at, &value, sizeof value);
}

uint32_t wire_load32(const char *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof value);
    return le32toh(value);
}

uint64_t wire_load64(const char *at)
{
    uint64_t value;
    memcpy(&value, at, sizeof value);
    return le64toh(value);
}

void wire_put_long_number(struct buffer *out, uint64_t value)
{
    unsigned char *at = (unsigned char *)buffer_reserve(out, NUMBER_MAX_SIZE);
    if (at == NULL) {
        return;
    }
    size_t size = 0;
    for (; value >= 0x80; value >>= 7) {
        at[size++] = (unsigned char)(value | 0x80);
    }
    at[size++] = (unsigned char)value;
    out->size += size;
}

void wire_put_bytes(struct buffer *out, struct slice bytes)
{
    wire_put_number(out, bytes.size);
    buffer_append(out, bytes.data, bytes.size);
}

/* The low seven bits of each byte, side by side. */
static uint64_t join_septets(uint64_t word)
{
    word = (word & 0x007f007f007f007f) | (word & 0x7f007f007f007f00) >> 1;
    word = (word & 0x00003fff00003fff) | (word & 0x3fff00003fff0000) >> 2;
    return (word & 0x000000000fffffff) | (word & 0x0fffffff00000000) >> 4;
}

struct wire_number wire_first_number(struct slice bytes)
{
    uint64_t value = 0;
    size_t i = 0;
    if (bytes.size >= sizeof value) {
        uint64_t word = wire_load64(bytes.data);
        uint64_t ends = ~word & 0x8080808080808080;
        value = join_septets(word & (ends ^ (ends - 1)));
        i = ends != 0 ? (size_t)__builtin_ctzll(ends) / 8 : sizeof value;
    }
    for (; i < bytes.size && i < NUMBER_MAX_SIZE; i++) {
        unsigned char byte = (unsigned char)bytes.data[i];
        value |= (uint64_t)(byte & 0x7f) << (7 * i);
        if (byte < 0x80) {
            return (struct wire_number){value, i + 1};
        }
    }
    return (struct wire_number){0};
}

void wire_put_number_field(struct buffer *out, unsigned tag, uint64_t value)
{
    if (value != 0) {
        wire_put_number(out, (uint64_t)tag * 2);
        wire_put_number(out, value);
    }
}

void wire_put_bytes_field(struct buffer *out, unsigned tag, struct slice bytes)
{
    if (bytes.size != 0) {
        wire_put_number(out, (uint64_t)tag * 2 + 1);
        wire_put_bytes(out, bytes);
    }
}

bool wire_get_field(struct wire_reader *reader, struct wire_field *field)
{
    if (reader->rest.size == 0) {
        return false;
    }
    struct slice from = reader->rest;
    uint64_t key = wire_get_number(reader);
    *field = (struct wire_field){.tag = key / 2};
    if (key % 2 == 0) {
        field->number = wire_get_number(reader);
    } else {
        field->bytes = wire_get_bytes(reader);
    }
    field->whole = (struct slice){from.data, from.size - reader->rest.size};
    return !reader->failed;
}
