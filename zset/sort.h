/* A radix sort, which looks at an item only when all that is known of it ties with another. */
#ifndef ZSET_SORT_H
#define ZSET_SORT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct sort_cell {
    uint64_t word;
    void *item;
};

/*
 * Items sort by a series of words. This gives the one at `depth`, from 1, or false if the series
 * has ended. Of two series that agree so far, both end or neither.
 */
typedef bool sort_word_fn(const void *item, size_t depth, uint64_t *word);

struct sort_cell *sort_cells_new(size_t count); /* To be freed. NULL when out of memory. */

/* The cells come with each item's first word, and leave with any. It allocates nothing. */
void sort_cells(struct sort_cell *cells, size_t count, sort_word_fn *word_at);

/* The series of words for bytes in the order of memcmp: how many there are, and each from 0. */
size_t sort_word_count(size_t size);
uint64_t sort_word_of_bytes(const void *bytes, size_t size, size_t index);

#endif
