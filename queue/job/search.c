#include "queue/job/search.h"

#include <ctype.h>
#include <stdio.h>

#include "queue/job/url.h"

bool search_wanted(const struct job_filter *filter)
{
    const struct job_search *search = &filter->search;
    return search->retrying != RETRYING_EITHER || search->text.size > 0 || search->by_endpoint ||
           search->by_error || search->tag.size > 0;
}

static struct slice join(char *room, size_t size, const struct slice *parts, size_t count)
{
    size_t used = 0;
    for (size_t i = 0; i < count; i++) {
        used += slice_keep(room + used, size - used, parts[i]).size;
    }
    return (struct slice){room, used};
}

struct slice search_endpoint(struct slice url, char room[JOB_URL_MAX + 1])
{
    if (url.size == 0) {
        return url;
    }
    struct slice parts[] = {url_scheme(url), url_host(url), url_path(url)};
    return join(room, JOB_URL_MAX + 1, parts, 3);
}

/* All zeroes unless the last attempt failed. */
static struct attempt last_failure(const struct job *job)
{
    struct history history;
    history_decode(job->history, &history);
    const struct attempt *last = history.count > 0 ? &history.attempts[history.count - 1] : NULL;
    return last != NULL && last->status / 100 != 2 ? *last : (struct attempt){0};
}

static bool skip(struct slice *text, struct slice start)
{
    bool found = text->size >= start.size && memcmp(text->data, start.data, start.size) == 0;
    *text = slice_from(*text, found ? start.size : 0);
    return found;
}

/* Skips a phrase such as " after 3 ms", if the text starts with it. */
static bool skip_measure(struct slice *text, struct slice before, struct slice after)
{
    struct slice rest = *text;
    if (!skip(&rest, before)) {
        return false;
    }
    while (rest.size > 0 && isdigit((unsigned char)rest.data[0])) {
        rest = slice_from(rest, 1);
    }
    bool found = skip(&rest, after);
    *text = found ? rest : *text;
    return found;
}

/* The history cuts a long error anywhere, and half a character would not survive JSON. */
static size_t whole_characters(const char *text, size_t size)
{
    for (size_t back = 1; back <= 3 && back <= size; back++) {
        unsigned char byte = (unsigned char)text[size - back];
        if ((byte & 0xC0) != 0x80) {
            size_t needed = byte >= 0xF0 ? 4 : byte >= 0xE0 ? 3 : byte >= 0xC0 ? 2 : 1;
            return needed > back ? size - back : size;
        }
    }
    return size;
}

static struct slice describe(const struct attempt *attempt, char room[HISTORY_ERROR_MAX])
{
    if (attempt->status != 0) {
        snprintf(room, HISTORY_ERROR_MAX, "HTTP %d", attempt->status);
        return slice_of(room);
    }
    size_t size = 0;
    for (struct slice rest = attempt->error; rest.size > 0 && size < HISTORY_ERROR_MAX;) {
        if (!skip_measure(&rest, SLICE(" after "), SLICE(" ms")) &&
            !skip_measure(&rest, SLICE(" after "), SLICE(" milliseconds")) &&
            !skip_measure(&rest, SLICE(" with "), SLICE(" bytes received"))) {
            room[size++] = rest.data[0];
            rest = slice_from(rest, 1);
        }
    }
    return (struct slice){room, whole_characters(room, size)};
}

struct slice search_last_error(const struct job *job, char room[HISTORY_ERROR_MAX])
{
    struct attempt attempt = last_failure(job);
    return describe(&attempt, room);
}

static bool contains(struct slice text, struct slice wanted)
{
    int first = ascii_lower(wanted.data[0]);
    for (size_t at = 0; at + wanted.size <= text.size; at++) {
        if (ascii_lower(text.data[at]) == first &&
            slice_equal_nocase((struct slice){text.data + at, wanted.size}, wanted)) {
            return true;
        }
    }
    return false;
}

/* Credentials are left out, or a read token could guess a password letter by letter. */
static bool url_contains(struct slice url, struct slice wanted)
{
    if (url.size == 0) {
        return false;
    }
    char room[JOB_URL_MAX];
    struct slice parts[] = {url_scheme(url),
                            slice_from(url, (size_t)(url_host(url).data - url.data))};
    return contains(join(room, sizeof room, parts, 2), wanted);
}

static bool has_text(const struct job *job, struct slice wanted)
{
    if (contains(job->id, wanted) || url_contains(job->spec.delivery.url, wanted)) {
        return true;
    }
    char room[HISTORY_ERROR_MAX] = "";
    struct attempt attempt = last_failure(job);
    return contains(describe(&attempt, room), wanted) || contains(attempt.error, wanted) ||
           contains(attempt.response, wanted);
}

bool search_matches(const struct job *job, const struct job_filter *filter)
{
    const struct job_search *search = &filter->search;
    bool retrying = job->status.state == JOB_SCHEDULED && job->status.attempts > 0;
    char room[JOB_URL_MAX + 1];
    return job_matches(job, filter) &&
           (filter->search.tag.size == 0 || job_has_tag(job->spec.tags, filter->search.tag)) &&
           (search->retrying == RETRYING_EITHER ||
            retrying == (search->retrying == RETRYING_ONLY)) &&
           (!search->by_endpoint ||
            slice_equal(search_endpoint(job->spec.delivery.url, room), search->endpoint)) &&
           (!search->by_error || slice_equal(search_last_error(job, room), search->error)) &&
           (search->text.size == 0 || has_text(job, search->text));
}
