/* Turns the options that were given into the fields of a request. */
#ifndef DAEMON_CLI_OPTION_FIELDS_H
#define DAEMON_CLI_OPTION_FIELDS_H

#include "daemon/cli/invocation.h"

/* Adds those of these uses to an open JSON object. Prints why it fails. */
bool option_fields_write(const struct invocation *call, unsigned uses, struct buffer *object);

/* Likewise for a queue. The members of its stored `retry` that no option replaces are kept. */
bool option_fields_write_queue(const struct invocation *call, struct slice stored_retry,
                               struct buffer *object);

/* Adds each as &FIELD=VALUE. */
void option_fields_write_query(const struct invocation *call, unsigned uses, struct buffer *query);

#endif
