/* What the parts of the log share. */
#ifndef QUEUE_STORE_EMBEDDED_LOG_STATE_H
#define QUEUE_STORE_EMBEDDED_LOG_STATE_H

#include "queue/store/embedded/log/log.h"

struct segment {
    uint64_t salt;
    uint32_t size;
    uint32_t used; /* The offset past its last record. */
    uint32_t live;
    uint32_t pins;
    int file; /* For reading, or -1. */
};

struct frame {
    struct frame *next;
    struct buffer bytes; /* Starts with room for the header. */
    uint64_t salt;
    uint32_t segment;
    uint32_t offset;
    bool seal;
};

/* While it runs, all of it belongs to the commit thread. */
struct commit {
    struct task task;
    struct frame *frames;
    uint64_t appended;
    int64_t took_us;
    int error;
    int file;
    uint32_t file_segment;
};

struct spare_work {
    struct task task;
    bool busy;
    uint32_t remove;              /* Unless 0, this segment goes; or it is made over into... */
    struct segment_header create; /* ...this one, unless its number is 0. */
    int create_error;
    int fatal_error;
};

struct log {
    struct runtime *runtime;
    struct log_options options;
    bool failed;
    bool finishing;

    /* A struct segment for each number from `first` on: full ones, the head, then spares. */
    struct buffer segments;
    uint32_t first;
    uint32_t head;
    uint64_t live;
    uint64_t full_bytes; /* Used in the segments before the head. */

    struct frame *waiting; /* Oldest first. */
    struct frame *open;    /* The last of them, while records may be added to it. */
    struct buffer reused;  /* Empty: memory for the next frame. */
    uint64_t appended;
    uint64_t durable;
    bool marked; /* The last frame is empty. */
    struct timer *commit_timer;
    struct timer *mark_timer;
    struct commit commit;

    uint32_t size_limit; /* The disk's, as last seen. */
    uint64_t room_wanted;
    bool disk_full;
    bool resting; /* After a failed try to grow. */
    struct timer *spare_timer;
    struct spare_work spare;

    uint32_t files_open;
    bool file_coming;
};

#define LOG_OF(pointer, member) ((struct log *)((char *)(pointer)-offsetof(struct log, member)))

struct segment *log_segment(const struct log *log, uint32_t number); /* NULL if there is none. */
uint32_t log_end(const struct log *log); /* The number after the last segment's. */
bool log_add_segment(struct log *log, const struct segment_header *header);
int64_t log_head_left(const struct log *log); /* Negative if it is past the size limit. */
void log_close_file(struct log *log, struct segment *segment);

void log_on_commit_timer(void *context);
void log_on_mark_timer(void *context);
void log_on_spare_timer(void *context);

#endif
