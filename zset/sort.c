#define _DEFAULT_SOURCE 1 /* NOLINT(bugprone-reserved-identifier): for madvise. */
#include "zset/sort.h"

#include <stdlib.h>
#include <sys/mman.h>

enum {
    DIGITS = 256,
    FEW = 48, /* So few are sorted sooner by insertion. */
    WORD_BYTES = 7,
    AHEAD = 16,
    HUGE_PAGE_SIZE = 2 << 20
};

/* Many take huge pages if the system gives any, since they are soon gone and are read at random. */
struct sort_cell *sort_cells_new(size_t count)
{
    size_t size = count * sizeof(struct sort_cell);
    char *block = malloc(size);
#ifdef MADV_HUGEPAGE
    if (block != NULL && size / HUGE_PAGE_SIZE >= 4) {
        size_t lead = -(uintptr_t)block % HUGE_PAGE_SIZE;
        madvise(block + lead, (size - lead) / HUGE_PAGE_SIZE * HUGE_PAGE_SIZE, MADV_HUGEPAGE);
    }
#endif
    return (struct sort_cell *)block;
}

size_t sort_word_count(size_t size)
{
    return size / WORD_BYTES + 1;
}

/* Seven bytes, and then how many of them there are, which puts a prefix first. */
uint64_t sort_word_of_bytes(const void *bytes, size_t size, size_t index)
{
    size_t start = index * WORD_BYTES;
    size_t count = size - start < WORD_BYTES ? size - start : WORD_BYTES;
    uint64_t word = count;
    for (size_t i = 0; i < count; i++) {
        word |= (uint64_t)((const unsigned char *)bytes)[start + i] << 8 * (WORD_BYTES - i);
    }
    return word;
}

static void insert_each(struct sort_cell *cells, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        struct sort_cell cell = cells[i];
        size_t at = i;
        for (; at > 0 && cells[at - 1].word > cell.word; at--) {
            cells[at] = cells[at - 1];
        }
        cells[at] = cell;
    }
}

/* Moves the cells into the order of one digit, and gives where each digit's cells end. */
static void spread(struct sort_cell *cells, size_t count, uint64_t least, int shift,
                   size_t ends[DIGITS])
{
    size_t next[DIGITS] = {0};
    for (size_t i = 0; i < count; i++) {
        next[(cells[i].word - least) >> shift]++;
    }
    for (size_t digit = 0, start = 0; digit < DIGITS; digit++) {
        ends[digit] = start + next[digit];
        next[digit] = start;
        start = ends[digit];
    }
    /* Each swap puts one cell in its place. No swap waits for the last one's result. */
    for (bool unplaced = true; unplaced;) {
        unplaced = false;
        for (size_t digit = 0; digit < DIGITS; digit++) {
            for (size_t i = next[digit], end = ends[digit]; i < end; i++) {
                struct sort_cell cell = cells[i];
                size_t to = next[(cell.word - least) >> shift]++;
                cells[i] = cells[to];
                cells[to] = cell;
            }
            unplaced |= next[digit] < ends[digit];
        }
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): each level takes eight of the 64 bits. */
static void sort_words(struct sort_cell *cells, size_t count)
{
    if (count <= FEW) {
        insert_each(cells, count);
        return;
    }
    uint64_t least = UINT64_MAX;
    uint64_t most = 0;
    for (size_t i = 0; i < count; i++) {
        least = cells[i].word < least ? cells[i].word : least;
        most = cells[i].word > most ? cells[i].word : most;
    }
    if (least == most) {
        return;
    }
    int shift = most - least < DIGITS ? 0 : 56 - __builtin_clzll(most - least);
    size_t ends[DIGITS];
    spread(cells, count, least, shift, ends);
    for (size_t digit = 0, start = 0; shift > 0 && digit < DIGITS; start = ends[digit++]) {
        sort_words(cells + start, ends[digit] - start);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): it goes as deep as the longest series that two items share. */
static void sort_from(struct sort_cell *cells, size_t count, sort_word_fn *word_at, size_t depth)
{
    sort_words(cells, count);
    for (size_t start = 0, end = 1; start < count; start = end++) {
        while (end < count && cells[end].word == cells[start].word) {
            end++;
        }
        bool goes_on = end - start > 1;
        for (size_t i = start; goes_on && i < end; i++) {
            __builtin_prefetch(cells[i + AHEAD < count ? i + AHEAD : i].item);
            goes_on = word_at(cells[i].item, depth, &cells[i].word);
        }
        if (goes_on) {
            sort_from(cells + start, end - start, word_at, depth + 1);
        }
    }
}

void sort_cells(struct sort_cell *cells, size_t count, sort_word_fn *word_at)
{
    sort_from(cells, count, word_at, 1);
}
