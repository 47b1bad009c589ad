/* Prints all that a job, a queue or a schedule has, a field on each line. */
#ifndef DAEMON_CLI_DETAILS_H
#define DAEMON_CLI_DETAILS_H

#include "queue/base/bytes.h"

/* Nested fields get names such as retry.max_attempts. What is null or empty is left out. */
void details_print(struct slice object, const char *omitted_field);

#endif
