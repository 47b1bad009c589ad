#include "queue/store/embedded/log/segment.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "queue/base/wire.h"

static const char segment_magic[8] = {'l', 'a', 't', 'e', 'r', 'l', 'o', 'g'};
static const char frame_magic[3] = {'\xF7', 'l', 'f'};

enum {
    NAME_DIGITS = 10,
    HEADER_CHECKSUM_AT = 40,
    ZERO_STEP = 64 * 1024,
    FILL_STEP = 256 * 1024
};

struct segment_name segment_name(uint32_t number)
{
    struct segment_name name;
    snprintf(name.text, sizeof name.text, "%010u.log", number);
    return name;
}

uint32_t segment_number(struct slice name)
{
    uint32_t number = 0;
    for (size_t i = 0; i < name.size && i < NAME_DIGITS; i++) {
        number = number * 10 + (uint32_t)(name.data[i] - '0');
    }
    struct segment_name expected = segment_name(number);
    return slice_equal(name, slice_of(expected.text)) ? number : 0;
}

bool segment_read_header(struct slice file, struct segment_header *header)
{
    *header = (struct segment_header){0};
    if (file.size < SEGMENT_HEADER_SIZE ||
        memcmp(file.data, segment_magic, sizeof segment_magic) != 0) {
        return false;
    }
    *header = (struct segment_header){wire_load32(file.data + 8), wire_load32(file.data + 12),
                                      wire_load32(file.data + 16), wire_load64(file.data + 24)};
    return wire_load64(file.data + HEADER_CHECKSUM_AT) ==
           XXH3_64bits(file.data, HEADER_CHECKSUM_AT);
}

int segment_zero(struct disk *disk, int file, uint64_t from, uint64_t to)
{
    static char zeroes[ZERO_STEP];
    int result = 0;
    for (; from < to && result == 0; from += ZERO_STEP) {
        result =
            disk->write(disk, file, zeroes, to - from < ZERO_STEP ? to - from : ZERO_STEP, from);
    }
    return result;
}

int segment_write_header(struct disk *disk, int file, const struct segment_header *header)
{
    char bytes[SEGMENT_HEADER_SIZE] = {0};
    memcpy(bytes, segment_magic, sizeof segment_magic);
    wire_store32(bytes + 8, header->version);
    wire_store32(bytes + 12, header->number);
    wire_store32(bytes + 16, header->size);
    wire_store64(bytes + 24, header->salt);
    wire_store64(bytes + HEADER_CHECKSUM_AT, XXH3_64bits(bytes, HEADER_CHECKSUM_AT));
    return disk->write(disk, file, bytes, sizeof bytes, 0);
}

static int fill_draft(struct disk *disk, int file, const struct segment_header *header)
{
    /* Written zeroes, unlike reserved space, spare each later sync an update of metadata. */
    int result = disk->resize(disk, file, header->size);
    /* The log's syncs queue behind these writes, so the device gets only a few at a time. */
    for (uint64_t from = 0, to; from < header->size && result == 0; from = to) {
        to = from + FILL_STEP < header->size ? from + FILL_STEP : header->size;
        result = segment_zero(disk, file, from, to);
        result = result != 0 ? result : disk->write_back(disk, file);
    }
    result = result != 0 ? result : segment_write_header(disk, file, header);
    return result != 0 ? result : disk->sync(disk, file);
}

int segment_create(struct disk *disk, const struct segment_header *header)
{
    int file = disk->open(disk, SEGMENT_DRAFT, true);
    if (file < 0) {
        return file;
    }
    int result = fill_draft(disk, file, header);
    disk->close(disk, file);
    struct segment_name name = segment_name(header->number);
    result = result != 0 ? result : disk->rename(disk, SEGMENT_DRAFT, name.text);
    if (result != 0) {
        disk->remove(disk, SEGMENT_DRAFT);
    }
    return result;
}

int segment_load(struct disk *disk, uint32_t number, size_t limit, struct buffer *file)
{
    struct segment_name name = segment_name(number);
    int handle = disk->open(disk, name.text, false);
    if (handle < 0) {
        return handle;
    }
    int64_t size = disk->size(disk, handle);
    int result = (int)size;
    buffer_clear(file);
    if (size >= 0) {
        size_t wanted = (uint64_t)size < limit ? (size_t)size : limit;
        char *room = buffer_reserve(file, wanted);
        result = room == NULL ? -ENOMEM : disk->read(disk, handle, room, wanted, 0, false);
        file->size = result == 0 ? wanted : 0;
    }
    disk->close(disk, handle);
    return result;
}

static uint64_t frame_checksum(const char *header, uint64_t salt, size_t offset)
{
    return XXH3_64bits_withSeed(header, 8, salt + offset);
}

void frame_write_header(char *at, uint64_t salt, uint32_t offset, uint32_t records_size, bool seal)
{
    memcpy(at, frame_magic, sizeof frame_magic);
    at[3] = seal ? 1 : 0;
    wire_store32(at + 4, records_size);
    wire_store64(at + 8, frame_checksum(at, salt, offset));
}

static bool frame_starts(struct slice file, uint64_t salt, size_t offset)
{
    return offset + FRAME_HEADER_SIZE <= file.size &&
           memcmp(file.data + offset, frame_magic, sizeof frame_magic) == 0 &&
           wire_load64(file.data + offset + 8) == frame_checksum(file.data + offset, salt, offset);
}

bool frame_read(struct slice file, uint64_t salt, size_t offset, struct slice *records, bool *seal)
{
    if (!frame_starts(file, salt, offset)) {
        return false;
    }
    const char *header = file.data + offset;
    *records = (struct slice){header + FRAME_HEADER_SIZE, wire_load32(header + 4)};
    *seal = header[3] != 0;
    return records->size <= file.size - offset - FRAME_HEADER_SIZE;
}

bool frame_seems_to_start(struct slice file, size_t offset, bool *seal)
{
    bool starts =
        offset + FRAME_HEADER_SIZE <= file.size && memcmp(file.data + offset, frame_magic, 3) == 0;
    *seal = starts && file.data[offset + 3] != 0;
    return starts;
}

bool frame_follows(struct slice file, uint64_t salt, size_t offset)
{
    while (++offset < file.size) {
        const char *found = memchr(file.data + offset, frame_magic[0], file.size - offset);
        if (found == NULL) {
            break;
        }
        offset = (size_t)(found - file.data);
        if (frame_starts(file, salt, offset)) {
            return true;
        }
    }
    return false;
}

void frame_add_record(struct buffer *frame, struct slice body)
{
    char header[RECORD_HEADER_SIZE];
    wire_store32(header, (uint32_t)body.size);
    wire_store32(header + 4, (uint32_t)XXH3_64bits(body.data, body.size));
    buffer_append(frame, header, sizeof header);
    buffer_append(frame, body.data, body.size);
}

bool frame_next_checked_record(struct slice *records, struct slice *body)
{
    if (records->size <= RECORD_HEADER_SIZE) {
        return false;
    }
    *body = (struct slice){records->data + RECORD_HEADER_SIZE, wire_load32(records->data)};
    size_t left = records->size - RECORD_HEADER_SIZE;
    if (body->size == 0 || body->size > left) {
        return false;
    }
    *records = (struct slice){body->data + body->size, left - body->size};
    return true;
}

bool frame_next_record(struct slice *records, struct slice *body)
{
    struct slice rest = *records;
    if (!frame_next_checked_record(&rest, body) ||
        wire_load32(records->data + 4) != (uint32_t)XXH3_64bits(body->data, body->size)) {
        return false;
    }
    *records = rest;
    return true;
}

size_t frame_find_damage(struct slice file, struct slice records)
{
    struct slice body;
    while (frame_next_record(&records, &body)) {
    }
    return records.size == 0 ? 0 : (size_t)(records.data - file.data);
}

static int compare_numbers(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a;
    uint32_t right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

int segment_list(struct disk *disk, struct buffer *numbers)
{
    struct buffer names = {0};
    int result = disk->list(disk, &names);
    for (struct slice rest = buffer_slice(&names), name; slice_next(&rest, &name);) {
        uint32_t number = segment_number(name);
        buffer_append(numbers, &number, number != 0 ? sizeof number : 0);
    }
    if (numbers->size > 0) {
        qsort(numbers->data, numbers->size / sizeof(uint32_t), sizeof(uint32_t), compare_numbers);
    }
    result = result == 0 && (names.failed || numbers->failed) ? -ENOMEM : result;
    buffer_free(&names);
    return result;
}

size_t segment_written_end(const struct buffer *file, size_t from)
{
    size_t end = file->size;
    while (end >= from + 8 && memcmp(file->data + end - 8, &(uint64_t){0}, 8) == 0) {
        end -= 8;
    }
    while (end > from && file->data[end - 1] == 0) {
        end--;
    }
    return end > from ? end : from;
}
