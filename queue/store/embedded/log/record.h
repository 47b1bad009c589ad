/* What the log's records say. docs/storage.md has the layout. */
#ifndef QUEUE_STORE_EMBEDDED_LOG_RECORD_H
#define QUEUE_STORE_EMBEDDED_LOG_RECORD_H

#include "queue/job/job.h"
#include "queue/store/embedded/log/log.h"

enum record_type {
    RECORD_JOB = 1, /* A whole job. */
    RECORD_STATUS,  /* A job's new status, and perhaps its history. */
    RECORD_DROP,    /* A job is forgotten. */
    RECORD_QUEUE,   /* A queue and its settings. */
    RECORD_DROP_QUEUE,
    RECORD_FIRST,     /* The segments before this one are no longer needed. */
    RECORD_SET,       /* A change to a named sorted set. */
    RECORD_OWED,      /* A copy of an ending that is set aside. Without a spec, of its history. */
    RECORD_OWED_DROP, /* The callback of the ending with this status's revision exists. */
};

/* Without SET_ADDS or SET_REMOVES, a RECORD_SET deletes the set. */
enum {
    SET_ADDS = 1,
    SET_REMOVES = 2,
    SET_UNPACKED = 4, /* The set is a skip list. */
    SET_FOLLOWS = 8,  /* The records of one command count only together: this is not their first, */
    SET_GOES_ON = 16  /* or not their last. */
};

/* What the index needs of the spec of a job with a key or a priority. */
struct record_rank {
    struct slice key;
    int priority;
    bool given; /* The job has either. */
    int64_t due_at_ms;
    uint64_t sequence;
};

struct record {
    enum record_type type;
    struct slice name;  /* A job's id, a queue's name or a set's key. */
    uint64_t name_hash; /* Unless 0, its hash in the table of jobs. It is not stored. */

    /* RECORD_JOB, RECORD_STATUS and RECORD_OWED. The history is in this record, in an older one, or
     * nowhere. */
    struct job_status status;
    uint64_t route; /* Of a scheduled job. */
    struct slice history;
    struct place older_history;

    /* RECORD_JOB and RECORD_OWED. */
    struct slice queue;
    struct slice tags;
    struct slice spec;
    struct record_rank rank;

    /* RECORD_JOB of a callback: the ending whose debt it clears. Otherwise no id. */
    struct slice ended_id;
    uint64_t ended_revision;

    struct slice settings;  /* RECORD_QUEUE. */
    uint32_t first_segment; /* RECORD_FIRST. */

    /* RECORD_SET. Each member that is added comes after the 8 bytes of its score. */
    unsigned set_flags;
    struct slice members;
};

void record_set_rank(struct record *record, const struct job_spec *spec);

void record_encode(const struct record *record, struct buffer *out);
bool record_decode(struct slice body, struct record *record); /* It points into the body. */
struct slice record_name(struct slice body);

#endif
