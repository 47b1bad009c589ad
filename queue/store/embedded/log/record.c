#include "queue/store/embedded/log/record.h"

#include "queue/job/job_codec.h"

enum {
    FLAG_CANCEL_REQUESTED = 1,
    FLAG_PLACEHOLDER = 2,
    FLAG_LEASED = 4,
    FLAG_ROUTED = 8, /* Format 1 has only a hash of the host in the place of the route. */
    FLAG_OWES_CALLBACK = 16,
    FLAG_RANKED = 64 /* So that a start reads no other job's spec. */
};

static void encode_status(const struct record *record, struct buffer *out)
{
    const struct job_status *status = &record->status;
    wire_put_number(out, status->state);
    wire_put_number(out, (status->cancel_requested ? FLAG_CANCEL_REQUESTED : 0) |
                             (status->placeholder ? FLAG_PLACEHOLDER : 0) |
                             (status->leased ? FLAG_LEASED : 0) | FLAG_ROUTED |
                             (status->owes_callback ? FLAG_OWES_CALLBACK : 0) |
                             (record->rank.given ? FLAG_RANKED : 0));
    wire_put_number(out, status->attempts);
    wire_put_number(out, status->revision);
    wire_put_number(out, (uint64_t)status->run_at_ms);
    wire_put_number(out, (uint64_t)status->started_at_ms);
    wire_put_number(out, (uint64_t)status->finished_at_ms);
    wire_put_number(out, (uint64_t)status->deadline_ms);
    wire_put_number(out, status->state == JOB_SCHEDULED ? record->route : 0);
    wire_put_number(out, record->older_history.at);
    wire_put_number(out, record->older_history.size);
    wire_put_bytes(out, record->history);
}

static void decode_status(struct wire_reader *reader, struct record *record)
{
    struct job_status *status = &record->status;
    uint64_t state = wire_get_number(reader);
    uint64_t flags = wire_get_number(reader);
    reader->failed = reader->failed || state >= JOB_STATES;
    status->state = (enum job_state)state;
    status->cancel_requested = (flags & FLAG_CANCEL_REQUESTED) != 0;
    status->placeholder = (flags & FLAG_PLACEHOLDER) != 0;
    status->leased = (flags & FLAG_LEASED) != 0;
    status->owes_callback = (flags & FLAG_OWES_CALLBACK) != 0;
    record->rank.given = (flags & FLAG_RANKED) != 0;
    status->attempts = (uint32_t)wire_get_number(reader);
    status->revision = wire_get_number(reader);
    status->run_at_ms = (int64_t)wire_get_number(reader);
    status->started_at_ms = (int64_t)wire_get_number(reader);
    status->finished_at_ms = (int64_t)wire_get_number(reader);
    status->deadline_ms = (int64_t)wire_get_number(reader);
    record->route = wire_get_number(reader);
    record->route = (flags & FLAG_ROUTED) != 0 ? record->route : ROUTE_UNKNOWN;
    record->older_history.at = wire_get_number(reader);
    record->older_history.size = (uint32_t)wire_get_number(reader);
    record->history = wire_get_bytes(reader);
}

void record_set_rank(struct record *record, const struct job_spec *spec)
{
    record->rank =
        (struct record_rank){spec->key, spec->priority, true, spec->due_at_ms, spec->sequence};
}

static bool decode_rank(struct record *record)
{
    struct job_spec spec;
    bool decoded = job_spec_decode(record->spec, &spec);
    record_set_rank(record, &spec);
    return decoded && !record->status.placeholder;
}

static bool has_spec(uint64_t type)
{
    return type == RECORD_JOB || type == RECORD_OWED;
}

void record_encode(const struct record *record, struct buffer *out)
{
    wire_put_number(out, record->type);
    wire_put_bytes(out, record->name);
    if (has_spec(record->type) || record->type == RECORD_STATUS) {
        encode_status(record, out);
    }
    if (has_spec(record->type)) {
        wire_put_bytes(out, record->queue);
        wire_put_bytes(out, record->tags);
        wire_put_bytes(out, record->spec);
        if (record->ended_id.size > 0) {
            wire_put_bytes(out, record->ended_id);
            wire_put_number(out, record->ended_revision);
        }
    } else if (record->type == RECORD_QUEUE) {
        wire_put_bytes(out, record->settings);
    } else if (record->type == RECORD_FIRST) {
        wire_put_number(out, record->first_segment);
    } else if (record->type == RECORD_SET) {
        wire_put_number(out, record->set_flags);
        wire_put_bytes(out, record->members);
    } else if (record->type == RECORD_OWED_DROP) {
        wire_put_number(out, record->status.revision);
    }
}

/* What the index counts on. A record with the right checksum has it, unless it came from elsewhere.
 */
static bool is_possible(const struct record *record)
{
    const struct job_status *status = &record->status;
    const uint64_t times_ms = (uint64_t)(status->run_at_ms | status->started_at_ms |
                                         status->finished_at_ms | status->deadline_ms);
    size_t tags = 0;
    for (struct slice rest = record->tags, tag; tags <= JOB_TAGS_MAX && slice_next(&rest, &tag);) {
        bool valid =
            tag.size <= JOB_TAG_MAX && tag.data[0] != JOB_KEY_MARK && !job_has_tag(rest, tag);
        tags += valid ? 1 : JOB_TAGS_MAX + 1;
    }
    return (record->type == RECORD_SET || record->name.size <= JOB_ID_MAX) &&
           record->queue.size <= JOB_QUEUE_MAX && times_ms >> 52 == 0 &&
           tags <= (status->placeholder ? 0 : JOB_TAGS_MAX) &&
           (!status->placeholder || status->state == JOB_CANCELLED) &&
           (!status->leased || (status->state == JOB_RUNNING && status->deadline_ms != 0));
}

struct slice record_name(struct slice body)
{
    struct wire_reader reader = {.rest = body};
    wire_get_number(&reader);
    return wire_get_bytes(&reader);
}

bool record_decode(struct slice body, struct record *record)
{
    struct wire_reader reader = {.rest = body};
    uint64_t type = wire_get_number(&reader);
    *record = (struct record){.type = (enum record_type)type, .name = wire_get_bytes(&reader)};
    if (has_spec(type) || type == RECORD_STATUS) {
        decode_status(&reader, record);
    }
    if (has_spec(type)) {
        record->queue = wire_get_bytes(&reader);
        record->tags = wire_get_bytes(&reader);
        record->spec = wire_get_bytes(&reader);
        if (reader.rest.size > 0) {
            record->ended_id = wire_get_bytes(&reader);
            record->ended_revision = wire_get_number(&reader);
            reader.failed |= record->ended_id.size == 0 || record->ended_id.size > JOB_ID_MAX;
        }
        if (record->status.state == JOB_SCHEDULED && record->route == ROUTE_UNKNOWN) {
            record->route = job_spec_route(record->spec);
        }
        reader.failed |= record->rank.given && !decode_rank(record);
    } else if (type == RECORD_QUEUE) {
        record->settings = wire_get_bytes(&reader);
    } else if (type == RECORD_FIRST) {
        record->first_segment = (uint32_t)wire_get_number(&reader);
    } else if (type == RECORD_SET) {
        record->set_flags = (unsigned)wire_get_number(&reader);
        record->members = wire_get_bytes(&reader);
    } else if (type == RECORD_OWED_DROP) {
        record->status.revision = wire_get_number(&reader);
    }
    return type >= RECORD_JOB && type <= RECORD_OWED_DROP && !reader.failed &&
           reader.rest.size == 0 && is_possible(record);
}
