#include "http/json/scan.h"

#include <ctype.h>
#include <jansson.h>
#include <string.h>
#include <xxhash.h>

#include "http/json/utf8.h"
#include "queue/base/wire.h"

enum {
    DEPTH_MAX = 128,
    REPLY_DEPTH = 8,
    FORM_NAME_MAX = 100
};

struct scanner {
    const char *at;
    const char *end;
    int depth;
    bool hashing;
};

static int peek(const struct scanner *scanner)
{
    return scanner->at < scanner->end ? (unsigned char)*scanner->at : -1;
}

static bool take(struct scanner *scanner, int letter)
{
    if (peek(scanner) != letter) {
        return false;
    }
    scanner->at++;
    return true;
}

static inline void skip_space(struct scanner *scanner)
{
    for (int letter; (letter = peek(scanner)) <= ' ' &&
                     (letter == ' ' || letter == '\n' || letter == '\r' || letter == '\t');) {
        scanner->at++;
    }
}

static inline bool take_mark(struct scanner *scanner, int mark)
{
    skip_space(scanner);
    return take(scanner, mark);
}

static bool scan_escape(struct scanner *scanner)
{
    bool is_code = take(scanner, 'u');
    for (int left = is_code ? 4 : 1; left > 0; left--, scanner->at++) {
        int letter = peek(scanner);
        if (letter <= 0 || (is_code ? !isxdigit(letter) : strchr("\"\\/bfnrt", letter) == NULL)) {
            return false;
        }
    }
    return true;
}

static bool scan_string(struct scanner *scanner)
{
    for (;;) {
        scanner->at +=
            utf8_plain_size((struct slice){scanner->at, (size_t)(scanner->end - scanner->at)});
        int letter = peek(scanner);
        if (letter < ' ') {
            return false;
        }
        scanner->at++;
        if (letter == '"' || (letter == '\\' && !scan_escape(scanner))) {
            return letter == '"';
        }
    }
}

static bool scan_digits(struct scanner *scanner)
{
    const char *start = scanner->at;
    while (peek(scanner) >= '0' && peek(scanner) <= '9') {
        scanner->at++;
    }
    return scanner->at > start;
}

static bool scan_number(struct scanner *scanner)
{
    take(scanner, '-');
    if ((!take(scanner, '0') && !scan_digits(scanner)) ||
        (take(scanner, '.') && !scan_digits(scanner))) {
        return false;
    }
    if (!take(scanner, 'e') && !take(scanner, 'E')) {
        return true;
    }
    scanner->at += peek(scanner) == '+' || peek(scanner) == '-';
    return scan_digits(scanner);
}

static bool scan_word(struct scanner *scanner, const char *word)
{
    while (*word != '\0' && take(scanner, *word)) {
        word++;
    }
    return *word == '\0';
}

static bool scan_literal(struct scanner *scanner)
{
    switch (peek(scanner)) {
    case 't':
        return scan_word(scanner, "true");
    case 'f':
        return scan_word(scanner, "false");
    case 'n':
        return scan_word(scanner, "null");
    default:
        return scan_number(scanner);
    }
}

static bool scan_container(struct scanner *scanner, int closer, uint64_t *hash);

/* Inline, so that only a container costs a call. */
static inline bool scan_value(struct scanner *scanner, uint64_t *hash)
{
    skip_space(scanner);
    const char *start = scanner->at;
    if (take(scanner, '{') || take(scanner, '[')) {
        return scan_container(scanner, *start == '{' ? '}' : ']', hash);
    }
    bool valid = take(scanner, '"') ? scan_string(scanner) : scan_literal(scanner);
    *hash = scanner->hashing ? XXH3_64bits(start, (size_t)(scanner->at - start)) : 0;
    return valid;
}

static bool scan_container(struct scanner *scanner, int closer, uint64_t *hash)
{
    *hash = (uint64_t)closer;
    if (scanner->depth++ > DEPTH_MAX) {
        return false;
    }
    for (bool first = true; !take_mark(scanner, closer); first = false) {
        uint64_t key = *hash;
        uint64_t value;
        if (!first && !take(scanner, ',')) {
            return false;
        }
        skip_space(scanner);
        if ((closer == '}' &&
             (peek(scanner) != '"' || !scan_value(scanner, &key) || !take_mark(scanner, ':'))) ||
            !scan_value(scanner, &value)) {
            return false;
        }
        if (scanner->hashing) {
            char bytes[8];
            wire_store64(bytes, value);
            *hash = XXH3_64bits_withSeed(bytes, sizeof bytes, key) + (closer == '}' ? *hash : 0);
        }
    }
    scanner->depth--;
    return true;
}

static bool scan_span(struct scanner *scanner, struct slice *span)
{
    uint64_t unused;
    skip_space(scanner);
    span->data = scanner->at;
    bool valid = scan_value(scanner, &unused);
    span->size = (size_t)(scanner->at - span->data);
    return valid;
}

bool json_refuse_lookalike(struct slice text, struct problem *problem)
{
    text = slice_trim(text);
    size_t name = 0;
    while (name < text.size && name < FORM_NAME_MAX && text.data[name] != '\0' &&
           (isalnum((unsigned char)text.data[name]) || strchr("_-.%[]", text.data[name]) != NULL)) {
        name++;
    }
    const char *start = text.size > 1 ? text.data : "  ";
    const char *what =
        (name > 0 && name < text.size && text.data[name] == '=') || memcmp(start, "--", 2) == 0
            ? "a form"
        : start[0] == '@'  ? "a file's name"
        : start[0] == '\'' ? "in single quotes, which Windows's cmd does not remove"
        : start[0] == '<'  ? "XML or HTML"
                           : NULL;
    return what == NULL || problem_set(problem, 400, "invalid_json",
                                       "the body is %s; send JSON, such as {\"url\": "
                                       "\"https://example.com/hook\", \"delay\": \"30m\"}",
                                       what);
}

bool json_check(struct slice *text, struct problem *problem)
{
    if (text->size == 0) {
        return problem_set(problem, 400, "invalid_json", "the body is empty; send a JSON object");
    }
    const char *start = text->data;
    struct scanner scanner = {start, start + text->size};
    bool valid = scan_span(&scanner, text);
    if (scanner.depth > DEPTH_MAX + 1) {
        return problem_set(problem, 400, "invalid_json",
                           "nesting is over 128 levels deep; flatten it, or send it as `body`");
    }
    skip_space(&scanner);
    if (valid && scanner.at == scanner.end) {
        return true;
    }
    size_t at = (size_t)(scanner.at - start);
    return json_refuse_lookalike((struct slice){start, (size_t)(scanner.end - start)}, problem) &&
           problem_set(
               problem, 400, "invalid_json", "the body is not valid JSON: it %s at byte %zu%s",
               scanner.at == scanner.end ? "ends too soon" : "goes wrong", at,
               valid ? ", where text follows its value"
               : peek(&scanner) == '\'' || (at == 1 && *start == '{' && isalpha(peek(&scanner)))
                   ? "; names and strings need double quotes"
                   : "");
}

bool json_check_reply(struct slice *text)
{
    if (text->size == 0) {
        return false;
    }
    struct scanner scanner = {text->data, text->data + text->size, -REPLY_DEPTH};
    bool valid = scan_span(&scanner, text);
    skip_space(&scanner);
    return valid && scanner.at == scanner.end;
}

bool json_next(struct slice *rest, struct slice *key, struct slice *value)
{
    /* The rest starts with the opening bracket or a comma, or is the closing bracket. */
    struct scanner scanner = {rest->data + 1, rest->data + rest->size, -REPLY_DEPTH};
    if ((key != NULL && !(scan_span(&scanner, key) && take_mark(&scanner, ':'))) ||
        !scan_span(&scanner, value)) {
        return false;
    }
    skip_space(&scanner);
    *rest = (struct slice){scanner.at, (size_t)(scanner.end - scanner.at)};
    return true;
}

struct slice json_member(struct slice value, const char *name)
{
    bool is_object = value.size > 0 && value.data[0] == '{';
    for (struct slice key, member; is_object && json_next(&value, &key, &member);) {
        if (slice_equal((struct slice){key.data + 1, key.size - 2}, slice_of(name))) {
            return member;
        }
    }
    return (struct slice){0};
}

uint64_t json_fingerprint(struct slice value)
{
    uint64_t hash;
    scan_value(&(struct scanner){value.data, value.data + value.size, .hashing = true}, &hash);
    return hash;
}

bool json_unquote(struct slice value, struct buffer *out)
{
    if (memchr(value.data, '\\', value.size) == NULL) {
        buffer_append(out, value.data + 1, value.size - 2);
        return true;
    }
    json_t *string = json_loadb(value.data, value.size, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    if (string == NULL) {
        return false;
    }
    buffer_append(out, json_string_value(string), json_string_length(string));
    json_decref(string);
    return true;
}
