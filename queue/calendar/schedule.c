#include "queue/calendar/schedule.h"

#include "queue/base/timestamp.h"
#include "queue/base/wire.h"
#include "queue/job/scope.h"
#include "queue/store/store.h"

enum {
    TAG_CRON = 1,
    TAG_EVERY,
    TAG_ZONE,
    TAG_SKIPS_MISSED,
    TAG_OVERLAP,
    TAG_PAUSED,
    TAG_QUEUE,
    TAG_EVERY_FROM,
    TAG_LAST_RUN,
    TAG_JITTER,
    TAG_START,
    TAG_END,
    TAG_SKIPPED_RUNS,
    TAG_SKIPS_IN_A_ROW,
    TAG_PUT_OFF,
    TAG_NEXT_LOCAL,
    TAG_UNBROKEN_FROM,
    TAG_REWOUND_FROM,
    TAG_PREVIOUS_RUN,
    TAGS
};

struct slice schedule_holder_id(struct slice name, char room[JOB_ID_MAX])
{
    room[0] = SCHEDULE_ID_MARK;
    memcpy(room + 1, name.data, name.size);
    return (struct slice){room, 1 + name.size};
}

struct slice schedule_name_in(struct slice holder_id)
{
    return slice_from(holder_id, 1);
}

bool schedule_from_job(const struct job *holder, struct schedule *schedule)
{
    struct wire_field fields[TAGS] = {0};
    struct wire_reader reader = {.rest = holder->spec.recurrence};
    for (struct wire_field field; wire_get_field(&reader, &field);) {
        fields[field.tag < TAGS ? field.tag : 0] = field;
    }
    int64_t due_ms = holder->status.run_at_ms;
    *schedule = (struct schedule){
        .name = schedule_name_in(holder->id),
        .cron = fields[TAG_CRON].bytes,
        .every_ms = (int64_t)fields[TAG_EVERY].number,
        .zone = fields[TAG_ZONE].bytes,
        .jitter_ms = (int64_t)fields[TAG_JITTER].number,
        .start_ms = (int64_t)fields[TAG_START].number,
        .end_ms = (int64_t)fields[TAG_END].number,
        .skips_missed = fields[TAG_SKIPS_MISSED].number != 0,
        .overlap = (enum overlap)fields[TAG_OVERLAP].number,
        .paused = fields[TAG_PAUSED].number != 0,
        .queue = fields[TAG_QUEUE].bytes,
        .spec = holder->spec,
        .created_at_ms = holder->spec.created_at_ms,
        .every_from_ms = (int64_t)fields[TAG_EVERY_FROM].number,
        .last_run_ms = (int64_t)fields[TAG_LAST_RUN].number,
        .previous_run_ms = (int64_t)fields[TAG_PREVIOUS_RUN].number,
        .skipped_runs = fields[TAG_SKIPPED_RUNS].number,
        .skips_in_a_row = fields[TAG_SKIPS_IN_A_ROW].number,
        .next_run_ms =
            due_ms < SCHEDULE_NEVER_MS ? (int64_t)(due_ms - fields[TAG_PUT_OFF].number) : INT64_MAX,
        .put_off_ms = (int64_t)fields[TAG_PUT_OFF].number,
        .next_local_ms = (int64_t)fields[TAG_NEXT_LOCAL].number,
        .unbroken_from_ms = (int64_t)fields[TAG_UNBROKEN_FROM].number,
        .rewound_from_ms = (int64_t)fields[TAG_REWOUND_FROM].number,
    };
    schedule->spec.recurrence = (struct slice){0};
    return holder->spec.recurrence.size > 0 && !reader.failed &&
           fields[TAG_OVERLAP].number <= OVERLAP_REPLACE;
}

bool schedule_to_job(const struct schedule *schedule, struct job *holder, struct buffer *room)
{
    wire_put_bytes_field(room, TAG_CRON, schedule->cron);
    wire_put_number_field(room, TAG_EVERY, (uint64_t)schedule->every_ms);
    wire_put_bytes_field(room, TAG_ZONE, schedule->zone);
    wire_put_number_field(room, TAG_SKIPS_MISSED, schedule->skips_missed);
    wire_put_number_field(room, TAG_OVERLAP, schedule->overlap);
    wire_put_number_field(room, TAG_PAUSED, schedule->paused);
    wire_put_bytes_field(room, TAG_QUEUE, schedule->queue);
    wire_put_number_field(room, TAG_EVERY_FROM, (uint64_t)schedule->every_from_ms);
    wire_put_number_field(room, TAG_LAST_RUN, (uint64_t)schedule->last_run_ms);
    wire_put_number_field(room, TAG_JITTER, (uint64_t)schedule->jitter_ms);
    wire_put_number_field(room, TAG_START, (uint64_t)schedule->start_ms);
    wire_put_number_field(room, TAG_END, (uint64_t)schedule->end_ms);
    wire_put_number_field(room, TAG_SKIPPED_RUNS, schedule->skipped_runs);
    wire_put_number_field(room, TAG_SKIPS_IN_A_ROW, schedule->skips_in_a_row);
    wire_put_number_field(room, TAG_PUT_OFF, (uint64_t)schedule->put_off_ms);
    wire_put_number_field(room, TAG_NEXT_LOCAL, (uint64_t)schedule->next_local_ms);
    wire_put_number_field(room, TAG_UNBROKEN_FROM, (uint64_t)schedule->unbroken_from_ms);
    wire_put_number_field(room, TAG_REWOUND_FROM, (uint64_t)schedule->rewound_from_ms);
    wire_put_number_field(room, TAG_PREVIOUS_RUN, (uint64_t)schedule->previous_run_ms);
    holder->queue = SCHEDULE_QUEUE;
    holder->spec = schedule->spec;
    holder->spec.recurrence = buffer_slice(room);
    holder->spec.created_at_ms = schedule->created_at_ms;
    holder->status = (struct job_status){
        .state = JOB_SCHEDULED,
        .revision = holder->status.revision,
        .run_at_ms = schedule->next_run_ms < SCHEDULE_NEVER_MS
                         ? schedule->next_run_ms + schedule->put_off_ms
                         : SCHEDULE_NEVER_MS,
    };
    return !room->failed;
}

bool schedule_or_job_in_scope(const struct job *job, struct slice scope)
{
    struct schedule schedule;
    return scope.size > 0 && slice_equal(job->queue, SCHEDULE_QUEUE)
               ? schedule_from_job(job, &schedule) && scope_covers(scope, schedule.queue)
               : scope_owns(scope, job);
}

bool schedule_id_is_of_run(struct slice id)
{
    struct slice form = SLICE("@0000-00-00T00:00:00.000Z");
    bool fits = id.size > form.size;
    for (size_t i = 0; fits && i < form.size; i++) {
        char found = id.data[id.size - form.size + i];
        fits = form.data[i] == '0' ? found >= '0' && found <= '9' : found == form.data[i];
    }
    return fits;
}

void schedule_job_id(const struct schedule *schedule, int64_t run_ms, struct buffer *out)
{
    buffer_append(out, schedule->name.data, schedule->name.size);
    buffer_append(out, "@", 1);
    timestamp_append(out, run_ms);
}
