/* What users may call things. A refusal names the given field. */
#ifndef HTTP_FORMS_NAMES_H
#define HTTP_FORMS_NAMES_H

#include "http/json/problem.h"

typedef bool name_check_fn(struct slice name, const char *field, struct problem *problem);

name_check_fn name_check_id;
name_check_fn name_check_tag;
name_check_fn name_check_key;
name_check_fn name_check_queue;
name_check_fn name_check_schedule;

/* Whether an id stays itself in a path where a proxy merges slashes and resolves dots. */
bool name_survives_proxy(struct slice id);

#endif
