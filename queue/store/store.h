/*
 * Where jobs are kept. Each operation is one atomic step, and answers by callback.
 *
 * - No answer reports a change, or shows its effect, before the change is durable.
 * - An operation that returns true calls back exactly once, never from inside the call. One that
 *   returns false was out of memory and did nothing.
 * - A job, settings or a scope handed in must stay valid until the callback. Other arguments are
 * copied. What a callback is handed is valid while it runs.
 * - A range or a timeline over many queues takes several steps, and may see changes between them.
 * - Puts take effect in the order of the calls.
 * - By itself, a store expires scheduled jobs and forgets ended ones when their time comes.
 * - A job that ends with owes_callback is kept as it ended until `put_callback`, whatever becomes
 * of its id meanwhile.
 *
 * tests/unit/support/store_conformance.c holds every store to this. Loop thread only.
 */
#ifndef QUEUE_STORE_STORE_H
#define QUEUE_STORE_STORE_H

#include "queue/job/job.h"
#include "queue/job/key_limits.h"
#include "queue/job/route.h"
#include "queue/store/sets/command.h"

/*
 * The queue of the jobs that hold schedules. No user can name it, it has a limit of its own, and
 * "all queues" leaves it out everywhere but in a scan and in notifications.
 */
#define SCHEDULE_QUEUE SLICE("$schedules")

/* Their ids start with this. No user's id has a control character. */
#define SCHEDULE_ID_MARK '\1'

/*
 * One that has no next run is due at this time, the start of the year 10000. A full store still
 * takes an update to or from it, unless that adds more than SCHEDULE_PAUSE_BYTES.
 */
#define SCHEDULE_NEVER_MS INT64_C(253402300800000)
#define SCHEDULE_PAUSE_BYTES 64

enum store_status {
    STORE_OK,
    STORE_CREATED, /* As STORE_OK, and the id or name was new. */
    STORE_NOT_FOUND,
    STORE_CONFLICT, /* The job or queue is not as the operation needs it. */
    STORE_DISK_FULL,
    STORE_JOB_LIMIT,
    STORE_QUEUE_LIMIT,
    STORE_SCHEDULE_LIMIT,
    STORE_UNAVAILABLE, /* Out of reach or of memory, or stopping. A write may have been made. */
};

static inline bool store_worked(enum store_status status)
{
    return status == STORE_OK || status == STORE_CREATED;
}

struct store_limits {
    int64_t retention_ms;        /* For jobs that succeeded, were cancelled or expired. */
    uint64_t max_finished;       /* Of those jobs. */
    int64_t failed_retention_ms; /* For failed jobs, which no count evicts. */
    uint64_t max_jobs;           /* Scheduled, running and failed; and as many placeholders. */
    uint32_t max_queues;
    uint32_t max_schedules;
    struct set_limits sets;
    uint64_t max_memory; /* Unless 0, for an index of the jobs that is in this process. */
};

struct store_answer {
    enum store_status status;
    bool changed;
    const struct job *job;    /* As the operation left it, where the operation gives it. */
    int64_t position;         /* From a get of a scheduled job: its rank in its queue. Else -1. */
    struct slice waiting_for; /* From a read of a scheduled job of an ordered key: the one ahead. */
};
typedef void store_answer_fn(void *context, const struct store_answer *answer);

/*
 * When a put takes the place of a job that has its id. Only PUT_REPLACE and PUT_UPDATE displace a
 * placeholder. If the new job has a scope, only PUT_UPDATE displaces what that does not cover.
 */
enum put_mode {
    PUT_KEEP,    /* Never. */
    PUT_REPLACE, /* Always. */
    PUT_LATER,   /* Unless that job is scheduled, for the same time or a later one. */
    PUT_EARLIER, /* Unless it is scheduled, for the same time or an earlier one, or for a retry. */
    PUT_UPDATE,  /* If that job has the same revision. Else STORE_CONFLICT or STORE_NOT_FOUND. */
};

struct store_cancel {
    struct slice id;
    int64_t remember_ms;  /* Unless 0, an unknown id gets a placeholder for this long. */
    uint64_t if_revision; /* Unless 0, a job at another revision is left: STORE_CONFLICT. */
    bool brief;           /* The answer's job needs only its id and status. */
    bool forget;          /* Removes the job instead, unless it is running: STORE_CONFLICT. */
};

enum store_verdict {
    VERDICT_TAKE, /* Claim this job. */
    VERDICT_PARK, /* Put it in the offer's lane. If it is there already, go no further in that. */
    VERDICT_STOP, /* End the pass. */
};

/* A due job, as a claim asks about it. */
struct store_offer {
    uint64_t route;
    int64_t run_at_ms;
    bool retry;          /* It has had an attempt. */
    enum lane_kind lane; /* Where it is. VERDICT_PARK sets where it goes: see route_lane. */
    void *ticket;        /* VERDICT_TAKE sets it. */
};

enum {
    STORE_CLAIM_LANES = 16
};

/*
 * One bounded pass over a queue's due jobs: the highest priority first, then in order of run_at,
 * and then of id, or for ranked jobs of one key in that of creation. It sees those that are not
 * parked, and those of the lanes that it names. A job leaves its lane when it changes.
 *
 * The store keeps each key to the queue's key_limits, and offers only jobs that those allow. Under
 * such limits, a key that has had a job taken goes behind all that are due by then. A running job
 * that is replaced counts against its key until it is settled, unless it was leased.
 */
struct store_claim {
    struct slice queue;
    void *context;
    /*
     * Asked about each job, or by a shared store about one that it expects to find. Like
     * `lane_seen`, it may be called from inside `claim`, and must not call the store.
     */
    enum store_verdict (*admit)(void *context, struct store_offer *offer);
    /*
     * Called once for each VERDICT_TAKE, in order: with the job, now running, or with a failure,
     * which is STORE_CONFLICT if a put or another node has come between, or there was no such job.
     * After any other failure the job may be running, and then soon lapses as unused.
     */
    store_answer_fn *claimed; /* Its context is the ticket. */
    /* The pass is over. The first job that it left is due at next_ms; INT64_MAX if there is none.
     */
    void (*done)(void *context, enum store_status status, int64_t next_ms);

    uint32_t limit; /* Of jobs taken. */
    uint32_t
        max_running;  /* Unless 0, the queue gives nothing at this many, until `due` is notified. */
    int64_t lease_ms; /* Unless 0, the jobs are leased for this long. */
    uint32_t rate_starts; /* The queue's, for a shared store. */
    int64_t rate_period_ms;
    struct key_limits keys; /* Likewise. */
    bool clock_went_back;   /* Since the last claim, so that keys' turns may lie in the future. */

    const uint64_t *lanes;
    size_t lane_count;
    bool newest_first; /* It sees only its one lane, from the other end. */
    bool afresh;       /* The caller may not know of all the lanes that a shared store has. */
    /*
     * Tells of a named lane that is empty, and in a shared store now and then of all that are not.
     * It says whether that was news.
     */
    bool (*lane_seen)(void *context, uint64_t lane, bool has_jobs);
};

/* A place in the order of job_sort_time and then id. */
struct store_cursor {
    int64_t time_ms;
    struct slice id;
};

struct store_range {
    struct job_filter filter; /* Placeholders match none. */
    bool descending;
    struct store_cursor after; /* An empty id starts at the beginning. */
    size_t limit;              /* A page of large jobs may hold fewer, but never none. */
    bool brief;                /* The jobs need only their id and status. */
    bool by_id; /* Only for all of SCHEDULE_QUEUE, ascending: the times play no part. */
};

/* Names an ending: the job, and the revision with which it ended. */
struct store_ending {
    struct slice id;
    uint64_t revision;
};

struct store_page {
    enum store_status status;
    const struct job *jobs;
    size_t count;
    bool more;
    uint64_t scan_cursor; /* From a scan: where to go on, if there is more. */
};
typedef void store_page_fn(void *context, const struct store_page *page);

/* Step i counts the scheduled jobs due in [from_ms + i * step_ms, that + step_ms), up to to_ms. */
struct store_timeline {
    struct slice queue; /* Empty for all. */
    int64_t from_ms;
    int64_t to_ms; /* Not included. */
    int64_t step_ms;
    struct slice scope; /* As a filter's. */
};
typedef void store_counts_fn(void *context, enum store_status status, const uint64_t *counts,
                             size_t steps);

struct store_queue {
    struct slice name;
    struct slice settings; /* See queue/job/queue_settings.h. */
    uint64_t counts[JOB_STATES];
    int64_t first_due_ms; /* Of its scheduled jobs; INT64_MAX when there is none. */
};
typedef void store_queues_fn(void *context, enum store_status status,
                             const struct store_queue *queues, size_t count);

/* A reply for each command, in the tokens of queue/store/sets/reply.h. */
typedef void store_replies_fn(void *context, enum store_status status, struct slice replies);

/* Why nobody runs a running job any more. */
enum store_lapse {
    LAPSE_PLAIN,  /* Its time is over. */
    LAPSE_CRASH,  /* Its process has died, perhaps before a worker got the lease. */
    LAPSE_UNUSED, /* The answer to its claim was lost, so nobody ever got it. */
};

/*
 * Notifications for the layer above. One may come from inside an operation and before the change is
 * durable, so it is a reason to ask, not something to report. A watcher may call `get` and
 * `look_up`, and nothing else.
 */
struct store_watcher {
    void *context;
    /* A claim may find a job in this queue from at_ms on. */
    void (*due)(void *context, struct slice queue, int64_t at_ms);
    void (*ended)(void *context, struct slice id); /* Or a cancel has removed it. */
    /* A put took the place of a running job of this revision, or else its cancel was requested. */
    void (*recalled)(void *context, struct slice id, uint64_t revision, bool displaced);
    /* A queue came to be or has new settings; or, with NULL, was deleted. */
    void (*queue_changed)(void *context, struct slice queue, const struct slice *settings);
    /*
     * Nobody is running this running job any more, or its lease is over. Unlike the others, this
     * one may settle it. It comes again until that is done.
     */
    void (*lapsed)(void *context, const struct job *job, enum store_lapse lapse);
    void (*owed)(void *context); /* Unless NULL: `list_owed` may find an ending. */
};

struct store {
    /* Other nodes use it too. It keeps queues to their rates itself, and its notifications may be
     * lost. */
    bool shared;

    bool sharded; /* A key's jobs lie in several places, which have no common order. */

    /* Tells the watcher at once of every queue and its first due job. NULL ends the watch. */
    void (*watch)(struct store *store, const struct store_watcher *watcher);

    /*
     * Stores a job, which may be running only if it is leased; a pending one makes its queue if
     * need be. The answer's job is the one handed in if `changed`, and otherwise the one that was
     * kept.
     */
    bool (*put)(struct store *store, const struct job *job, enum put_mode mode,
                store_answer_fn *done, void *context);

    bool (*get)(struct store *store, struct slice id, store_answer_fn *done, void *context);

    /* As `get`, but without the position, for which every shard has to be asked. */
    bool (*look_up)(struct store *store, struct slice id, store_answer_fn *done, void *context);

    /* Cancels a scheduled job, sets cancel_requested on a running one, and leaves an ended one. */
    bool (*cancel)(struct store *store, const struct store_cancel *cancel, store_answer_fn *done,
                   void *context);

    bool (*claim)(struct store *store, const struct store_claim *claim);

    /*
     * Gives a running job the status and history of `job`, if it still has that revision: else
     * STORE_CONFLICT. After a cancel was requested, any state but succeeded or running becomes
     * cancelled. The answer has a job only after such a request, with only its id and status.
     */
    bool (*settle)(struct store *store, const struct job *job, store_answer_fn *done,
                   void *context);

    bool (*range)(struct store *store, const struct store_range *range, store_page_fn *done,
                  void *context);

    /*
     * Pages through all jobs and placeholders in no order, from cursor 0. An id that stays in the
     * store comes exactly once, whatever happens to its job meanwhile; on Redis, at least once. A
     * page may be empty.
     */
    bool (*scan)(struct store *store, uint64_t cursor, store_page_fn *done, void *context);

    /*
     * The next few endings that owe a callback, in an order of the store's own. An empty id starts
     * at the beginning. Unless `thorough`, it may miss those of which `owed` has yet to tell.
     */
    bool (*list_owed)(struct store *store, struct store_ending after, bool thorough,
                      store_page_fn *done, void *context);

    /*
     * In one step, clears an ending's debt and stores its callback, unless that id exists. Without
     * such a debt: STORE_NOT_FOUND. The limit on jobs does not hold for it, and it may use a part
     * of what a full store keeps in reserve. See queue/job/callback.h for its id.
     */
    bool (*put_callback)(struct store *store, const struct job *callback,
                         struct store_ending ending, store_answer_fn *done, void *context);

    bool (*timeline)(struct store *store, const struct store_timeline *timeline,
                     store_counts_fn *done, void *context);

    bool (*get_queue)(struct store *store, struct slice name, store_queues_fn *done, void *context);

    /* The next few whose names sort after this one, in that order. None only at the end. */
    bool (*list_queues)(struct store *store, struct slice after, store_queues_fn *done,
                        void *context);

    /* STORE_CONFLICT if another node has changed it since the last notification, which then comes
     * first. */
    bool (*put_queue)(struct store *store, struct slice name, struct slice settings,
                      store_answer_fn *done, void *context);

    /* STORE_CONFLICT while it has a scheduled or running job. Its ended jobs stay. */
    bool (*delete_queue)(struct store *store, struct slice name, store_answer_fn *done,
                         void *context);

    /*
     * Runs commands on the named sorted sets, in order, each as one atomic step. They must stay
     * valid until the callback. Once the replies take max_size, the commands left get an error.
     */
    bool (*run_commands)(struct store *store, struct slice commands, store_replies_fn *done,
                         void *context);

    /* STORE_OK if a new job would be accepted now, or else why not. */
    enum store_status (*health)(struct store *store);

    /*
     * NULL unless the store has shards. Appends the numbers, as uint32_t, of those that are away.
     * While any is left, `health` speaks for the rest.
     */
    void (*list_shards_away)(struct store *store, struct buffer *numbers);

    uint64_t (*size)(struct store *store); /* On disk, or roughly in Redis's memory. */

    /* Blocks until every operation has called back, then frees the store. */
    void (*close)(struct store *store);
};

#endif
