#include "http/api/access.h"

#include <ctype.h>
#include <openssl/crypto.h>

#include "http/webhook/address_policy.h"

enum {
    HOST_SHOWN_MAX = 100,
    TOKEN_MAX = 256,
    TOKENS_MAX = 64
};

/* Padded with zeroes, so that comparing takes the same time whatever is compared. */
struct token {
    char text[TOKEN_MAX];
    enum access_level level;
};

static const char *check_token(struct slice token)
{
    bool valid = token.size > 0 && token.size <= TOKEN_MAX;
    for (size_t i = 0; i < token.size && valid; i++) {
        valid = isgraph((unsigned char)token.data[i]);
    }
    return valid ? NULL : "a token is 1 to 256 ASCII letters, digits and marks";
}

const char *access_add_token(struct access *access, struct slice token, enum access_level level)
{
    const char *fault = check_token(token);
    if (fault != NULL) {
        return fault;
    }
    struct token padded = {.level = level};
    memcpy(padded.text, token.data, token.size);
    if (access->tokens.size == TOKENS_MAX * sizeof padded) {
        return "there can be 64 tokens at most";
    }
    buffer_append(&access->tokens, &padded, sizeof padded);
    return access->tokens.failed ? "out of memory" : NULL;
}

void access_release(struct access *access)
{
    buffer_free(&access->tokens);
    grants_release(&access->grants);
    buffer_free(&access->hosts);
}

static struct slice bearer_of(const struct request *request)
{
    struct slice authorization = request_header(request, "Authorization");
    struct slice scheme = slice_take_until(&authorization, ' ');
    return slice_equal_nocase(scheme, SLICE("Bearer")) ? slice_trim(authorization) : SLICE("");
}

static enum access_level level_of(const struct access *access, struct slice given)
{
    if (given.size == 0 || given.size > TOKEN_MAX) {
        return ACCESS_NONE;
    }
    char padded[TOKEN_MAX] = "";
    memcpy(padded, given.data, given.size);
    const struct token *tokens = (const struct token *)access->tokens.data;
    unsigned levels = 0;
    for (size_t i = 0; i < access->tokens.size / sizeof *tokens; i++) {
        levels |= (unsigned)(CRYPTO_memcmp(padded, tokens[i].text, TOKEN_MAX) == 0)
                  << tokens[i].level;
    }
    return levels >> ACCESS_FULL ? ACCESS_FULL : levels != 0 ? ACCESS_READ : ACCESS_NONE;
}

const char *access_add_scoped(struct access *access, struct slice line)
{
    struct slice token = grants_take_word(&line);
    const char *fault = check_token(token);
    return fault != NULL ? fault
           : level_of(access, token) != ACCESS_NONE
               ? "its token is a --token or --read-token too, which no scope would limit"
               : grants_add(&access->grants, token, line);
}

const struct grant *access_find_grant(const struct access *access, const struct request *request)
{
    return grants_find(&access->grants, bearer_of(request));
}

/* A page can point its own name at this machine, but it cannot go by an address or by localhost. */
static bool is_own_host(const struct access *access, struct slice host)
{
    bool bracketed = host.size > 0 && host.data[0] == '[';
    host = slice_from(host, bracketed);
    struct slice name = slice_take_until(&host, bracketed ? ']' : ':');
    struct address address;
    if (address_parse(name, &address) && (access->any_address || address_is_loopback(&address))) {
        return true;
    }
    for (struct slice rest = buffer_slice(&access->hosts), allowed; slice_next(&rest, &allowed);) {
        if (slice_equal_nocase(name, slice_take_until(&allowed, ':'))) {
            return true;
        }
    }
    return access->any_host || slice_equal_nocase(name, SLICE("localhost"));
}

/*
 * A proxy may replace Host. Then the page is ours if the browser says so, which it does over HTTPS
 * and on localhost, or if --allow-host has its host. A page on another port is another's.
 */
static bool is_own_page(const struct access *access, const struct request *request,
                        struct slice page_host)
{
    for (struct slice rest = buffer_slice(&access->hosts), allowed; slice_next(&rest, &allowed);) {
        if (slice_equal_nocase(page_host, allowed)) {
            return true;
        }
    }
    return slice_equal_nocase(page_host, request_header(request, "Host")) ||
           slice_equal(request_header(request, "Sec-Fetch-Site"), SLICE("same-origin"));
}

static bool refuse_foreign(struct problem *problem, const char *code, const char *rule,
                           struct slice host)
{
    return problem_set(problem, 403, code,
                       "without a token, laterd %s; if this is its own address behind a proxy, "
                       "set --allow-host %.*s, or else --token",
                       rule, host.size < HOST_SHOWN_MAX ? (int)host.size : HOST_SHOWN_MAX,
                       host.data);
}

static bool check_browser(const struct access *access, const struct request *request,
                          struct problem *problem)
{
    struct slice host = request_header(request, "Host");
    if (host.data != NULL && !is_own_host(access, host)) {
        return refuse_foreign(problem, "foreign_host",
                              "answers only to localhost and its addresses", host);
    }
    struct slice page_host = request_header(request, "Origin");
    if (page_host.data == NULL) {
        return true;
    }
    slice_take_until(&page_host, '/');
    slice_take_until(&page_host, '/');
    return (page_host.size > 0 && is_own_page(access, request, page_host)) ||
           refuse_foreign(problem, "foreign_origin", "takes no request from another site's page",
                          page_host.size > 0 ? page_host : SLICE("HOST"));
}

bool access_refuse_reader(struct problem *problem)
{
    return problem_set(problem, 403, "read_only",
                       "a read token changes nothing and cannot export; use a full one");
}

bool access_check(const struct access *access, const struct request *request,
                  enum access_level needed, enum access_level *level, struct problem *problem)
{
    if (access->tokens.size == 0) {
        *level = ACCESS_FULL;
        return check_browser(access, request, problem);
    }
    *level = level_of(access, bearer_of(request));
    if (*level >= needed) {
        return true;
    }
    return *level == ACCESS_READ
               ? access_refuse_reader(problem)
               : problem_set(problem, 401, "unauthorized",
                             "the token is missing or wrong; send Authorization: Bearer TOKEN");
}
