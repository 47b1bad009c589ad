/* Sorts an object's members, or a query's keys, by their known names, and reads their values. */
#ifndef HTTP_API_FIELDS_H
#define HTTP_API_FIELDS_H

#include "http/api/problem.h"

/*
 * Fills values[i] for each names[i] in a checked object; the others stay empty. An unknown or
 * repeated name is refused. `parent` is the object's own field, or NULL for the whole body.
 */
bool fields_read(struct slice object, const char *parent, const char *const *names, size_t count,
                 struct slice *values, struct problem *problem);

/* Reads a query whose only key, if `name` is not NULL, is a duration. *ms stays if it is absent. */
bool fields_read_query(struct slice query, const char *name, int64_t *ms, struct problem *problem);

bool field_given(struct slice value); /* Neither absent nor null. */

/* Appends a string's text. */
bool field_string(struct slice value, const char *field, struct buffer *out,
                  struct problem *problem);

/* Reads a number or a string with one of the parsers of durations and times. */
bool field_time(struct slice value, const char *field,
                const char *(*parse)(struct slice, int64_t *), int64_t *ms,
                struct problem *problem);

#endif
