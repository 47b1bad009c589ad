/*
 * Opening the log. The tail is the first segment without a seal. A bad frame there is a torn write
 * only if nothing was written after it. Nothing is changed until all has been read and found sound.
 */
#include "queue/store/embedded/log/state.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    READ_AHEAD_MAX = 32 << 20 /* A larger second buffer would not fit in the memory set aside. */
};

/* A segment that another thread reads while the one before it is replayed. */
struct read_ahead {
    struct task task;
    struct disk *disk;
    uint32_t number;
    int result;
    bool busy;
    struct buffer file;
};

struct recovery {
    struct log *log;
    struct disk *disk;
    const struct log_replay *replay;
    struct buffer *error;

    struct buffer list; /* The numbers of the files, ascending. */
    const uint32_t *numbers;
    size_t count;

    struct buffer file; /* The segment being read, and in the end the tail. */
    bool tail_blank;    /* It has no header, and nothing else. */
    size_t last_frame;
    size_t end; /* Of the whole frames. */
    size_t first_bad;

    struct read_ahead ahead;
    struct log_record batch[LOG_REPLAY_BATCH];
    size_t batched;
};

static bool refuse(struct recovery *self, uint32_t number, const char *problem)
{
    struct segment_name name = segment_name(number);
    buffer_printf(self->error, "%s/%s %s", self->log->options.folder, name.text, problem);
    return false;
}

static bool refuse_at(struct recovery *self, uint32_t number, size_t offset, const char *why)
{
    refuse(self, number, "is damaged");
    buffer_printf(self->error, " at offset %zu: %s; nothing was changed; see `laterd check`",
                  offset, why);
    return false;
}

static bool refuse_missing(struct recovery *self, uint32_t number)
{
    return refuse(
        self, number,
        "is missing, and held jobs; put it back, restore a backup, or see `laterd check`");
}

static bool check_call(struct recovery *self, uint32_t number, int result)
{
    if (result < 0) {
        refuse(self, number, "cannot be used: ");
        buffer_printf(self->error, "%s", strerror(-result));
    }
    return result >= 0;
}

static bool list_segments(struct recovery *self)
{
    int result = segment_list(self->disk, &self->list);
    if (result != 0) {
        buffer_printf(self->error, "cannot list %s: %s", self->log->options.folder,
                      strerror(-result));
        return false;
    }
    self->numbers = (const uint32_t *)self->list.data;
    self->count = self->list.size / sizeof(uint32_t);
    if (self->count > 0) {
        self->log->first = self->numbers[0];
    }
    return true;
}

static void run_read_ahead(struct task *task)
{
    struct read_ahead *ahead = (struct read_ahead *)task;
    ahead->result = segment_load(ahead->disk, ahead->number, SIZE_MAX, &ahead->file);
}

static void on_read_ahead(struct task *task)
{
    ((struct read_ahead *)task)->busy = false;
}

static void begin_read_ahead(struct recovery *self, uint32_t number)
{
    self->ahead = (struct read_ahead){
        {run_read_ahead, on_read_ahead}, self->disk, number, .busy = true, self->ahead.file};
    self->log->runtime->submit(self->log->runtime, LANE_READ, &self->ahead.task);
}

static void await_read_ahead(struct recovery *self)
{
    if (self->ahead.busy) {
        self->log->runtime->finish_tasks(self->log->runtime);
    }
}

/* If reading ahead has failed, it may only have lacked the memory for a second segment. */
static int read_segment(struct recovery *self, uint32_t number, size_t limit, struct buffer *file)
{
    if (self->ahead.number != number || self->ahead.result != 0 || limit != SIZE_MAX) {
        return segment_load(self->disk, number, limit, file);
    }
    struct buffer used = *file;
    *file = self->ahead.file;
    self->ahead = (struct read_ahead){.file = used};
    return 0;
}

/* Leaves header->number 0 for a file that is empty, all zeroes, or cut off in its header. */
static bool load(struct recovery *self, uint32_t number, size_t limit, struct buffer *file,
                 struct segment_header *header)
{
    if (!check_call(self, number, read_segment(self, number, limit, file))) {
        return false;
    }
    bool sound = segment_read_header(buffer_slice(file), header);
    if (header->version > SEGMENT_VERSION) {
        refuse(self, number, "has format version ");
        buffer_printf(self->error,
                      "%u at offset 8, and this laterd reads up to %d: run a newer laterd%s",
                      header->version, SEGMENT_VERSION, sound ? "" : ", unless it is damaged");
        return false;
    }
    if (!sound && (file->size < SEGMENT_HEADER_SIZE || segment_written_end(file, 0) == 0)) {
        header->number = 0;
        return true;
    }
    return (sound && header->number == number) || refuse_at(self, number, 0, "bad header");
}

static bool apply_batch(struct recovery *self, uint32_t number)
{
    const char *problem = NULL;
    size_t count = self->batched;
    size_t applied = self->replay->apply(self->replay->context, self->batch, count, &problem);
    self->batched = 0;
    if (applied < count) {
        refuse(self, number, "cannot be replayed");
        buffer_printf(self->error, " at offset %u: %s", (uint32_t)self->batch[applied].place.at,
                      problem);
    }
    return applied == count;
}

static bool replay_frame(struct recovery *self, uint32_t number, struct slice records)
{
    struct log *log = self->log;
    for (struct slice body; frame_next_checked_record(&records, &body);) {
        size_t offset = (size_t)(body.data - self->file.data) - RECORD_HEADER_SIZE;
        struct place place = {(uint64_t)number << 32 | offset,
                              RECORD_HEADER_SIZE + (uint32_t)body.size};
        self->batch[self->batched++] = (struct log_record){body, place};
        if (self->batched == LOG_REPLAY_BATCH && !apply_batch(self, number)) {
            return false;
        }
        /* Whatever the settings are now, compaction must be able to copy this record. */
        while (place.size > log->options.segment_size / 3 &&
               log->options.segment_size <= self->disk->size_limit(self->disk) / 2) {
            log->options.segment_size *= 2;
        }
    }
    return true;
}

static bool replay_segment(struct recovery *self, const struct segment_header *header, bool *sealed)
{
    struct slice file = buffer_slice(&self->file);
    self->last_frame = self->end = self->first_bad = SEGMENT_HEADER_SIZE;
    struct slice records;
    for (bool seal; !*sealed && frame_read(file, header->salt, self->end, &records, &seal);) {
        size_t damage = frame_find_damage(file, records);
        if (damage != 0) {
            self->first_bad = damage;
            break;
        }
        if (!replay_frame(self, header->number, records)) {
            return false;
        }
        *sealed = seal;
        self->last_frame = self->end;
        self->first_bad = self->end += FRAME_HEADER_SIZE + records.size;
    }
    if (!apply_batch(self, header->number)) {
        return false;
    }
    log_segment(self->log, header->number)->used = (uint32_t)self->end;
    return *sealed || !frame_follows(file, header->salt, self->end) ||
           refuse_at(self, header->number, self->first_bad, "bad checksum, and later data follows");
}

static bool replay_all(struct recovery *self)
{
    struct log *log = self->log;
    self->tail_blank = self->count == 0;
    for (log->head = log->first; !self->tail_blank; log->head++) {
        size_t i = log->head - log->first;
        if (i == self->count || self->numbers[i] != log->head) {
            return refuse_missing(self, log->head);
        }
        struct segment_header header;
        if (!load(self, log->head, SIZE_MAX, &self->file, &header)) {
            return false;
        }
        self->tail_blank = header.number == 0;
        /* A log of one segment is not worth a second buffer. */
        if (i > 0 && i + 1 < self->count && self->file.size <= READ_AHEAD_MAX) {
            begin_read_ahead(self, log->head + 1);
        }
        bool sealed = false;
        bool sound = self->tail_blank ||
                     (check_call(self, log->head, log_add_segment(log, &header) ? 0 : -ENOMEM) &&
                      replay_segment(self, &header, &sealed));
        await_read_ahead(self);
        if (!sound) {
            return false;
        }
        if (!sealed) {
            break;
        }
        log->full_bytes += self->end;
        self->replay->progress(self->replay->context, i + 1, self->count);
    }
    return true;
}

/* A frame after the tail means that the tail once had a seal. */
static bool check_spares(struct recovery *self)
{
    struct buffer start = {0};
    bool sound = true;
    for (size_t i = self->log->head - self->log->first + 1; i < self->count && sound; i++) {
        struct segment_header header;
        sound = load(self, self->numbers[i], SEGMENT_HEADER_SIZE + FRAME_HEADER_SIZE, &start,
                     &header) &&
                (segment_written_end(&start, SEGMENT_HEADER_SIZE) == SEGMENT_HEADER_SIZE ||
                 refuse_at(self, self->log->head, self->tail_blank ? 0 : self->first_bad,
                           "it breaks off here, and later files hold data"));
    }
    buffer_free(&start);
    return sound;
}

static void warn(struct recovery *self, const char *what, size_t offset)
{
    struct segment_name name = segment_name(self->log->head);
    runtime_logf(self->log->runtime, LEVEL_WARN, "%s/%s %s at offset %zu; going on from there",
                 self->log->options.folder, name.text, what, offset);
}

static int remake_tail(struct recovery *self)
{
    struct log *log = self->log;
    if (self->count > 0) {
        warn(self, "is blank or cut off", 0);
    }
    struct segment_header header = {SEGMENT_VERSION, log->head, log->options.segment_size,
                                    log->runtime->random(log->runtime)};
    int result = segment_create(self->disk, &header);
    return result != 0 || log_add_segment(log, &header) ? result : -ENOMEM;
}

static int mend_tail(struct recovery *self)
{
    struct disk *disk = self->disk;
    size_t size = log_segment(self->log, self->log->head)->size;
    size_t zero_to = self->file.size < size ? size : segment_written_end(&self->file, self->end);
    if (zero_to > self->end) {
        warn(self, "has a torn tail, trimmed", self->end);
    }
    struct segment_name name = segment_name(self->log->head);
    int file = disk->open(disk, name.text, false);
    if (file < 0) {
        return file;
    }
    /* After a crash or a failed sync, the last frame may be in the page cache and nowhere else. */
    int result = disk->write(disk, file, self->file.data + self->last_frame,
                             self->end - self->last_frame, self->last_frame);
    result = result != 0 ? result : segment_zero(disk, file, self->end, zero_to);
    /* An older release must refuse what is appended from now on. The write is within one sector. */
    struct segment_header header;
    if (result == 0 && segment_read_header(buffer_slice(&self->file), &header) &&
        header.version < SEGMENT_VERSION) {
        header.version = SEGMENT_VERSION;
        result = segment_write_header(disk, file, &header);
    }
    result = result != 0 ? result : disk->sync(disk, file);
    disk->close(disk, file);
    self->log->marked = self->end - self->last_frame <= FRAME_HEADER_SIZE;
    return result;
}

/* The seal of the segment before a blank tail is as doubtful as any last frame. */
static int rewrite_last_seal(struct recovery *self)
{
    struct log *log = self->log;
    if (log->head == log->first || (!self->tail_blank && self->end > SEGMENT_HEADER_SIZE)) {
        return 0;
    }
    struct disk *disk = self->disk;
    struct segment_name name = segment_name(log->head - 1);
    int result =
        segment_load(disk, log->head - 1, log_segment(log, log->head - 1)->used, &self->file);
    int file = result != 0 ? result : disk->open(disk, name.text, false);
    if (file < 0) {
        return file;
    }
    result = disk->write(disk, file, self->file.data, self->file.size, 0);
    result = result != 0 ? result : disk->sync(disk, file);
    disk->close(disk, file);
    return result;
}

/* Or a negative errno. */
static int64_t file_size(struct disk *disk, const char *name)
{
    int file = disk->open(disk, name, false);
    if (file < 0) {
        return file;
    }
    int64_t size = disk->size(disk, file);
    disk->close(disk, file);
    return size;
}

/* Keeps the spares that are whole, of today's version and size, and in sequence. */
static int adopt_spare(struct recovery *self, uint32_t number)
{
    struct log *log = self->log;
    struct segment_name name = segment_name(number);
    /* Those that are written next are brought into the page cache. There may be gigabytes more. */
    size_t limit = number - log->head <= 2 ? SIZE_MAX : SEGMENT_HEADER_SIZE;
    int64_t size = file_size(self->disk, name.text);
    int result = size < 0 ? (int)size : segment_load(self->disk, number, limit, &self->file);
    struct segment_header header;
    if (result == 0 && number == log_end(log) &&
        segment_read_header(buffer_slice(&self->file), &header) &&
        header.version == SEGMENT_VERSION && header.size == log->options.segment_size &&
        size == header.size) {
        return log_add_segment(log, &header) ? 0 : -ENOMEM;
    }
    return result != 0 ? result : self->disk->remove(self->disk, name.text);
}

static bool make_ready(struct recovery *self)
{
    struct log *log = self->log;
    self->disk->remove(self->disk, SEGMENT_DRAFT);
    int result = self->tail_blank ? remake_tail(self) : mend_tail(self);
    result = result != 0 ? result : rewrite_last_seal(self);
    for (size_t i = log->head - log->first + 1; i < self->count && result == 0; i++) {
        result = adopt_spare(self, self->numbers[i]);
    }
    return check_call(self, log->head, result != 0 ? result : self->disk->sync_folder(self->disk));
}

bool log_recover(struct log *log, const struct log_replay *replay, const uint32_t *first_needed,
                 struct buffer *error)
{
    struct recovery self = {
        .log = log, .disk = log->options.disk, .replay = replay, .error = error};
    bool ready = list_segments(&self) && replay_all(&self) && check_spares(&self) &&
                 (log->first <= *first_needed || refuse_missing(&self, log->first - 1)) &&
                 make_ready(&self);
    buffer_free(&self.list);
    buffer_free(&self.file);
    buffer_free(&self.ahead.file);
    return ready;
}
