#include "http/webhook/headers.h"

#include <curl/curl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "http/webhook/encoding.h"
#include "queue/base/timestamp.h"

enum {
    DAY_S = 24 * 3600
};

static void end_line(struct buffer *out)
{
    buffer_append(out, "", 1);
}

static void write_line(struct buffer *out, const char *start, struct slice rest)
{
    buffer_append_text(out, start);
    buffer_append(out, rest.data, rest.size);
    end_line(out);
}

static void write_own(const struct job *job, struct buffer *out)
{
    /* To libcurl, "Name:" means leave it out, and "Name;" means send it empty. */
    static const char *const types[] = {"", " application/json", " text/plain; charset=utf-8",
                                        " application/octet-stream"};
    bool has_type = false;
    bool has_agent = false;
    bool has_encodings = false;
    struct slice rest = job->spec.delivery.headers;
    for (struct slice name, value; slice_next(&rest, &name) && slice_next(&rest, &value);) {
        has_type |= slice_equal_nocase(name, SLICE("content-type"));
        has_agent |= slice_equal_nocase(name, SLICE("user-agent"));
        has_encodings |= slice_equal_nocase(name, SLICE("accept-encoding"));
        bool blank = strspn(value.data, " \t") == value.size;
        buffer_printf(out, "%s%s%s%c", name.data, blank ? ";" : ": ", blank ? "" : value.data, 0);
    }
    if (!has_type) {
        write_line(out, "Content-Type:", slice_of(types[job->spec.body_kind]));
    }
    if (!has_encodings) {
        write_line(out, "Accept-Encoding:", SLICE(""));
    }
    if (!has_agent) {
        write_line(out, "User-Agent: ", SLICE("laterd/" LATERD_VERSION));
    }
}

/* A state belongs to its parent, so a job with a parent of its own gets neither. */
static void write_trace(const struct job_spec *spec, struct buffer *out)
{
    struct slice own = spec->delivery.headers;
    if (spec->trace.parent.size == 0 || job_header(own, SLICE("traceparent")).data != NULL) {
        return;
    }
    write_line(out, "traceparent: ", spec->trace.parent);
    if (spec->trace.state.size > 0 && job_header(own, SLICE("tracestate")).data == NULL) {
        write_line(out, "tracestate: ", spec->trace.state);
    }
}

void headers_write(const struct job *job, struct signer *signer, int64_t now_s, struct buffer *out)
{
    char now[24];
    snprintf(now, sizeof now, "%" PRId64, now_s);
    write_own(job, out);
    write_trace(&job->spec, out);
    write_line(out, "Expect:", SLICE(""));
    write_line(out, "webhook-id: ", slice_of(job->spec.webhook_id));
    write_line(out, "webhook-timestamp: ", slice_of(now));
    buffer_append_text(out, "webhook-signature: ");
    signer_sign(signer, slice_of(job->spec.webhook_id), slice_of(now), job->spec.body, out);
    end_line(out);
    buffer_append_text(out, "laterd-job-id: ");
    percent_encode(job->id, out);
    end_line(out);
    write_line(out, "laterd-queue: ", job->queue);
    if (job->spec.key.size > 0) {
        buffer_append_text(out, "laterd-key: ");
        percent_encode(job->spec.key, out);
        end_line(out);
    }
    buffer_append_text(out, "laterd-attempt: ");
    buffer_append_number(out, job->status.attempts);
    end_line(out);
    buffer_append_text(out, "laterd-run-at: ");
    timestamp_append(out, job->status.run_at_ms);
    end_line(out);
}

int64_t headers_retry_after_ms(const char *value, int64_t now_ms)
{
    const char *fraction = value + strspn(value, "0123456789");
    fraction += *fraction == '.';
    if (fraction[strspn(fraction, "0123456789")] == '\0') {
        long long seconds = strtoll(value, NULL, 10);
        bool round_up = fraction[strspn(fraction, "0")] != '\0';
        return (seconds < DAY_S ? seconds + round_up : DAY_S) * 1000;
    }
    int64_t left_ms = strchr(value, ':') != NULL ? curl_getdate(value, NULL) * 1000 - now_ms : 0;
    return left_ms < 0 ? 0 : left_ms < DAY_S * INT64_C(1000) ? left_ms : DAY_S * INT64_C(1000);
}
