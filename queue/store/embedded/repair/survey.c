#include "queue/store/embedded/repair/survey.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "queue/store/embedded/index/replay.h"
#include "queue/store/store.h"

struct reading {
    struct survey *survey;
    struct buffer file;
    struct segment_header header;
    struct segment_name name;
    bool header_sound;
    bool sealed;
    bool out_of_memory;
};

void survey_say(const struct survey *survey, const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    survey->say(line);
}

static const struct survey *fault(struct survey *survey)
{
    survey->faults++;
    index_replay_held(&survey->index);
    survey->revision_at_fault = survey->index.last_revision;
    return survey;
}

static const void *id_key(const void *id, size_t *size)
{
    *size = strlen(id);
    return id;
}

static bool note_orphan(struct survey *survey, const struct record *record)
{
    struct slice id = record->name;
    if (record->type == RECORD_JOB || record->type == RECORD_DROP) {
        free(hashtable_remove(survey->orphans, id.data, id.size));
    }
    if (record->type != RECORD_STATUS || id.size == 0 || index_find(&survey->index, id) != NULL ||
        hashtable_find(survey->orphans, id.data, id.size) != NULL) {
        return true;
    }
    char *copy = strndup(id.data, id.size);
    if (copy == NULL || !hashtable_add(survey->orphans, copy)) {
        free(copy);
        return false;
    }
    return true;
}

/* What is left of a damaged record often still shows whose it was. */
static void report_gap(struct reading *self, size_t from, size_t to)
{
    static const char *const kinds[] = {
        [RECORD_JOB] = "the record of job",       [RECORD_STATUS] = "a change to job",
        [RECORD_DROP] = "the removal of job",     [RECORD_QUEUE] = "the settings of queue",
        [RECORD_DROP_QUEUE] = "the end of queue", [RECORD_SET] = "a change to the sorted set",
    };
    struct wire_reader reader = {.rest = {self->file.data + from, to - from}};
    reader.rest =
        slice_from(reader.rest, to - from < RECORD_HEADER_SIZE ? to - from : RECORD_HEADER_SIZE);
    uint64_t type = wire_get_number(&reader);
    struct slice name = wire_get_bytes(&reader);
    char guess[64 + JOB_ID_MAX] = "";
    if (type <= RECORD_SET && kinds[type] != NULL && name.size > 0 && name.size <= JOB_ID_MAX) {
        snprintf(guess, sizeof guess, "; they seem to start with %s \"%.*s\"", kinds[type],
                 (int)name.size, name.data);
    }
    survey_say(fault(self->survey), "%s: %zu bytes at offset %zu are damaged%s", self->name.text,
               to - from, from, guess);
}

/* Without the salt from a sound header, a frame is known by its first bytes. */
static bool frame_is_at(struct reading *self, size_t at)
{
    struct slice file = buffer_slice(&self->file);
    struct slice records;
    bool seal = false;
    bool found = self->header_sound ? frame_read(file, self->header.salt, at, &records, &seal)
                                    : frame_seems_to_start(file, at, &seal);
    self->sealed |= found && seal;
    return found;
}

static void read_records(struct reading *self, size_t end)
{
    struct survey *survey = self->survey;
    size_t gap_from = SEGMENT_HEADER_SIZE;
    for (size_t at = gap_from; at < end;) {
        struct slice rest = slice_from(buffer_slice(&self->file), at);
        struct slice body;
        struct record record;
        bool is_frame = frame_is_at(self, at);
        if (!is_frame && !(frame_next_record(&rest, &body) && record_decode(body, &record))) {
            at++;
            continue;
        }
        if (at > gap_from) {
            report_gap(self, gap_from, at);
        }
        size_t size = is_frame ? FRAME_HEADER_SIZE : RECORD_HEADER_SIZE + body.size;
        struct place place = {(uint64_t)self->header.number << 32 | at, (uint32_t)size};
        self->out_of_memory |= !is_frame && !(note_orphan(survey, &record) &&
                                              index_replay(&survey->index, &record, body, place));
        gap_from = at += size;
    }
    if (gap_from < end) {
        report_gap(self, gap_from, end);
    }
}

/* Where a start would find the last segment to end. As there, only what nothing follows is torn. */
static size_t end_of_tail(struct reading *self, size_t written_end)
{
    struct slice file = buffer_slice(&self->file);
    struct slice records;
    size_t at = SEGMENT_HEADER_SIZE;
    for (bool seal; frame_read(file, self->header.salt, at, &records, &seal) &&
                    frame_find_damage(file, records) == 0;) {
        at += FRAME_HEADER_SIZE + records.size;
    }
    if (at >= written_end || frame_follows(file, self->header.salt, at)) {
        return written_end;
    }
    survey_say(self->survey, "%s: the last write, at offset %zu, was torn; a start trims it",
               self->name.text, at);
    return at;
}

static bool load(struct reading *self, uint32_t number, size_t limit, struct buffer *error)
{
    self->name = segment_name(number);
    int result = segment_load(self->survey->disk, number, limit, &self->file);
    if (result != 0) {
        self->file.size = 0;
    }
    self->header_sound = segment_read_header(buffer_slice(&self->file), &self->header);
    if (self->header_sound && self->header.version > SEGMENT_VERSION) {
        buffer_printf(
            error, "%s has format version %u, and this laterd reads up to %d: run a newer laterd",
            self->name.text, self->header.version, SEGMENT_VERSION);
        return false;
    }
    if (result != 0 && limit == SIZE_MAX) {
        survey_say(fault(self->survey), "%s cannot be read: %s", self->name.text,
                   strerror(-result));
    }
    self->header_sound &= self->header.number == number;
    self->header.number = number;
    return true;
}

static void read_segment(struct reading *self, bool before_data)
{
    struct survey *survey = self->survey;
    size_t end = segment_written_end(&self->file, SEGMENT_HEADER_SIZE);
    self->sealed = false;
    if (self->header_sound) {
        survey->segment_size =
            self->header.size > survey->segment_size ? self->header.size : survey->segment_size;
    } else if (self->file.size >= SEGMENT_HEADER_SIZE && segment_written_end(&self->file, 0) > 0) {
        survey_say(fault(survey), "%s: its header, at offset 0, is damaged", self->name.text);
    } else if (!before_data) {
        survey_say(survey,
                   "%s is blank or cut off; a start makes it anew, and what it held is lost",
                   self->name.text);
    }
    read_records(self, self->header_sound && !before_data ? end_of_tail(self, end) : end);
    if (before_data && !self->sealed) {
        survey_say(fault(survey), "%s breaks off at offset %zu, and later files hold data",
                   self->name.text, end);
    }
}

static void report_missing(struct survey *survey, uint32_t from, uint32_t to)
{
    struct segment_name first = segment_name(from);
    struct segment_name last = segment_name(to - 1);
    if (from < to) {
        survey_say(fault(survey), "%s%s%s is missing", first.text, to - from > 1 ? " to " : "",
                   to - from > 1 ? last.text : "");
    }
}

static bool read_all(struct reading *self, const uint32_t *numbers, size_t count,
                     struct buffer *error)
{
    struct survey *survey = self->survey;
    size_t last_with_data = 0;
    for (size_t i = 0; i < count; i++) {
        if (!load(self, numbers[i], SEGMENT_HEADER_SIZE + FRAME_HEADER_SIZE, error)) {
            return false;
        }
        last_with_data = segment_written_end(&self->file, SEGMENT_HEADER_SIZE) > SEGMENT_HEADER_SIZE
                             ? i
                             : last_with_data;
    }
    for (size_t i = 0; i < count && (i <= last_with_data || self->sealed); i++) {
        report_missing(survey, i > 0 ? numbers[i - 1] + 1 : numbers[0], numbers[i]);
        if (!load(self, numbers[i], SIZE_MAX, error)) {
            return false;
        }
        read_segment(self, i < last_with_data);
    }
    report_missing(survey, numbers[count - 1] + 1, numbers[count - 1] + 1 + self->sealed);
    uint64_t revision = survey->revision_at_fault;
    report_missing(survey, survey->index.first_segment, numbers[0]);
    survey->revision_at_fault = revision;
    return !self->out_of_memory;
}

static void report_orphan(void *survey, void *id)
{
    survey_say(survey, "job \"%s\" is lost: only changes to it are left", (const char *)id);
}

static void report_findings(struct survey *survey)
{
    const struct index *index = &survey->index;
    for (uint64_t cursor = 0;
         (cursor = hashtable_scan(survey->orphans, cursor, report_orphan, survey)) != 0;) {
    }
    uint64_t schedules = 0;
    uint64_t doubtful = 0;
    for (uint32_t number = 0; number < index->queue_slots; number++) {
        const struct index_queue *queue = index->queues[number];
        for (int state = JOB_SCHEDULED; queue != NULL && state <= JOB_RUNNING; state++) {
            for (const struct skipnode *job = skiplist_first(queue->sets[state]); job != NULL;
                 job = skipnode_next(job)) {
                schedules += index_queue_hidden(queue);
                doubtful += !index_queue_hidden(queue) &&
                            entry_details(job).revision <= survey->revision_at_fault;
            }
        }
    }
    const uint64_t *counts = index->counts;
    uint64_t pending = counts[JOB_SCHEDULED] + counts[JOB_RUNNING] - schedules;
    survey_say(survey,
               "found in %u log files: %" PRIu64 " pending jobs, %" PRIu64 " ended jobs, %" PRIu64
               " schedules, %zu sorted sets",
               survey->segments, pending,
               counts[JOB_SUCCEEDED] + counts[JOB_FAILED] + counts[JOB_CANCELLED] +
                   counts[JOB_EXPIRED],
               schedules, hashtable_count(index->sets.by_key));
    if (doubtful > 0) {
        survey_say(survey,
                   "%" PRIu64
                   " pending jobs were last changed before the damage: a cancel, a move or a "
                   "delivery of one of them may be in what is lost",
                   doubtful);
    }
}

static void ignore_failure(void *context, const char *message)
{
    (void)context;
    (void)message;
}

bool survey_run(struct survey *survey, const struct set_limits *limits, struct buffer *error)
{
    struct runtime *runtime = survey->runtime;
    survey->log =
        log_new(runtime, &(struct log_options){.disk = survey->disk, .failed = ignore_failure});
    survey->orphans = runtime_new_table(runtime, id_key);
    if (survey->log == NULL || survey->orphans == NULL ||
        !index_init(&survey->index, runtime, survey->log, limits)) {
        return false;
    }
    struct buffer numbers = {0};
    int result = segment_list(survey->disk, &numbers);
    survey->segments = (uint32_t)(numbers.size / sizeof(uint32_t));
    struct reading reading = {survey};
    bool read = result == 0 && survey->segments > 0 &&
                read_all(&reading, (const uint32_t *)numbers.data, survey->segments, error);
    if (read) {
        report_findings(survey);
    } else if (result != 0 || survey->segments == 0) {
        buffer_printf(error, "the data folder %s",
                      result != 0 ? "cannot be listed" : "has no log files; check --data");
    }
    buffer_free(&reading.file);
    buffer_free(&numbers);
    return read;
}

void survey_release(struct survey *survey)
{
    index_release(&survey->index);
    hashtable_free(survey->orphans, free);
    log_free(survey->log);
}
