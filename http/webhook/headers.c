#include "http/webhook/headers.h"

#include <curl/curl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "http/webhook/encoding.h"
#include "queue/timestamp.h"

enum {
    DAY_S = 24 * 3600
};

static void write_own(const struct job *job, struct buffer *out)
{
    /* To libcurl, "Name:" means leave it out, and "Name;" means send it empty. */
    static const char *const types[] = {"", " application/json", " text/plain; charset=utf-8",
                                        " application/octet-stream"};
    bool has_type = false;
    bool has_agent = false;
    struct slice rest = job->spec.delivery.headers;
    for (struct slice name, value; slice_next(&rest, &name) && slice_next(&rest, &value);) {
        has_type |= slice_equal_nocase(name, SLICE("content-type"));
        has_agent |= slice_equal_nocase(name, SLICE("user-agent"));
        bool blank = strspn(value.data, " \t") == value.size;
        buffer_printf(out, "%s%s%s%c", name.data, blank ? ";" : ": ", blank ? "" : value.data, 0);
    }
    if (!has_type) {
        buffer_printf(out, "Content-Type:%s%c", types[job->spec.body_kind], 0);
    }
    if (!has_agent) {
        buffer_printf(out, "User-Agent: laterd/" LATERD_VERSION "%c", 0);
    }
}

void headers_write(const struct job *job, struct signer *signer, int64_t now_s, struct buffer *out)
{
    char now[24];
    snprintf(now, sizeof now, "%" PRId64, now_s);
    write_own(job, out);
    buffer_printf(out, "Expect:%cwebhook-id: %s%cwebhook-timestamp: %s%cwebhook-signature: ", 0,
                  job->spec.webhook_id, 0, now, 0);
    signer_sign(signer, slice_of(job->spec.webhook_id), slice_of(now), job->spec.body, out);
    buffer_printf(out, "%claterd-job-id: ", 0);
    percent_encode(job->id, out);
    buffer_printf(out, "%claterd-queue: %.*s%claterd-attempt: %u%claterd-run-at: ", 0,
                  (int)job->queue.size, job->queue.data, 0, job->status.attempts, 0);
    timestamp_append(out, job->status.run_at_ms);
    buffer_append(out, "", 1);
}

int64_t headers_retry_after_ms(const char *value, int64_t now_ms)
{
    if (value[strspn(value, "0123456789")] == '\0') {
        long long seconds = strtoll(value, NULL, 10);
        return (seconds < DAY_S ? seconds : DAY_S) * 1000;
    }
    int64_t left_ms = strchr(value, ':') != NULL ? curl_getdate(value, NULL) * 1000 - now_ms : 0;
    return left_ms < 0 ? 0 : left_ms < DAY_S * INT64_C(1000) ? left_ms : DAY_S * INT64_C(1000);
}
