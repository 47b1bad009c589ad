/* Writes what a survey found as a new log, with one frame for each segment. */
#include "queue/store/embedded/repair/survey.h"

#include <errno.h>

#include "queue/job/job_codec.h"
#include "queue/job/queue_settings.h"
#include "queue/store/embedded/index/owed.h"

enum {
    SET_RECORD_SIZE = 32 * 1024,
    SEGMENT_LEAST = 1 << 20
};

struct salvage {
    struct survey *survey;
    struct disk *target;
    schedule_pause_fn *pause;
    int error;
    uint32_t segments;
    struct buffer frame;
    struct buffer body;
    struct buffer read[2];
    struct buffer members;
    struct record set; /* The one whose members are gathered. */
};

/* An empty frame follows the last, so that damage to that one cannot pass for a torn write. */
static void write_segment(struct salvage *self, bool last)
{
    struct runtime *runtime = self->survey->runtime;
    struct disk *disk = self->target;
    size_t size = self->frame.size;
    size_t least = SEGMENT_HEADER_SIZE + size + 2 * (size_t)FRAME_HEADER_SIZE;
    struct segment_header header = {SEGMENT_VERSION, ++self->segments,
                                    (uint32_t)(least > SEGMENT_LEAST ? least : SEGMENT_LEAST),
                                    runtime->random(runtime)};
    char *mark = buffer_reserve(&self->frame, FRAME_HEADER_SIZE);
    int result = self->error != 0 ? self->error
                 : mark == NULL   ? -ENOMEM
                                  : segment_create(disk, &header);
    struct segment_name name = segment_name(header.number);
    int file = result != 0 ? result : disk->open(disk, name.text, false);
    if (file < 0) {
        self->error = file;
        return;
    }
    frame_write_header(self->frame.data, header.salt, SEGMENT_HEADER_SIZE,
                       (uint32_t)size - FRAME_HEADER_SIZE, !last);
    frame_write_header(mark, header.salt, SEGMENT_HEADER_SIZE + (uint32_t)size, 0, false);
    result = disk->write(disk, file, self->frame.data, size + (last ? FRAME_HEADER_SIZE : 0),
                         SEGMENT_HEADER_SIZE);
    self->error = result != 0 ? result : disk->sync(disk, file);
    disk->close(disk, file);
    self->frame.size = FRAME_HEADER_SIZE;
}

static void add_record(struct salvage *self, const struct record *record)
{
    buffer_clear(&self->body);
    record_encode(record, &self->body);
    self->frame.failed |= self->body.failed;
    if (self->frame.size > FRAME_HEADER_SIZE &&
        self->frame.size + self->body.size + SEGMENT_LEAST / 8 > self->survey->segment_size) {
        write_segment(self, false);
    }
    if (self->error == 0) {
        frame_add_record(&self->frame, buffer_slice(&self->body));
    }
}

static bool read_record(struct salvage *self, struct place place, struct buffer *room,
                        struct record *record)
{
    struct disk *disk = self->survey->disk;
    struct segment_name name = segment_name((uint32_t)(place.at >> 32));
    struct slice bytes = {buffer_reserve(room, place.size), place.size};
    int file = bytes.data != NULL ? disk->open(disk, name.text, false) : -ENOMEM;
    if (file < 0) {
        return false;
    }
    int result = disk->read(disk, file, room->data, place.size, (uint32_t)place.at, false);
    disk->close(disk, file);
    struct slice body;
    return result == 0 && frame_next_record(&bytes, &body) && record_decode(body, record);
}

static void pause_schedule(struct salvage *self, struct record *record)
{
    struct job job = {record->name, .status = record->status};
    struct buffer room = {0};
    if (job_spec_decode(record->spec, &job.spec) && self->pause(&job, &room)) {
        self->frame.failed |= room.failed;
        buffer_clear(&self->members);
        job_spec_encode(&job.spec, &self->members);
        record->spec = buffer_slice(&self->members);
        record->status = job.status;
    }
    buffer_free(&room);
}

static void copy_job(struct salvage *self, struct record now, struct place spec,
                     enum record_type type)
{
    struct record record;
    struct record history = {0};
    if (!read_record(self, spec, &self->read[0], &record)) {
        self->error = -EIO;
        return;
    }
    if (now.older_history.size > 0 &&
        !read_record(self, now.older_history, &self->read[1], &history)) {
        survey_say(self->survey, "the history of job \"%.*s\" is lost", (int)now.name.size,
                   now.name.data);
        history.history = (struct slice){0};
    }
    record.type = type;
    record.status = now.status;
    record.route = now.route;
    record.history = history.history;
    record.older_history = (struct place){0};
    if (self->pause != NULL && record.name.size > 0) {
        pause_schedule(self, &record);
    }
    add_record(self, &record);
}

static void add_job(void *context, void *job)
{
    struct salvage *self = context;
    copy_job(self, index_describe(&self->survey->index, job), entry_spec(job), RECORD_JOB);
}

static void add_endings_set_aside(struct salvage *self)
{
    const struct index *index = &self->survey->index;
    for (const struct skipnode *owed = skiplist_first(index->owed); owed != NULL;
         owed = skipnode_next(owed)) {
        struct record now;
        struct place spec;
        if (owed_is_aside(owed) && owed_describe(index, owed, &now, &spec)) {
            copy_job(self, now, spec, RECORD_OWED);
        }
    }
}

static void add_queue(struct salvage *self, const struct index_queue *queue)
{
    struct slice name = index_queue_name(queue);
    bool lost = queue->place.size == 0;
    if (lost &&
        skiplist_count(queue->sets[JOB_SCHEDULED]) + skiplist_count(queue->sets[JOB_RUNNING]) ==
            0) {
        return;
    }
    struct queue_settings settings;
    queue_settings_decode(buffer_slice(&queue->settings), &settings);
    settings.paused |= self->pause != NULL;
    if (lost && !index_queue_hidden(queue)) {
        survey_say(self->survey, "the settings of queue \"%.*s\", if it had any, are lost",
                   (int)name.size, name.data);
    }
    buffer_clear(&self->members);
    queue_settings_encode(&settings, &self->members);
    add_record(self,
               &(struct record){RECORD_QUEUE, name, .settings = buffer_slice(&self->members)});
}

static void flush_members(struct salvage *self)
{
    self->set.members = buffer_slice(&self->members);
    self->frame.failed |= self->members.failed;
    if (self->members.size > 0) {
        add_record(self, &self->set);
    }
    buffer_clear(&self->members);
}

static void add_member(void *context, struct zset_entry entry)
{
    struct salvage *self = context;
    sets_write_member(&self->members, SET_ADDS, entry);
    if (self->members.size >= SET_RECORD_SIZE) {
        flush_members(self);
    }
}

static void add_set(void *context, struct zset_entry key)
{
    struct salvage *self = context;
    self->set = (struct record){RECORD_SET, {key.member, key.size}, .set_flags = SET_ADDS};
    const struct zset *set = sets_find(&self->survey->index.sets, self->set.name);
    self->set.set_flags |= zset_encoding_of(set) == ZSET_SKIPLIST ? SET_UNPACKED : 0;
    for (uint64_t cursor = 0; (cursor = zset_scan(set, cursor, add_member, self)) != 0;) {
    }
    flush_members(self);
}

static void add_sets(struct salvage *self)
{
    const struct sets *sets = &self->survey->index.sets;
    buffer_clear(&self->members);
    for (uint64_t cursor = 0; (cursor = sets_scan(sets, cursor, add_set, self)) != 0;) {
    }
}

bool survey_salvage(struct survey *survey, struct disk *target, schedule_pause_fn *pause,
                    struct buffer *error)
{
    const struct index *index = &survey->index;
    struct salvage self = {survey, target, pause};
    self.error = segment_list(target, &self.body);
    if (self.body.size > 0) {
        buffer_printf(error, "--salvage: that folder has a log already; name a new one");
        buffer_free(&self.body);
        return false;
    }
    survey->segment_size =
        survey->segment_size > SEGMENT_LEAST ? survey->segment_size : SEGMENT_LEAST;
    buffer_append(&self.frame, (char[FRAME_HEADER_SIZE]){0}, FRAME_HEADER_SIZE);
    for (uint32_t number = 0; number < index->queue_slots; number++) {
        if (index->queues[number] != NULL) {
            add_queue(&self, index->queues[number]);
        }
    }
    for (uint64_t cursor = 0;
         (cursor = hashtable_scan(index->jobs, cursor, add_job, &self)) != 0;) {
    }
    add_endings_set_aside(&self);
    add_sets(&self);
    write_segment(&self, true);
    self.error = self.error != 0 ? self.error : target->sync_folder(target);
    if (self.error != 0) {
        buffer_printf(error, "--salvage: the copy is not whole: %s", strerror(-self.error));
    }
    struct buffer *buffers[] = {&self.frame, &self.body, &self.read[0], &self.read[1],
                                &self.members};
    for (size_t i = 0; i < sizeof buffers / sizeof buffers[0]; i++) {
        buffer_free(buffers[i]);
    }
    return self.error == 0;
}
