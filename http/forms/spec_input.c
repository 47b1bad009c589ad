#include "http/forms/spec_input.h"

#include <ctype.h>
#include <string.h>

#include "http/forms/duration.h"
#include "http/forms/job_output.h"
#include "http/forms/names.h"
#include "http/forms/retry_json.h"
#include "http/json/scan.h"
#include "http/json/suggest.h"
#include "http/webhook/target.h"
#include "queue/base/wire.h"
#include "queue/job/callback.h"

enum {
    TIMEOUT_MAX_MS = 24 * 3600 * 1000
};

static bool read_url(struct input *input, struct slice value, struct job_delivery *delivery)
{
    return input_string(input, value, "url", &delivery->url) &&
           input_check(input, "url", target_check_url(delivery->url, &delivery->receiver));
}

static bool read_header_text(struct input *input, struct slice *text)
{
    bool valid = input_string(input, *text, "headers", text);
    buffer_append(&input->texts, "", 1);
    return valid;
}

static bool read_headers(struct input *input, struct slice object, size_t sets,
                         struct slice *headers)
{
    if (object.data[0] != '{') {
        return input_check(input, "headers", "it must be an object of strings");
    }
    size_t start = input->texts.size;
    size_t count = 0;
    for (struct slice name, value; json_next(&object, &name, &value);) {
        if (!read_header_text(input, &name) || !read_header_text(input, &value)) {
            return false;
        }
        const char *cause = job_header(*headers, name).data != NULL
                                ? "it is repeated"
                                : target_check_header(name, value);
        if (cause != NULL) {
            return problem_in_field(input->problem, "headers", "%.64s: %s", name.data, cause);
        }
        *headers = input_since(input, start);
        if (headers->size > sets * JOB_HEADERS_MAX || ++count > sets * JOB_HEADER_COUNT_MAX) {
            return input_check(input, "headers",
                               "there can be 100 headers, and 32 KiB of them, at most");
        }
    }
    return true;
}

static bool read_timeout(struct input *input, struct slice value, int64_t *ms)
{
    return field_time(value, "timeout", duration_parse, ms, input->problem) &&
           ((*ms > 0 && *ms <= TIMEOUT_MAX_MS) ||
            input_check(input, "timeout",
                        "it must be from 1ms to 24h; a bare number counts seconds"));
}

/* Takes the values of url, queue and headers, which go into the input's texts as they are packed.
 */
static bool read_callback_parts(struct input *input, const struct slice *values, uint64_t *receiver)
{
    struct job_delivery target = {0};
    struct slice queue;
    if (!(field_given(values[0])
              ? read_url(input, values[0], &target)
              : input_check(input, "url", "it is required: the http or https URL to call"))) {
        return false;
    }
    *receiver = target.receiver;
    buffer_append(&input->texts, "", 1);
    if (field_given(values[1]) && !(input_string(input, values[1], "queue", &queue) &&
                                    name_check_queue(queue, "queue", input->problem))) {
        return false;
    }
    buffer_append(&input->texts, "", 1);
    return !field_given(values[2]) || read_headers(input, values[2], 1, &target.headers);
}

static bool read_callback(struct input *input, struct slice value, enum callback_kind kind,
                          struct slice *packed)
{
    static const char *const names[] = {"url", "queue", "headers"};
    const char *field = callback_names[kind];
    struct slice values[COUNT_OF(names)] = {0};
    size_t start = input->texts.size;
    uint64_t receiver = 0;
    if (!field_given(value)) {
        return true;
    }
    buffer_append(&input->texts, &receiver, CALLBACK_RECEIVER_SIZE);
    if (value.data[0] == '{') {
        if (!fields_read(value, field, names, COUNT_OF(names), values, input->problem)) {
            return false;
        }
        if (!read_callback_parts(input, values, &receiver)) {
            return problem_nest(input->problem, field);
        }
    } else if (value.data[0] == '"' && !slice_equal_nocase(value, SLICE("\"false\""))) {
        struct slice url;
        if (!input_string(input, value, field, &url) ||
            !input_check(input, field, target_check_url(url, &receiver))) {
            return false;
        }
    } else if (value.data[0] != '"' && value.data[0] != 'f') {
        return input_check(input, field,
                           "it must be a URL, an object with url, headers and queue, or false");
    }
    buffer_append(&input->texts, "\0", value.data[0] == '{' ? 0 : 2);
    wire_store64(input->texts.data + start, receiver);
    *packed = input_since(input, start);
    return true;
}

bool spec_input_delivery(struct input *input, const struct slice *values, bool inherited,
                         struct job_delivery *delivery)
{
    return (!field_given(values[FIELD_URL]) || read_url(input, values[FIELD_URL], delivery)) &&
           (!field_given(values[FIELD_HEADERS]) ||
            read_headers(input, values[FIELD_HEADERS], inherited ? 2 : 1, &delivery->headers)) &&
           (!field_given(values[FIELD_TIMEOUT]) ||
            read_timeout(input, values[FIELD_TIMEOUT], &delivery->timeout_ms)) &&
           (!field_given(values[FIELD_RETRY]) ||
            retry_json_read(input, values[FIELD_RETRY], &delivery->retry)) &&
           read_callback(input, values[FIELD_ON_SUCCESS], CALLBACK_SUCCESS,
                         &delivery->callbacks[CALLBACK_SUCCESS]) &&
           read_callback(input, values[FIELD_ON_FAILURE], CALLBACK_FAILURE,
                         &delivery->callbacks[CALLBACK_FAILURE]);
}

bool spec_input_zone(struct input *input, struct slice value, const struct zone **zone)
{
    if (!field_given(value)) {
        return true;
    }
    if (!input_string(input, value, "timezone", &value)) {
        return false;
    }
    *zone = zone_find(slice_trim(value));
    if (*zone != NULL) {
        return true;
    }
    size_t count;
    const char *const *names = zone_names(&count);
    const char *nearest = suggest_zone(slice_trim(value), names, count);
    return problem_in_field(input->problem, "timezone",
                            "\"%.*s\" is no IANA name in this machine's tzdata; %s \"%s\"%s",
                            value.size < 64 ? (int)value.size : 64, value.data,
                            nearest != NULL ? "did you mean" : "give a region and a city, as in",
                            nearest != NULL ? nearest : "Europe/Berlin",
                            nearest != NULL ? "?" : "");
}

bool spec_input_choose(struct input *input, const struct slice *values, const char *const *names,
                       int count, int *chosen)
{
    *chosen = -1;
    for (int i = 0; i < count; i++) {
        /* A payload of null is a payload. */
        if (values[i].size == 0 || (!field_given(values[i]) && strcmp(names[i], "payload") != 0)) {
            continue;
        }
        if (*chosen >= 0) {
            return problem_in_field(input->problem, names[i], "send one of %s and %s, not both",
                                    names[*chosen], names[i]);
        }
        *chosen = i;
    }
    return true;
}

bool spec_input_body(struct input *input, const struct slice *values, size_t max_payload,
                     enum job_body_kind *kind, struct slice *body)
{
    static const char *const names[] = {BODY_FIELDS};
    int chosen;
    if (!spec_input_choose(input, values, names, COUNT_OF(names), &chosen)) {
        return false;
    }
    if (chosen < 0) {
        return true;
    }
    *kind = (enum job_body_kind)(JOB_BODY_JSON + chosen);
    size_t start = input->texts.size;
    if (*kind != JOB_BODY_JSON &&
        !(*kind == JOB_BODY_TEXT ? field_string : field_base64)(values[chosen], names[chosen],
                                                                &input->texts, input->problem)) {
        return false;
    }
    *body = *kind == JOB_BODY_JSON ? values[chosen] : input_since(input, start);
    if (body->size > max_payload) {
        problem_in_field(input->problem, names[chosen], "it is %zu bytes, and --max-payload is %zu",
                         body->size, max_payload);
        input->problem->status = 413;
        input->problem->code = "payload_too_large";
        return false;
    }
    return true;
}

static bool read_method(struct input *input, struct slice value, struct slice *method)
{
    if (!input_string(input, value, "method", method)) {
        return false;
    }
    for (size_t i = 0; i < method->size; i++) {
        ((char *)method->data)[i] = (char)toupper((unsigned char)method->data[i]);
    }
    return input_check(input, "method", target_check_method(*method));
}

static bool read_tags(struct input *input, struct slice array, struct slice *tags)
{
    static const char usage[] = "it must be a list of up to 8 strings";
    if (array.data[0] != '[') {
        return input_check(input, "tags", usage);
    }
    size_t start = input->texts.size;
    int count = 0;
    for (struct slice tag; json_next(&array, NULL, &tag);) {
        if (tag.data[0] != '"' || ++count > JOB_TAGS_MAX) {
            return input_check(input, "tags", usage);
        }
        if (!input_string(input, tag, "tags", &tag) ||
            !name_check_tag(tag, "tags", input->problem)) {
            return false;
        }
        if (job_has_tag(*tags, tag)) {
            input->texts.size -= tag.size;
        } else {
            buffer_append(&input->texts, "", 1);
        }
        *tags = input_since(input, start);
    }
    return true;
}

static bool is_integer(struct slice value)
{
    size_t at = value.data[0] == '-';
    while (at < value.size && isdigit((unsigned char)value.data[at])) {
        at++;
    }
    return at == value.size;
}

bool spec_input_label(struct input *input, struct slice value, const char *field,
                      struct slice *label)
{
    *label = value;
    return is_integer(value) || input_string(input, value, field, label);
}

bool spec_input_key(struct input *input, struct slice value, struct slice *key)
{
    return !field_given(value) || (spec_input_label(input, value, "key", key) &&
                                   name_check_key(*key, "key", input->problem));
}

bool spec_input_read(struct input *input, const struct slice *values, struct spec_limits limits,
                     struct job *job)
{
    static const char *const body_names[] = {BODY_FIELDS};
    struct job_spec *spec = &job->spec;
    job->queue = SLICE("default");
    spec->method = SLICE("POST");
    return spec_input_delivery(input, values, limits.inherited, &spec->delivery) &&
           (!field_given(values[FIELD_METHOD]) ||
            read_method(input, values[FIELD_METHOD], &spec->method)) &&
           (!field_given(values[FIELD_QUEUE]) ||
            (input_string(input, values[FIELD_QUEUE], "queue", &job->queue) &&
             name_check_queue(job->queue, "queue", input->problem))) &&
           (!field_given(values[FIELD_TAGS]) ||
            read_tags(input, values[FIELD_TAGS], &spec->tags)) &&
           spec_input_key(input, values[FIELD_KEY], &spec->key) &&
           field_integer(values[FIELD_PRIORITY], "priority", JOB_PRIORITY_MAX, &spec->priority,
                         input->problem) &&
           duration_field(values[FIELD_EXPIRES_AFTER], "expires_after", &spec->expires_after_ms,
                          input->problem) &&
           spec_input_body(input, values + FIELD_PAYLOAD, limits.max_payload, &spec->body_kind,
                           &spec->body) &&
           (spec->body_kind == JOB_BODY_NONE || job_takes_body(spec) ||
            input_check(input, body_names[spec->body_kind - JOB_BODY_JSON],
                        "GET and HEAD carry no body; use another method"));
}

static bool unmask_url(struct slice *url, struct slice stored)
{
    if (url->size == 0 || !target_has_mask(*url)) {
        return true;
    }
    struct buffer shown = {0};
    if (stored.size > 0) {
        target_append_masked(stored, &shown);
    }
    bool same = !shown.failed && slice_equal(*url, buffer_slice(&shown));
    buffer_free(&shown);
    *url = stored;
    return same;
}

static bool refuse_masked_url(struct problem *problem)
{
    return problem_in_field(problem, "url", "its password or token is a mask; send the real one");
}

static bool append_unmasked(struct slice headers, struct slice stored, struct buffer *room,
                            struct problem *problem)
{
    size_t start = room->size;
    for (struct slice name, value; slice_next(&headers, &name) && slice_next(&headers, &value);) {
        value = slice_equal(value, SLICE(SECRET_MASK)) ? job_header(stored, name) : value;
        if (value.data == NULL) {
            return problem_in_field(problem, "headers",
                                    "%.64s: its value is a mask; send the real one", name.data);
        }
        buffer_append(room, name.data, name.size + 1);
        buffer_append(room, value.data, value.size + 1);
    }
    return room->size - start <= JOB_HEADERS_MAX ||
           problem_in_field(problem, "headers", "there can be 32 KiB of them at most");
}

static bool append_unmasked_callback(struct slice packed, struct slice stored_packed,
                                     struct buffer *room, struct problem *problem)
{
    struct callback callback = callback_unpack(packed);
    struct callback stored = callback_unpack(stored_packed);
    if (!unmask_url(&callback.url, stored.url)) {
        return refuse_masked_url(problem);
    }
    callback_pack(&(struct callback){callback.receiver, callback.url, callback.queue}, room);
    return append_unmasked(callback.headers, stored.headers, room, problem);
}

bool spec_input_unmask(struct job_delivery *given, const struct job_delivery *stored,
                       struct buffer *room, struct problem *problem)
{
    static const struct job_delivery none;
    stored = stored != NULL ? stored : &none;
    if (!unmask_url(&given->url, stored->url)) {
        return refuse_masked_url(problem);
    }
    if (!append_unmasked(given->headers, stored->headers, room, problem)) {
        return false;
    }
    size_t starts[CALLBACK_KINDS + 1] = {room->size};
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        if (given->callbacks[kind].size > 0 &&
            !append_unmasked_callback(given->callbacks[kind], stored->callbacks[kind], room,
                                      problem)) {
            return problem_nest(problem, callback_names[kind]);
        }
        starts[kind + 1] = room->size;
    }
    if (room->failed) {
        return problem_no_memory(problem);
    }
    given->headers = (struct slice){room->data, starts[0]};
    for (int kind = 0; kind < CALLBACK_KINDS; kind++) {
        given->callbacks[kind] =
            slice_from((struct slice){room->data, starts[kind + 1]}, starts[kind]);
    }
    return true;
}
