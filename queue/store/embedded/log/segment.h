/* The layout of a log file: a header, then frames of records, then zeroes. See docs/storage.md. */
#ifndef QUEUE_STORE_EMBEDDED_LOG_SEGMENT_H
#define QUEUE_STORE_EMBEDDED_LOG_SEGMENT_H

#include "queue/store/embedded/log/disk.h"

enum {
    SEGMENT_VERSION = 2,
    SEGMENT_HEADER_SIZE = 48,
    FRAME_HEADER_SIZE = 16,
    RECORD_HEADER_SIZE = 8,
};

/* Where a segment is made ready, before it gets its number. */
#define SEGMENT_DRAFT "spare.tmp"

struct segment_header {
    uint32_t version;
    uint32_t number;
    uint32_t size;
    uint64_t salt; /* Keys the frames' checksums, so that no payload can pass for a frame. */
};

struct segment_name {
    char text[16];
};

struct segment_name segment_name(uint32_t number);
uint32_t segment_number(struct slice name); /* 0 if it is not a segment's name. */

/* The version is filled in whenever the magic matches, and is 0 otherwise. */
bool segment_read_header(struct slice file, struct segment_header *header);

/* The offset past the last byte that is not zero, or `from` if there is none after it. */
size_t segment_written_end(const struct buffer *file, size_t from);

int segment_write_header(struct disk *disk, int file, const struct segment_header *header);

/* These block, and return 0 or a negative errno. */
int segment_list(struct disk *disk, struct buffer *numbers); /* Ascending, as uint32_t. */
int segment_create(struct disk *disk, const struct segment_header *header);
int segment_zero(struct disk *disk, int file, uint64_t from, uint64_t to);
int segment_load(struct disk *disk, uint32_t number, size_t limit, struct buffer *file);

/* A frame is what one write and one sync add. The last of a full segment is its seal. */
void frame_write_header(char *at, uint64_t salt, uint32_t offset, uint32_t records_size, bool seal);
bool frame_read(struct slice file, uint64_t salt, size_t offset, struct slice *records, bool *seal);
bool frame_seems_to_start(struct slice file, size_t offset, bool *seal); /* Unchecked. */

/* Whether a frame starts anywhere after this offset. */
bool frame_follows(struct slice file, uint64_t salt, size_t offset);

void frame_add_record(struct buffer *frame, struct slice body);

/* Takes the next record off a run. False, leaving the run alone, at its end or at damage. */
bool frame_next_record(struct slice *records, struct slice *body);

/* The offset of the first damaged byte range in a frame's records, or 0 if they are whole. */
size_t frame_find_damage(struct slice file, struct slice records);

/* As frame_next_record, in a frame that has been found undamaged. */
bool frame_next_checked_record(struct slice *records, struct slice *body);

#endif
