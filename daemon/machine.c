#include "daemon/machine.h"

#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "daemon/logger.h"
#include "daemon/resources.h"
#include "http/webhook/webhook.h"
#include "queue/store/embedded/embedded.h"

/* A delivery has room for two kept connections, and for a resolver's pair while it connects. */
enum {
    OWN_DESCRIPTORS = EMBEDDED_DESCRIPTORS + 32, /* With the first sender thread's. */
    DELIVERY_DESCRIPTORS = 4
};

/* The event loop cannot keep more of them busy, even with handshakes to make. */
enum {
    DEFAULT_SEND_THREADS_MAX = 16
};

/* Some is kept back for the program, requests, deliveries, and the segment being compacted. */
static uint64_t memory_to_share(const struct settings *settings)
{
    uint64_t bytes = memory_limit("");
    uint64_t kept = (UINT64_C(64) << 20) + (uint64_t)settings->segment_size;
    return bytes > 2 * kept ? bytes - kept : bytes / 2;
}

struct store_limits machine_store_limits(const struct settings *settings)
{
    uint64_t quarter = memory_to_share(settings) / 4 + 1;
    return (struct store_limits){
        .retention_ms = settings->retention_ms,
        .max_finished = (uint64_t)settings->max_finished,
        .failed_retention_ms = settings->failed_retention_ms,
        .max_jobs = settings->max_jobs != 0 ? (uint64_t)settings->max_jobs : INT32_MAX,
        .max_queues = (uint32_t)settings->max_queues,
        .max_schedules = (uint32_t)settings->max_schedules,
        .sets = {(size_t)settings->zset_packed_entries, (size_t)settings->zset_packed_value,
                 (size_t)settings->zset_max_members, (size_t)settings->zset_max_size,
                 settings->zset_max_memory != 0 ? (uint64_t)settings->zset_max_memory : quarter},
        .max_memory = (settings->max_jobs != 0 ? 3 : 2) * quarter,
    };
}

/* The other half is for the event loop, the store's threads and the kernel. */
uint32_t machine_send_threads(const struct settings *settings)
{
    if (settings->send_threads != 0) {
        return (uint32_t)settings->send_threads;
    }
    uint64_t half = (core_limit("") + 1) / 2;
    return half < DEFAULT_SEND_THREADS_MAX ? (uint32_t)half : DEFAULT_SEND_THREADS_MAX;
}

static void lower(uint32_t *count, uint64_t most, const char *name)
{
    if (*count > most) {
        *count = (uint32_t)most;
        logger_printf(LEVEL_WARN, "%s is lowered to %u, to fit the limit on open files", name,
                      *count);
    }
}

bool machine_fit_descriptors(uint32_t *connections, uint32_t *concurrency, uint32_t *send_threads,
                             struct buffer *error)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max}) == 0) {
        limit.rlim_cur = limit.rlim_max;
    }
    if (limit.rlim_cur < OWN_DESCRIPTORS + 2 * DELIVERY_DESCRIPTORS) {
        buffer_printf(error, "the limit on open files is too low; raise it with `ulimit -n 1024`");
        return false;
    }
    uint64_t left = limit.rlim_cur - OWN_DESCRIPTORS;
    lower(send_threads, 1 + left / 8 / WEBHOOK_THREAD_DESCRIPTORS, "--send-threads");
    left -= (uint64_t)(*send_threads - 1) * WEBHOOK_THREAD_DESCRIPTORS;
    uint64_t for_clients = *connections < left - left / 2 ? *connections : left - left / 2;
    lower(concurrency, (left - for_clients) / DELIVERY_DESCRIPTORS, "--concurrency");
    lower(connections, left - (uint64_t)*concurrency * DELIVERY_DESCRIPTORS, "--max-connections");
    return true;
}
