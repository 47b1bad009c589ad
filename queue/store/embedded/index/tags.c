#include "queue/store/embedded/index/tags.h"

#include <assert.h>
#include <string.h>

struct __attribute__((packed, may_alias)) link {
    struct tag_node *next;
};

/* The tag follows the links. */
struct __attribute__((packed)) tag_node {
    uint16_t distance : 12; /* From its job's node. */
    uint16_t height : 4;
    uint8_t size;
    struct link links[];
};

_Static_assert(POOL_BLOCK_MAX <= 1 << 12, "a distance must fit");

enum {
    UUID_SIZE = 36,
    PACKED_SIZE = 17
};

/* -1 for any other letter. A branch on each random digit would often be guessed wrongly. */
static int hex_value(char letter)
{
    int digit = letter >= '0' && letter <= '9';
    int lower = letter >= 'a' && letter <= 'f';
    return digit * (letter - '0' + 1) + lower * (letter - 'a' + 11) - 1;
}

/* The tag as a node holds it: a UUID in lower case is a NUL, which no tag has, and 16 bytes. */
static struct slice pack(struct slice tag, char room[PACKED_SIZE])
{
    static const uint8_t pairs[PACKED_SIZE - 1] = {0,  2,  4,  6,  9,  11, 14, 16,
                                                   19, 21, 24, 26, 28, 30, 32, 34};
    const char *text = tag.data;
    if (tag.size != UUID_SIZE || text[8] != '-' || text[13] != '-' || text[18] != '-' ||
        text[23] != '-') {
        return tag;
    }
    room[0] = '\0';
    for (size_t i = 0; i < sizeof pairs; i++) {
        int high = hex_value(text[pairs[i]]);
        int low = hex_value(text[pairs[i] + 1]);
        if (high < 0 || low < 0) {
            return tag;
        }
        room[i + 1] = (char)(high << 4 | low);
    }
    return (struct slice){room, PACKED_SIZE};
}

static struct slice tag_of(const struct tag_node *node)
{
    return (struct slice){(const char *)&node->links[node->height], node->size};
}

static struct skipnode *job_of(const struct tag_node *node)
{
    return (struct skipnode *)((char *)node - node->distance);
}

static struct tag_node *node_after(struct slice bytes)
{
    return (struct tag_node *)(bytes.data + bytes.size);
}

static void plan_node(struct tags_plan *plan, struct runtime *runtime, struct slice tag)
{
    assert(plan->count <= JOB_TAGS_MAX);
    uint8_t height = 1;
    for (uint64_t bits = runtime->random(runtime); height < TAGS_MAX_HEIGHT && (bits & 3) == 3;
         bits >>= 2) {
        height++;
    }
    plan->size += sizeof(struct tag_node) + height * sizeof(struct link) + tag.size;
    plan->heights[plan->count] = height;
    plan->tags[plan->count++] = tag;
}

void tags_plan(struct tags_plan *plan, struct runtime *runtime, struct slice tags, struct slice key)
{
    plan->count = plan->size = 0;
    if (key.size > 0) {
        plan_node(plan, runtime, job_key_tag(key, plan->rooms[0]));
    }
    for (struct slice tag; slice_next(&tags, &tag);) {
        plan_node(plan, runtime, pack(tag, plan->rooms[plan->count]));
    }
}

void tags_write(const struct tags_plan *plan, struct skipnode *job)
{
    struct slice before = entry_id(job);
    for (size_t i = 0; i < plan->count; i++) {
        struct tag_node *node = node_after(before);
        node->distance = (uint16_t)((char *)node - (char *)job);
        node->height = plan->heights[i];
        node->size = (uint8_t)plan->tags[i].size;
        before = slice_keep((char *)&node->links[node->height], node->size, plan->tags[i]);
    }
    entry_of(job)->tag_count = plan->count;
}

struct slice tags_key(const struct skipnode *job)
{
    struct slice tag = entry_of(job)->tag_count > 0 ? tag_of(node_after(entry_id(job))) : SLICE("");
    return tag.size > 0 && tag.data[0] == JOB_KEY_MARK ? slice_from(tag, 1) : SLICE("");
}

static struct tag_key key_of(const struct tag_node *node)
{
    const struct skipnode *job = job_of(node);
    return (struct tag_key){tag_of(node), entry_of(job)->state, entry_queue(job), entry_time(job),
                            entry_id(job)};
}

static bool precedes(const struct tag_node *node, const struct tag_key *key)
{
    int order = slice_compare(tag_of(node), key->tag);
    if (order != 0) {
        return order < 0;
    }
    const struct skipnode *job = job_of(node);
    enum job_state state = entry_of(job)->state;
    if (state != key->state || entry_queue(job) != key->queue) {
        return state != key->state ? state < key->state : entry_queue(job) < key->queue;
    }
    return skipnode_compare(job, (double)key->time_ms, key->id.data, key->id.size) < 0;
}

/* Gives the last node before the key, and on each level in use the link that leads past it. */
static struct tag_node *find(const struct tags *tags, const struct tag_key *key,
                             struct link *path[TAGS_MAX_HEIGHT])
{
    struct tag_node *before = NULL;
    struct link *links = (struct link *)tags->first;
    const struct tag_node *bound = NULL; /* Known not to precede the key. */
    path[0] = links;
    for (int level = tags->height - 1; level >= 0; level--) {
        while (links[level].next != bound && precedes(links[level].next, key)) {
            before = links[level].next;
            links = before->links;
        }
        bound = links[level].next;
        path[level] = &links[level];
    }
    return before;
}

void tags_link(struct tags *tags, struct skipnode *job)
{
    struct tag_node *node = node_after(entry_id(job));
    for (size_t i = 0; i < entry_of(job)->tag_count; i++, node = node_after(tag_of(node))) {
        struct link *path[TAGS_MAX_HEIGHT];
        struct tag_key key = key_of(node);
        int height = node->height;
        tags->height = height > tags->height ? height : tags->height;
        find(tags, &key, path);
        for (int level = 0; level < height; level++) {
            node->links[level].next = path[level]->next;
            path[level]->next = node;
        }
    }
}

void tags_unlink(struct tags *tags, struct skipnode *job)
{
    struct tag_node *node = node_after(entry_id(job));
    for (size_t i = 0; i < entry_of(job)->tag_count; i++, node = node_after(tag_of(node))) {
        struct link *path[TAGS_MAX_HEIGHT];
        struct tag_key key = key_of(node);
        find(tags, &key, path);
        assert(path[0]->next == node);
        for (int level = 0; level < tags->height && path[level]->next == node; level++) {
            path[level]->next = node->links[level].next;
        }
    }
}

static bool sort_word(const void *node, size_t depth, uint64_t *word)
{
    struct slice tag = tag_of(node);
    if (depth < sort_word_count(tag.size)) {
        *word = sort_word_of_bytes(tag.data, tag.size, depth);
        return true;
    }
    depth -= sort_word_count(tag.size);
    struct tag_key key = key_of(node);
    if (depth >= 2 + sort_word_count(key.id.size)) {
        return false;
    }
    *word = depth == 0   ? (uint64_t)key.state << 32 | key.queue
            : depth == 1 ? (uint64_t)key.time_ms
                         : sort_word_of_bytes(key.id.data, key.id.size, depth - 2);
    return true;
}

struct sort_cell *tags_collect(const struct skipnode *job, struct sort_cell *cells)
{
    struct tag_node *node = node_after(entry_id(job));
    for (size_t i = 0; i < entry_of(job)->tag_count; i++, node = node_after(tag_of(node))) {
        cells->item = node;
        sort_word(node, 0, &cells++->word);
    }
    return cells;
}

void tags_link_collected(struct tags *tags, struct sort_cell *cells, size_t count)
{
    enum {
        AHEAD = 16
    };
    sort_cells(cells, count, sort_word);
    for (size_t i = count; i-- > 0;) {
        __builtin_prefetch(cells[i >= AHEAD ? i - AHEAD : i].item);
        struct tag_node *node = cells[i].item;
        for (int level = 0; level < node->height; level++) {
            node->links[level].next = tags->first[level];
            tags->first[level] = node;
        }
        tags->height = node->height > tags->height ? node->height : tags->height;
    }
}

/* As find, for a key whose tag is not packed. */
static struct tag_node *find_given(const struct tags *tags, struct tag_key key,
                                   struct link *path[TAGS_MAX_HEIGHT])
{
    char room[PACKED_SIZE];
    key.tag = pack(key.tag, room);
    return find(tags, &key, path);
}

struct tag_node *tags_seek(const struct tags *tags, const struct tag_key *key)
{
    struct link *path[TAGS_MAX_HEIGHT];
    find_given(tags, *key, path);
    return path[0]->next;
}

struct tag_node *tags_seek_before(const struct tags *tags, const struct tag_key *key)
{
    struct link *path[TAGS_MAX_HEIGHT];
    return find_given(tags, *key, path);
}

struct tag_node *tags_next(const struct tag_node *node)
{
    return node->links[0].next;
}

struct tag_node *tags_prev(const struct tags *tags, const struct tag_node *node)
{
    struct tag_key key = key_of(node);
    return tags_seek_before(tags, &key);
}

struct skipnode *tags_job(const struct tag_node *node, const struct tag_key *key)
{
    char room[PACKED_SIZE];
    bool same = node != NULL && slice_equal(tag_of(node), pack(key->tag, room)) &&
                entry_of(job_of(node))->state == key->state &&
                entry_queue(job_of(node)) == key->queue;
    return same ? job_of(node) : NULL;
}

void tags_begin_warming(struct tags_warming *warming, const struct tags *tags)
{
    warming->tags = tags;
    warming->count = 0;
}

void tags_warm(struct tags_warming *warming, const struct tag_key *key)
{
    if (warming->count == TAGS_WARMED_MAX) {
        tags_finish_warming(warming);
    }
    char room[PACKED_SIZE];
    struct tag_key *kept = &warming->keys[warming->count];
    *kept = *key;
    kept->tag = slice_keep(warming->rooms[warming->count++], JOB_KEY_TAG_MAX, pack(key->tag, room));
}

/* The searches take a step each in turn. */
void tags_finish_warming(struct tags_warming *warming)
{
    struct search {
        const struct tag_key *key;
        const struct link *links;
        int level;
    } searches[TAGS_WARMED_MAX];
    size_t going = warming->tags->height > 0 ? warming->count : 0;
    for (size_t i = 0; i < going; i++) {
        searches[i] = (struct search){&warming->keys[i], (const struct link *)warming->tags->first,
                                      warming->tags->height - 1};
    }
    while (going > 0) {
        for (struct search *search = searches; search < searches + going; search++) {
            const struct tag_node *next = search->links[search->level].next;
            bool passes = next != NULL && precedes(next, search->key);
            search->links = passes ? next->links : search->links;
            search->level -= !passes;
            if (search->level < 0) {
                *search = searches[--going];
            } else if ((next = search->links[search->level].next) != NULL) {
                __builtin_prefetch(next);
                __builtin_prefetch((const char *)&next->links[search->level + 1] +
                                   search->key->tag.size);
            }
        }
    }
    warming->count = 0;
}
