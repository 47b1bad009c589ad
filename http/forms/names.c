#include "http/forms/names.h"

#include <ctype.h>
#include <string.h>

#include "http/json/utf8.h"
#include "queue/calendar/schedule.h"
#include "queue/job/scope.h"

static bool is_label(struct slice text, size_t most)
{
    for (size_t at = utf8_plain_size(text), size; at < text.size; at += size) {
        const unsigned char *bytes = (const unsigned char *)text.data + at;
        size = bytes[0] < 0x80 ? 1 : utf8_character_size(slice_from(text, at));
        if (size == 0 || iscntrl(bytes[0]) || (bytes[0] == 0xc2 && bytes[1] < 0xa0)) {
            return false;
        }
    }
    return text.size > 0 && text.size <= most;
}

bool name_check_id(struct slice name, const char *field, struct problem *problem)
{
    return (is_label(name, JOB_ID_MAX) && !slice_equal(name, SLICE(".")) &&
            !slice_equal(name, SLICE(".."))) ||
           problem_in_field(
               problem, field,
               "it must be 1 to 200 bytes of UTF-8 without control characters, and not . or ..");
}

bool name_survives_proxy(struct slice id)
{
    for (struct slice rest = id; rest.size > 0;) {
        struct slice segment = slice_take_until(&rest, '/');
        if (segment.size == 0 || slice_equal(segment, SLICE(".")) ||
            slice_equal(segment, SLICE(".."))) {
            return false;
        }
    }
    return id.size == 0 || id.data[id.size - 1] != '/';
}

bool name_check_tag(struct slice name, const char *field, struct problem *problem)
{
    return is_label(name, JOB_TAG_MAX) ||
           problem_in_field(problem, field, "a tag is 1 to 200 bytes without control characters");
}

bool name_check_key(struct slice name, const char *field, struct problem *problem)
{
    return is_label(name, JOB_KEY_MAX) ||
           problem_in_field(problem, field,
                            "it must be an integer, or 1 to 200 bytes without control characters");
}

static bool check_word(struct slice name, size_t most, const char *field, struct problem *problem)
{
    bool valid = is_label(name, most);
    for (size_t i = 0; i < name.size && valid; i++) {
        valid = isalnum((unsigned char)name.data[i]) || strchr("._:-", name.data[i]) != NULL;
    }
    return valid || problem_in_field(problem, field,
                                     "it must be 1 to %zu of letters, digits and ._:-", most);
}

bool name_check_queue(struct slice name, const char *field, struct problem *problem)
{
    return check_word(name, JOB_QUEUE_MAX, field, problem);
}

bool name_check_schedule(struct slice name, const char *field, struct problem *problem)
{
    return check_word(name, SCHEDULE_NAME_MAX, field, problem);
}

bool name_check_scope(struct slice name, const char *field, struct problem *problem)
{
    bool valid = name.size > 0 && name.size <= SCOPE_MAX && name.data[name.size - 1] != ',';
    while (valid && name.size > 0) {
        struct slice stem = slice_take_until(&name, ',');
        bool open_ended = stem.size > 0 && stem.data[stem.size - 1] == '*';
        stem.size -= open_ended;
        valid = (open_ended && stem.size == 0) || name_check_queue(stem, field, problem);
    }
    return valid || problem_in_field(problem, field, "it must be " SCOPE_FORM);
}
