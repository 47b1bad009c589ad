#include "daemon/settings.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "daemon/config_file.h"
#include "daemon/logger.h"
#include "daemon/usage.h"
#include "http/forms/duration.h"
#include "http/json/suggest.h"
#include "queue/store/embedded/embedded.h"

enum kind {
    TEXT,
    LIST,
    TOKENS, /* A list in which a comma is part of an item. */
    COUNT,
    COUNT_OR_ALL,
    SIZE,
    DURATION,
    SWITCH,
    FORMAT,
    LEVEL
};

/* From the strongest to the weakest, which is the order they are read in. */
enum source {
    UNSET,
    FLAG,
    VARIABLE,
    CONFIG,
    DEFAULT
};

#define AT(field) offsetof(struct settings, field)
#define DAY_MS (INT64_C(24) * 3600 * 1000)

static const struct setting {
    const char *name;
    enum kind kind;
    size_t offset;
    const char *initial;
    int64_t least;
    int64_t most;
    const char *help;
} table[] = {
    {"listen", TEXT, AT(listen), SETTINGS_DEFAULT_LISTEN, 0, 0,
     "the address to serve on: HOST:PORT, [IPV6]:PORT or unix:PATH"},
    {"data", TEXT, AT(data), "./data", 0, 0, "the folder that holds the jobs"},
    {"store", TEXT, AT(store), "embedded", 0, 0,
     "embedded, or redis://, redis+sentinel://, redis+cluster://; rediss for TLS"},
    {"config", TEXT, AT(config), NULL, 0, 0, "a file of `name = value` lines"},
    {"token", TOKENS, AT(tokens), NULL, 0, 0, "a bearer token that allows everything; repeatable"},
    {"token-file", TEXT, AT(token_file), NULL, 0, 0,
     "a file of full-access tokens, one on each line"},
    {"read-token", TOKENS, AT(read_tokens), NULL, 0, 0,
     "a read-only token, which cannot export; repeatable"},
    {"read-token-file", TEXT, AT(read_token_file), NULL, 0, 0,
     "a file of read-only tokens, one on each line"},
    {"scoped-token-file", TEXT, AT(scoped_token_file), NULL, 0, 0,
     "a file of tokens for some queues only: TOKEN QUEUES RIGHTS on each line"},
    {"allow-no-token", SWITCH, AT(allow_no_token), NULL, 0, 1,
     "listen beyond loopback without a token"},
    {"allow-host", LIST, AT(allowed_hosts), NULL, 0, 0,
     "a Host name to accept when no token is set; repeatable"},
    {"tls-cert", TEXT, AT(tls_cert), NULL, 0, 0, "serve TLS with this PEM certificate chain"},
    {"tls-key", TEXT, AT(tls_key), NULL, 0, 0, "the private key for --tls-cert"},
    {"signing-secret", LIST, AT(signing_secrets), NULL, 0, 0,
     "signs webhooks: whsec_...; repeat it to rotate (made at the first start)"},
    {"signing-secret-file", TEXT, AT(signing_secret_file), NULL, 0, 0,
     "a file of signing secrets, one on each line"},
    {"deny-net", LIST, AT(denied_nets), NULL, 0, 0,
     "a CIDR not to deliver to; repeatable (link-local, multicast, unspecified)"},
    {"allow-net", LIST, AT(allowed_nets), NULL, 0, 0,
     "a CIDR to deliver to; the longest prefix wins"},
    {"proxy", TEXT, AT(proxy), NULL, 0, 0, "the URL of a proxy for all deliveries"},
    {"ca-file", TEXT, AT(ca_file), NULL, 0, 0, "PEM certificates to trust in receivers"},
    {"client-cert", TEXT, AT(client_cert), NULL, 0, 0,
     "a PEM certificate chain for receivers that ask for one"},
    {"client-key", TEXT, AT(client_key), NULL, 0, 0, "the private key for --client-cert"},
    {"concurrency", COUNT, AT(concurrency), "512", 1, 100000, "the most deliveries in flight"},
    {"host-concurrency", COUNT, AT(host_concurrency), "64", 1, 100000,
     "the most deliveries in flight to one scheme, host and port"},
    {"send-threads", COUNT, AT(send_threads), NULL, 1, 256,
     "how many threads send deliveries (half of the cores, up to 16)"},
    {"retention", DURATION, AT(retention_ms), "7d", 0, JOB_AHEAD_MAX_MS,
     "how long ended jobs are kept, other than failed ones"},
    {"max-finished", COUNT, AT(max_finished), "1000000", 0, INT32_MAX,
     "the most ended jobs to keep, not counting failed ones"},
    {"failed-retention", DURATION, AT(failed_retention_ms), "30d", 0, JOB_AHEAD_MAX_MS,
     "how long failed jobs are kept"},
    {"max-payload", SIZE, AT(max_payload), "1MiB", 1, EMBEDDED_PAYLOAD_MAX, "the largest payload"},
    {"max-jobs", COUNT, AT(max_jobs), NULL, 1, INT32_MAX,
     "the most pending and failed jobs (what fits in half the memory)"},
    {"max-queues", COUNT, AT(max_queues), "1000", 1, 10000, "the most queues"},
    {"max-schedules", COUNT, AT(max_schedules), "10000", 0, 100000, "the most recurring schedules"},
    {"max-batch", COUNT, AT(max_batch), "10000", 1, 100000,
     "the most jobs in a batch, or ids in a bulk request"},
    {"max-batch-size", SIZE, AT(max_batch_size), "32MiB", 1024, 1 << 30,
     "the largest body of a batch"},
    {"max-connections", COUNT, AT(max_connections), "10000", 1, 1000000,
     "the most client connections"},
    {"max-headers", SIZE, AT(max_headers), "32KiB", 1024, 1 << 20,
     "the largest size of a request's line and headers"},
    {"max-buffered", SIZE, AT(max_buffered), "256MiB", 1 << 20, INT64_C(1) << 40,
     "the most memory for all requests and replies"},
    {"max-wait", DURATION, AT(max_wait_ms), "5m", 0, DAY_MS, "the longest ?wait"},
    {"request-timeout", DURATION, AT(request_timeout_ms), "30s", 1, DAY_MS,
     "how long a client may take for the headers, or each 64 KiB of a body"},
    {"idle-timeout", DURATION, AT(idle_timeout_ms), "2m", 1, DAY_MS,
     "how long an idle connection stays open"},
    {"timeout", DURATION, AT(timeout_ms), "30s", 1, DAY_MS, "a job's default `timeout`"},
    {"retry-max-attempts", COUNT, AT(retry_max_attempts), "20", 1, 1000000,
     "a job's default `retry.max_attempts`"},
    {"retry-min-delay", DURATION, AT(retry_min_delay_ms), "1s", 1, JOB_AHEAD_MAX_MS,
     "a job's default `retry.min_delay`"},
    {"retry-max-delay", DURATION, AT(retry_max_delay_ms), "6h", 1, JOB_AHEAD_MAX_MS,
     "a job's default `retry.max_delay`"},
    {"zset-max-ziplist-entries", COUNT, AT(zset_packed_entries), "128", 0, 4096,
     "the most members of a sorted set in the ziplist encoding"},
    {"zset-max-ziplist-value", SIZE, AT(zset_packed_value), "64", 0, 4096,
     "the longest member in the ziplist encoding"},
    {"zset-max-members", COUNT, AT(zset_max_members), "100000", 5000, INT32_MAX,
     "the most members that one sorted-set command may process"},
    {"zset-max-size", SIZE, AT(zset_max_size), "4MiB", 1 << 17, 1 << 30,
     "the largest sorted-set request, and the most bytes it returns or writes"},
    {"zset-max-memory", SIZE, AT(zset_max_memory), NULL, 1, INT64_C(1) << 50,
     "the most memory for all sorted sets (a quarter of the memory)"},
    {"redis-prefix", TEXT, AT(redis_prefix), "laterd:", 0, 0, "the prefix of every key in Redis"},
    {"redis-wait", COUNT_OR_ALL, AT(redis_wait), "0", 0, 100,
     "replicas that must have a write before it is acknowledged, or all"},
    {"redis-shards", COUNT, AT(redis_shards), "16", 1, 1024,
     "how many shards the jobs are spread over in a cluster"},
    {"redis-timeout", DURATION, AT(redis_timeout_ms), "2s", 100, DAY_MS,
     "how long Redis may be silent before it counts as unavailable"},
    {"redis-lease-margin", DURATION, AT(redis_lease_margin_ms), "5s", 100, DAY_MS,
     "how long after an attempt's timeout another node takes the job over"},
    {"redis-ca-file", TEXT, AT(redis_ca_file), NULL, 0, 0,
     "PEM certificates to trust in Redis (the system's)"},
    {"redis-cert", TEXT, AT(redis_cert), NULL, 0, 0, "a PEM certificate chain to show to Redis"},
    {"redis-key", TEXT, AT(redis_key), NULL, 0, 0, "the private key for --redis-cert"},
    {"redis-sentinel-user", TEXT, AT(redis_sentinel_user), NULL, 0, 0,
     "the user name for the Sentinels"},
    {"redis-sentinel-password", TEXT, AT(redis_sentinel_password), NULL, 0, 0,
     "the password for the Sentinels"},
    {"segment-size", SIZE, AT(segment_size), "8MiB", EMBEDDED_SEGMENT_MIN, EMBEDDED_SEGMENT_MAX,
     "the size of a job log file; at least three of the largest jobs"},
    {"shutdown-grace", DURATION, AT(shutdown_grace_ms), "10s", 0, DAY_MS,
     "how long attempts in flight may take after SIGTERM"},
    {"salvage", TEXT, AT(salvage), NULL, 0, 0, "for `check`: a new folder for what can be saved"},
    {"paused", SWITCH, AT(paused), NULL, 0, 1,
     "for `check --salvage`: pause its queues and schedules"},
    {"log-format", FORMAT, AT(log_as_json), "text", 0, 1,
     "text, or json for an object on each line"},
    {"log-level", LEVEL, AT(log_level), "info", LEVEL_DEBUG, LEVEL_ERROR,
     "debug, info, warn or error"},
};
enum {
    SETTINGS = sizeof table / sizeof table[0],
    NAME_MAX_SIZE = 64
};

struct loading {
    struct settings *settings;
    struct buffer *error;
    enum source sources[SETTINGS];
    struct buffer warnings; /* Each ends in NUL. They wait until the log's format is known. */
};

static const char *parse_number(const char *text, bool is_size, int64_t *number)
{
    static const struct {
        const char *name;
        int64_t factor;
    } units[] = {{"", 1},        {"B", 1},         {"K", 1 << 10},    {"KiB", 1 << 10},
                 {"KB", 1000},   {"M", 1 << 20},   {"MiB", 1 << 20},  {"MB", 1000000},
                 {"G", 1 << 30}, {"GiB", 1 << 30}, {"GB", 1000000000}};
    char *unit;
    *number = strtoll(text, &unit, 10);
    unit += strspn(unit, " ");
    size_t count = is_size ? sizeof units / sizeof units[0] : 1;
    for (size_t i = 0; i < count && isdigit((unsigned char)text[0]); i++) {
        if (strcasecmp(unit, units[i].name) == 0) {
            return __builtin_mul_overflow(*number, units[i].factor, number) ? "it is too large"
                                                                            : NULL;
        }
    }
    return is_size ? "give a size such as 4096, 64KiB or 8MiB" : "give a whole number";
}

static const char *parse_value(enum kind kind, const char *text, int64_t *number)
{
    if (kind == DURATION) {
        return duration_parse(slice_of(text), number);
    }
    if (kind == SWITCH) {
        static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1"};
        size_t count = sizeof words / sizeof words[0];
        size_t found = suggest_find_same(slice_of(text), words, count);
        *number = (int64_t)(found % 2);
        return found < count ? NULL : "give true or false";
    }
    if (kind == FORMAT) {
        *number = strcasecmp(text, "json") == 0;
        return *number == 1 || strcasecmp(text, "text") == 0 ? NULL : "give text or json";
    }
    if (kind == COUNT_OR_ALL) {
        *number = SETTING_ALL;
        return strcasecmp(text, "all") == 0 || parse_number(text, false, number) == NULL
                   ? NULL
                   : "give a whole number, or all";
    }
    if (kind != LEVEL) {
        return parse_number(text, kind == SIZE, number);
    }
    for (*number = LEVEL_DEBUG; *number <= LEVEL_ERROR; ++*number) {
        if (strcasecmp(text, logger_levels[*number]) == 0) {
            return NULL;
        }
    }
    return "give debug, info, warn or error";
}

static void name_origin(struct loading *loading, enum source source, struct slice name)
{
    buffer_printf(loading->error, "%s%.*s",
                  source == FLAG       ? "--"
                  : source == VARIABLE ? "LATERD_"
                                       : "",
                  (int)name.size, name.data);
    if (source == CONFIG) {
        buffer_printf(loading->error, " in %s", loading->settings->config.data);
    }
}

static void *field_of(struct settings *settings, const struct setting *setting)
{
    return (char *)settings + setting->offset;
}

static bool set_text(struct buffer *text, enum kind kind, const char *value)
{
    text->size = kind == TEXT ? 0 : text->size;
    while (*value != '\0') {
        size_t size = strcspn(value, kind == LIST ? ", " : kind == TOKENS ? " " : "");
        buffer_append(text, value, size);
        buffer_append(text, "", size > 0 ? 1 : 0);
        value += size + (value[size] != '\0');
    }
    return !text->failed;
}

/* A weaker source is still checked, so that a mistake in it does not lie in wait. */
static bool set(struct loading *loading, const struct setting *setting, enum source source,
                struct slice name, const char *value)
{
    enum source *holder = &loading->sources[setting - table];
    bool wins = *holder == UNSET || *holder == source;
    bool is_text = setting->kind <= TOKENS;
    int64_t number = 0;
    const char *problem = value[strspn(value, ", ")] == '\0' ? "it needs a value"
                          : is_text                          ? NULL
                                    : parse_value(setting->kind, value, &number);
    if (problem == NULL && wins && is_text &&
        !set_text(field_of(loading->settings, setting), setting->kind, value)) {
        problem = "out of memory";
    }
    bool is_all = setting->kind == COUNT_OR_ALL && number == SETTING_ALL;
    if (problem != NULL || (number < setting->least && !is_all) || number > setting->most) {
        name_origin(loading, source, name);
        if (source != FLAG) {
            buffer_printf(loading->error, " (--%s)", setting->name);
        }
        if (problem != NULL) {
            buffer_printf(loading->error, ": %s", problem);
        } else {
            buffer_printf(loading->error, ": it must be from %" PRId64 " to %" PRId64 "%s",
                          setting->least, setting->most, setting->kind == DURATION ? " ms" : "");
        }
        return false;
    }
    if (wins && !is_text) {
        *(int64_t *)field_of(loading->settings, setting) = number;
    }
    *holder = wins ? source : *holder;
    return true;
}

static struct slice normalise(struct slice name, char room[NAME_MAX_SIZE])
{
    size_t size = name.size < NAME_MAX_SIZE ? name.size : NAME_MAX_SIZE;
    for (size_t i = 0; i < size; i++) {
        room[i] = (char)(name.data[i] == '_' ? '-' : tolower((unsigned char)name.data[i]));
    }
    return (struct slice){room, size};
}

static const struct setting *find(struct slice name)
{
    char room[NAME_MAX_SIZE];
    name = normalise(name, room);
    for (size_t i = 0; i < SETTINGS; i++) {
        if (slice_equal(name, slice_of(table[i].name))) {
            return &table[i];
        }
    }
    return NULL;
}

static bool set_named(struct loading *loading, enum source source, struct slice name,
                      const char *value)
{
    const struct setting *setting = find(name);
    if (setting != NULL) {
        return set(loading, setting, source, name, value);
    }
    const char *names[SETTINGS];
    for (size_t i = 0; i < SETTINGS; i++) {
        names[i] = table[i].name;
    }
    char room[NAME_MAX_SIZE];
    const char *nearest = suggest_name(normalise(name, room), names, SETTINGS);
    buffer_printf(loading->error, "unknown setting ");
    name_origin(loading, source, name);
    if (nearest != NULL) {
        buffer_printf(loading->error, "; did you mean --%s?", nearest);
    }
    return false;
}

static bool read_flags(struct loading *loading, char **flags)
{
    for (const char *last = NULL; *flags != NULL; flags++) {
        if (strncmp(*flags, "--", 2) != 0) {
            /* After a flag, it may be a secret that lacks its own. */
            buffer_printf(loading->error, "unexpected argument %s%s; see laterd --help",
                          last != NULL ? "after the value of --" : *flags,
                          last != NULL ? last : "");
            return false;
        }
        struct slice name = {*flags + 2, strcspn(*flags + 2, "=")};
        const char *value = "";
        if (name.data[name.size] == '=') {
            value = name.data + name.size + 1;
        } else if (find(name) != NULL && find(name)->kind == SWITCH) {
            value = "true";
        } else if (flags[1] != NULL && strncmp(flags[1], "--", 2) != 0) {
            value = *++flags;
        }
        if (!set_named(loading, FLAG, name, value)) {
            return false;
        }
        last = find(name)->name;
    }
    return true;
}

/* Other programs' variables may share the prefix, so an unknown one only gets a warning. */
static bool read_variables(struct loading *loading)
{
    static const char prefix[] = "LATERD_";
    for (char **variable = environ; *variable != NULL; variable++) {
        if (strncmp(*variable, prefix, strlen(prefix)) != 0) {
            continue;
        }
        struct slice name = {*variable + strlen(prefix), strcspn(*variable + strlen(prefix), "=")};
        if (slice_equal(name, SLICE("SERVER")) || name.data[name.size] == '\0' ||
            name.data[name.size + 1] == '\0' ||
            set_named(loading, VARIABLE, name, name.data + name.size + 1)) {
            continue;
        }
        if (find(name) != NULL) {
            return false;
        }
        buffer_printf(&loading->warnings, "ignoring %s%c", loading->error->data, 0);
        buffer_clear(loading->error);
    }
    return true;
}

static bool on_config_line(void *context, struct slice name, const char *value)
{
    return set_named(context, CONFIG, name, value);
}

static bool read_config(struct loading *loading)
{
    const char *path = loading->settings->config.data;
    return path == NULL || config_file_read(path, on_config_line, loading, loading->error);
}

bool settings_load(struct settings *settings, char **flags, struct buffer *error)
{
    *settings = (struct settings){.flags = flags};
    struct loading loading = {settings, error};
    bool loaded = read_flags(&loading, flags);
    settings->listen_by_flag = settings->listen.size > 0;
    settings->scoped_file_alone = settings->scoped_token_file.size > 0 && settings->data.size == 0;
    loaded = loaded && read_variables(&loading) && read_config(&loading);
    for (struct slice rest = buffer_slice(&loading.warnings), text; slice_next(&rest, &text);) {
        logger_tell_now(LEVEL_WARN, settings->log_as_json, text.data);
    }
    buffer_free(&loading.warnings);
    for (size_t i = 0; i < SETTINGS && loaded; i++) {
        loaded = table[i].initial == NULL ||
                 set(&loading, &table[i], DEFAULT, slice_of(table[i].name), table[i].initial);
    }
    if (loaded && settings->retry_min_delay_ms > settings->retry_max_delay_ms) {
        buffer_printf(error, "--retry-min-delay must not be above --retry-max-delay");
        return false;
    }
    return loaded;
}

void settings_release(struct settings *settings)
{
    for (size_t i = 0; i < SETTINGS; i++) {
        if (table[i].kind <= TOKENS) {
            buffer_free(field_of(settings, &table[i]));
        }
    }
}

static bool is_among(const char *name, const char *names)
{
    for (struct slice rest = slice_of(names); rest.size > 0;) {
        if (slice_equal(slice_take_until(&rest, ' '), slice_of(name))) {
            return true;
        }
    }
    return false;
}

void settings_print_help(const char *names)
{
    for (const struct setting *setting = table; setting < table + SETTINGS; setting++) {
        char help[256];
        snprintf(help, sizeof help, setting->initial != NULL ? "%s (%s)" : "%s", setting->help,
                 setting->initial);
        if (names == NULL || is_among(setting->name, names)) {
            usage_print_option(setting->name, "", help);
        }
    }
}
