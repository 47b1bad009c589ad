#include "http/forms/filter.h"

#include "http/forms/datetime.h"
#include "http/forms/names.h"
#include "http/forms/spec_input.h"
#include "http/json/scan.h"
#include "http/json/suggest.h"
#include "queue/job/search.h"
#include "queue/job/url.h"

enum {
    TEXT_MAX = 200
};

static const char states_usage[] =
    "it must be one or more of scheduled, running, succeeded, failed, cancelled and expired";

/* A string may name several, with commas between. */
static bool add_states(struct input *input, struct slice value, const char *field, unsigned *states)
{
    struct slice names;
    if (!input_string(input, value, field, &names)) {
        return false;
    }
    do {
        struct slice name = slice_trim(slice_take_until(&names, ','));
        size_t state = suggest_find_same(name, job_state_names, JOB_STATES);
        if (state == JOB_STATES) {
            return input_check(input, field, states_usage);
        }
        *states |= 1U << state;
    } while (names.size > 0);
    return true;
}

bool filter_read_states(struct input *input, struct slice value, const char *field,
                        unsigned *states)
{
    if (!field_given(value)) {
        return true;
    }
    if (value.data[0] != '[') {
        return add_states(input, value, field, states);
    }
    for (struct slice item; json_next(&value, NULL, &item);) {
        if (!add_states(input, item, field, states)) {
            return false;
        }
    }
    return *states != 0 || input_check(input, field, states_usage);
}

static bool read_name(struct input *input, struct slice value, const char *field,
                      name_check_fn *check, struct slice *name)
{
    return !field_given(value) ||
           (input_string(input, value, field, name) && check(*name, field, input->problem));
}

/* Only scheduled jobs are retrying, so no others need to be read. */
static bool read_retrying(struct input *input, struct slice value, struct job_filter *filter)
{
    bool retrying = false;
    if (!field_bool(value, "retrying", &retrying, input->problem)) {
        return false;
    }
    if (field_given(value)) {
        filter->search.retrying = retrying ? RETRYING_ONLY : RETRYING_NOT;
    }
    if (retrying && (filter->states == 0 || (filter->states & 1U << JOB_SCHEDULED) != 0)) {
        filter->states = 1U << JOB_SCHEDULED;
    }
    return true;
}

/* An endpoint may be given as a whole URL. An empty one stands for jobs without a URL. */
static bool read_endpoint(struct input *input, struct slice value, struct slice *endpoint)
{
    char room[JOB_URL_MAX + 1];
    if (!input_string(input, value, "endpoint", endpoint)) {
        return false;
    }
    if (endpoint->size > 0 && (endpoint->size > sizeof room || url_scheme(*endpoint).size == 0)) {
        return input_check(input, "endpoint", "it must be a URL, such as https://example.com/hook");
    }
    /* It grows by a "/" at most, and its quotes have left room for that. */
    struct slice plain = search_endpoint(*endpoint, room);
    input->texts.size -= endpoint->size;
    size_t start = input->texts.size;
    buffer_append(&input->texts, plain.data, plain.size);
    *endpoint = input_since(input, start);
    return true;
}

static bool read_search(struct input *input, const struct slice *values, struct job_search *search)
{
    search->by_endpoint = field_given(values[FILTER_ENDPOINT]);
    search->by_error = field_given(values[FILTER_ERROR]);
    return (!search->by_endpoint ||
            read_endpoint(input, values[FILTER_ENDPOINT], &search->endpoint)) &&
           (!search->by_error ||
            input_string(input, values[FILTER_ERROR], "error", &search->error)) &&
           (!field_given(values[FILTER_TEXT]) ||
            (input_string(input, values[FILTER_TEXT], "q", &search->text) &&
             ((search->text.size > 0 && search->text.size <= TEXT_MAX) ||
              input_check(input, "q", "it must be from 1 to 200 bytes of text"))));
}

/* A store goes by one tag, so a key, which has fewer jobs as a rule, takes the place of the tag. */
static bool read_key(struct input *input, struct slice value, struct job_filter *filter)
{
    struct slice key = {0};
    size_t start = input->texts.size;
    if (!spec_input_key(input, value, &key)) {
        return false;
    }
    if (key.size > 0) {
        char room[JOB_KEY_TAG_MAX];
        struct slice tag = job_key_tag(key, room);
        input->texts.size = start;
        buffer_append(&input->texts, tag.data, tag.size);
        filter->search.tag = filter->tag;
        filter->tag = input_since(input, start);
    }
    return true;
}

bool filter_read(struct input *input, const struct slice *values, struct job_filter *filter)
{
    *filter = (struct job_filter){.to_ms = INT64_MAX};
    return read_name(input, values[FILTER_QUEUE], "queue", name_check_queue, &filter->queue) &&
           read_name(input, values[FILTER_TAG], "tag", name_check_tag, &filter->tag) &&
           read_key(input, values[FILTER_KEY], filter) &&
           filter_read_states(input, values[FILTER_STATE], "state", &filter->states) &&
           read_retrying(input, values[FILTER_RETRYING], filter) &&
           read_search(input, values, &filter->search) &&
           field_time(values[FILTER_FROM], "from", datetime_parse, &filter->from_ms,
                      input->problem) &&
           field_time(values[FILTER_TO], "to", datetime_parse, &filter->to_ms, input->problem) &&
           (filter->from_ms <= filter->to_ms || input_check(input, "to", "it is before from"));
}
