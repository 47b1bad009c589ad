/* A job as Redis holds it. The functions in Lua read and write the same header. */
#include "queue/store/redis/state.h"

#include <inttypes.h>
#include <stdlib.h>

#include "queue/job/job_codec.h"

enum {
    STATE_AT,
    FLAGS_AT,
    ATTEMPTS_AT,
    REVISION_AT = 6,
    TIMES_AT = 14,
    TIMEOUT_AT = 46,
    SIZE_AT = 50,
    ROUTE_AT = 54,
    SIZES_AT = 70, /* Of the queue's name and of the tags, two bytes each. */
    HEADER_SIZE = 74
};

enum {
    FLAG_CANCEL_REQUESTED = 1,
    FLAG_PLACEHOLDER = 2,
    FLAG_LEASED = 4,
    FLAG_OWES_CALLBACK = 8
};

enum {
    NAME_SIZE = 16
};

/*
 * The tags of a ranked job start with one that is not indexed: this mark, and in decimal digits the
 * rank of its priority, the kind of its flow's lane, due_at_ms and its sequence number. Its key's
 * tag follows.
 */
enum {
    RANKING_MARK = 2,
    SEQUENCE_AT = 1 + 3 + 1 + 15
};

static void append_tags(const struct job *job, struct buffer *out)
{
    const struct job_spec *spec = &job->spec;
    if (job_is_ranked(job) && !slice_equal(job->queue, SCHEDULE_QUEUE)) {
        buffer_printf(out, "%c%03d0%015" PRId64 "%016" PRIu64 "%c", RANKING_MARK,
                      job_priority_rank(spec->priority), spec->due_at_ms, spec->sequence, 0);
        if (spec->key.size > 0) {
            buffer_printf(out, "%c%.*s%c", JOB_KEY_MARK, (int)spec->key.size, spec->key.data, 0);
        }
    }
    buffer_append(out, spec->tags.data, spec->tags.size);
}

static void read_tags(struct slice tags, struct job_spec *spec)
{
    struct slice tag;
    if (tags.size > SEQUENCE_AT && tags.data[0] == RANKING_MARK && slice_next(&tags, &tag)) {
        spec->sequence = strtoull(tag.data + SEQUENCE_AT, NULL, 10);
    }
    if (tags.size > 0 && tags.data[0] == JOB_KEY_MARK) {
        slice_next(&tags, &tag);
    }
    spec->tags = tags;
}

static void write_hex(uint64_t number, char text[NAME_SIZE])
{
    for (int i = NAME_SIZE - 1; i >= 0; i--, number >>= 4) {
        text[i] = "0123456789abcdef"[number & 15];
    }
}

/* Its last letter is no hex digit, which tells it from the hash of the host that layout 1 has. */
static void write_route(uint64_t route, char text[NAME_SIZE])
{
    write_hex(route, text);
    text[NAME_SIZE - 1] = (route & ROUTE_FORCED) != 0 ? 'u' : 'n';
}

/* After the header, a peek gives the kind of lane, and the start of a spec from layout 1. */
static void read_route(struct slice peeked, struct job_header *header)
{
    char digits[NAME_SIZE] = "";
    memcpy(digits, peeked.data + ROUTE_AT, NAME_SIZE - 1);
    char last = peeked.data[ROUTE_AT + NAME_SIZE - 1];
    header->lane = header->flow_lane = (enum lane_kind)(peeked.data[HEADER_SIZE] - '0');
    header->route = last == 'n' || last == 'u'
                        ? strtoull(digits, NULL, 16) << 4 | (last == 'u' ? ROUTE_FORCED : 0)
                        : job_spec_route(slice_from(peeked, HEADER_SIZE + 1));
}

void words_add_route(struct words *words, uint64_t route)
{
    char text[NAME_SIZE];
    write_route(route, text);
    words_add(words, (struct slice){text, sizeof text});
}

void words_add_lane(struct words *words, uint64_t lane)
{
    char text[NAME_SIZE];
    write_hex(lane, text);
    words_add(words, (struct slice){text, sizeof text});
}

void job_record_add(struct words *words, const struct job *job, bool with_spec)
{
    const struct job_status *status = &job->status;
    const int64_t times_ms[] = {status->run_at_ms, status->started_at_ms, status->finished_at_ms,
                                status->deadline_ms};
    char header[HEADER_SIZE] = {(char)status->state,
                                (char)((status->cancel_requested ? FLAG_CANCEL_REQUESTED : 0) |
                                       (status->placeholder ? FLAG_PLACEHOLDER : 0) |
                                       (status->leased ? FLAG_LEASED : 0) |
                                       (status->owes_callback ? FLAG_OWES_CALLBACK : 0))};
    struct buffer bytes = {0};
    buffer_reserve(&bytes, 512);
    if (with_spec) {
        job_spec_encode(&job->spec, &bytes);
    }
    size_t spec_size = bytes.size;
    wire_store32(header + ATTEMPTS_AT, status->attempts);
    wire_store64(header + REVISION_AT, status->revision);
    for (size_t i = 0; i < 4; i++) {
        wire_store64(header + TIMES_AT + 8 * i, (uint64_t)times_ms[i]);
    }
    wire_store32(header + TIMEOUT_AT, (uint32_t)job->spec.delivery.timeout_ms);
    wire_store32(header + SIZE_AT, (uint32_t)spec_size);
    write_route(route_of_job(job), header + ROUTE_AT);
    buffer_append(&bytes, header, sizeof header);
    buffer_append(&bytes, job->queue.data, job->queue.size);
    size_t tags_at = bytes.size;
    append_tags(job, &bytes);
    if (!bytes.failed) {
        wire_store32(bytes.data + spec_size + SIZES_AT,
                     (uint32_t)(job->queue.size | (bytes.size - tags_at) << 16));
    }
    buffer_append(&bytes, job->history.data, job->history.size);
    words->bytes.failed |= bytes.failed;
    words_add(words, slice_from(buffer_slice(&bytes), spec_size));
    if (with_spec) {
        words_add(words, (struct slice){bytes.data, spec_size});
    }
    buffer_free(&bytes);
}

static bool read_status(struct slice record, struct job_status *status)
{
    if (record.size < HEADER_SIZE || (unsigned char)record.data[STATE_AT] >= JOB_STATES) {
        return false;
    }
    const char *times = record.data + TIMES_AT;
    char flags = record.data[FLAGS_AT];
    *status = (struct job_status){(enum job_state)record.data[STATE_AT],
                                  (flags & FLAG_CANCEL_REQUESTED) != 0,
                                  (flags & FLAG_PLACEHOLDER) != 0,
                                  (flags & FLAG_LEASED) != 0,
                                  wire_load32(record.data + ATTEMPTS_AT),
                                  wire_load64(record.data + REVISION_AT),
                                  (int64_t)wire_load64(times),
                                  (int64_t)wire_load64(times + 8),
                                  (int64_t)wire_load64(times + 16),
                                  (int64_t)wire_load64(times + 24),
                                  .owes_callback = (flags & FLAG_OWES_CALLBACK) != 0};
    status->forced = status->state == JOB_SCHEDULED && record.data[ROUTE_AT + NAME_SIZE - 1] == 'u';
    if (status->state == JOB_RUNNING) {
        status->finished_at_ms = 0; /* The number of its take is there. */
    }
    return true;
}

bool job_record_read(const redisReply *record, const redisReply *spec, struct job *job)
{
    struct slice bytes = reply_text(record);
    if (!read_status(bytes, &job->status) || !job_spec_decode(reply_text(spec), &job->spec)) {
        return false;
    }
    uint32_t sizes = wire_load32(bytes.data + SIZES_AT);
    size_t queue_size = sizes & 0xffff;
    size_t tags_size = sizes >> 16;
    if (HEADER_SIZE + queue_size + tags_size > bytes.size) {
        return false;
    }
    job->queue = (struct slice){bytes.data + HEADER_SIZE, queue_size};
    read_tags((struct slice){bytes.data + HEADER_SIZE + queue_size, tags_size}, &job->spec);
    job->history = slice_from(bytes, HEADER_SIZE + queue_size + tags_size);
    return true;
}

size_t job_headers_read(const redisReply *reply, size_t from, uint32_t shard,
                        struct buffer *headers)
{
    size_t count = 0;
    for (size_t i = from; reply_at(reply, i + 1) != NULL; i += 2) {
        struct slice record = reply_text(reply_at(reply, i + 1));
        struct job_header header = {reply_text(reply_at(reply, i)), .shard = shard};
        if (read_status(record, &header.status)) {
            if (record.size > HEADER_SIZE) {
                read_route(record, &header);
            }
            header.rank = job_priority_rank(0);
            header.turn_ms = job_sort_time(&header.status);
            header.size = wire_load32(record.data + SIZE_AT);
            buffer_append(headers, &header, sizeof header);
            count++;
        }
    }
    return headers->failed ? 0 : count;
}

static int compare_headers(const void *left, const void *right)
{
    const struct job_header *a = left;
    const struct job_header *b = right;
    int64_t lead = a->rank != b->rank         ? a->rank - b->rank
                   : a->turn_ms != b->turn_ms ? a->turn_ms - b->turn_ms
                                              : (int64_t)a->flow_order - (int64_t)b->flow_order;
    return lead != 0 ? (lead < 0 ? -1 : 1) : slice_compare(a->id, b->id);
}

static int compare_headers_backwards(const void *left, const void *right)
{
    return -compare_headers(left, right);
}

void job_headers_sort(struct buffer *headers, bool descending)
{
    if (headers->size > 0) {
        qsort(headers->data, headers->size / sizeof(struct job_header), sizeof(struct job_header),
              descending ? compare_headers_backwards : compare_headers);
    }
}

struct job_header *job_headers_of(const struct op *op, size_t *count)
{
    *count = op->data.size / sizeof(struct job_header);
    return (struct job_header *)op->data.data;
}

void job_headers_call(struct op *op, struct words (*begin)(struct op *op, uint32_t shard),
                      bool with_revisions)
{
    size_t count;
    struct job_header *headers = job_headers_of(op, &count);
    for (size_t first = 0, calls = 0; first < count; first++) {
        if (headers[first].asked) {
            continue;
        }
        struct words words = begin(op, headers[first].shard);
        for (size_t i = first, place = 0; i < count; i++) {
            struct job_header *header = &headers[i];
            if (header->shard == headers[first].shard) {
                header->asked = true;
                header->reply = calls;
                header->place = 2 * place++;
                words_add(&words, header->id);
                if (with_revisions) {
                    words_add_number(&words, (int64_t)header->status.revision);
                }
            }
        }
        op_call(op, headers[first].shard, &words);
        calls++;
    }
}
