#include "queue/job/url.h"

#include <string.h>

struct slice url_authority(struct slice url)
{
    const char *slash = url.size > 0 ? memchr(url.data, '/', url.size - 1) : NULL;
    bool opens = slash != NULL && slash[1] == '/' && (slash == url.data || slash[-1] == ':');
    size_t start = opens ? (size_t)(slash + 2 - url.data) : 0;
    size_t end = start;
    while (end < url.size && url.data[end] != '/' && url.data[end] != '?' && url.data[end] != '#') {
        end++;
    }
    return (struct slice){url.data + start, end - start};
}

struct slice url_scheme(struct slice url)
{
    return (struct slice){url.data, (size_t)(url_authority(url).data - url.data)};
}

struct slice url_host(struct slice url)
{
    struct slice authority = url_authority(url);
    const char *at = memrchr(authority.data, '@', authority.size);
    return slice_from(authority, at != NULL ? (size_t)(at + 1 - authority.data) : 0);
}

struct slice url_path(struct slice url)
{
    struct slice authority = url_authority(url);
    struct slice rest = slice_from(url, (size_t)(authority.data - url.data) + authority.size);
    size_t size = 0;
    while (size < rest.size && rest.data[size] != '?' && rest.data[size] != '#') {
        size++;
    }
    return size > 0 ? (struct slice){rest.data, size} : SLICE("/");
}

struct slice url_query(struct slice url)
{
    struct slice sent = slice_take_until(&url, '#');
    const char *mark = sent.size > 0 ? memchr(sent.data, '?', sent.size) : NULL;
    return mark != NULL ? slice_from(sent, (size_t)(mark - sent.data)) : (struct slice){0};
}
