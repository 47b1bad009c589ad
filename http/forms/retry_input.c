#include "http/forms/retry_input.h"

#include "http/forms/filter.h"
#include "http/json/scan.h"
#include "http/webhook/target.h"
#include "queue/job/url.h"

/* Notes the headers that are null, and leaves the ones to set in `rest`. A mask changes nothing. */
static bool sort_headers(struct input *input, struct slice object, struct slice *dropped,
                         struct buffer *rest)
{
    size_t start = input->texts.size;
    size_t count = 0;
    buffer_append_text(rest, "{");
    for (struct slice name, value; json_next(&object, &name, &value);) {
        if (!field_given(value)) {
            if (++count > JOB_HEADER_COUNT_MAX) {
                return input_check(input, "headers", "there can be 100 headers at most");
            }
            if (!input_string(input, name, "headers", &name)) {
                return false;
            }
            buffer_append(&input->texts, "", 1);
        } else if (!slice_equal(value, SLICE("\"" SECRET_MASK "\""))) {
            buffer_append(rest, ",", rest->size > 1);
            buffer_append(rest, name.data, name.size);
            buffer_append_text(rest, ":");
            buffer_append(rest, value.data, value.size);
        }
    }
    buffer_append_text(rest, "}");
    *dropped = input_since(input, start);
    return !rest->failed || problem_no_memory(input->problem);
}

bool retry_input_correction(struct input *input, const struct slice *values, bool many,
                            struct correction *correction)
{
    struct slice fields[DELIVERY_FIELD_COUNT] = {
        [FIELD_URL] = values[0], [FIELD_HEADERS] = values[1]};
    struct job_delivery given = {0};
    struct buffer headers = {0};
    bool valid = true;
    *correction = (struct correction){0};
    if (values[1].size > 0 && values[1].data[0] == '{') {
        valid = sort_headers(input, values[1], &correction->dropped_headers, &headers);
        fields[FIELD_HEADERS] = buffer_slice(&headers);
    }
    valid = valid && spec_input_delivery(input, fields, false, &given);
    buffer_free(&headers);
    correction->headers = given.headers;
    if (!valid || given.url.size == 0) {
        return valid;
    }
    struct slice url = given.url;
    bool bare = url_host(url).size == url_authority(url).size;
    correction->url = url;
    correction->receiver = given.receiver;
    correction->credentials = target_has_mask(url) ? CREDENTIALS_MASKED
                              : many && bare       ? CREDENTIALS_KEPT
                                                   : CREDENTIALS_GIVEN;
    correction->keeps_query = many && url_query(url).size == 0;
    if (correction->keeps_query) {
        correction->url = slice_take_until(&url, '#');
    }
    return true;
}

bool retry_input_read(struct input *input, struct slice json, size_t max_payload,
                      struct correction *correction, unsigned *states)
{
    static const char *const names[] = {"if_state", CORRECTION_FIELDS, BODY_FIELDS};
    enum {
        IF_STATE,
        CORRECTION,
        BODY = CORRECTION + CORRECTION_FIELD_COUNT
    };
    struct slice values[COUNT_OF(names)] = {0};
    return fields_read(json, NULL, names, COUNT_OF(names), values, input->problem) &&
           filter_read_states(input, values[IF_STATE], "if_state", states) &&
           retry_input_correction(input, values + CORRECTION, false, correction) &&
           spec_input_body(input, values + BODY, max_payload, &correction->body_kind,
                           &correction->body);
}
