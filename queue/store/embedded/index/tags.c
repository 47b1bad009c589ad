#include "queue/store/embedded/index/tags.h"

#include <assert.h>
#include <endian.h>
#include <string.h>

enum {
    MIDDLE_SIZE = 1 + 4 + 8,
    KEY_MAX = JOB_KEY_TAG_MAX + 1 + MIDDLE_SIZE + JOB_ID_MAX + 1
};

static void write_middle(char *at, enum job_state state, uint32_t queue, int64_t time_ms)
{
    uint32_t big_queue = htobe32(queue);
    uint64_t big_time = htobe64((uint64_t)time_ms);
    at[0] = (char)state;
    memcpy(at + 1, &big_queue, sizeof big_queue);
    memcpy(at + 1 + sizeof big_queue, &big_time, sizeof big_time);
}

static size_t write_key(char *at, const struct tag_key *key)
{
    size_t id_at = key->tag.size + 1 + MIDDLE_SIZE;
    assert(id_at + key->id.size <= KEY_MAX);
    memcpy(at, key->tag.data, key->tag.size);
    at[key->tag.size] = '\0';
    write_middle(at + key->tag.size + 1, key->state, key->queue, key->time_ms);
    if (key->id.size > 0) {
        memcpy(at + id_at, key->id.data, key->id.size);
    }
    return id_at + key->id.size;
}

static struct skipnode **job_of(const struct skipnode *node)
{
    return skipnode_extra(node);
}

size_t tags_count(struct slice tags)
{
    size_t count = 0;
    for (struct slice tag; slice_next(&tags, &tag);) {
        count++;
    }
    return count;
}

static bool add_tag(struct runtime *runtime, struct pool *pool, struct skipnode *job,
                    struct slice tag)
{
    struct entry *entry = entry_of(job);
    assert(entry->tag_count <= JOB_TAGS_MAX);
    char member[KEY_MAX];
    size_t size = write_key(member, &(struct tag_key){tag, .id = entry_id(job)});
    struct skipnode *node =
        skipnode_new_in(pool_room, pool, member, size, sizeof job, runtime->random(runtime));
    if (node != NULL) {
        *job_of(node) = job;
        entry->tags[entry->tag_count++] = node;
    }
    return node != NULL;
}

bool tags_make(struct runtime *runtime, struct pool *pool, struct skipnode *job, struct slice tags,
               struct slice key)
{
    char room[JOB_KEY_TAG_MAX];
    bool made = key.size == 0 || add_tag(runtime, pool, job, job_key_tag(key, room));
    for (struct slice tag; made && slice_next(&tags, &tag);) {
        made = add_tag(runtime, pool, job, tag);
    }
    return made;
}

struct slice tags_key(const struct skipnode *job)
{
    size_t size;
    const char *first =
        entry_of(job)->tag_count > 0 ? skipnode_member(entry_of(job)->tags[0], &size) : "";
    return slice_of(first[0] == JOB_KEY_MARK ? first + 1 : "");
}

void tags_free(struct pool *pool, struct skipnode *job)
{
    for (size_t i = 0; i < entry_of(job)->tag_count; i++) {
        pool_give_back(pool, job_of(entry_of(job)->tags[i]));
    }
}

void tags_link(struct skiplist *tags, struct skipnode *job, uint32_t queue)
{
    struct entry *entry = entry_of(job);
    for (size_t i = 0; i < entry->tag_count; i++) {
        size_t size;
        char *member = skipnode_member(entry->tags[i], &size);
        write_middle(member + size - entry_id(job).size - MIDDLE_SIZE, entry->state, queue,
                     entry_time(job));
        skiplist_link(tags, entry->tags[i], 0);
    }
}

void tags_unlink(struct skiplist *tags, struct skipnode *job)
{
    for (size_t i = 0; i < entry_of(job)->tag_count; i++) {
        skiplist_unlink(tags, entry_of(job)->tags[i]);
    }
}

struct skipnode *tags_seek(const struct skiplist *tags, const struct tag_key *key)
{
    char member[KEY_MAX];
    return skiplist_seek(tags, 0, member, write_key(member, key), NULL);
}

struct skipnode *tags_job(const struct skipnode *node, const struct tag_key *key)
{
    if (node == NULL) {
        return NULL;
    }
    struct slice member;
    member.data = skipnode_member(node, &member.size);
    struct slice tag;
    bool same = slice_next(&member, &tag) && slice_equal(tag, key->tag) &&
                member.data[0] == (char)key->state;
    return same ? *job_of(node) : NULL;
}
