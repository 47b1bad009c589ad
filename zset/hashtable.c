/*
 * Linear hashing: the table grows by splitting one bucket, in turn, and shrinks by undoing the
 * latest split. A bucket is a dense array that is sized to its entries, so memory stays near 11
 * bytes an entry at every count, and a key is hashed again only when its bucket splits.
 *
 * The low bits of a hash choose the bucket. Its top byte is kept as a tag, which spares a search
 * nearly all visits to other entries.
 */
#include "zset/hashtable.h"

#include "zset/order.h"
#include "zset/siphash.h"

#include <assert.h>
#include <stdlib.h>

enum {
    SPLIT_LOAD = 40, /* Entries per bucket, on average. */
    MERGE_LOAD = 30,
    CAPACITY_STEP = 8, /* It also aligns the pointers that follow the tags. */
    CACHE_LINE = 64,
    WARM_BYTES = 384, /* Of a bucket with SPLIT_LOAD entries. */
    WARM_ENTRIES = 32,
    SCAN_BATCH = 32,
    UNHASHED_MAX = 4, /* So few are compared sooner than a key is hashed. */
};

struct bucket {
    uint32_t count;
    uint32_t capacity;
    uint8_t tags[]; /* `capacity` of them, and then as many entry pointers. */
};

struct hashtable {
    struct bucket **buckets; /* An empty one may be NULL. */
    size_t bucket_count;
    size_t mask; /* The least 2^n - 1 that covers every bucket's index. */
    size_t count;
    uint64_t seed[2];
    hashtable_key_fn *key;
    size_t directory_capacity;
};

static void **bucket_entries(const struct bucket *bucket)
{
    return (void **)(bucket->tags + bucket->capacity);
}

static size_t bucket_size(const struct bucket *bucket)
{
    return bucket != NULL ? bucket->count : 0;
}

static void bucket_push(struct bucket *bucket, uint8_t tag, void *entry)
{
    bucket->tags[bucket->count] = tag;
    bucket_entries(bucket)[bucket->count++] = entry;
}

/* The last entry takes the place of the one dropped. */
static void bucket_drop(struct bucket *bucket, size_t index)
{
    bucket->count--;
    bucket->tags[index] = bucket->tags[bucket->count];
    bucket_entries(bucket)[index] = bucket_entries(bucket)[bucket->count];
}

/* Moves the entries of `from`, which may be NULL, and frees it. */
static void bucket_absorb(struct bucket *bucket, struct bucket *from)
{
    if (from != NULL) {
        memcpy(bucket->tags + bucket->count, from->tags, from->count);
        memcpy(bucket_entries(bucket) + bucket->count, bucket_entries(from),
               from->count * sizeof(void *));
        bucket->count += from->count;
        free(from);
    }
}

/* Gives the bucket the least capacity that holds `count`. False when out of memory. */
static bool bucket_fit(struct bucket **bucket, size_t count)
{
    size_t capacity = (count + CAPACITY_STEP - 1) / CAPACITY_STEP * CAPACITY_STEP;
    if (*bucket != NULL && (*bucket)->capacity == capacity) {
        return true;
    }
    struct bucket *fitted = malloc(sizeof *fitted + capacity * (1 + sizeof(void *)));
    if (fitted == NULL) {
        return false;
    }
    fitted->count = 0;
    fitted->capacity = capacity;
    bucket_absorb(fitted, *bucket);
    *bucket = fitted;
    return true;
}

/* Gives memory back if at least `spare` slots are unused. Without memory the bucket stays. */
static void bucket_trim(struct bucket **bucket, size_t spare)
{
    if ((*bucket)->count == 0) {
        free(*bucket);
        *bucket = NULL;
    } else if ((*bucket)->capacity - (*bucket)->count >= spare) {
        bucket_fit(bucket, (*bucket)->count);
    }
}

static uint8_t tag_of(uint64_t hash)
{
    return hash >> 56;
}

static uint64_t hash_entry(const struct hashtable *table, const void *entry)
{
    size_t size;
    const void *key = table->key(entry, &size);
    return siphash(table->seed, key, size);
}

/* The bits that choose this hash's bucket: one fewer while that bucket waits for its split. */
static size_t mask_for(const struct hashtable *table, uint64_t hash)
{
    return (hash & table->mask) < table->bucket_count ? table->mask : table->mask >> 1;
}

static struct bucket **bucket_for(const struct hashtable *table, uint64_t hash)
{
    return &table->buckets[hash & mask_for(table, hash)];
}

static bool has_key(const struct hashtable *table, const void *entry, const void *key, size_t size)
{
    size_t own_size;
    const void *own = table->key(entry, &own_size);
    return own_size == size && order_members(own, size, key, size) == 0;
}

/* The slot of the entry that has the key, or NULL. */
static void **find_slot(const struct hashtable *table, uint64_t hash, const void *key, size_t size)
{
    const struct bucket *bucket = *bucket_for(table, hash);
    if (bucket == NULL) {
        return NULL;
    }
    const uint8_t *end = bucket->tags + bucket->count;
    for (const uint8_t *tag = bucket->tags; (tag = memchr(tag, tag_of(hash), end - tag)) != NULL;
         tag++) {
        void **slot = bucket_entries(bucket) + (tag - bucket->tags);
        if (has_key(table, *slot, key, size)) {
            return slot;
        }
    }
    return NULL;
}

static bool resize_directory(struct hashtable *table, size_t capacity)
{
    struct bucket **buckets = realloc(table->buckets, capacity * sizeof *buckets);
    if (buckets == NULL) {
        return false;
    }
    table->buckets = buckets;
    table->directory_capacity = capacity;
    return true;
}

/* Keys tend to follow a short header, which can put them in the next cache line. */
static void warm_keys(void *const *entries, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        __builtin_prefetch(entries[i]);
        __builtin_prefetch((const char *)entries[i] + CACHE_LINE);
    }
    __asm__ volatile(""); /* Or GCC takes this for a function without effect, and drops it. */
}

/* Moves the entries whose hash has `bit` set. */
static void divide(const struct hashtable *table, struct bucket *low, struct bucket *high,
                   size_t bit)
{
    void **entries = bucket_entries(low);
    warm_keys(entries, low->count);
    for (size_t i = low->count; i-- > 0;) {
        if (hash_entry(table, entries[i]) & bit) {
            bucket_push(high, low->tags[i], entries[i]);
            bucket_drop(low, i);
        }
    }
}

/* Without memory nothing happens: the table is a little fuller until a later call succeeds. */
static void split(struct hashtable *table)
{
    size_t index = table->bucket_count;
    if (index == table->directory_capacity && !resize_directory(table, 2 * index)) {
        return;
    }
    size_t mask = table->mask | index;
    size_t bit = mask / 2 + 1;
    struct bucket **low = &table->buckets[index - bit];
    struct bucket **high = &table->buckets[index];
    *high = NULL;
    if (*low != NULL) {
        if (!bucket_fit(high, (*low)->count)) {
            return;
        }
        divide(table, *low, *high, bit);
        bucket_trim(low, CAPACITY_STEP);
        bucket_trim(high, CAPACITY_STEP);
    }
    table->bucket_count++;
    table->mask = mask;
}

/* Undoes the latest split. Without memory nothing happens. */
static void merge(struct hashtable *table)
{
    size_t index = table->bucket_count - 1;
    size_t bit = table->mask / 2 + 1;
    struct bucket **low = &table->buckets[index - bit];
    struct bucket *high = table->buckets[index];
    if (high != NULL) {
        if (!bucket_fit(low, bucket_size(*low) + high->count)) {
            return;
        }
        bucket_absorb(*low, high);
    }
    table->bucket_count--;
    if (index == bit) {
        table->mask >>= 1;
        resize_directory(table, 2 * table->bucket_count);
    }
}

static bool is_sparse(const struct hashtable *table)
{
    return table->bucket_count > 1 && table->count < table->bucket_count * MERGE_LOAD;
}

struct hashtable *hashtable_new(hashtable_key_fn *key, const uint64_t seed[2])
{
    struct hashtable *table = malloc(sizeof *table);
    if (table == NULL) {
        return NULL;
    }
    *table = (struct hashtable){.bucket_count = 1, .seed = {seed[0], seed[1]}, .key = key};
    if (!resize_directory(table, 1)) {
        free(table);
        return NULL;
    }
    table->buckets[0] = NULL;
    return table;
}

void hashtable_free(struct hashtable *table, void (*release)(void *entry))
{
    if (table == NULL) {
        return;
    }
    for (size_t index = 0; index < table->bucket_count; index++) {
        struct bucket *bucket = table->buckets[index];
        for (size_t i = 0; release != NULL && i < bucket_size(bucket); i++) {
            release(bucket_entries(bucket)[i]);
        }
        free(bucket);
    }
    free(table->buckets);
    free(table);
}

size_t hashtable_count(const struct hashtable *table)
{
    return table->count;
}

uint64_t hashtable_hash(const struct hashtable *table, const void *key, size_t size)
{
    return siphash(table->seed, key, size);
}

/* Misses overlap only when they are close together, since each may have to walk the page tables. */
void hashtable_warm(const struct hashtable *table, const uint64_t *hashes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        __builtin_prefetch(bucket_for(table, hashes[i]));
    }
    for (size_t at = 0; at < WARM_BYTES; at += CACHE_LINE) {
        for (size_t i = 0; i < count; i++) {
            const char *bucket = (const char *)*bucket_for(table, hashes[i]);
            __builtin_prefetch(bucket != NULL ? bucket + at : bucket);
        }
    }
    void *entries[WARM_ENTRIES];
    size_t found = 0;
    for (size_t i = 0; i < count && found < WARM_ENTRIES; i++) {
        const struct bucket *bucket = *bucket_for(table, hashes[i]);
        const uint8_t *tag =
            bucket != NULL ? memchr(bucket->tags, tag_of(hashes[i]), bucket->count) : NULL;
        if (tag != NULL) {
            entries[found++] = bucket_entries(bucket)[tag - bucket->tags];
        }
    }
    warm_keys(entries, found);
}

void *hashtable_find_hashed(const struct hashtable *table, uint64_t hash, const void *key,
                            size_t size)
{
    void **slot = find_slot(table, hash, key, size);
    return slot != NULL ? *slot : NULL;
}

void hashtable_expect(struct hashtable *table, size_t count)
{
    for (size_t before = 0;
         table->bucket_count > before && count > table->bucket_count * SPLIT_LOAD;) {
        before = table->bucket_count;
        split(table);
    }
}

void hashtable_fit(struct hashtable *table)
{
    for (size_t before = SIZE_MAX; table->bucket_count < before && is_sparse(table);) {
        before = table->bucket_count;
        merge(table);
    }
}

void *hashtable_find(const struct hashtable *table, const void *key, size_t size)
{
    if (table->bucket_count == 1 && table->count <= UNHASHED_MAX) {
        for (size_t i = 0; i < table->count; i++) {
            if (has_key(table, bucket_entries(table->buckets[0])[i], key, size)) {
                return bucket_entries(table->buckets[0])[i];
            }
        }
        return NULL;
    }
    return hashtable_find_hashed(table, siphash(table->seed, key, size), key, size);
}

bool hashtable_add(struct hashtable *table, void *entry)
{
    return hashtable_add_hashed(table, hash_entry(table, entry), entry);
}

bool hashtable_add_hashed(struct hashtable *table, uint64_t hash, void *entry)
{
    struct bucket **bucket = bucket_for(table, hash);
    bool full = *bucket == NULL || (*bucket)->count == (*bucket)->capacity;
    if (full && !bucket_fit(bucket, bucket_size(*bucket) + 1)) {
        return false;
    }
    bucket_push(*bucket, tag_of(hash), entry);
    table->count++;
    if (table->count > table->bucket_count * SPLIT_LOAD) {
        split(table);
    }
    return true;
}

void *hashtable_replace(struct hashtable *table, void *entry)
{
    size_t size;
    const void *key = table->key(entry, &size);
    void **slot = find_slot(table, siphash(table->seed, key, size), key, size);
    assert(slot != NULL);
    void *replaced = *slot;
    *slot = entry;
    return replaced;
}

void *hashtable_remove(struct hashtable *table, const void *key, size_t size)
{
    uint64_t hash = siphash(table->seed, key, size);
    void **slot = find_slot(table, hash, key, size);
    if (slot == NULL) {
        return NULL;
    }
    void *entry = *slot;
    struct bucket **bucket = bucket_for(table, hash);
    bucket_drop(*bucket, slot - bucket_entries(*bucket));
    /* More than a step, so that a count that wavers does not allocate each time. */
    bucket_trim(bucket, CAPACITY_STEP + CAPACITY_STEP / 2);
    table->count--;
    if (is_sparse(table)) {
        merge(table);
    }
    return entry;
}

static uint64_t reverse_bits(uint64_t word)
{
    word = (word & 0x5555555555555555) << 1 | (word >> 1 & 0x5555555555555555);
    word = (word & 0x3333333333333333) << 2 | (word >> 2 & 0x3333333333333333);
    word = (word & 0x0f0f0f0f0f0f0f0f) << 4 | (word >> 4 & 0x0f0f0f0f0f0f0f0f);
    return __builtin_bswap64(word);
}

/* Counts the bucket's entries whose place is in [first, last], and visits them unless NULL. */
static size_t visit_places(const struct hashtable *table, const struct bucket *bucket,
                           uint64_t first, uint64_t last, hashtable_visit_fn *visit, void *context)
{
    size_t count = 0;
    for (size_t i = 0; i < bucket_size(bucket); i++) {
        void *entry = bucket_entries(bucket)[i];
        uint64_t place = reverse_bits(hash_entry(table, entry));
        if (place >= first && place <= last) {
            count++;
            if (visit != NULL) {
                visit(context, entry);
            }
        }
    }
    return count;
}

/*
 * A key's place is its hash with the bits reversed, and never changes. At any size of the table a
 * bucket holds one unbroken run of places, and the cursor is the first place not yet visited.
 */
uint64_t hashtable_scan(const struct hashtable *table, uint64_t cursor, hashtable_visit_fn *visit,
                        void *context)
{
    uint64_t hash = reverse_bits(cursor);
    const struct bucket *bucket = *bucket_for(table, hash);
    uint64_t last = cursor | ~reverse_bits(mask_for(table, hash));
    while (bucket_size(bucket) > SCAN_BATCH && last > cursor &&
           visit_places(table, bucket, cursor, last, NULL, NULL) > SCAN_BATCH) {
        last = cursor + (last - cursor) / 2;
    }
    visit_places(table, bucket, cursor, last, visit, context);
    return last + 1;
}
