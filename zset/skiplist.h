/*
 * A skip list with spans, ordered by score and then by member bytes.
 *
 * Nodes are made apart from any list and carry bytes of the caller's own. Linking and unlinking
 * never allocate, so a node moves between lists, or to another score, without a way to fail.
 */
#ifndef ZSET_SKIPLIST_H
#define ZSET_SKIPLIST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Spans are 32 bits wide. Linking one node more than this is the caller's mistake. */
#define SKIPLIST_MAX_COUNT (UINT32_MAX - 1)

struct skiplist;
struct skipnode;

/*
 * Makes an unlinked node with a copy of the member and extra_size zeroed bytes, aligned to 8.
 * The node's height is drawn from the low 30 bits of `random`. NULL when out of memory, or when a
 * size does not fit in 32 bits.
 */
struct skipnode *skipnode_new(const void *member, size_t member_size, size_t extra_size,
                              uint64_t random);

/* The same, with zeroed bytes right after the member instead, which need no alignment. */
struct skipnode *skipnode_new_with_note(const void *member, size_t member_size, uint8_t note_size,
                                        uint64_t random);
void skipnode_free(struct skipnode *node); /* It must be unlinked. Accepts NULL. */

/* As skipnode_new, in the caller's memory of any alignment, whose start skipnode_extra gives. */
typedef void *skipnode_room_fn(void *context, size_t size);
struct skipnode *skipnode_new_in(skipnode_room_fn *room, void *context, const void *member,
                                 size_t member_size, size_t extra_size, uint64_t random);

/* The member's bytes may be rewritten while the node is unlinked. */
char *skipnode_member(const struct skipnode *node, size_t *size);
void *skipnode_extra(const struct skipnode *node);
double skipnode_score(const struct skipnode *node); /* The score it was last linked with. */
struct skipnode *skipnode_next(const struct skipnode *node); /* NULL after the last. */
struct skipnode *skipnode_prev(const struct skipnode *node); /* NULL before the first. */

/* Negative, zero or positive as the node sorts before, at or after the score and member. */
int skipnode_compare(const struct skipnode *node, double score, const void *member, size_t size);

struct skiplist *skiplist_new(void);             /* NULL when out of memory. */
void skiplist_free(struct skiplist *list);       /* Frees the linked nodes too. Accepts NULL. */
void skiplist_free_alone(struct skiplist *list); /* Leaves its nodes. Accepts NULL. */

/* The score is not NaN, and no linked node has both this score and this member. */
void skiplist_link(struct skiplist *list, struct skipnode *node, double score);
void skiplist_unlink(struct skiplist *list, struct skipnode *node);

/* As unlinking and linking again, but with no search when the node keeps its place. */
void skiplist_move(struct skiplist *list, struct skipnode *node, double score);

/*
 * For loading. In between these, the list may only be linked to, unlinked from, counted and freed,
 * with no search. The second then sorts it, which is only slower when out of memory.
 */
void skiplist_suspend_order(struct skiplist *list);
void skiplist_restore_order(struct skiplist *list);

enum {
    /* Each level has a quarter of the nodes below, so this serves 4^16. */
    SKIPLIST_MAX_HEIGHT = 16,
    SKIPLIST_PLAN_MAX = 32
};

/* Where some nodes will be linked. It must be emptied when any node leaves the list. */
struct skiplist_plan {
    size_t count;
    double scores[SKIPLIST_PLAN_MAX];

    const struct skiplist *list;
    int height;
    struct skipnode *before[SKIPLIST_PLAN_MAX][SKIPLIST_MAX_HEIGHT];
};

/*
 * Fills in a plan that has its count and scores. The searches take a step each in turn, so that
 * their waits for memory overlap.
 */
void skiplist_make_plan(const struct skiplist *list, struct skiplist_plan *plan);

/* As skiplist_link, and sooner if the plan has this list and score. */
void skiplist_link_planned(struct skiplist *list, struct skipnode *node, double score,
                           const struct skiplist_plan *plan);

size_t skiplist_count(const struct skiplist *list);
struct skipnode *skiplist_first(const struct skiplist *list);           /* NULL when empty. */
struct skipnode *skiplist_last(const struct skiplist *list);            /* NULL when empty. */
struct skipnode *skiplist_at(const struct skiplist *list, size_t rank); /* NULL past the end. */

/*
 * The first node that does not sort before the score and member, or NULL. Unless NULL, *rank
 * receives the number of nodes that do.
 */
struct skipnode *skiplist_seek(const struct skiplist *list, double score, const void *member,
                               size_t member_size, size_t *rank);

/* The number of nodes with a lower score, and with `or_equal` also of those with this one. */
size_t skiplist_count_below(const struct skiplist *list, double score, bool or_equal);

/* The same by members alone, for a list that has them in the order of their bytes. */
size_t skiplist_count_before(const struct skiplist *list, const void *member, size_t size,
                             bool or_equal);

#endif
