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

struct skipnode {
    struct skipnode *prev;
    struct skipnode *next;
    double score;
    uint8_t link_count : 4;
    uint8_t extra_words : 4;
    uint8_t member_size;
    char tail[];
};

struct __attribute__((packed, may_alias)) link {
    struct skipnode *target;
    uint32_t span;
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

static struct link *link_of(const struct skipnode *node, int level)
{
    return (struct link *)node->tail + (level - 1);
}

static char *after_links(const struct skipnode *node)
{
    return (char *)link_of(node, height_of(node));
}

static struct skipnode *target_of(const struct skipnode *node, int level)
{
    return level == 0 ? node->next : link_of(node, level)->target;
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
    uint64_t node_size = (uint64_t)member_size + note_size + offsetof(struct skipnode, tail) +
                         link_count * sizeof(struct link) + (wide ? sizeof(struct sizes) : 0);
    if (node_size < sizeof(struct skipnode)) {
        node_size = sizeof(struct skipnode);
    }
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

static void insert_after(struct skiplist *list, struct skipnode *before, struct skipnode *node)
{
    node->prev = before != list->head ? before : NULL;
    node->next = before->next;
    before->next = node;
    *(node->next != NULL ? &node->next->prev : &list->last) = node;
    list->count++;
}

static void take_out(struct skiplist *list, struct skipnode *node)
{
    (node->prev != NULL ? node->prev : list->head)->next = node->next;
    *(node->next != NULL ? &node->next->prev : &list->last) = node->prev;
    node->prev = NULL;
    node->next = NULL;
    list->count--;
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
        *link_of(list->head, list->height) = (struct link){NULL, list->count + 1};
    }

    struct key key = key_of(node, score);
    struct path path;
    if (list->last == NULL || precedes(list->last, &key)) {
        find_rank(list, list->count, &path);
    } else {
        find_key(list, &key, &path);
    }

    for (int level = 1; level < list->height; level++) {
        struct link *over = link_of(path.nodes[level], level);
        if (level < height_of(node)) {
            uint32_t passed = path.positions[0] - path.positions[level];
            *link_of(node, level) = (struct link){over->target, over->span - passed};
            *over = (struct link){node, passed + 1};
        } else {
            over->span++;
        }
    }
    insert_after(list, path.nodes[0], node);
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
        __builtin_prefetch(ahead->tail);
        struct skipnode *node = cells[i].item;
        for (int level = 1; level < height_of(node); level++) {
            *link_of(ends.nodes[level], level) = (struct link){node, i + 1 - ends.positions[level]};
            ends.nodes[level] = node;
            ends.positions[level] = i + 1;
        }
        list->height = height_of(node) > list->height ? height_of(node) : list->height;
        insert_after(list, list->last != NULL ? list->last : list->head, node);
    }
    for (int level = 1; level < list->height; level++) {
        *link_of(ends.nodes[level], level) = (struct link){NULL, count + 1 - ends.positions[level]};
    }
}

void skiplist_restore_order(struct skiplist *list)
{
    struct sort_cell *cells = list->count > 0 ? malloc(list->count * sizeof *cells) : NULL;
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
        struct skipnode *node;
        struct skipnode *next;
        int level;
        int number;
    } searches[SKIPLIST_PLAN_MAX];
    size_t going = plan->count;
    for (size_t i = 0; i < going; i++) {
        searches[i] = (struct search){list->head, target_of(list->head, list->height - 1),
                                      list->height - 1, (int)i};
    }
    while (going > 0) {
        for (struct search *search = searches; search < searches + going; search++) {
            bool passes =
                search->next != NULL && search->next->score < plan->scores[search->number];
            search->node = passes ? search->next : search->node;
            plan->before[search->number][search->level] = search->node;
            search->level -= !passes;
            if (search->level < 0) {
                *search = searches[--going];
            } else if ((search->next = target_of(search->node, search->level)) != NULL) {
                __builtin_prefetch(&search->next->score);
                __builtin_prefetch(search->level > 0
                                       ? (const void *)link_of(search->next, search->level)
                                       : &search->next->next);
            }
        }
    }
}

/* Whether the node still belongs right after these, on every level. */
static bool fits_after(const struct skiplist *list, struct skipnode *const *before,
                       const struct key *key)
{
    for (int level = 0; level < list->height; level++) {
        const struct skipnode *next = target_of(before[level], level);
        if (next != NULL && precedes(next, key)) {
            return false;
        }
    }
    return true;
}

/* A plan has no positions, which only a node with links of its own needs. */
void skiplist_link_planned(struct skiplist *list, struct skipnode *node, double score,
                           const struct skiplist_plan *plan)
{
    size_t i = plan->list == list && plan->height == list->height && height_of(node) == 1
                   ? 0
                   : plan->count;
    while (i < plan->count && plan->scores[i] != score) {
        i++;
    }
    struct key key = key_of(node, score);
    if (i == plan->count || !fits_after(list, plan->before[i], &key)) {
        skiplist_link(list, node, score);
        return;
    }
    assert(list->count < SKIPLIST_MAX_COUNT);
    node->score = score;
    for (int level = 1; level < list->height; level++) {
        link_of(plan->before[i][level], level)->span++;
    }
    insert_after(list, plan->before[i][0], node);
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
