/*
 * What the parts of the Redis store share. An operation goes in phases: it makes calls, to one
 * shard or to many, and goes on once all of them are answered.
 */
#ifndef QUEUE_STORE_REDIS_STATE_H
#define QUEUE_STORE_REDIS_STATE_H

#include "queue/base/alarm.h"
#include "queue/store/redis/due_map.h"
#include "queue/store/redis/redis.h"

#define LAYOUT_VERSION "2"

enum {
    NEAR_MS = 5000 /* A job that is due later than this is left to a later poll. */
};

struct known_queue {
    int64_t version;
    struct buffer settings;
    bool found; /* By the refresh that is being taken in. */
    struct due_map *due;
    bool has_streak; /* For these, see claims.c. */
    bool peeks_far;
    bool parks_flows; /* Its last pass parked a ranked job, and took none. */
    bool ranked;      /* It may have jobs with a key or a priority, in any shard. */
    uint64_t streak_route;
    struct slice name;
    char name_room[JOB_QUEUE_MAX];
};

/* Calls that claim jobs, while they are under way. */
struct take {
    LIST_ENTRY(take) entry;
    struct buffer recalls; /* Heard meanwhile. */
};

struct shard_state {
    bool upkeep_failed;  /* The last one did, or the shard has refused a write since. */
    bool refresh_failed; /* Its last poll did. */
    bool logged_away;
    bool copy_current;      /* Of the identity. */
    int64_t created_ms;     /* 0 until it is known. It changes if the shard loses its data. */
    int64_t vouch_until_ms; /* See receipts.c. */

    bool polled;
    bool unlisted; /* A listing of the queues has missed it. */
    int64_t last_change;

    int64_t upkeep_at_ms;
    uint64_t size;
    int64_t size_polls; /* Until that is measured again. */
    bool at_job_limit;
    bool owes_callbacks; /* As far as this node has heard. */

    const struct known_queue *due_queue; /* To be published, unless NULL. */
    int64_t due_ms;
};

/* See identity.c. */
struct identity {
    char layout[64];
    struct buffer secret;
    int64_t created_ms; /* 0 until it is known. */
    bool secret_told;
    bool foreign; /* The store has come to have another layout. */
    bool checking;
    bool check_again;
    uint32_t copy_turn;
};

struct redis_store {
    struct store store;
    struct event_base *base;
    struct runtime *runtime;
    struct redis_options options;
    struct redis_tls *tls;
    struct client *client;
    uint32_t shards;
    struct buffer library;
    char library_name[32];
    struct words *shard_keys;
    struct shard_state *shard_states;
    struct identity identity;
    struct store_watcher watcher;
    bool watched;
    bool closing;
    bool full;
    bool at_job_limit; /* In some shard, at the last upkeep. */
    uint64_t size;
    int64_t error_logged_at_ms;
    LIST_HEAD(, op) resting; /* Until their timers fire. */
    struct op **settles; /* For each shard, the group of outcomes that is being gathered, if any. */
    size_t streaks_out;
    size_t passes_looking; /* They have yet to ask the worker for room. */

    struct hashtable *queues;
    uint64_t queue_changes; /* Made by this node, or brought by a poll. */
    uint64_t queue_deletions;
    bool refreshing;
    bool refresh_again;
    bool refresh_wanted; /* After the next poll. */
    bool polling;
    bool poll_again;
    struct timer *poll_timer;
    struct alarm upkeep;
    bool upkeep_running;

    struct buffer channel;
    uint64_t node;
    struct buffer outbox;
    struct timer *publish_timer;
    int64_t others_listening;
    bool publish_refused;
    LIST_HEAD(, take) takes;

    int64_t first_take; /* For these, see receipts.c. */
    int64_t next_take;
    TAILQ_HEAD(, receipt) receipts; /* Oldest first. */
    size_t receipt_count;
};

struct op;
typedef void op_phase_fn(struct op *op);

struct op {
    struct redis_store *store;
    op_phase_fn *then;
    enum store_status status; /* The first failure of this phase. */
    size_t pending;
    int64_t began_us;
    struct buffer replies; /* Kept until the end. Those that failed are NULL. */
    size_t phase_start;
    bool keeps_errors;   /* As replies, and not as failures. */
    bool despite_layout; /* Its calls are made even if the layout is foreign. */
    struct timer *timer;
    LIST_ENTRY(op) entry;

    void *context;
    union {
        store_answer_fn *on_answer;
        store_page_fn *on_page;
        store_counts_fn *on_counts;
        store_queues_fn *on_queues;
        store_replies_fn *on_replies;
    };
    struct slice name; /* An id or a queue's name. It points at name_room. */
    char name_room[JOB_ID_MAX];
    struct buffer data;
};

/* op.c. An op may be the start of a larger block, which is zeroed. NULL when out of memory. */
void *op_new(struct store *store, size_t size, struct slice name, void *context);
void op_free(struct op *op);
uint32_t shard_of(const struct redis_store *store, struct slice id);
int64_t shard_max_jobs(const struct redis_store *store); /* 0 for no limit. */

/* The words that call a function of the library, up to its first argument. The second has no keys
 * yet. */
struct words op_function(const struct redis_store *store, uint32_t shard, const char *name);
struct words op_function_on(const struct redis_store *store, const char *name);
void op_call(struct op *op, uint32_t shard, struct words *words);

/* These end a phase. The first is for the first phase: it frees the op and gives false if no call
 * was made. */
bool op_start(struct op *op, op_phase_fn *then);
void op_go_on(struct op *op, op_phase_fn *then);
void op_rest(struct op *op, int64_t ms, op_phase_fn *then);
bool op_prepare_rest(struct op *op); /* After true, op_rest does not call back at once, unless the
                                        store is closing. */
void op_go_on_later(struct op *op, op_phase_fn *then); /* Never at once, if it may rest. */
void op_wake(struct op *op);                           /* Ends its rest. */
void ops_wake_all(struct redis_store *store);

/* A reply of the phase that has ended, by the order of its calls. Ask before the next phase ends.
 */
const redisReply *op_reply(const struct op *op, size_t index);
void op_forget_replies(struct op *op);

/* For the start: these run the loop until no call is under way. The caller frees the reply. */
void ops_await_all(struct redis_store *store);
redisReply *op_await_call(struct redis_store *store, uint32_t shard, struct words *words);

/*
 * identity.c. The first gives a key of the whole store its value, unless it has one or the value is
 * empty, and appends the value that it has. It runs the loop.
 */
bool identity_agree(struct redis_store *store, const char *name, struct slice value,
                    struct buffer *agreed, struct buffer *error);
void identity_await_restoration(struct redis_store *store); /* It runs the loop. */
struct words identity_set_layout(const struct redis_store *store);
void identity_check(struct redis_store *store);

/* health.c */
void health_log_changes(struct redis_store *store);

/* job_record.c. A header has a job's status, route and size; its id is for the caller to set. */
void job_record_add(struct words *words, const struct job *job, bool with_spec);
bool job_record_read(const redisReply *record, const redisReply *spec, struct job *job);

struct job_header {
    struct slice id;
    struct job_status status;
    uint64_t route;

    /* From a peek. It goes by the first three, and then by id. */
    int rank;
    int64_t turn_ms;
    size_t flow_order; /* Among its shard's ranked jobs, from 1. */
    enum lane_kind lane;
    enum lane_kind flow_lane; /* Where it was last parked. Its flow may have left that lane. */
    struct slice key;
    bool spare; /* Its key allows it only if none of those before it is taken. */
    int64_t shard_time_ms;

    uint32_t size;
    uint32_t shard;
    bool last;  /* Its shard has more after it, unseen. */
    bool asked; /* A call about it has been made. */
    size_t reply;
    size_t place; /* In that reply. */
    void *ticket;
};

/* Appends the ids and headers of a reply, from this element on. Returns how many there were. */
size_t job_headers_read(const redisReply *reply, size_t from, uint32_t shard,
                        struct buffer *headers);
void job_headers_sort(struct buffer *headers, bool descending);

/* Calls each shard about its headers, and notes where each one's answer will be. */
void job_headers_call(struct op *op, struct words (*begin)(struct op *op, uint32_t shard),
                      bool with_revisions);
struct job_header *job_headers_of(const struct op *op, size_t *count); /* In its data. */
void words_add_route(struct words *words, uint64_t route);
void words_add_lane(struct words *words, uint64_t lane);

/* notifications.c. These tell this node's watcher at once, and the other nodes soon. */
void notify_status(struct redis_store *store, struct slice id, struct slice queue,
                   const struct job_status *status);
void notify_due(struct redis_store *store, struct slice queue, uint32_t shard, int64_t at_ms);
/* Takes off a function's reply the list of queues whose flows have become due, if it has one. */
void notify_flows_due(struct redis_store *store, uint32_t shard, redisReply *reply);
void notify_ended(struct redis_store *store, struct slice id);
void notify_recalled(struct redis_store *store, struct slice id, uint64_t revision, bool displaced);
void notify_queues_changed(struct redis_store *store);
void notify_owed(struct redis_store *store, uint32_t shard); /* Only this node's watcher. */
void notifications_before_take(struct redis_store *store, struct take *take);
void notifications_after_take(struct redis_store *store,
                              struct take *take); /* Its jobs are handed on. */
/* Before this node subscribes: whether any other is there. It runs the loop. */
bool notifications_greet_others(struct redis_store *store);
void notifications_publish(void *context);
void notifications_receive(void *context, struct slice message);

/* receipts.c */
struct receipt *receipt_open(struct redis_store *store, struct slice queue); /* NULL on failure. */
void receipt_add_to(const struct receipt *receipt, struct words *words);
/* A call got no answer. The id is one that it asked for, or empty if it named none. */
void receipt_note_lost(struct receipt *receipt, uint32_t shard, struct slice id);
void receipt_note_lost_turn(struct receipt *receipt);
void receipt_close(struct receipt *receipt); /* The jobs that came are handed on. */
void receipts_init(struct redis_store *store);
void receipts_note_lease(struct redis_store *store, uint32_t shard, int64_t deadline_ms);
bool receipts_upkeep(struct redis_store *store); /* Says whether it had anything to tell Redis. */
/* Tells the watcher of a job past its deadline, once it is known how that came about. */
void receipts_judge_lapse(struct redis_store *store, struct slice id, int64_t vouch_gap_ms);
void receipts_free_all(struct redis_store *store);

/* settles.c */
void settles_send(struct redis_store *store, uint32_t shard); /* Those gathered so far. */

/* queues.c */
struct known_queue *queues_find(const struct redis_store *store, struct slice name);
void queues_note_listed(struct redis_store *store, struct slice name, int64_t version);
/* As one shard has it. The version is -1 if the queue is gone there. */
void queues_note_change(struct redis_store *store, struct slice name, int64_t version,
                        struct slice settings);
void queues_note_due(struct redis_store *store, struct slice name, uint32_t shard, int64_t at_ms);
void queues_note_ranked(struct redis_store *store, struct slice name);
bool queues_may_list(const struct redis_store *store, struct slice name);
void queues_refresh(struct redis_store *store, bool with_settings);
void queues_tell_all(struct redis_store *store);
struct hashtable *queues_new_table(struct runtime *runtime);
void queues_free_table(struct hashtable *queues);

/* poll.c. With `afresh`, one that is under way may have asked too soon, so another follows it. */
void poll_shards(struct redis_store *store, bool afresh);

/* upkeep.c */
void redis_upkeep_run(void *context);
void redis_upkeep_by(struct redis_store *store, uint32_t shard, int64_t at_ms);
void redis_poll(void *context);

/* These fill in their parts of the interface. */
void redis_install_callbacks(struct store *store);
void redis_install_health(struct store *store);
void redis_install_jobs(struct store *store);
void redis_install_pages(struct store *store);
void redis_install_claims(struct store *store);
void redis_install_settles(struct store *store);
void redis_install_queues(struct store *store);
void redis_install_sets(struct store *store);

#endif
