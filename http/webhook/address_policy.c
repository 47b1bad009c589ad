#include "http/webhook/address_policy.h"

#include <arpa/inet.h>
#include <ctype.h>

enum {
    MAPPED_AT = 12
};

struct rule {
    struct address network;
    unsigned bits;
    bool allowed;
};

static const struct rule defaults[] = {
    {{4, {0}}, 8},    {{4, {169, 254}}, 16},    {{4, {224}}, 4},
    {{16, {0}}, 128}, {{16, {0xfe, 0x80}}, 10}, {{16, {0xff}}, 8},
};

static struct address address_of(const void *bytes, size_t size)
{
    static const uint8_t mapped[MAPPED_AT] = {[10] = 0xff, [11] = 0xff};
    size_t skipped = size == 16 && memcmp(bytes, mapped, MAPPED_AT) == 0 ? MAPPED_AT : 0;
    struct address address = {(uint8_t)(size - skipped)};
    memcpy(address.bytes, (const uint8_t *)bytes + skipped, address.size);
    return address;
}

bool address_parse(struct slice text, struct address *address)
{
    char room[ADDRESS_TEXT_SIZE] = "";
    uint8_t bytes[16];
    if (text.size == 0 || text.size >= sizeof room) {
        return false;
    }
    memcpy(room, text.data, text.size);
    bool long_form = strchr(room, ':') != NULL;
    if (inet_pton(long_form ? AF_INET6 : AF_INET, room, bytes) != 1) {
        return false;
    }
    *address = address_of(bytes, long_form ? 16 : 4);
    return true;
}

bool address_from_socket(const struct sockaddr *socket_address, struct address *address)
{
    const char *start = (const char *)socket_address;
    if (socket_address->sa_family == AF_INET) {
        *address = address_of(start + offsetof(struct sockaddr_in, sin_addr), 4);
    } else if (socket_address->sa_family == AF_INET6) {
        *address = address_of(start + offsetof(struct sockaddr_in6, sin6_addr), 16);
    }
    return socket_address->sa_family == AF_INET || socket_address->sa_family == AF_INET6;
}

const char *address_text(const struct address *address, char room[ADDRESS_TEXT_SIZE])
{
    return inet_ntop(address->size == 4 ? AF_INET : AF_INET6, address->bytes, room,
                     ADDRESS_TEXT_SIZE);
}

static bool covers(const struct rule *rule, const struct address *address)
{
    unsigned whole = rule->bits / 8;
    unsigned rest = rule->bits % 8;
    return address->size == rule->network.size &&
           memcmp(address->bytes, rule->network.bytes, whole) == 0 &&
           (rest == 0 || (address->bytes[whole] ^ rule->network.bytes[whole]) >> (8 - rest) == 0);
}

bool address_is_loopback(const struct address *address)
{
    return covers(&(struct rule){{4, {127}}, 8}, address) ||
           covers(&(struct rule){{16, {[15] = 1}}, 128}, address);
}

const char *address_policy_add(struct address_policy *policy, struct slice network, bool allowed)
{
    struct rule rule = {.allowed = allowed};
    struct slice length = network;
    struct slice text = slice_take_until(&length, '/');
    if (!address_parse(text, &rule.network)) {
        return "give an address, or a network such as 10.0.0.0/8 or fd00::/8";
    }
    unsigned most = memchr(text.data, ':', text.size) != NULL ? 128 : 32;
    unsigned least = most - 8U * rule.network.size;
    bool valid = text.size == network.size || (length.size > 0 && length.size <= 3);
    rule.bits = text.size == network.size ? most : 0;
    for (size_t i = 0; i < length.size && valid; i++) {
        valid = isdigit((unsigned char)length.data[i]);
        rule.bits = rule.bits * 10 + (unsigned)(length.data[i] - '0');
    }
    if (!valid || rule.bits > most || rule.bits < least) {
        return "the number after the / must be a count of bits that the address has";
    }
    rule.bits -= least;
    buffer_append(&policy->rules, &rule, sizeof rule);
    return policy->rules.failed ? "out of memory" : NULL;
}

bool address_policy_allows(const struct address_policy *policy, const struct address *address)
{
    const struct rule *rules = (const struct rule *)policy->rules.data;
    size_t own = policy->rules.size / sizeof *rules;
    unsigned best = 0;
    bool allowed = true;
    for (size_t i = 0; i < own + sizeof defaults / sizeof defaults[0]; i++) {
        const struct rule *rule = i < own ? &rules[i] : &defaults[i - own];
        unsigned rank = 4 * rule->bits + (i >= own ? 1 : rule->allowed ? 2 : 3);
        if (rank > best && covers(rule, address)) {
            best = rank;
            allowed = rule->allowed;
        }
    }
    return allowed;
}
