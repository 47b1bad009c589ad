/*
 * The append-only log: records go into numbered segments and reach the disk in groups, off the
 * loop. It knows nothing of what they mean. Its parts are commit.c (appending), preallocate.c
 * (space), reads.c and recovery.c, which share queue/store/embedded/log/state.h.
 */
#ifndef QUEUE_STORE_EMBEDDED_LOG_LOG_H
#define QUEUE_STORE_EMBEDDED_LOG_LOG_H

#include "queue/base/runtime.h"
#include "queue/store/embedded/log/segment.h"

/* Where a record is, header included. A size of 0 means nowhere. */
struct place {
    uint64_t at; /* The segment's number, shifted left by 32, plus the offset. */
    uint32_t size;
};

struct log;

struct log_options {
    const char *folder; /* For messages. */
    struct disk *disk;
    uint32_t segment_size;
    void *context;
    void (*progressed)(void *context); /* More is durable, or the room has changed. */
    void (*failed)(void *context, const char *message);
};

struct log *log_new(struct runtime *runtime, const struct log_options *options);
void log_free(struct log *log); /* Its tasks must be done. Accepts NULL. */

enum {
    LOG_REPLAY_BATCH = 32
};

struct log_record {
    struct slice body;
    struct place place;
};

struct log_replay {
    void *context;
    /* Gives how many it has applied. If that is not all, it sets why the next cannot be used. */
    size_t (*apply)(void *context, const struct log_record *records, size_t count,
                    const char **problem);
    /* So many of about so many segments have been applied. */
    void (*progress)(void *context, size_t done, size_t total);
};

/*
 * Replays every record, then trims a torn tail and makes the log ready for appending. After the
 * replay, *first_needed is the oldest segment that has to exist. Blocks.
 */
bool log_recover(struct log *log, const struct log_replay *replay, const uint32_t *first_needed,
                 struct buffer *error);

/* Stops the log for good, and tells the owner once. */
void log_fail(struct log *log, const char *format, ...) __attribute__((format(printf, 2, 3)));
void log_fail_damaged(struct log *log, uint64_t at);
bool log_failed(const struct log *log);

/* Finds a record of this size its place. False when out of space or memory. */
bool log_prepare(struct log *log, size_t body_size, struct place *place);
void log_append(struct log *log, struct slice body); /* Right after log_prepare. */

/* Ends the segment being written, however much room it has left. False when it cannot. */
bool log_seal(struct log *log);

/* Counts of records and seals: all that were appended, and those of them that are on disk. */
uint64_t log_appended(const struct log *log);
uint64_t log_durable(const struct log *log);

/* Blocks until all is on disk, and starts no more upkeep. */
void log_finish(struct log *log);

/* Bytes that can be appended, leaving out those kept back to copy the oldest segment. */
int64_t log_room(const struct log *log);
uint32_t log_kept_back(const struct log *log);
uint32_t log_segment_size(const struct log *log);
void log_keep_room(struct log *log, uint64_t bytes); /* Grows or shrinks the spares to suit. */
bool log_disk_full(const struct log *log);           /* The last try to grow failed. */
bool log_recycling(const struct log *log);           /* A removed segment is becoming a spare. */

/*
 * Looks at the limit on a file's size. While that is below a segment's, the log is cramped: it uses
 * what it may of the files it has, and neither makes nor compacts any.
 */
void log_follow_limit(struct log *log);
uint32_t log_size_limit(const struct log *log);
bool log_cramped(const struct log *log);

/* The owner says which records still matter. */
void log_retain(struct log *log, struct place place);
void log_release(struct log *log, struct place place);

struct log_usage {
    uint64_t live;
    uint64_t dead; /* In full segments only. */
    uint64_t head_dead;
    uint32_t oldest; /* The oldest segment if it is full, else 0. */
    uint64_t oldest_live;
    uint64_t oldest_salt;
};
struct log_usage log_usage(const struct log *log);
uint64_t log_size(const struct log *log); /* Of its files. */

/* Starts to remove the oldest segment. False if it is being read or upkeep is busy. */
bool log_retire_oldest(struct log *log);

/* A pinned record's segment is not removed. */
void log_pin(struct log *log, struct place place);
void log_unpin(struct log *log, struct place place);

struct log_read_item {
    struct place place; /* Pinned and durable. */
    char *data;
    int file; /* For the log. */
};

struct log_read {
    struct task task;
    struct log_read_item *items;
    size_t count;
    void (*done)(struct log_read *read); /* After a failure, the log has failed. */

    /* For the log. */
    struct log *log;
    size_t next;
    int error;
    bool may_keep;
    int file;
    uint32_t file_segment;
};

/*
 * True if all came from the page cache at once. Otherwise, and always with `queued`, a thread
 * reads it and `done` follows; such reads end in the order they began.
 */
bool log_read(struct log *log, struct log_read *read, bool queued);

#endif
