#include "http/api/grants.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <stdlib.h>

#include "http/forms/names.h"

enum {
    GRANTS_MAX = 1000
};

/* Digests are of one length, and short enough for every request to be compared with them all. */
struct entry {
    unsigned char digest[SHA256_DIGEST_LENGTH];
    struct grant *grant;
};

const char *grant_right_name(enum right right)
{
    return right == RIGHT_READ ? "read" : right == RIGHT_WRITE ? "write" : "work";
}

size_t grant_size(const struct grant *grant)
{
    return sizeof *grant + strlen(grant->scope) + 1;
}

size_t grants_count(const struct grants *grants)
{
    return grants->entries.size / sizeof(struct entry);
}

static struct slice take_until_any(struct slice *line, const char *stops)
{
    struct slice word = {line->data, 0};
    while (word.size < line->size && strchr(stops, word.data[word.size]) == NULL) {
        word.size++;
    }
    *line = slice_trim(slice_from(*line, word.size));
    return word;
}

struct slice grants_take_word(struct slice *line)
{
    return take_until_any(line, " \t");
}

/* Takes an item of a list, and says whether a comma follows. There may be spaces around that. */
static bool take_item(struct slice *line, struct slice *item)
{
    *item = take_until_any(line, " \t,");
    bool more = line->size > 0 && line->data[0] == ',';
    *line = slice_trim(slice_from(*line, more));
    return more;
}

static const char *read_scope(struct slice *line, struct buffer *scope)
{
    for (bool more = true; more;) {
        struct slice name;
        more = take_item(line, &name);
        buffer_append(scope, name.data, name.size);
        buffer_append(scope, ",", more);
    }
    return scope->failed ? "out of memory"
           : name_check_scope(buffer_slice(scope), "", &(struct problem){0})
               ? NULL
               : "QUEUES must be " SCOPE_FORM;
}

static const char *read_rights(struct slice *line, unsigned *rights)
{
    for (bool more = true; more;) {
        struct slice name;
        more = take_item(line, &name);
        unsigned right = RIGHT_WORK;
        while (right != 0 && !slice_equal_nocase(name, slice_of(grant_right_name(right)))) {
            right >>= 1;
        }
        if (right == 0) {
            return "RIGHTS must be one or more of read, write and work, with commas between";
        }
        *rights |= right;
    }
    return NULL;
}

static const char *add(struct grants *grants, struct slice token, struct slice scope,
                       unsigned rights)
{
    if (grants_count(grants) == GRANTS_MAX) {
        return "there can be 1000 scoped tokens at most";
    }
    if (grants_find(grants, token) != NULL) {
        return "an earlier line has the same token; list all its queues on one line";
    }
    struct entry entry = {.grant = calloc(1, sizeof *entry.grant + scope.size + 1)};
    if (entry.grant == NULL || buffer_reserve(&grants->entries, sizeof entry) == NULL ||
        SHA256((const unsigned char *)token.data, token.size, entry.digest) == NULL) {
        free(entry.grant);
        return "out of memory";
    }
    entry.grant->rights = rights;
    slice_keep(entry.grant->scope, scope.size, scope);
    buffer_append(&grants->entries, &entry, sizeof entry);
    return NULL;
}

const char *grants_add(struct grants *grants, struct slice token, struct slice line)
{
    static const char form[] =
        "it must be TOKEN QUEUES RIGHTS with spaces between, as in: TOKEN mail,shop-* read,write";
    line = slice_trim(slice_take_until(&line, '#'));
    struct buffer scope = {0};
    unsigned rights = 0;
    const char *fault = line.size > 0 ? read_scope(&line, &scope) : form;
    if (fault == NULL) {
        fault = line.size > 0 ? read_rights(&line, &rights) : form;
    }
    if (fault == NULL) {
        fault = line.size > 0 ? form : add(grants, token, buffer_slice(&scope), rights);
    }
    buffer_free(&scope);
    return fault;
}

const struct grant *grants_find(const struct grants *grants, struct slice token)
{
    unsigned char digest[SHA256_DIGEST_LENGTH];
    const struct entry *entries = (const struct entry *)grants->entries.data;
    size_t count = grants_count(grants);
    if (count == 0 || SHA256((const unsigned char *)token.data, token.size, digest) == NULL) {
        return NULL;
    }
    size_t found = 0; /* Its index, plus one. */
    for (size_t i = 0; i < count; i++) {
        found |= (i + 1) * (CRYPTO_memcmp(digest, entries[i].digest, sizeof digest) == 0);
    }
    return found != 0 ? entries[found - 1].grant : NULL;
}

void grants_release(struct grants *grants)
{
    for (size_t i = 0; i < grants_count(grants); i++) {
        free(((struct entry *)grants->entries.data)[i].grant);
    }
    buffer_free(&grants->entries);
}
