/* Sorts an object's members by their known names, and reads their values. */
#ifndef HTTP_JSON_FIELDS_H
#define HTTP_JSON_FIELDS_H

#include "http/json/problem.h"

#define COUNT_OF(array) (sizeof(array) / sizeof(array)[0])

/*
 * Fills values[i] for each names[i] in a checked object; the others stay empty. An unknown or
 * repeated name is refused. `parent` is the object's own field, or NULL for the whole body.
 */
bool fields_read(struct slice object, const char *parent, const char *const *names, size_t count,
                 struct slice *values, struct problem *problem);

bool fields_name_is_unknown(const struct problem *problem); /* Whether that was its cause. */

/* Writes a query as a JSON object of strings, so that it is read as a body is. */
bool fields_from_query(struct slice query, struct buffer *object, struct problem *problem);

bool field_given(struct slice value); /* Neither absent nor null. */

/* Appends a string's text. */
bool field_string(struct slice value, const char *field, struct buffer *out,
                  struct problem *problem);
bool field_base64(struct slice value, const char *field, struct buffer *out,
                  struct problem *problem);

/* The rest leave their result alone when the value is not given. */

/* Reads a number or a string with one of the parsers of durations and times. */
bool field_time(struct slice value, const char *field,
                const char *(*parse)(struct slice, int64_t *), int64_t *ms,
                struct problem *problem);

bool field_count(struct slice value, const char *field, uint32_t least, uint32_t most,
                 uint32_t *count, struct problem *problem);
bool field_integer(struct slice value, const char *field, int most, int *integer,
                   struct problem *problem); /* From -most to most. */
bool field_bool(struct slice value, const char *field, bool *flag, struct problem *problem);

/* Gives the index of a string among the choices, in any case style. */
bool field_choice(struct slice value, const char *field, const char *const *choices, size_t count,
                  size_t *choice, struct problem *problem);

enum {
    INPUT_SPARE_SIZE = 550
};

/*
 * Holds the texts read from one JSON value. It has room for the whole value, and to spare for the
 * one thing that can decode to more than it was, a list of delays: so the texts stay put.
 */
struct input {
    struct buffer texts;
    struct problem *problem;
};

/* Free `texts` whether or not it succeeds. */
bool input_open(struct input *input, size_t json_size, struct problem *problem);
bool input_string(struct input *input, struct slice value, const char *field, struct slice *text);
struct slice input_since(const struct input *input, size_t start);

/* True if the cause is NULL. */
bool input_check(struct input *input, const char *field, const char *cause);

#endif
