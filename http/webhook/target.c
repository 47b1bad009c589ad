#include "http/webhook/target.h"

#include <ctype.h>
#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

static bool starts_with(struct slice text, const char *prefix)
{
    size_t size = strlen(prefix);
    return text.size >= size && strncasecmp(text.data, prefix, size) == 0;
}

/* What lies between the "//" and the path. */
static struct slice authority_of(struct slice url)
{
    size_t start = strlen(starts_with(url, "https:") ? "https://" : "http://");
    size_t end = start;
    while (end < url.size && url.data[end] != '/' && url.data[end] != '?' && url.data[end] != '#') {
        end++;
    }
    return (struct slice){url.data + start, end - start};
}

struct origin {
    uint64_t receiver;
    struct address address; /* Of size 0 for a name. */
};

static const char *parse_origin(const char *url, bool secure, struct origin *origin)
{
    CURLU *parsed = curl_url();
    char *host = NULL;
    char *port = NULL;
    CURLUcode code =
        parsed != NULL ? curl_url_set(parsed, CURLUPART_URL, url, 0) : CURLUE_OUT_OF_MEMORY;
    code = code != CURLUE_OK ? code : curl_url_get(parsed, CURLUPART_HOST, &host, 0);
    code =
        code != CURLUE_OK ? code : curl_url_get(parsed, CURLUPART_PORT, &port, CURLU_DEFAULT_PORT);
    if (code == CURLUE_OK) {
        for (char *letter = host; *letter != '\0'; letter++) {
            *letter = (char)tolower((unsigned char)*letter);
        }
        *origin = (struct origin){
            XXH3_64bits_withSeed(host, strlen(host), strtoull(port, NULL, 10) * 2 + secure)};
        const char *bare = host + (host[0] == '[');
        address_parse((struct slice){bare, strcspn(bare, "]")}, &origin->address);
    }
    curl_free(host);
    curl_free(port);
    curl_url_cleanup(parsed);
    return code == CURLUE_OK ? NULL : curl_url_strerror(code);
}

static const char *check_url(struct slice url, struct origin *found)
{
    bool secure = starts_with(url, "https://");
    if (!secure && !starts_with(url, "http://")) {
        return "it must start with http:// or https://";
    }
    if (url.size > JOB_URL_MAX) {
        return "it is longer than 8192 bytes";
    }
    for (size_t i = 0; i < url.size; i++) {
        if ((unsigned char)url.data[i] <= ' ' || url.data[i] == 0x7f) {
            return "it has a space or a control character; percent-encode it";
        }
    }
    struct slice authority = authority_of(url);
    if (authority.size == 0) {
        return "it has no host";
    }
    /* Jobs mostly share their origin, and libcurl takes any path that came this far. */
    static _Thread_local struct {
        char text[256];
        size_t size;
        struct origin origin;
    } last;
    struct slice origin = {url.data, (size_t)(authority.data - url.data) + authority.size};
    if (slice_equal(origin, (struct slice){last.text, last.size})) {
        *found = last.origin;
        return NULL;
    }
    char text[JOB_URL_MAX + 1];
    memcpy(text, url.data, url.size);
    text[url.size] = '\0';
    const char *problem = parse_origin(text, secure, found);
    if (problem == NULL && origin.size <= sizeof last.text) {
        memcpy(last.text, origin.data, origin.size);
        last.size = origin.size;
        last.origin = *found;
    }
    return problem;
}

const char *target_check_url(struct slice url, uint64_t *receiver)
{
    struct origin origin = {0};
    const char *problem = check_url(url, &origin);
    *receiver = origin.receiver;
    return problem;
}

bool target_address(struct slice url, struct address *address)
{
    struct origin origin = {0};
    check_url(url, &origin);
    *address = origin.address;
    return address->size > 0;
}

struct slice target_host(struct slice url)
{
    struct slice authority = authority_of(url);
    const char *at = memrchr(authority.data, '@', authority.size);
    return slice_from(authority, at != NULL ? (size_t)(at + 1 - authority.data) : 0);
}

struct slice target_password(struct slice url)
{
    struct slice authority = authority_of(url);
    const char *end = memrchr(authority.data, '@', authority.size);
    const char *colon =
        end != NULL ? memchr(authority.data, ':', (size_t)(end - authority.data)) : NULL;
    return colon != NULL ? (struct slice){colon + 1, (size_t)(end - colon - 1)} : (struct slice){0};
}

const char *target_check_method(struct slice method)
{
    static const char *const methods[] = {"POST", "PUT",  "PATCH",  "DELETE",
                                          "GET",  "HEAD", "OPTIONS"};
    for (size_t i = 0; i < sizeof methods / sizeof methods[0]; i++) {
        if (slice_equal(method, slice_of(methods[i]))) {
            return NULL;
        }
    }
    return "it must be POST, PUT, PATCH, DELETE, GET, HEAD or OPTIONS";
}

const char *target_check_header(struct slice name, struct slice value)
{
    static const char *const owned[] = {"host",
                                        "content-length",
                                        "transfer-encoding",
                                        "connection",
                                        "expect",
                                        "upgrade",
                                        "te",
                                        "trailer",
                                        "keep-alive",
                                        "proxy-connection",
                                        "webhook-id",
                                        "webhook-timestamp",
                                        "webhook-signature"};
    bool is_token = name.size > 0;
    for (size_t i = 0; i < name.size; i++) {
        unsigned char letter = (unsigned char)name.data[i];
        is_token &= isalnum(letter) || (letter != 0 && strchr("!#$%&'*+-.^_`|~", letter) != NULL);
    }
    if (!is_token) {
        return "a header's name is made of letters, digits and marks such as -";
    }
    bool is_owned = starts_with(name, "laterd-");
    for (size_t i = 0; i < sizeof owned / sizeof owned[0]; i++) {
        is_owned |= slice_equal_nocase(name, slice_of(owned[i]));
    }
    if (is_owned) {
        return "laterd sets this header itself; leave it out";
    }
    for (size_t i = 0; i < value.size; i++) {
        if (iscntrl((unsigned char)value.data[i]) && value.data[i] != '\t') {
            return "its value has a line break or another control character";
        }
    }
    return NULL;
}
