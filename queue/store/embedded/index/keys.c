#include "queue/store/embedded/index/keys.h"

#include <stdlib.h>
#include <string.h>

enum {
    KEY_MEMORY = 128,  /* Beside its own bytes: its place in the table, and its smallest heap. */
    CATCH_UP_US = 4000 /* Timers fire a little late, and that must not lower the rate. */
};

static const void *table_key(const void *entry, size_t *size)
{
    const struct key *key = entry;
    *size = sizeof(struct queue_keys *) + key->name_size;
    return (const char *)key + offsetof(struct key, owner);
}

static uint32_t *idle_slot(void *key)
{
    return &((struct key *)key)->idle_slot;
}

static uint32_t *job_slot(void *job)
{
    return &entry_ranking(job)->key_slot;
}

bool keys_init(struct keys *keys, struct runtime *runtime)
{
    static const struct heap_kind by_time = {idle_slot, NULL};
    *keys = (struct keys){runtime_new_table(runtime, table_key), {.kind = &by_time}};
    return keys->table != NULL;
}

static void free_key(void *key)
{
    heap_release(&((struct key *)key)->scheduled);
    free(key);
}

void keys_release(struct keys *keys)
{
    hashtable_free(keys->table, free_key);
    heap_release(&keys->idle);
}

static uint64_t memory_of(const struct key *key)
{
    return sizeof *key + key->name_size + KEY_MEMORY;
}

static struct key *add_key(struct keys *keys, struct queue_keys *owner, struct slice name)
{
    static const struct heap_kind by_order = {job_slot, entry_created_first};
    struct key *key = malloc(sizeof *key + name.size);
    if (key == NULL) {
        return NULL;
    }
    *key =
        (struct key){.scheduled.kind = &by_order, .name_size = (uint32_t)name.size, .owner = owner};
    slice_keep(key->name, name.size, name);
    if (!heap_reserve(&key->scheduled) || !hashtable_add(keys->table, key)) {
        free_key(key);
        return NULL;
    }
    LIST_INSERT_HEAD(&owner->all, key, link);
    keys->memory += memory_of(key);
    return key;
}

struct key *keys_open(struct keys *keys, struct queue_keys *owner, struct slice name)
{
    struct {
        struct queue_keys *owner;
        char name[JOB_KEY_MAX];
    } wanted;
    wanted.owner = owner;
    slice_keep(wanted.name, sizeof wanted.name, name);
    struct key *key = hashtable_find(keys->table, &wanted, sizeof(struct queue_keys *) + name.size);
    if (key == NULL) {
        return add_key(keys, owner, name);
    }
    if (!heap_reserve(&key->scheduled)) {
        return NULL;
    }
    heap_remove(&keys->idle, key);
    return key;
}

static void remove_key(struct keys *keys, struct key *key)
{
    size_t size;
    const void *name = table_key(key, &size);
    if (key->owner->unswept == key) {
        key->owner->unswept = LIST_NEXT(key, link);
    }
    LIST_REMOVE(key, link);
    heap_remove(&keys->idle, key);
    keys->memory -= memory_of(key);
    free_key(hashtable_remove(keys->table, name, size));
}

void keys_tidy(struct keys *keys, struct key *key, int64_t now_ms)
{
    if (!LIST_EMPTY(&key->flows) || key->running > 0) {
        return;
    }
    int64_t until_ms = key_next_start_ms(key, now_ms);
    if (until_ms > now_ms && heap_reserve(&keys->idle)) {
        heap_set(&keys->idle, key, until_ms);
    } else {
        remove_key(keys, key);
    }
}

int64_t keys_next_idle_ms(const struct keys *keys)
{
    return keys->idle.count > 0 ? keys->idle.cells[0].key : INT64_MAX;
}

struct index_queue *keys_forget_idle(struct keys *keys)
{
    struct key *key = keys->idle.cells[0].item;
    struct index_queue *queue = key->owner->queue;
    remove_key(keys, key);
    return queue;
}

const struct key_limits *key_limits_of(const struct key *key)
{
    static const struct key_limits none;
    return key->name_size > 0 ? &key->owner->limits : &none;
}

bool key_is_full(const struct key *key)
{
    uint32_t most = key_limits_running(key_limits_of(key));
    return most != 0 && key->running >= most;
}

struct skipnode *key_first_job(const struct key *key)
{
    return key->scheduled.count > 0 ? key->scheduled.cells[0].item : NULL;
}

/* A start that lies ahead was noted before the clock stepped back, and counts as made just now. */
int64_t key_next_start_ms(struct key *key, int64_t now_ms)
{
    if (key->last_start_us > (now_ms + 1) * 1000) {
        key->last_start_us = now_ms * 1000;
    }
    int64_t gap_us = key_limits_gap_us(key_limits_of(key));
    return gap_us == 0 || key->last_start_us == 0 ? 0 : (key->last_start_us + gap_us) / 1000;
}

void key_note_start(struct key *key, int64_t at_ms)
{
    int64_t turn_us = key->last_start_us + key_limits_gap_us(key_limits_of(key));
    int64_t late_us = at_ms * 1000 - turn_us;
    key->last_start_us = late_us > -1000 && late_us <= CATCH_UP_US ? turn_us : at_ms * 1000;
}
