/* Whom to tell that a job has ended: its `on_success` or `on_failure`. */
#ifndef QUEUE_JOB_CALLBACK_H
#define QUEUE_JOB_CALLBACK_H

#include "queue/job/job.h"

struct callback {
    uint64_t receiver;    /* As a job's. */
    struct slice url;     /* Empty for `false`, which turns off the queue's default. */
    struct slice queue;   /* Empty if none was named. */
    struct slice headers; /* As a job's. */
};

/*
 * A job keeps a callback packed: the receiver in this many bytes, the URL and the queue, each
 * ending in NUL, and the headers.
 */
enum {
    CALLBACK_RECEIVER_SIZE = 8
};

enum {
    CALLBACK_ID_SIZE = 42,
    CALLBACK_PAYLOAD_EXTRA = 48 * 1024 /* Beyond --max-payload, for the rest of the ended job. */
};

/* It takes a callback whose own queue cannot be added. The limit on queues does not hold for it. */
#define CALLBACK_SPARE_QUEUE SLICE("callbacks")

extern const char *const callback_names[CALLBACK_KINDS];

void callback_pack(const struct callback *callback, struct buffer *out);
struct callback callback_unpack(struct slice packed); /* No bytes give one without a URL. */

/* The packed callback that ending in this state calls for. Empty if there is none. */
struct slice callback_for_state(const struct job_spec *spec, enum job_state state);

/* The queue that the callback of a job in this queue goes to. */
struct slice callback_queue(const struct callback *callback, struct slice job_queue, bool pull,
                            char room[JOB_QUEUE_MAX]);

/* Gives a callback its id, webhook id and digest, all of which follow from the ending. */
void callback_identify(const struct job *ended, struct job *callback,
                       char id_room[CALLBACK_ID_SIZE + 1]);

bool callback_has_id(struct slice id);

/* A hash that the id of a job and the ids of its callbacks share. It is stored. */
uint64_t callback_family(struct slice id);

#endif
