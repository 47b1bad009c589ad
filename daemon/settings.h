/* The daemon's settings: from flags, else LATERD_* variables, else the config file. */
#ifndef DAEMON_SETTINGS_H
#define DAEMON_SETTINGS_H

#include <stdint.h>
#include <stdio.h>

#include "queue/base/bytes.h"

enum {
    SETTING_ALL = -1
};

/* Texts, and each item of a list, end in NUL, and have no data when unset. Numbers are within their
 * table row's bounds. */
#define SETTINGS_DEFAULT_LISTEN "127.0.0.1:7420"

struct settings {
    struct buffer listen;
    struct buffer data;
    struct buffer store;
    struct buffer redis_prefix;
    struct buffer redis_sentinel_user;
    struct buffer redis_sentinel_password;
    struct buffer redis_ca_file;
    struct buffer redis_cert;
    struct buffer redis_key;
    int64_t redis_wait; /* Or SETTING_ALL. */
    int64_t redis_shards;
    int64_t redis_timeout_ms;
    int64_t redis_lease_margin_ms;
    struct buffer config;
    struct buffer signing_secrets;
    struct buffer signing_secret_file;
    struct buffer tokens;
    struct buffer token_file;
    struct buffer read_tokens;
    struct buffer read_token_file;
    struct buffer scoped_token_file;
    struct buffer allowed_hosts;
    struct buffer tls_cert;
    struct buffer tls_key;
    struct buffer denied_nets;
    struct buffer allowed_nets;
    struct buffer proxy;
    struct buffer salvage;
    struct buffer ca_file;
    struct buffer client_cert;
    struct buffer client_key;
    int64_t allow_no_token;
    int64_t paused;
    int64_t concurrency;
    int64_t host_concurrency;
    int64_t send_threads;
    int64_t retention_ms;
    int64_t max_finished;
    int64_t failed_retention_ms;
    int64_t max_payload;
    int64_t max_jobs; /* 0 when unset. */
    int64_t max_queues;
    int64_t max_schedules;
    int64_t max_batch;
    int64_t max_batch_size;
    int64_t max_connections;
    int64_t max_headers;
    int64_t max_buffered;
    int64_t max_wait_ms;
    int64_t request_timeout_ms;
    int64_t idle_timeout_ms;
    int64_t timeout_ms;
    int64_t retry_max_attempts;
    int64_t retry_min_delay_ms;
    int64_t retry_max_delay_ms;
    int64_t zset_packed_entries;
    int64_t zset_packed_value;
    int64_t zset_max_members;
    int64_t zset_max_size;
    int64_t zset_max_memory; /* 0 when unset. */
    int64_t segment_size;
    int64_t shutdown_grace_ms;
    int64_t log_level;
    int64_t log_as_json;

    bool listen_by_flag;
    bool scoped_file_alone; /* A flag names it, and none names a data folder. */
    char **flags;           /* That it was loaded from. */
};

/* Takes the flags alone, ending in NULL. Release the settings whether or not it succeeds. */
bool settings_load(struct settings *settings, char **flags, struct buffer *error);
void settings_release(struct settings *settings);
void settings_print_help(const char *names); /* With spaces between; NULL for all. */

#endif
