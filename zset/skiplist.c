/*
 * A node is one allocation:
 *
 *     extra bytes | struct skipnode | a link for each level above 0 | wide sizes, if any | member
 *
 * What a search reads lies together, and three nodes in four have no link but `next`.
 *
 * Positions count from the head, at 0, so a node's position is its rank plus one. A link's span is
 * the distance to its target, and a NULL target stands one past the last node.
 */
#include "zset/skiplist.h"

#include "zset/order.h"
#include "zset/sort.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

enum {
    WORD_SIZE = 8,
    MAX_NARROW_WORDS = 15,
    WIDE = UINT8_MAX, /* As a member_size: both sizes are in a struct sizes after the links. */
};

/* Packed, so that a caller's own memory needs no alignment, and no padding between nodes. */
struct __attribute__((packed)) skipnode {
    struct skipnode *prev;
    double score;
    uint8_t link_count : 4;
    uint8_t extra_words : 4;
    uint8_t member_size;
    struct skipnode *next;
};

struct __attribute__((packed, may_alias)) link {
    uint32_t span;
    struct skipnode *target;
};

struct __attribute__((packed, may_alias)) sizes {
    uint32_t member_size;
    uint32_t extra_words;
};

/* It lives in the extra bytes of its head, a node of full height that is in no order. */
struct skiplist {
    struct skipnode *head;
    struct skipnode *last;
    uint32_t count;
    int height;     /* The head's links from this level up mean nothing. */
    bool unordered; /* Only level 0 is kept up, in the order of linking. */
};

/* A place between two nodes: on each level, the last node before it and that node's position. */
struct path {
    struct skipnode *nodes[SKIPLIST_MAX_HEIGHT];
    uint32_t positions[SKIPLIST_MAX_HEIGHT];
};

struct key {
    double score;
    const void *member;
    size_t member_size;
    bool after_ties; /* It sorts after every member that has the score. */
};

static int height_of(const struct skipnode *node)
{
    return node->link_count + 1;
}

/* Level 0 has no span, and its target is `next`. */
static struct link *link_of(const struct skipnode *node, int level)
{
    return (struct link *)((char *)node + sizeof *node) + (level - 1);
}

static char *after_links(const struct skipnode *node)
{
    return (char *)link_of(node, height_of(node));
}

static struct skipnode *target_of(const struct skipnode *node, int level)
{
    return link_of(node, level)->target;
}

static uint32_t span_of(const struct skipnode *node, int level)
{
    return level == 0 ? 1 : link_of(node, level)->span;
}

static int draw_height(uint64_t random)
{
    int height = 1;
    for (; height < SKIPLIST_MAX_HEIGHT && (random & 3) == 3; random >>= 2) {
        height++;
    }
    return height;
}

static struct skipnode *make_node(const void *member, size_t member_size, size_t extra_size,
                                  uint8_t note_size, uint64_t random, skipnode_room_fn *room,
                                  void *context)
{
    if (member_size > UINT32_MAX || extra_size > UINT32_MAX) {
        return NULL;
    }
    size_t link_count = (size_t)draw_height(random) - 1;
    uint64_t extra_words = ((uint64_t)extra_size + WORD_SIZE - 1) / WORD_SIZE;
    bool wide = member_size >= WIDE || extra_words > MAX_NARROW_WORDS;
    uint64_t node_size = (uint64_t)member_size + note_size + sizeof(struct skipnode) +
                         link_count * sizeof(struct link) + (wide ? sizeof(struct sizes) : 0);
    uint64_t size = extra_words * WORD_SIZE + node_size;
    char *block = size <= SIZE_MAX ? room(context, size) : NULL;
    if (block == NULL) {
        return NULL;
    }

    memset(block, 0, extra_words * WORD_SIZE + sizeof(struct skipnode));
    struct skipnode *node = (struct skipnode *)(block + extra_words * WORD_SIZE);
    node->link_count = link_count;
    if (wide) {
        node->member_size = WIDE;
        *(struct sizes *)after_links(node) = (struct sizes){member_size, extra_words};
    } else {
        node->member_size = member_size;
        node->extra_words = extra_words;
    }
    if (member_size > 0) {
        memcpy(skipnode_member(node, &member_size), member, member_size);
    }
    char *own = skipnode_member(node, &member_size);
    memset(own + member_size, 0, note_size);
    return node;
}

static void *from_malloc(void *unused, size_t size)
{
    (void)unused;
    return malloc(size);
}

struct skipnode *skipnode_new_in(skipnode_room_fn *room, void *context, const void *member,
                                 size_t member_size, size_t extra_size, uint64_t random)
{
    return make_node(member, member_size, extra_size, 0, random, room, context);
}

struct skipnode *skipnode_new(const void *member, size_t member_size, size_t extra_size,
                              uint64_t random)
{
    return make_node(member, member_size, extra_size, 0, random, from_malloc, NULL);
}

struct skipnode *skipnode_new_with_note(const void *member, size_t member_size, uint8_t note_size,
                                        uint64_t random)
{
    return make_node(member, member_size, 0, note_size, random, from_malloc, NULL);
}

void skipnode_free(struct skipnode *node)
{
    if (node != NULL) {
        free(skipnode_extra(node));
    }
}

char *skipnode_member(const struct skipnode *node, size_t *size)
{
    if (node->member_size != WIDE) {
        *size = node->member_size;
        return after_links(node);
    }
    *size = ((struct sizes *)after_links(node))->member_size;
    return after_links(node) + sizeof(struct sizes);
}

void *skipnode_extra(const struct skipnode *node)
{
    size_t words = node->member_size != WIDE ? node->extra_words
                                             : ((struct sizes *)after_links(node))->extra_words;
    return (char *)node - words * WORD_SIZE;
}

double skipnode_score(const struct skipnode *node)
{
    return node->score;
}

struct skipnode *skipnode_next(const struct skipnode *node)
{
    return node->next;
}

struct skipnode *skipnode_prev(const struct skipnode *node)
{
    return node->prev;
}

int skipnode_compare(const struct skipnode *node, double score, const void *member, size_t size)
{
    if (node->score != score) {
        return node->score < score ? -1 : 1;
    }
    size_t own_size;
    const char *own = skipnode_member(node, &own_size);
    return order_members(own, own_size, member, size);
}

static struct key key_of(const struct skipnode *node, double score)
{
    struct key key = {.score = score};
    key.member = skipnode_member(node, &key.member_size);
    return key;
}

static inline bool precedes(const struct skipnode *node, const struct key *key)
{
    if (node->score != key->score) {
        return node->score < key->score;
    }
    return key->after_ties || skipnode_compare(node, key->score, key->member, key->member_size) < 0;
}

/* Finds the place after the nodes that sort before the key. */
static void find_key(const struct skiplist *list, const struct key *key, struct path *path)
{
    struct skipnode *node = list->head;
    const struct skipnode *bound = NULL; /* Known not to precede the key. */
    uint32_t position = 0;
    int level = list->height;
    do {
        level--;
        struct skipnode *next;
        while ((next = target_of(node, level)) != bound) {
            /* Should `next` be too far, the level below is on its way from memory already. */
            __builtin_prefetch(level > 0 ? target_of(node, level - 1) : next);
            if (!precedes(next, key)) {
                break;
            }
            position += span_of(node, level);
            node = next;
        }
        bound = next;
        path->nodes[level] = node;
        path->positions[level] = position;
    } while (level > 0);
}

/* Finds the place after `rank` nodes, with no comparison. For rank 0 it reads only the head. */
static void find_rank(const struct skiplist *list, uint32_t rank, struct path *path)
{
    struct skipnode *node = list->head;
    uint32_t position = 0;
    int level = list->height;
    do {
        level--;
        while (span_of(node, level) <= rank - position) {
            position += span_of(node, level);
            node = target_of(node, level);
        }
        path->nodes[level] = node;
        path->positions[level] = position;
    } while (level > 0);
}

struct skiplist *skiplist_new(void)
{
    struct skipnode *head = skipnode_new(NULL, 0, sizeof(struct skiplist), UINT64_MAX);
    if (head == NULL) {
        return NULL;
    }
    struct skiplist *list = skipnode_extra(head);
    *list = (struct skiplist){.head = head, .height = 1};
    return list;
}

void skiplist_free(struct skiplist *list)
{
    struct skipnode *node = list != NULL ? list->head : NULL;
    while (node != NULL) {
        struct skipnode *next = node->next;
        skipnode_free(node);
        node = next;
    }
}

void skiplist_free_alone(struct skiplist *list)
{
    skipnode_free(list != NULL ? list->head : NULL);
}

/* Gives the node its `prev`. NULL stands past the last node. */
static void set_prev(struct skiplist *list, struct skipnode *node, struct skipnode *prev)
{
    if (node != NULL) {
        node->prev = prev;
    } else {
        list->last = prev;
    }
}

static void insert_after(struct skiplist *list, struct skipnode *before, struct skipnode *node)
{
    node->prev = before != list->head ? before : NULL;
    node->next = before->next;
    before->next = node;
    set_prev(list, node->next, node);
    list->count++;
}

static void take_out(struct skiplist *list, struct skipnode *node)
{
    (node->prev != NULL ? node->prev : list->head)->next = node->next;
    set_prev(list, node->next, node->prev);
    node->prev = NULL;
    node->next = NULL;
    list->count--;
}

/* It reads the path's positions only on the node's own levels, and only their differences. */
static void link_at(struct skiplist *list, const struct path *path, struct skipnode *node)
{
    for (int level = 1; level < list->height; level++) {
        struct link *over = link_of(path->nodes[level], level);
        if (level < height_of(node)) {
            uint32_t passed = path->positions[0] - path->positions[level];
            *link_of(node, level) = (struct link){over->span - passed, over->target};
            *over = (struct link){passed + 1, node};
        } else {
            over->span++;
        }
    }
    insert_after(list, path->nodes[0], node);
}

void skiplist_link(struct skiplist *list, struct skipnode *node, double score)
{
    assert(!isnan(score));
    assert(list->count < SKIPLIST_MAX_COUNT);
    node->score = score;
    if (list->unordered) {
        insert_after(list, list->last != NULL ? list->last : list->head, node);
        return;
    }
    for (; list->height < height_of(node); list->height++) {
        *link_of(list->head, list->height) = (struct link){list->count + 1, NULL};
    }

    struct key key = key_of(node, score);
    struct path path;
    if (list->last == NULL || precedes(list->last, &key)) {
        find_rank(list, list->count, &path);
    } else {
        find_key(list, &key, &path);
    }
    link_at(list, &path, node);
}

void skiplist_unlink(struct skiplist *list, struct skipnode *node)
{
    if (list->unordered) {
        take_out(list, node);
        return;
    }
    struct path path;
    if (node->prev == NULL) {
        find_rank(list, 0, &path);
    } else {
        struct key key = key_of(node, node->score);
        find_key(list, &key, &path);
    }
    assert(path.nodes[0]->next == node);

    for (int level = 1; level < list->height; level++) {
        struct link *over = link_of(path.nodes[level], level);
        over->span--;
        if (over->target == node) {
            over->target = target_of(node, level);
            over->span += span_of(node, level);
        }
    }
    while (list->height > 1 && target_of(list->head, list->height - 1) == NULL) {
        list->height--;
    }
    take_out(list, node);
}

void skiplist_move(struct skiplist *list, struct skipnode *node, double score)
{
    assert(!isnan(score));
    struct key key = key_of(node, score);
    bool stays = score < node->score ? node->prev == NULL || precedes(node->prev, &key)
                                     : node->next == NULL || !precedes(node->next, &key);
    if (stays) {
        node->score = score;
    } else {
        skiplist_unlink(list, node);
        skiplist_link(list, node, score);
    }
}

void skiplist_suspend_order(struct skiplist *list)
{
    list->unordered = true;
}

/* A number that sorts as the score does. */
static uint64_t word_of_score(double score)
{
    uint64_t bits;
    score = score == 0 ? 0 : score; /* Without its sign. */
    memcpy(&bits, &score, sizeof bits);
    return bits >> 63 != 0 ? ~bits : bits | UINT64_C(1) << 63;
}

static bool word_of_member(const void *node, size_t depth, uint64_t *word)
{
    size_t size;
    const char *member = skipnode_member(node, &size);
    if (depth > sort_word_count(size)) {
        return false;
    }
    *word = sort_word_of_bytes(member, size, depth - 1);
    return true;
}

/* Fills an empty list with nodes that are in order. */
static void link_sorted(struct skiplist *list, const struct sort_cell *cells, uint32_t count)
{
    enum {
        AHEAD = 16
    };
    struct path ends = {{0}};
    for (int level = 0; level < SKIPLIST_MAX_HEIGHT; level++) {
        ends.nodes[level] = list->head;
    }
    for (uint32_t i = 0; i < count; i++) {
        const struct skipnode *ahead = cells[count - i > AHEAD ? i + AHEAD : i].item;
        __builtin_prefetch(ahead);
        __builtin_prefetch(link_of(ahead, 2));
        struct skipnode *node = cells[i].item;
        for (int level = 1; level < height_of(node); level++) {
            *link_of(ends.nodes[level], level) = (struct link){i + 1 - ends.positions[level], node};
            ends.nodes[level] = node;
            ends.positions[level] = i + 1;
        }
        list->height = height_of(node) > list->height ? height_of(node) : list->height;
        insert_after(list, list->last != NULL ? list->last : list->head, node);
    }
    for (int level = 1; level < list->height; level++) {
        *link_of(ends.nodes[level], level) = (struct link){count + 1 - ends.positions[level], NULL};
    }
}

void skiplist_restore_order(struct skiplist *list)
{
    struct sort_cell *cells = list->count > 0 ? sort_cells_new(list->count) : NULL;
    struct skipnode *node = list->head->next;
    *list = (struct skiplist){.head = list->head, .height = 1};
    list->head->next = NULL;
    uint32_t count = 0;
    for (struct skipnode *next; node != NULL; node = next) {
        next = node->next;
        if (cells != NULL) {
            cells[count++] = (struct sort_cell){word_of_score(node->score), node};
        } else {
            skiplist_link(list, node, node->score);
        }
    }
    if (cells != NULL) {
        sort_cells(cells, count, word_of_member);
        link_sorted(list, cells, count);
    }
    free(cells);
}

void skiplist_make_plan(const struct skiplist *list, struct skiplist_plan *plan)
{
    assert(plan->count <= SKIPLIST_PLAN_MAX && !list->unordered);
    plan->list = list;
    plan->height = list->height;
    struct search {
        struct skipnode *nodes[2]; /* Where it is, and what is next on its level. */
        int level;
        int number;
    } searches[SKIPLIST_PLAN_MAX];
    size_t going = plan->count;
    for (size_t i = 0; i < going; i++) {
        searches[i] = (struct search){
            {list->head, target_of(list->head, list->height - 1)}, list->height - 1, (int)i};
    }
    while (going > 0) {
        for (struct search *search = searches; search < searches + going; search++) {
            /* No branch depends on this, since a wrong guess would hold up the other searches. */
            const struct skipnode *next = search->nodes[1];
            bool passes = next != NULL && next->score < plan->scores[search->number];
            struct skipnode *node = search->nodes[0] = search->nodes[passes];
            plan->before[search->number][search->level] = node;
            search->level -= !passes;
            if (search->level < 0) {
                *search = searches[--going];
            } else if ((next = search->nodes[1] = target_of(node, search->level)) != NULL) {
                __builtin_prefetch(next);
                __builtin_prefetch(link_of(next, search->level + 1));
            }
        }
    }
}

/* Takes the path's nodes from the plan. False if it lacks the key, or a node has come between. */
static bool find_planned(const struct skiplist *list, const struct skiplist_plan *plan,
                         const struct key *key, struct path *path)
{
    size_t i = plan->list == list && plan->height == list->height ? 0 : plan->count;
    while (i < plan->count && plan->scores[i] != key->score) {
        i++;
    }
    if (i == plan->count) {
        return false;
    }
    memcpy(path->nodes, plan->before[i], sizeof path->nodes);
    for (int level = 0; level < list->height; level++) {
        const struct skipnode *next = target_of(path->nodes[level], level);
        if (next != NULL && precedes(next, key)) {
            return false;
        }
    }
    return true;
}

/* Gives the path's lowest levels their positions, from the highest of them. */
static void measure_path(struct path *path, int height)
{
    uint32_t position = path->positions[height - 1] = 0;
    for (int level = height - 2; level >= 0; level--) {
        for (const struct skipnode *node = path->nodes[level + 1]; node != path->nodes[level];
             node = target_of(node, level)) {
            position += span_of(node, level);
        }
        path->positions[level] = position;
    }
}

void skiplist_link_planned(struct skiplist *list, struct skipnode *node, double score,
                           const struct skiplist_plan *plan)
{
    struct key key = key_of(node, score);
    struct path path;
    if (height_of(node) > list->height || !find_planned(list, plan, &key, &path)) {
        skiplist_link(list, node, score);
        return;
    }
    assert(list->count < SKIPLIST_MAX_COUNT);
    node->score = score;
    measure_path(&path, height_of(node));
    link_at(list, &path, node);
}

size_t skiplist_count(const struct skiplist *list)
{
    return list->count;
}

struct skipnode *skiplist_first(const struct skiplist *list)
{
    return list->head->next;
}

struct skipnode *skiplist_last(const struct skiplist *list)
{
    return list->last;
}

struct skipnode *skiplist_at(const struct skiplist *list, size_t rank)
{
    if (rank >= list->count) {
        return NULL;
    }
    struct path path;
    find_rank(list, rank, &path);
    return path.nodes[0]->next;
}

struct skipnode *skiplist_seek(const struct skiplist *list, double score, const void *member,
                               size_t member_size, size_t *rank)
{
    struct path path;
    find_key(list, &(struct key){score, member, member_size, false}, &path);
    if (rank != NULL) {
        *rank = path.positions[0];
    }
    return path.nodes[0]->next;
}

size_t skiplist_count_below(const struct skiplist *list, double score, bool or_equal)
{
    struct path path;
    find_key(list, &(struct key){.score = score, .after_ties = or_equal}, &path);
    return path.positions[0];
}

size_t skiplist_count_before(const struct skiplist *list, const void *member, size_t size,
                             bool or_equal)
{
    const struct skipnode *node = list->head;
    size_t count = 0;
    for (int level = list->height - 1; level >= 0; level--) {
        for (const struct skipnode *next;
             (next = target_of(node, level)) != NULL &&
             skipnode_compare(next, next->score, member, size) < or_equal;
             node = next) {
            count += span_of(node, level);
        }
    }
    return count;
}
