/* One claim on Redis. claims.c says how it goes, and peeks.c finds its jobs. */
#ifndef QUEUE_STORE_REDIS_PASS_H
#define QUEUE_STORE_REDIS_PASS_H

#include "queue/store/redis/state.h"

enum {
    HALF_PASS = 32 /* Redis then works on some of a receiver's jobs while the rest are sent. */
};

struct peek_result {
    bool any_answered;
    bool new_lanes;   /* The worker did not know of them. */
    uint64_t running; /* If the queue has a limit on that. */
};

struct pass {
    struct op op; /* Its data is the headers of the jobs seen, and then of those to take. */
    struct store_claim claim;
    uint64_t lanes[STORE_CLAIM_LANES];
    unsigned closed; /* A bit for each of those that the worker goes no further in. */
    size_t chosen;
    int64_t version;
    char gap_ms[32];
    int64_t turn_end_ms; /* Unless 0, it has the turn. */
    struct receipt *turn_receipt;
    size_t taken;
    uint32_t allowed;
    uint32_t peeked; /* From each shard, at most. */
    enum store_status status;
    int64_t next_ms;
    struct peek_result peek;
    int64_t next_flow_ms; /* When a ranked job that the peek has not shown may be due. */
    int last_rank;        /* Some shard has not shown all its due jobs up to later ranks. */
    bool counts_keys;     /* For these, see key_use.c. */
    struct buffer key_uses;
    struct buffer key_notes;
    struct take take;
    struct receipt *receipt; /* Of the take that is under way. */
    size_t streak_size;
    void *streak_tickets[HALF_PASS];
    size_t shard_count;
    uint32_t shards[]; /* Those that it asks. */
};

/* Says whether it is one shard, which may have a streak. */
bool peek_choose_shards(struct pass *pass, bool all);

void peek_add_lanes(struct words *words, const struct pass *pass);
void peek_ask(struct pass *pass);

/* Puts the headers in the op's data, in order, and tells the worker about lanes. */
struct peek_result peek_read(struct pass *pass);

/* A job that was seen stays due, in the lane that its header names. */
void peek_leave(const struct pass *pass, const struct job_header *header);

/* A shard's clock can be behind, and then its job is not due there yet. */
int64_t peek_due_here_ms(const struct pass *pass, const struct job_header *header);

int64_t peek_next_elsewhere_ms(const struct pass *pass); /* In the shards that it has not asked. */

/* key_use.c, in the order of a pass. The second says whether it has made any call. */
void key_use_note_freed(struct pass *pass, uint32_t shard, struct slice entry);
bool key_use_ask(struct pass *pass);
void key_use_read(struct pass *pass);
bool key_use_allows(struct pass *pass, const struct job_header *header);
void key_use_count(struct pass *pass, const struct job_header *header); /* It is to be taken. */
void key_use_finish(struct pass *pass, bool all_answered);

#endif
