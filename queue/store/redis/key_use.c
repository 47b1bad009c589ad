/*
 * Limits by key in a cluster, where a key's jobs lie in all shards. A pass that has the queue's
 * turn asks every shard how the keys that it has peeked at are used there, and adds that up. It
 * then has the flows of full keys held, so that later peeks do not see them.
 *
 * The shard in which a key's job ends notes the key as freed. The next pass tells all shards, which
 * let its flows go, and only then has the note removed. So no crash leaves a key held for good.
 */
#include "queue/store/redis/pass.h"

enum {
    HEADERS_MAX = 128,
    FREED = -1
};

struct key_use {
    struct slice key;
    int64_t running;
    int64_t last_start_us;
    int64_t taken; /* In this pass. */
};

/* A pair of arguments for the function `hold_keys`. */
struct key_note {
    uint32_t shard;
    struct slice name;
    int64_t number;
};

static struct key_use *find_use(const struct pass *pass, struct slice key)
{
    struct key_use *uses = (struct key_use *)pass->key_uses.data;
    for (size_t i = 0; i < pass->key_uses.size / sizeof *uses; i++) {
        if (slice_equal(uses[i].key, key)) {
            return &uses[i];
        }
    }
    return NULL;
}

static void add_note(struct pass *pass, uint32_t shard, struct slice name, int64_t number)
{
    buffer_append(&pass->key_notes, &(struct key_note){shard, name, number},
                  sizeof(struct key_note));
}

void key_use_note_freed(struct pass *pass, uint32_t shard, struct slice entry)
{
    add_note(pass, shard, entry, FREED);
}

bool key_use_ask(struct pass *pass)
{
    size_t count;
    struct job_header *headers = job_headers_of(&pass->op, &count);
    if (count > HEADERS_MAX) {
        headers[HEADERS_MAX].last = true;
        count = HEADERS_MAX;
    }
    for (size_t i = 0; i < count; i++) {
        if (headers[i].key.size > 0 && find_use(pass, headers[i].key) == NULL) {
            buffer_append(&pass->key_uses, &(struct key_use){headers[i].key},
                          sizeof(struct key_use));
        }
    }
    const struct key_use *uses = (const struct key_use *)pass->key_uses.data;
    const struct key_note *freed = (const struct key_note *)pass->key_notes.data;
    size_t use_count = pass->key_uses.size / sizeof *uses;
    size_t freed_count = pass->key_notes.size / sizeof *freed;
    for (uint32_t shard = 0; use_count + freed_count > 0 && shard < pass->op.store->shards;
         shard++) {
        struct words words = op_function(pass->op.store, shard, "key_use");
        words_add(&words, pass->op.name);
        words_add_number(&words, (int64_t)use_count);
        for (size_t i = 0; i < use_count; i++) {
            words_add(&words, uses[i].key);
        }
        for (size_t i = 0; i < freed_count; i++) {
            words_add(&words, slice_of(freed[i].name.data)); /* Up to the NUL after the key. */
        }
        words.bytes.failed |= pass->key_uses.failed;
        op_call(&pass->op, shard, &words);
    }
    return use_count + freed_count > 0;
}

void key_use_read(struct pass *pass)
{
    struct key_use *uses = (struct key_use *)pass->key_uses.data;
    for (uint32_t shard = 0; shard < pass->op.store->shards; shard++) {
        const redisReply *reply = op_reply(&pass->op, shard);
        for (size_t i = 0; i < pass->key_uses.size / sizeof *uses; i++) {
            int64_t start_us = reply_number(reply_at(reply, 2 * i + 1));
            uses[i].running += reply_number(reply_at(reply, 2 * i));
            uses[i].last_start_us =
                start_us > uses[i].last_start_us ? start_us : uses[i].last_start_us;
        }
    }
}

/* A key is held only for jobs that are known to run, since only their ends will free it. */
bool key_use_allows(struct pass *pass, const struct job_header *header)
{
    if (!pass->counts_keys || header->key.size == 0) {
        return true;
    }
    const struct key_use *use = find_use(pass, header->key);
    int64_t most = key_limits_running(&pass->claim.keys);
    int64_t gap_us = key_limits_gap_us(&pass->claim.keys);
    if (use != NULL && most != 0 && use->running >= most) {
        add_note(pass, header->shard, header->id, 0);
    } else if (use != NULL && gap_us != 0 &&
               (use->last_start_us + gap_us) / 1000 > header->shard_time_ms) {
        add_note(pass, header->shard, header->id, use->last_start_us);
    } else if (use == NULL || (most != 0 && use->running + use->taken >= most) ||
               (gap_us != 0 && use->taken > 0)) {
        pass->next_flow_ms = 0;
    } else {
        return true;
    }
    return false;
}

void key_use_count(struct pass *pass, const struct job_header *header)
{
    struct key_use *use = find_use(pass, header->key);
    if (use != NULL) {
        use->taken++;
    }
}

void key_use_finish(struct pass *pass, bool all_answered)
{
    const struct key_note *notes = (const struct key_note *)pass->key_notes.data;
    size_t count = all_answered ? pass->key_notes.size / sizeof *notes : 0;
    for (uint32_t shard = 0; count > 0 && shard < pass->op.store->shards; shard++) {
        struct words words = {0};
        for (size_t i = 0; i < count; i++) {
            if (notes[i].shard != shard) {
                continue;
            }
            if (words.count == 0) {
                words = op_function(pass->op.store, shard, "hold_keys");
                words_add(&words, pass->op.name);
                words_add_number(&words, pass->turn_end_ms);
            }
            words_add(&words, notes[i].name);
            words_add_number(&words, notes[i].number);
        }
        if (words.count > 0) {
            op_call(&pass->op, shard, &words);
        }
    }
    buffer_free(&pass->key_uses);
    buffer_free(&pass->key_notes);
}
