/* The parts of a URL, as spans of its text. */
#ifndef QUEUE_JOB_URL_H
#define QUEUE_JOB_URL_H

#include "queue/base/bytes.h"

/* What lies between the "//" and the path. A proxy's URL may begin with it. */
struct slice url_authority(struct slice url);

struct slice url_scheme(struct slice url); /* With its "://". */
struct slice url_host(struct slice url);   /* With its port, and without a user or password. */
struct slice url_path(struct slice url);   /* Without the query; "/" if it has none. */
struct slice url_query(struct slice url);  /* With its "?"; empty if it has none. */

#endif
