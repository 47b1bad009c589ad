/*
 * A hash table of pointers to entries that hold their own keys. The hash is keyed, and the table
 * grows and shrinks a small part at a time, so neither its size nor chosen keys make a call slow.
 */
#ifndef ZSET_HASHTABLE_H
#define ZSET_HASHTABLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct hashtable;

/* Returns the key inside an entry. It must not change while the entry is in a table. */
typedef const void *hashtable_key_fn(const void *entry, size_t *size);
typedef void hashtable_visit_fn(void *context, void *entry);

/* The seed should be random and secret. NULL when out of memory. */
struct hashtable *hashtable_new(hashtable_key_fn *key, const uint64_t seed[2]);

/* Calls release, unless it is NULL, on each entry. Accepts a NULL table. */
void hashtable_free(struct hashtable *table, void (*release)(void *entry));

size_t hashtable_count(const struct hashtable *table);
void *hashtable_find(const struct hashtable *table, const void *key, size_t size);

/*
 * For a caller that works on many keys. Warming starts to bring into the cache what searches for
 * them will read, so that their waits for memory overlap.
 */
uint64_t hashtable_hash(const struct hashtable *table, const void *key, size_t size);
void hashtable_warm(const struct hashtable *table, const uint64_t *hashes, size_t count);
void *hashtable_find_hashed(const struct hashtable *table, uint64_t hash, const void *key,
                            size_t size);
bool hashtable_add_hashed(struct hashtable *table, uint64_t hash, void *entry);

/* Thirty bits of a hash that serve as random ones, such as for the height of its entry's node. */
static inline uint64_t hashtable_spare_bits(uint64_t hash)
{
    return hash >> 26 & 0x3fffffff;
}

/*
 * For loading, since these take long. The first grows the table ahead of so many entries, so that
 * they are not hashed again. The second shrinks it to what it has.
 */
void hashtable_expect(struct hashtable *table, size_t count);
void hashtable_fit(struct hashtable *table);

/* No entry has this one's key. False, with nothing changed, when out of memory. */
bool hashtable_add(struct hashtable *table, void *entry);

/* Puts the entry in place of the one that has its key, and returns that one. Cannot fail. */
void *hashtable_replace(struct hashtable *table, void *entry);

/* Returns the entry that had the key, or NULL. Cannot fail. */
void *hashtable_remove(struct hashtable *table, const void *key, size_t size);

/*
 * Visits the next few entries (32 at most, but for a freak of hashing) and returns the cursor to
 * go on from. Start at 0; 0 comes back at the end. However the table changes between calls, a key
 * that stays in it is visited exactly once, and no key twice. `visit` must not change the table.
 */
uint64_t hashtable_scan(const struct hashtable *table, uint64_t cursor, hashtable_visit_fn *visit,
                        void *context);

#endif
