#include "queue/job/correction.h"

#include <stdlib.h>

#include "queue/job/url.h"

/* A job's own headers and its queue's. An import takes no more. */
enum {
    HEADERS_MAX = 2 * JOB_HEADER_COUNT_MAX,
    HEADER_BYTES_MAX = 2 * JOB_HEADERS_MAX
};

static void append(struct buffer *out, struct slice bytes)
{
    buffer_append(out, bytes.data, bytes.size);
}

/* With the @ that ends them. */
static struct slice credentials_of(struct slice url)
{
    struct slice authority = url_authority(url);
    return (struct slice){authority.data, authority.size - url_host(url).size};
}

static bool has_credentials_for(const struct job_delivery *delivery, uint64_t receiver)
{
    return delivery->url.size > 0 && delivery->receiver == receiver &&
           credentials_of(delivery->url).size > 0;
}

static void write_url(const struct correction *correction, const struct job_delivery *old,
                      struct buffer *out)
{
    struct slice url = correction->url;
    if (url.size == 0) {
        append(out, old->url);
        return;
    }
    bool keeps = correction->credentials != CREDENTIALS_GIVEN &&
                 has_credentials_for(old, correction->receiver);
    append(out, url_scheme(url));
    append(out, credentials_of(keeps ? old->url : url));
    append(out, slice_from(url, (size_t)(url_host(url).data - url.data)));
    if (correction->keeps_query && old->url.size > 0) {
        append(out, url_query(old->url));
    }
}

static bool lists(struct slice names, struct slice wanted)
{
    for (struct slice name; slice_next(&names, &name);) {
        if (slice_equal_nocase(name, wanted)) {
            return true;
        }
    }
    return false;
}

/* The new ones go last, so correcting a job again changes nothing. */
static void write_headers(const struct correction *correction, struct slice old, struct buffer *out)
{
    for (struct slice name, value; slice_next(&old, &name) && slice_next(&old, &value);) {
        if (job_header(correction->headers, name).data == NULL &&
            !lists(correction->dropped_headers, name)) {
            buffer_append(out, name.data, name.size + 1 + value.size + 1);
        }
    }
    append(out, correction->headers);
}

static bool too_many(struct slice headers)
{
    size_t strings = 0;
    for (struct slice rest = headers, item; slice_next(&rest, &item);) {
        strings++;
    }
    return strings / 2 > HEADERS_MAX || headers.size > HEADER_BYTES_MAX;
}

enum correction_result correction_apply(const struct correction *correction, struct job_spec *spec,
                                        struct buffer *room)
{
    struct job_delivery *delivery = &spec->delivery;
    bool has_body = correction->body_kind != JOB_BODY_NONE;
    if (has_body && !job_takes_body(spec)) {
        return CORRECTION_NO_BODY;
    }
    if (correction->credentials == CREDENTIALS_MASKED &&
        !has_credentials_for(delivery, correction->receiver)) {
        return CORRECTION_MASK_UNKNOWN;
    }
    write_url(correction, delivery, room);
    size_t url_size = room->size;
    write_headers(correction, delivery->headers, room);
    if (room->failed) {
        return CORRECTION_NO_MEMORY;
    }
    struct slice url = {room->data, url_size};
    struct slice headers = slice_from(buffer_slice(room), url_size);
    if (slice_equal(url, delivery->url) && slice_equal(headers, delivery->headers) &&
        (!has_body ||
         (correction->body_kind == spec->body_kind && slice_equal(correction->body, spec->body)))) {
        return CORRECTION_NEEDLESS;
    }
    if (url.size > JOB_URL_MAX || too_many(headers)) {
        return url.size > JOB_URL_MAX ? CORRECTION_LONG_URL : CORRECTION_MANY_HEADERS;
    }
    delivery->url = url;
    delivery->receiver = correction->url.size > 0 ? correction->receiver : delivery->receiver;
    delivery->headers = headers;
    if (has_body) {
        spec->body_kind = correction->body_kind;
        spec->body = correction->body;
    }
    return CORRECTION_MADE;
}

struct correction *correction_copy(const struct correction *correction)
{
    struct correction *copy =
        malloc(sizeof *copy + correction->url.size + correction->headers.size +
               correction->dropped_headers.size + correction->body.size);
    if (copy != NULL) {
        *copy = *correction;
        char *room = (char *)(copy + 1);
        copy->url = slice_move(&room, copy->url);
        copy->headers = slice_move(&room, copy->headers);
        copy->dropped_headers = slice_move(&room, copy->dropped_headers);
        copy->body = slice_move(&room, copy->body);
    }
    return copy;
}
