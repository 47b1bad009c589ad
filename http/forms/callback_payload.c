#include "http/forms/callback_payload.h"

#include "http/forms/job_output.h"
#include "http/json/scan.h"
#include "http/json/write.h"

/* A line of an export holds the callback's payload one level down, and must still be valid. */
static bool write_whole(const struct job *ended, size_t max_size, struct buffer *out)
{
    json_put_raw(out, NULL, SLICE("[{"));
    job_output_write(out, ended, VIEW_WHOLE);
    json_close(out, "}]");
    if (out->failed) {
        return true;
    }
    struct slice nested = buffer_slice(out);
    if (nested.size - 2 > max_size || !json_check(&nested, &(struct problem){0})) {
        return false;
    }
    out->size--;
    buffer_consume(out, 1);
    return true;
}

static bool write_truncated(const struct job *ended, size_t max_size, struct buffer *out)
{
    buffer_clear(out);
    json_put_raw(out, NULL, SLICE("{"));
    job_output_write(out, ended, VIEW_BRIEF);
    json_put_bool(out, "truncated", true);
    json_close(out, "}");
    return out->size <= max_size;
}

void callback_payload_write(const struct job *ended, size_t max_size, struct buffer *out)
{
    if (!write_whole(ended, max_size, out) && !write_truncated(ended, max_size, out)) {
        struct job bare = *ended;
        bare.history = bare.spec.delivery.headers = (struct slice){0};
        memset(bare.spec.delivery.callbacks, 0, sizeof bare.spec.delivery.callbacks);
        write_truncated(&bare, max_size, out);
    }
}
