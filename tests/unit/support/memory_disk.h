/* A disk in memory that can fill up, fail, and lose what was not synced. One for each test. */
#ifndef TESTS_MEMORY_DISK_H
#define TESTS_MEMORY_DISK_H

#include "queue/store/embedded/log/disk.h"

struct memory_disk {
    struct disk disk;
    uint64_t capacity; /* 0 for no limit. */
    bool cold;         /* Nothing is in the page cache. */
    int fail_after;    /* Unless 0, counts down the changing calls; from the last on, all fail. */
    bool failing;
    size_t largest_burst; /* The most bytes that one sync or write-back gave the device. */
    bool allocating;      /* For its own use, which a test of failed allocations must spare. */
};

extern struct memory_disk memory_disk;

/* Each sector written since its file's last sync stays or goes at random. Ends the failing. */
void memory_disk_cut_power(void);

uint64_t memory_disk_used(void);
size_t memory_disk_allocated(void);                /* Of the heap. */
struct buffer *memory_disk_file(const char *name); /* To tamper with. NULL if there is none. */
void memory_disk_wipe(void);

#endif
