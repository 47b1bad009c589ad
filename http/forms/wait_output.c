#include "http/forms/wait_output.h"

#include "http/json/write.h"

void wait_output_back_off(struct buffer *out, const char *key, const struct back_off *back_off,
                          int64_t now_ms)
{
    static const char *const scopes[ROUTE_LEVELS] = {"host", "pattern", "endpoint"};
    const struct last_failure *failure = back_off->failure;
    json_put_raw(out, key, SLICE("{"));
    json_put_string(out, "scope", slice_of(scopes[back_off->level]));
    json_put_string(out, "host", slice_of(failure->host));
    if (back_off->level != ROUTE_HOST) {
        json_put_string(out, "path", slice_of(failure->path));
    }
    if (back_off->unreachable) {
        json_put_bool(out, "unreachable", true);
    }
    if (failure->status != 0) {
        json_put_number(out, "last_status", (uint64_t)failure->status);
    } else {
        json_put_string(out, "last_error", slice_of(failure->error));
    }
    json_put_time(out, "next_probe_at", now_ms + back_off->next_probe_in_ms);
    json_put_number(out, "in_flight", back_off->in_flight);
    json_put_number(out, "for_ms", (uint64_t)back_off->for_ms);
    json_close(out, "}");
}

void wait_output_held_by(struct buffer *out, const struct job_wait *wait, int64_t now_ms)
{
    static const char *const reasons[WAIT_REASONS] = {
        [WAIT_PAUSED] = "paused",
        [WAIT_RATE] = "rate",
        [WAIT_CONCURRENCY] = "concurrency",
        [WAIT_HOST_CONCURRENCY] = "host_concurrency",
        [WAIT_NODE_CONCURRENCY] = "node_concurrency",
        [WAIT_BACK_OFF] = "back_off",
        [WAIT_NO_URL] = "no_url",
        [WAIT_PULL] = "pull",
        [WAIT_KEY_RATE] = "key_rate",
        [WAIT_KEY_CONCURRENCY] = "key_concurrency",
        [WAIT_ORDER] = "ordered",
    };
    if (wait->reason == WAIT_NOTHING) {
        return;
    }
    json_put_raw(out, "held_by", SLICE("{"));
    json_put_string(out, "reason", slice_of(reasons[wait->reason]));
    if (wait->reason == WAIT_BACK_OFF && wait->back_off.failure != NULL) {
        wait_output_back_off(out, "back_off", &wait->back_off, now_ms);
    }
    json_close(out, "}");
}
