/*
 * Changing a job: read it, work out the new one, and write that if nothing came between. A node's
 * edits of one job take turns, since of those that race only one can win each round.
 */
#ifndef QUEUE_SCHEDULER_EDIT_H
#define QUEUE_SCHEDULER_EDIT_H

#include "queue/scheduler/state.h"

enum edit_result {
    EDIT_MADE,
    EDIT_ERASED,   /* The answer has the job as it was. */
    EDIT_NEEDLESS, /* STORE_OK, with the job unchanged. */
    EDIT_REFUSED,  /* STORE_CONFLICT, likewise. */
    EDIT_FAILED    /* Out of memory. */
};

/* The start of a block that holds the change itself too. */
struct edit {
    struct scheduler *scheduler;
    /* It may run several times. The job may point into `scratch` afterwards. */
    enum edit_result (*apply)(struct edit *edit, struct job *job, int64_t now_ms);
    store_answer_fn *done;
    void *context;
    bool creates;       /* An unknown id comes to `apply` as a job of revision 0. */
    struct slice scope; /* A job outside it gives STORE_NOT_FOUND. */
    struct buffer scratch;

    struct job *edited;
    int rounds;
    struct edit *next; /* Of the same job. */
    struct edit *last; /* Known to the one that has its turn. */
    struct slice id;
    char id_room[JOB_ID_MAX];
};

/* Copies the block. Unless NULL, `text` is a slice inside it whose bytes are copied too. */
bool edit_start(const struct edit *block, size_t size, struct slice id, const struct slice *text);

#endif
