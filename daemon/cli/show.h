/* Output for people: escaped text, and times such as "in 29m". */
#ifndef DAEMON_CLI_SHOW_H
#define DAEMON_CLI_SHOW_H

#include <stdint.h>

#include "queue/base/bytes.h"

/* These give text that lasts for the next few calls. Null, or no value, is "-". */
const char *show_text(struct slice value); /* A string's own text; other JSON as it is. */
const char *show_member(struct slice object, const char *name);
const char *show_json_text(struct slice json); /* On one line. */
const char *show_time(struct slice value);
const char *show_span(int64_t ms);

/* These print on one line, with nothing that a terminal would obey. */
void show_json(struct slice json);
void show_json_part(const char *before, struct slice json); /* Leaves the line open. */

const char *show_plural(long long count); /* "s" or nothing. */

int64_t show_number(struct slice value);
bool show_is_true(struct slice object, const char *name);
bool show_each(struct slice *array, struct slice *item); /* As json_next, and takes any value. */

#endif
