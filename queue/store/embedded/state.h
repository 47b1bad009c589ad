/*
 * What the parts of the embedded store share. An operation changes the index and appends its record
 * at once, and notes how the jobs in its answer stand. The answer waits until all that was appended
 * by then is durable, and until those jobs' records have been read back.
 */
#ifndef QUEUE_STORE_EMBEDDED_STATE_H
#define QUEUE_STORE_EMBEDDED_STATE_H

#include "queue/base/alarm.h"
#include "queue/store/embedded/embedded.h"
#include "queue/store/embedded/index/index.h"

/* A job as it stood when an operation ran. Its places are pinned; a brief one has none. */
struct snapshot {
    struct job_status status;
    struct place spec;
    struct place history;
    void *ticket;
    size_t id_size;
    char id[JOB_ID_MAX];
};

struct operation {
    struct log_read read;
    struct embedded *store;
    struct operation *next;

    /* For writes. False, with nothing changed, if the log lacks room. */
    bool (*write)(struct operation *operation);
    /* Calls back. The jobs are those of the snapshots, or NULL if there are none or it failed. */
    void (*answer)(struct operation *operation, const struct job *jobs);
    void *context;
    union {
        store_answer_fn *on_answer;
        store_page_fn *on_page;
        store_counts_fn *on_counts;
        store_queues_fn *on_queues;
        store_replies_fn *on_replies;
        void (*on_pass)(void *context, enum store_status status, int64_t next_ms);
    };

    const struct job *job;
    uint64_t id_hash; /* In a put, of its job's id in the table of jobs. */
    enum put_mode mode;
    struct store_cancel cancel;
    struct slice bytes; /* A queue's settings, or the commands still to run. */
    struct slice name;  /* Points at name_room. In a read's answer, it is `waiting_for`. */

    enum store_status status;
    bool changed;
    bool more;
    bool in_order;     /* Its answer must not overtake that of an earlier one like it. */
    int64_t number;    /* A position, a cursor or a time. */
    uint64_t revision; /* With the name, an ending. */
    uint64_t durable_at;
    struct buffer snapshots;
    size_t snapshot_bytes; /* To be read. */
    struct buffer data;
    char name_room[]; /* JOB_ID_MAX bytes, but in a put only what its name needs. */
};

struct operation_list {
    struct operation *first;
    struct operation *last;
};

struct compaction {
    struct task task;
    enum {
        COMPACTION_IDLE,
        COMPACTION_SEALING, /* Until all of the segment is on disk. */
        COMPACTION_LOADING,
        COMPACTION_COPYING,
        COMPACTION_RETIRING, /* Until the copies are on disk, and nobody reads the segment. */
    } phase;
    struct timer *timer;
    uint32_t segment;
    uint64_t salt;
    int error;
    struct buffer file;
    size_t next_frame;
    struct slice records; /* What is left of the current frame. */
    uint64_t durable_at;  /* The next step waits for this. */
    uint64_t added;       /* Bytes of new records since this segment's turn began. */
    bool starved;         /* Its last copy found no room. */
};

/* The more a write adds to what is owed, the more room it must leave. */
enum write_class {
    WRITE_NEW,
    WRITE_CALLBACK,
    WRITE_CLAIM,
    WRITE_END,
    WRITE_COMPACTION
};

struct embedded {
    struct store store;
    struct runtime *runtime;
    struct embedded_options options;
    char *folder;
    struct disk *own_disk;
    struct log *log;
    struct index index;
    struct skiplist *schedule_ids;
    struct store_watcher watcher;
    bool watched;
    bool closing;
    bool refusing_claims;

    struct buffer body; /* The record being written. */
    struct buffer spec;

    struct operation_list puts;     /* Waiting for room. */
    struct operation_list writes;   /* Likewise, but never behind a put. */
    struct operation_list commands; /* On named sets. */
    struct operation_list prompt;   /* Need no sync. */
    struct operation_list syncing;
    struct operation_list large; /* Durable, and waiting for their turn to read. */
    size_t reading_in_order;
    size_t puts_gathered;
    size_t reading_bytes;
    struct timer *answer_timer;

    struct buffer words;
    size_t set_work;   /* In this turn of the loop. */
    size_t room_asked; /* By a command that waits for it. */
    enum write_class room_class;

    uint64_t opened_at_revision;  /* The last one of the process before. */
    uint64_t crashed_at_revision; /* The last one before the latest crash. */
    struct timer *orphan_timer;
    struct timer *lease_timer;
    int64_t clock_offset_ms; /* The wall clock less the monotonic one. */

    struct alarm upkeep;
    struct compaction compaction;
};

enum write_result {
    WRITE_DONE,
    WRITE_NO_ROOM,
    WRITE_TOO_LARGE, /* For the files that a limit on their size allows. */
    WRITE_NO_MEMORY, /* Within the index's limit. */
    WRITE_FAILED
};

/* embedded.c */
bool embedded_usable(const struct embedded *store);
bool embedded_has_room(const struct embedded *store, enum write_class class, size_t size);
bool embedded_room_coming(const struct embedded *store, enum write_class class);
void embedded_keep_room(struct embedded *store);
enum write_result embedded_write(struct embedded *store, const struct record *record,
                                 enum write_class class);
/* Writes a job's record under a new revision, and tells the watcher. */
enum write_result embedded_advance(struct embedded *store, struct record *record,
                                   struct slice queue, enum write_class class);
/* The request of a job that was replaced has ended, or will never leave. */
void embedded_end_request(struct embedded *store, uint64_t revision);

/* operation.c */
void operation_list_add(struct operation_list *list, struct operation *operation);
struct operation *operation_list_take(struct operation_list *list);
struct operation *operation_new(struct store *store, struct slice name, void *context);
void operation_answer_job(struct operation *operation, const struct job *jobs);
/* Room for a snapshot of this job, and to read it and those before it. */
bool operation_reserve_read(struct operation *operation, const struct skipnode *job);
struct snapshot *operation_snapshot(struct operation *operation, const struct skipnode *job,
                                    bool brief);
/* The same by a job's description. Without a place for its spec, it is brief. */
struct snapshot *operation_snapshot_of(struct operation *operation, const struct record *record,
                                       struct place spec);
size_t operation_count(const struct operation *operation);
void operation_write(struct operation *operation);
void operation_finish(struct operation *operation);
void operation_finish_promptly(struct operation *operation);

/* For work in slices: uses the operation up to call `next`, once others have had their turn. */
void operation_take_turn(struct operation *operation,
                         void (*next)(struct operation *operation, const struct job *jobs),
                         void *context);

/*
 * Puts are gathered and run in groups: when there are enough, at the end of the turn, or when
 * operation_new begins any other operation, which therefore sees them.
 */
struct operation *operation_new_put(struct store *store, const struct job *job, struct slice name,
                                    void *context);
void operation_put(struct operation *operation);
void operations_run_gathered(struct embedded *store);

void operations_progress(void *context);
bool operations_pending(const struct embedded *store);

/* These fill in their parts of the interface. */
void writes_install(struct store *store);
void reads_install(struct store *store);
void pages_install(struct store *store);
void timeline_install(struct store *store);
void claims_install(struct store *store);
void commands_install(struct store *store);

/* plan.c. Prepares the index for the first puts of a list, and gives for how many. */
size_t plan_puts(struct index *index, const struct operation *first);

/* load.c */
bool load_index(struct embedded *store, struct buffer *error);

/* memory.c */
bool memory_full(const struct embedded *store); /* No id can be added. */
bool memory_make_room(struct embedded *store);  /* For one, by forgetting finished jobs. */
bool memory_make_room_for_callback(struct embedded *store);
/* As embedded_advance for a job's own record, but it may give WRITE_NO_MEMORY. */
enum write_result memory_write_job(struct embedded *store, struct record *record,
                                   enum write_class class);

/* schedule_ids.c. False when out of memory. */
bool schedule_ids_load(struct embedded *store);
bool schedule_ids_apply(struct embedded *store,
                        const struct record *record); /* Before the index. */
struct skipnode *schedule_ids_job_after(const struct embedded *store, struct slice id);

/* set_commands.c */
void commands_progress(struct embedded *store);

/* leases.c */
void leases_open(struct embedded *store);
void leases_close(struct embedded *store); /* Once every operation has answered. */
void leases_report_orphans(void *context);
void leases_lapse(struct embedded *store, struct skipnode *job, int64_t now_ms);
void leases_follow_clock(struct embedded *store);
void leases_watch_clock(void *context);
void leases_expect(struct embedded *store); /* Right before one, or a placeholder, is written. */

/* upkeep.c */
void upkeep_run(void *context);
void upkeep_note(struct embedded *store, const struct job_status *status);
enum write_result upkeep_expire(struct embedded *store, const struct skipnode *job, int64_t now_ms);

/* compaction.c */
bool compaction_wanted(const struct embedded *store);
bool compaction_lags(const struct embedded *store); /* New records must wait for it. */
void compaction_step(void *context);

#endif
