#include "http/json/suggest.h"

#include <stdint.h>

enum {
    COMPARED_MAX = 64
};

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static int fold(char letter)
{
    return letter == ' ' || letter == '-' ? '_' : ascii_lower(letter);
}

/* Swapping two neighbours is one edit. SIZE_MAX where the sizes alone make it over `most`. */
static size_t count_edits(struct slice given, const char *name, size_t most)
{
    size_t size = strlen(name);
    if (given.size > COMPARED_MAX || given.size > size + most || size > given.size + most) {
        return SIZE_MAX;
    }
    size_t rows[3][COMPARED_MAX + 1] = {0};
    for (size_t j = 0; j <= size; j++) {
        size_t *row = rows[j % 3];
        const size_t *above = rows[(j + 2) % 3];
        for (size_t i = 0; i <= given.size; i++) {
            if (i == 0 || j == 0) {
                row[i] = i + j;
                continue;
            }
            row[i] = least(above[i - 1] + (fold(given.data[i - 1]) != fold(name[j - 1])),
                           least(above[i], row[i - 1]) + 1);
            if (i > 1 && j > 1 && fold(given.data[i - 1]) == fold(name[j - 2]) &&
                fold(given.data[i - 2]) == fold(name[j - 1])) {
                row[i] = least(row[i], rows[(j + 1) % 3][i - 2] + 1);
            }
        }
    }
    return rows[size % 3][given.size];
}

const char *suggest_name(struct slice given, const char *const *names, size_t count)
{
    const char *nearest = NULL;
    size_t most = given.size < 3 ? 0 : given.size < 7 ? 1 : 2;
    size_t fewest = most + 1;
    for (size_t i = 0; i < count; i++) {
        size_t edits = count_edits(given, names[i], most);
        if (edits < fewest) {
            fewest = edits;
            nearest = names[i];
        }
    }
    return nearest;
}

/* Names such as EST and Etc/GMT+8 are left out: one letter or a sign away is hours away. */
const char *suggest_zone(struct slice given, const char *const *names, size_t count)
{
    const char *slash = given.size > 0 ? memrchr(given.data, '/', given.size) : NULL;
    struct slice city = slice_from(given, slash != NULL ? (size_t)(slash - given.data) + 1 : 0);
    const char *nearest = NULL;
    size_t most = city.size >= 9 ? 2 : city.size >= (slash != NULL ? 4 : 6) ? 1 : 0;
    size_t fewest = most + 1;
    for (size_t i = 0; i < count; i++) {
        const char *own = strncmp(names[i], "Etc/", 4) != 0 ? strrchr(names[i], '/') : NULL;
        size_t edits = own != NULL ? count_edits(city, own + 1, most) : SIZE_MAX;
        if (edits < fewest) {
            fewest = edits;
            nearest = names[i];
        }
    }
    return nearest;
}

static bool is_same(struct slice given, const char *name)
{
    for (size_t i = 0; i < given.size; i++) {
        if (given.data[i] == '_' || given.data[i] == '-') {
            continue;
        }
        name += *name == '_';
        if (*name == '\0' || ascii_lower(given.data[i]) != *name++) {
            return false;
        }
    }
    return *name == '\0';
}

size_t suggest_find_same(struct slice given, const char *const *names, size_t count)
{
    /* A first letter rules out most names. */
    int first = given.size > 0 ? fold(given.data[0]) : '_';
    size_t i = 0;
    while (i < count && ((first != names[i][0] && first != '_') || !is_same(given, names[i]))) {
        i++;
    }
    return i;
}
