#include "queue/store/embedded/log/disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

struct real_disk {
    struct disk disk;
    int folder_fd;
    int lock_fd;
    bool writable;
};

static int folder_of(struct disk *disk)
{
    return ((struct real_disk *)disk)->folder_fd;
}

static int checked(int result)
{
    return result < 0 ? -errno : result;
}

static int list_files(struct disk *disk, struct buffer *names)
{
    struct dirent **entries;
    int count = scandirat(folder_of(disk), ".", &entries, NULL, NULL);
    if (count < 0) {
        return -errno;
    }
    for (int i = 0; i < count; i++) {
        buffer_append(names, entries[i]->d_name, strlen(entries[i]->d_name) + 1);
        free(entries[i]);
    }
    free(entries);
    return names->failed ? -ENOMEM : 0;
}

static int open_file(struct disk *disk, const char *name, bool create)
{
    int mode = !((struct real_disk *)disk)->writable ? O_RDONLY
               : create                              ? O_RDWR | O_CREAT
                                                     : O_RDWR;
    return checked(openat(folder_of(disk), name, mode | O_CLOEXEC, 0600));
}

static void close_file(struct disk *disk, int file)
{
    (void)disk;
    close(file);
}

static int64_t file_size(struct disk *disk, int file)
{
    (void)disk;
    struct stat status;
    return fstat(file, &status) < 0 ? -errno : status.st_size;
}

static int move_all(int file, struct iovec rest, uint64_t offset, bool writing, int flags)
{
    while (rest.iov_len > 0) {
        ssize_t moved = writing ? pwrite(file, rest.iov_base, rest.iov_len, (off_t)offset)
                                : preadv2(file, &rest, 1, (off_t)offset, flags);
        if (moved < 0 && errno == EINTR) {
            continue;
        }
        if (moved <= 0) {
            return moved < 0 ? -errno : -ENODATA;
        }
        rest = (struct iovec){(char *)rest.iov_base + moved, rest.iov_len - (size_t)moved};
        offset += (uint64_t)moved;
    }
    return 0;
}

static int read_file(struct disk *disk, int file, void *data, size_t size, uint64_t offset,
                     bool cached_only)
{
    (void)disk;
    return move_all(file, (struct iovec){data, size}, offset, false, cached_only ? RWF_NOWAIT : 0);
}

static int write_file(struct disk *disk, int file, const void *data, size_t size, uint64_t offset)
{
    (void)disk;
    return move_all(file, (struct iovec){(void *)data, size}, offset, true, 0);
}

static int resize_file(struct disk *disk, int file, uint64_t size)
{
    (void)disk;
    if (fallocate(file, 0, 0, (off_t)size) < 0 && errno != EOPNOTSUPP) {
        return -errno;
    }
    return checked(ftruncate(file, (off_t)size));
}

static int sync_file(struct disk *disk, int file)
{
    (void)disk;
    return checked(fdatasync(file));
}

static int write_back(struct disk *disk, int file)
{
    (void)disk;
    int result = checked(sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE_AND_WAIT));
    /* Not every sandbox has the call. Other errors count, as no sync would report them again. */
    return result == -ENOSYS ? 0 : result;
}

static int rename_file(struct disk *disk, const char *from, const char *to)
{
    return checked(renameat(folder_of(disk), from, folder_of(disk), to));
}

static int remove_file(struct disk *disk, const char *name)
{
    return checked(unlinkat(folder_of(disk), name, 0));
}

static int sync_folder(struct disk *disk)
{
    return checked(fsync(folder_of(disk)));
}

/* A new folder outlasts a power cut only once its parent is synced. */
static bool make_folder(const char *path)
{
    if (mkdir(path, 0700) < 0) {
        return errno == EEXIST;
    }
    char parent[PATH_MAX + sizeof "/.."];
    snprintf(parent, sizeof parent, "%s/..", path);
    int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        return false;
    }
    bool synced = fsync(fd) == 0;
    close(fd);
    return synced;
}

static bool make_folders(const char *folder)
{
    char path[PATH_MAX];
    size_t size = (size_t)snprintf(path, sizeof path, "%s", folder);
    if (size >= sizeof path) {
        errno = ENAMETOOLONG;
        return false;
    }
    for (size_t i = 1; i < size; i++) {
        if (path[i] == '/') {
            path[i] = '\0';
            if (!make_folder(path)) {
                return false;
            }
            path[i] = '/';
        }
    }
    return make_folder(path);
}

int disk_open_folder(const char *folder, struct buffer *error)
{
    int fd = make_folders(folder) ? open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd < 0) {
        buffer_printf(error, "cannot open the data folder %s: %s; choose another with --data",
                      folder, strerror(errno));
    }
    return fd;
}

static bool lock_folder(struct real_disk *self, const char *folder, struct buffer *error)
{
    self->lock_fd = open_file(&self->disk, "lock", true);
    int result =
        self->lock_fd < 0 ? self->lock_fd : checked(flock(self->lock_fd, LOCK_EX | LOCK_NB));
    result = result == -ENOENT && !self->writable ? 0 : result;
    if (result == -EWOULDBLOCK) {
        buffer_printf(error,
                      "the data folder %s is in use: another laterd holds its lock; stop that one, "
                      "or choose another folder with --data",
                      folder);
    } else if (result < 0) {
        buffer_printf(error, "cannot lock the data folder %s (--data): %s", folder,
                      strerror(-result));
    }
    return result == 0;
}

static uint64_t size_limit(struct disk *disk)
{
    (void)disk;
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : UINT64_MAX;
}

struct disk *disk_new(const char *folder, bool writable, struct buffer *error)
{
    struct real_disk *self = malloc(sizeof *self);
    if (self == NULL) {
        buffer_printf(error, "out of memory");
        return NULL;
    }
    *self = (struct real_disk){
        .disk = {list_files, open_file, close_file, file_size, read_file, write_file, resize_file,
                 sync_file, write_back, rename_file, remove_file, sync_folder, size_limit},
        .folder_fd = disk_open_folder(folder, error),
        .lock_fd = -1,
        .writable = writable,
    };
    if (self->folder_fd < 0 || !lock_folder(self, folder, error)) {
        disk_free(&self->disk);
        return NULL;
    }
    return &self->disk;
}

void disk_free(struct disk *disk)
{
    struct real_disk *self = (struct real_disk *)disk;
    if (self == NULL) {
        return;
    }
    if (self->lock_fd >= 0) {
        close(self->lock_fd);
    }
    if (self->folder_fd >= 0) {
        close(self->folder_fd);
    }
    free(self);
}
