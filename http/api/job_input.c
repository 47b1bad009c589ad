#include "http/api/job_input.h"

#include <ctype.h>
#include <string.h>
#include <xxhash.h>

#include "http/api/duration.h"
#include "http/api/fields.h"
#include "http/api/json_scan.h"
#include "http/api/moment.h"
#include "http/api/nearest.h"
#include "http/api/text.h"
#include "http/webhook/encoding.h"
#include "http/webhook/target.h"
#include "queue/job_codec.h"

enum {
    ID,
    URL,
    DELAY,
    DELAY_MS,
    RUN_AT,
    PAYLOAD,
    BODY,
    BODY_BASE64,
    METHOD,
    HEADERS,
    QUEUE,
    TAGS,
    TIMEOUT,
    RETRY,
    EXPIRES_AFTER,
    ON_CONFLICT,
    FIELDS
};
static const char *const names[FIELDS] = {
    "id",     "url",     "delay", "delay_ms", "run_at",  "payload", "body",          "body_base64",
    "method", "headers", "queue", "tags",     "timeout", "retry",   "expires_after", "on_conflict"};

enum {
    TIMEOUT_MAX_MS = 24 * 3600 * 1000,
    ATTEMPTS_MAX = 1000000
};

struct reader {
    struct job_input *input;
    struct job_spec *spec;
    struct problem *problem;
    struct slice values[FIELDS];
    int64_t time_given_ms; /* The delay, or run_at. */
};

/* `texts` has room for the whole JSON, and nothing decodes to more than it was: so it stays put. */
static struct slice texts_from(const struct reader *reader, size_t start)
{
    const struct buffer *texts = &reader->input->texts;
    return (struct slice){texts->data + start, texts->size - start};
}

static bool read_string(struct reader *reader, struct slice value, int field, struct slice *text)
{
    size_t start = reader->input->texts.size;
    bool valid = field_string(value, names[field], &reader->input->texts, reader->problem);
    *text = texts_from(reader, start);
    return valid;
}

static bool refuse(struct reader *reader, int field, const char *cause)
{
    return cause == NULL || problem_in_field(reader->problem, names[field], "%s", cause);
}

static bool is_label(struct slice text, size_t most)
{
    for (size_t at = 0, size; at < text.size; at += size) {
        const unsigned char *bytes = (const unsigned char *)text.data + at;
        size = text_character_size((struct slice){text.data + at, text.size - at});
        if (size == 0 || iscntrl(bytes[0]) || (bytes[0] == 0xc2 && bytes[1] < 0xa0)) {
            return false;
        }
    }
    return text.size > 0 && text.size <= most;
}

bool job_input_check_id(struct slice id, struct problem *problem)
{
    return (is_label(id, JOB_ID_MAX) && !slice_equal(id, SLICE(".")) &&
            !slice_equal(id, SLICE(".."))) ||
           problem_in_field(
               problem, "id",
               "it must be 1 to 200 bytes of UTF-8 without control characters, and not . or ..");
}

static bool is_integer(struct slice value)
{
    size_t at = value.data[0] == '-';
    while (at < value.size && isdigit((unsigned char)value.data[at])) {
        at++;
    }
    return at == value.size;
}

static bool read_id(struct reader *reader, struct slice value)
{
    struct slice *id = &reader->input->job.id;
    *id = value;
    return (is_integer(value) || read_string(reader, value, ID, id)) &&
           job_input_check_id(*id, reader->problem);
}

static bool read_url(struct reader *reader, struct slice value)
{
    struct job_delivery *delivery = &reader->spec->delivery;
    return read_string(reader, value, URL, &delivery->url) &&
           refuse(reader, URL, target_check_url(delivery->url, &delivery->receiver));
}

static bool read_method(struct reader *reader, struct slice value)
{
    struct slice *method = &reader->spec->method;
    if (!read_string(reader, value, METHOD, method)) {
        return false;
    }
    for (size_t i = 0; i < method->size; i++) {
        ((char *)method->data)[i] = (char)toupper((unsigned char)method->data[i]);
    }
    return refuse(reader, METHOD, target_check_method(*method));
}

static bool read_queue(struct reader *reader, struct slice value)
{
    struct slice *queue = &reader->input->job.queue;
    if (!read_string(reader, value, QUEUE, queue)) {
        return false;
    }
    bool valid = is_label(*queue, JOB_QUEUE_MAX);
    for (size_t i = 0; i < queue->size && valid; i++) {
        valid = isalnum((unsigned char)queue->data[i]) || strchr("._:-", queue->data[i]) != NULL;
    }
    return valid || refuse(reader, QUEUE, "it must be 1 to 64 of letters, digits and ._:-");
}

/* Whether a run of strings has this one at a multiple of `stride`. */
static bool run_has(struct slice run, struct slice wanted, int stride,
                    bool (*equal)(struct slice, struct slice))
{
    struct slice item;
    for (int i = 0; slice_next(&run, &item); i++) {
        if (i % stride == 0 && equal(item, wanted)) {
            return true;
        }
    }
    return false;
}

static bool read_headers(struct reader *reader, struct slice object)
{
    enum {
        HEADERS_MAX = 100
    };
    if (object.data[0] != '{') {
        return refuse(reader, HEADERS, "it must be an object of strings");
    }
    struct buffer *texts = &reader->input->texts;
    struct slice *headers = &reader->spec->delivery.headers;
    size_t start = texts->size;
    int count = 0;
    for (struct slice name, value; json_next(&object, &name, &value);) {
        if (!read_string(reader, name, HEADERS, &name)) {
            return false;
        }
        buffer_append(texts, "", 1);
        if (!read_string(reader, value, HEADERS, &value)) {
            return false;
        }
        buffer_append(texts, "", 1);
        const char *cause = run_has(*headers, name, 2, slice_equal_nocase)
                                ? "it is repeated"
                                : target_check_header(name, value);
        if (cause != NULL) {
            return problem_in_field(reader->problem, "headers", "%.64s: %s", name.data, cause);
        }
        *headers = texts_from(reader, start);
        if (headers->size > JOB_HEADERS_MAX || ++count > HEADERS_MAX) {
            return refuse(reader, HEADERS, "there can be 100 headers, and 32 KiB of them, at most");
        }
    }
    return true;
}

static bool read_tags(struct reader *reader, struct slice array)
{
    static const char usage[] =
        "it must be a list of up to 8 strings, each 1 to 200 bytes without control characters";
    if (array.data[0] != '[') {
        return refuse(reader, TAGS, usage);
    }
    struct buffer *texts = &reader->input->texts;
    size_t start = texts->size;
    int count = 0;
    for (struct slice tag; json_next(&array, NULL, &tag);) {
        if (!read_string(reader, tag, TAGS, &tag) || !is_label(tag, JOB_TAG_MAX) ||
            ++count > JOB_TAGS_MAX) {
            return refuse(reader, TAGS, usage);
        }
        if (run_has(reader->spec->tags, tag, 1, slice_equal)) {
            texts->size -= tag.size;
        } else {
            buffer_append(texts, "", 1);
        }
        reader->spec->tags = texts_from(reader, start);
    }
    return true;
}

/* Since 0 means not given, no time at all is kept as 1 ms. */
static bool read_wait(struct slice value, const char *field, int64_t *ms, struct problem *problem)
{
    if (!field_given(value)) {
        return true;
    }
    bool valid = field_time(value, field, duration_parse, ms, problem);
    *ms += *ms == 0;
    return valid;
}

static bool read_delays(struct retry_policy *retry, struct slice array, struct problem *problem)
{
    static const char field[] = "retry.delays";
    if (array.data[0] != '[' || retry->min_delay_ms != 0 || retry->max_delay_ms != 0) {
        return problem_in_field(problem, field,
                                "it must be a list of durations, without min_delay or max_delay");
    }
    for (struct slice value; json_next(&array, NULL, &value);) {
        if (retry->delay_count == JOB_DELAYS_MAX || !field_given(value)) {
            return problem_in_field(problem, field, "it takes up to 50 durations");
        }
        if (!read_wait(value, field, &retry->delays_ms[retry->delay_count++], problem)) {
            return false;
        }
    }
    if (retry->delay_count == 0 && retry->max_attempts == 0) {
        retry->max_attempts = 1;
    }
    return true;
}

static bool read_retry(struct reader *reader, struct slice object)
{
    static const char *const parts[] = {"max_attempts", "min_delay", "max_delay", "delays"};
    struct slice values[4] = {0};
    struct retry_policy *retry = &reader->spec->delivery.retry;
    struct problem *problem = reader->problem;
    if (!fields_read(object, "retry", parts, 4, values, problem) ||
        !read_wait(values[1], "retry.min_delay", &retry->min_delay_ms, problem) ||
        !read_wait(values[2], "retry.max_delay", &retry->max_delay_ms, problem)) {
        return false;
    }
    if (retry->max_delay_ms != 0 && retry->min_delay_ms > retry->max_delay_ms) {
        return problem_in_field(problem, "retry.min_delay", "it must not be above max_delay");
    }
    if (field_given(values[0])) {
        /* Read as seconds, a fraction shows in the thousandths. */
        char text[TIME_TEXT_MAX];
        const char *at = text;
        size_t quotes = values[0].data[0] == '"';
        int64_t thousandths = 0;
        if (!duration_trim((struct slice){values[0].data + quotes, values[0].size - 2 * quotes},
                           text) ||
            !duration_read_number(&at, 1000, &thousandths) || *at != '\0' ||
            thousandths % 1000 != 0 || thousandths == 0 || thousandths / 1000 > ATTEMPTS_MAX) {
            return problem_in_field(problem, "retry.max_attempts",
                                    "it must be a whole number from 1 to 1000000");
        }
        retry->max_attempts = (uint32_t)(thousandths / 1000);
    }
    return !field_given(values[3]) || read_delays(retry, values[3], problem);
}

static bool read_timeout(struct reader *reader, struct slice value)
{
    int64_t *ms = &reader->spec->delivery.timeout_ms;
    return field_time(value, "timeout", duration_parse, ms, reader->problem) &&
           ((*ms > 0 && *ms <= TIMEOUT_MAX_MS) ||
            refuse(reader, TIMEOUT, "it must be from 1ms to 24h; a bare number counts seconds"));
}

static bool read_expiry(struct reader *reader, struct slice value)
{
    return read_wait(value, "expires_after", &reader->spec->expires_after_ms, reader->problem);
}

static bool read_on_conflict(struct reader *reader, struct slice value)
{
    static const char *const choices[] = {"reject", "keep", "replace", "later", "earlier"};
    if (!read_string(reader, value, ON_CONFLICT, &value)) {
        return false;
    }
    size_t choice = nearest_same(value, choices, ON_CONFLICT_EARLIER + 1);
    reader->input->on_conflict = (enum on_conflict)choice;
    return choice <= ON_CONFLICT_EARLIER ||
           refuse(reader, ON_CONFLICT, "it must be reject, keep, replace, later or earlier");
}

/* Of three fields in a row, finds the one that is given; -1 for none. */
static bool choose_one(struct reader *reader, int first, int *chosen)
{
    *chosen = -1;
    for (int field = first; field < first + 3; field++) {
        struct slice value = reader->values[field];
        if (field == PAYLOAD ? value.size == 0 : !field_given(value)) {
            continue;
        }
        if (*chosen >= 0) {
            return problem_in_field(reader->problem, names[field],
                                    "send one of %s and %s, not both", names[*chosen],
                                    names[field]);
        }
        *chosen = field;
    }
    return true;
}

static bool read_time(struct reader *reader, int64_t now_ms)
{
    int field;
    if (!choose_one(reader, DELAY, &field) ||
        (field >= 0 && !field_time(reader->values[field], names[field],
                                   field == DELAY    ? duration_parse
                                   : field == RUN_AT ? moment_parse
                                                     : duration_parse_ms,
                                   &reader->time_given_ms, reader->problem))) {
        return false;
    }
    reader->spec->due_at_ms = reader->time_given_ms + (field == RUN_AT ? 0 : now_ms);
    return reader->spec->due_at_ms <= now_ms + JOB_AHEAD_MAX_MS ||
           refuse(reader, RUN_AT, "it is more than 10 years ahead");
}

static bool read_base64(struct reader *reader)
{
    struct buffer text = {0};
    size_t start = reader->input->texts.size;
    bool valid =
        field_string(reader->values[BODY_BASE64], names[BODY_BASE64], &text, reader->problem) &&
        (base64_decode(buffer_slice(&text), &reader->input->texts) ||
         refuse(reader, BODY_BASE64, "it must be base64, with + and / and no line breaks"));
    reader->spec->body = texts_from(reader, start);
    buffer_free(&text);
    return valid;
}

static bool read_body(struct reader *reader, size_t max_payload)
{
    struct job_spec *spec = reader->spec;
    int field;
    if (!choose_one(reader, PAYLOAD, &field)) {
        return false;
    }
    if (field < 0) {
        return true;
    }
    spec->body_kind = field == PAYLOAD ? JOB_BODY_JSON
                      : field == BODY  ? JOB_BODY_TEXT
                                       : JOB_BODY_BINARY;
    spec->body = reader->values[field];
    if ((field == BODY && !read_string(reader, spec->body, BODY, &spec->body)) ||
        (field == BODY_BASE64 && !read_base64(reader))) {
        return false;
    }
    if (spec->body.size > max_payload) {
        problem_in_field(reader->problem, names[field], "it is %zu bytes, and --max-payload is %zu",
                         spec->body.size, max_payload);
        reader->problem->status = 413;
        reader->problem->code = "payload_too_large";
        return false;
    }
    bool bodiless =
        slice_equal(spec->method, SLICE("GET")) || slice_equal(spec->method, SLICE("HEAD"));
    return !bodiless || refuse(reader, field, "GET and HEAD carry no body; use another method");
}

/* A hash of a run's groups of strings, in any order. */
static uint64_t hash_set(struct slice run, int group)
{
    uint64_t sum = 0;
    uint64_t hash = 0;
    struct slice item;
    for (int i = 1; slice_next(&run, &item); i++) {
        hash = XXH3_64bits_withSeed(item.data, item.size, hash);
        if (i % group == 0) {
            sum += hash;
            hash = 0;
        }
    }
    return sum;
}

/* Digests are stored, so what goes into one must not change. A repeat has its own "now". */
static bool make_digest(struct reader *reader)
{
    struct job_spec *spec = reader->spec;
    struct job_delivery delivery = spec->delivery;
    delivery.headers = (struct slice){0};
    struct buffer form = {0};
    wire_put_bytes(&form, reader->input->job.queue);
    wire_put_bytes(&form, spec->method);
    wire_put_number(&form, (uint64_t)reader->time_given_ms);
    wire_put_number(&form, (uint64_t)spec->expires_after_ms);
    wire_put_number(&form, hash_set(spec->delivery.headers, 2));
    wire_put_number(&form, hash_set(spec->tags, 1));
    wire_put_number(&form, spec->body_kind);
    wire_put_number(&form, spec->body_kind == JOB_BODY_JSON
                               ? json_fingerprint(spec->body)
                               : XXH3_64bits(spec->body.data, spec->body.size));
    job_delivery_encode(&delivery, &form);
    XXH128_canonical_t digest;
    XXH128_canonicalFromHash(&digest, XXH3_128bits(form.data, form.size));
    memcpy(spec->digest, digest.digest, sizeof spec->digest);
    bool made = !form.failed || problem_no_memory(reader->problem);
    buffer_free(&form);
    return made;
}

bool job_input_read(struct job_input *input, struct slice json, int64_t now_ms, size_t max_payload,
                    struct problem *problem)
{
    static bool (*const readers[FIELDS])(struct reader *, struct slice) = {
        [ID] = read_id,
        [URL] = read_url,
        [METHOD] = read_method,
        [HEADERS] = read_headers,
        [QUEUE] = read_queue,
        [TAGS] = read_tags,
        [TIMEOUT] = read_timeout,
        [RETRY] = read_retry,
        [EXPIRES_AFTER] = read_expiry,
        [ON_CONFLICT] = read_on_conflict,
    };
    *input =
        (struct job_input){.job = {.queue = SLICE("default"),
                                   .spec = {.method = SLICE("POST"), .created_at_ms = now_ms}}};
    struct reader reader = {input, &input->job.spec, problem};
    if (buffer_reserve(&input->texts, json.size) == NULL) {
        return problem_no_memory(problem);
    }
    if (!fields_read(json, NULL, names, FIELDS, reader.values, problem)) {
        return false;
    }
    for (int field = 0; field < FIELDS; field++) {
        struct slice value = reader.values[field];
        if (readers[field] != NULL && field_given(value) && !readers[field](&reader, value)) {
            return false;
        }
    }
    return read_time(&reader, now_ms) && read_body(&reader, max_payload) && make_digest(&reader);
}
