#include "tests/unit/support/memory_disk.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "tests/unit/support/fake_runtime.h"

enum {
    FILES = 256,
    SECTOR = 512
};

struct name {
    char text[32];
};

/* A slot is free when it has neither name. */
static struct file {
    struct name name;
    struct name synced_name;
    struct buffer bytes;
    struct buffer synced_bytes;
    size_t written_from;
    size_t written_to;
    size_t dirty; /* Written since the device was last given the file. */
    bool tracked; /* The two differ only in that range, so a sync need copy no more. */
    bool lent;    /* A test may change its bytes at any time. */
} files[FILES];

static int find(const char *name)
{
    for (int i = 0; i < FILES; i++) {
        if (strcmp(files[i].name.text, name) == 0 &&
            (name[0] != '\0' || files[i].synced_name.text[0] == '\0')) {
            return i;
        }
    }
    return -ENOENT;
}

static bool fails(void)
{
    if (memory_disk.fail_after > 0 && --memory_disk.fail_after == 0) {
        memory_disk.failing = true;
    }
    return memory_disk.failing;
}

static void set_size(struct buffer *bytes, size_t size)
{
    if (size > bytes->size) {
        memory_disk.allocating = true;
        memset(buffer_reserve(bytes, size - bytes->size), 0, size - bytes->size);
        memory_disk.allocating = false;
    }
    bytes->size = size;
}

static void copy(struct buffer *to, const struct buffer *from)
{
    memory_disk.allocating = true;
    buffer_clear(to);
    buffer_append(to, from->data, from->size);
    memory_disk.allocating = false;
}

static int list_files(struct disk *disk, struct buffer *names)
{
    (void)disk;
    for (int i = 0; i < FILES; i++) {
        buffer_append(names, files[i].name.text, strlen(files[i].name.text) + 1);
    }
    return 0;
}

static int open_file(struct disk *disk, const char *name, bool create)
{
    (void)disk;
    int file = find(name);
    if (file < 0 && create && (file = find("")) >= 0) {
        snprintf(files[file].name.text, sizeof files[file].name.text, "%s", name);
        files[file].bytes.size = files[file].synced_bytes.size = 0;
        files[file].tracked = false;
    }
    return file;
}

static void close_file(struct disk *disk, int file)
{
    (void)disk;
    (void)file;
}

static int64_t file_size(struct disk *disk, int file)
{
    (void)disk;
    return (int64_t)files[file].bytes.size;
}

static int read_file(struct disk *disk, int file, void *data, size_t size, uint64_t offset,
                     bool cached_only)
{
    (void)disk;
    if (offset + size > files[file].bytes.size || (cached_only && memory_disk.cold)) {
        return -EAGAIN;
    }
    if (size > 0) {
        memcpy(data, files[file].bytes.data + offset, size);
    }
    return 0;
}

static int resize_file(struct disk *disk, int file, uint64_t size)
{
    (void)disk;
    if (memory_disk.capacity != 0 && size > files[file].bytes.size &&
        memory_disk_used() + size - files[file].bytes.size > memory_disk.capacity) {
        return -ENOSPC;
    }
    set_size(&files[file].bytes, size);
    files[file].tracked = false;
    return 0;
}

static int write_file(struct disk *disk, int file, const void *data, size_t size, uint64_t offset)
{
    int result = fails() ? -EIO : 0;
    if (result == 0 && offset + size > files[file].bytes.size) {
        result = resize_file(disk, file, offset + size);
    }
    if (result == 0 && size > 0) {
        struct file *self = &files[file];
        memcpy(self->bytes.data + offset, data, size);
        self->dirty += size;
        self->written_from = offset < self->written_from ? offset : self->written_from;
        self->written_to = offset + size > self->written_to ? offset + size : self->written_to;
    }
    return result;
}

/* It makes nothing last: a power cut may still take any of those sectors. */
static int write_back(struct disk *disk, int file)
{
    (void)disk;
    if (files[file].dirty > memory_disk.largest_burst) {
        memory_disk.largest_burst = files[file].dirty;
    }
    files[file].dirty = 0;
    return fails() ? -EIO : 0;
}

static int sync_file(struct disk *disk, int file)
{
    if (write_back(disk, file) != 0) {
        return -EIO;
    }
    struct file *self = &files[file];
    if (!self->tracked || self->lent) {
        copy(&self->synced_bytes, &self->bytes);
    } else if (self->written_from < self->written_to) {
        memcpy(self->synced_bytes.data + self->written_from, self->bytes.data + self->written_from,
               self->written_to - self->written_from);
    }
    self->tracked = true;
    self->written_from = SIZE_MAX;
    self->written_to = 0;
    return 0;
}

static int rename_file(struct disk *disk, const char *from, const char *to)
{
    (void)disk;
    int file = fails() ? -EIO : find(from);
    if (file < 0) {
        return file;
    }
    int replaced = find(to);
    if (replaced >= 0) {
        files[replaced].name.text[0] = '\0';
    }
    snprintf(files[file].name.text, sizeof files[file].name.text, "%s", to);
    return 0;
}

static int remove_file(struct disk *disk, const char *name)
{
    return rename_file(disk, name, "");
}

static int sync_folder(struct disk *disk)
{
    (void)disk;
    if (fails()) {
        return -EIO;
    }
    for (int i = 0; i < FILES; i++) {
        files[i].synced_name = files[i].name;
    }
    return 0;
}

static uint64_t size_limit(struct disk *disk)
{
    (void)disk;
    return UINT64_MAX;
}

struct memory_disk memory_disk = {{list_files, open_file, close_file, file_size, read_file,
                                   write_file, resize_file, sync_file, write_back, rename_file,
                                   remove_file, sync_folder, size_limit}};

void memory_disk_cut_power(void)
{
    bool names_kept = random_below(2) == 0;
    for (struct file *file = files; file < files + FILES; file++) {
        file->name = file->synced_name = names_kept ? file->name : file->synced_name;
        set_size(&file->synced_bytes, file->bytes.size);
        for (size_t at = 0; at < file->bytes.size; at += SECTOR) {
            size_t left = file->bytes.size - at;
            if (random_below(2) == 0) {
                memcpy(file->bytes.data + at, file->synced_bytes.data + at,
                       left < SECTOR ? left : SECTOR);
            }
        }
        copy(&file->synced_bytes, &file->bytes);
    }
    memory_disk.failing = false;
    memory_disk.fail_after = 0;
}

uint64_t memory_disk_used(void)
{
    uint64_t used = 0;
    for (int i = 0; i < FILES; i++) {
        used += files[i].name.text[0] != '\0' ? files[i].bytes.size : 0;
    }
    return used;
}

size_t memory_disk_allocated(void)
{
    size_t allocated = 0;
    for (int i = 0; i < FILES; i++) {
        allocated += files[i].bytes.capacity + files[i].synced_bytes.capacity;
    }
    return allocated;
}

struct buffer *memory_disk_file(const char *name)
{
    int file = find(name);
    if (file < 0) {
        return NULL;
    }
    files[file].lent = true;
    return &files[file].bytes;
}

/* The memory is kept: a simulation wipes thousands of times, and new pages cost page faults. */
void memory_disk_wipe(void)
{
    for (struct file *file = files; file < files + FILES; file++) {
        *file = (struct file){.bytes = file->bytes, .synced_bytes = file->synced_bytes};
        buffer_clear(&file->bytes);
        buffer_clear(&file->synced_bytes);
    }
}
