/*
 * The files of one folder, as the log uses them. Tests hand in a disk that fails or loses writes.
 * Calls block, may come from any thread, and return a negative errno on failure.
 */
#ifndef QUEUE_STORE_EMBEDDED_LOG_DISK_H
#define QUEUE_STORE_EMBEDDED_LOG_DISK_H

#include <stdint.h>

#include "queue/base/bytes.h"

struct disk {
    /* Appends each file's name, ending in NUL. */
    int (*list)(struct disk *disk, struct buffer *names);
    int (*open)(struct disk *disk, const char *name, bool create); /* Gives a handle. */
    void (*close)(struct disk *disk, int file);
    int64_t (*size)(struct disk *disk, int file);

    /* Both move all the bytes or fail. With cached_only, a read that would wait fails at once. */
    int (*read)(struct disk *disk, int file, void *data, size_t size, uint64_t offset,
                bool cached_only);
    int (*write)(struct disk *disk, int file, const void *data, size_t size, uint64_t offset);

    /* Sets the size, and reserves the space where the file system can. */
    int (*resize)(struct disk *disk, int file, uint64_t size);
    int (*sync)(struct disk *disk, int file);
    /* Waits until the device has been given all that was written. Only a sync makes it last. */
    int (*write_back)(struct disk *disk, int file);

    /* These last only once the folder is synced. */
    int (*rename)(struct disk *disk, const char *from, const char *to);
    int (*remove)(struct disk *disk, const char *name);
    int (*sync_folder)(struct disk *disk);

    /* No write may go beyond this offset, even inside a file. It can change. Does not block. */
    uint64_t (*size_limit)(struct disk *disk);
};

/* Opens a folder, making it and its parents if need be. Negative, with an error, on failure. */
int disk_open_folder(const char *folder, struct buffer *error);

/* The real disk, holding the folder's lock until it is freed. NULL, with an error, on failure. */
struct disk *disk_new(const char *folder, bool writable, struct buffer *error);
void disk_free(struct disk *disk); /* Accepts NULL. */

#endif
