/* What users may call things. A refusal names the given field. */
#ifndef HTTP_FORMS_NAMES_H
#define HTTP_FORMS_NAMES_H

#include "http/json/problem.h"

#define SCOPE_FORM                                                                                 \
    "up to 1024 bytes of queue names with commas between, each of letters, digits and ._:- and "   \
    "perhaps a * at its end"

typedef bool name_check_fn(struct slice name, const char *field, struct problem *problem);

name_check_fn name_check_id;
name_check_fn name_check_tag;
name_check_fn name_check_key;
name_check_fn name_check_queue;
name_check_fn name_check_schedule;
name_check_fn name_check_scope; /* One that is not empty. See queue/job/scope.h. */

/* Whether an id stays itself in a path where a proxy merges slashes and resolves dots. */
bool name_survives_proxy(struct slice id);

#endif
