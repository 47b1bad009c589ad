/*
 * The command status: what needs attention, and then how the daemon is doing. Only readiness
 * decides the exit code, so that a failing receiver or a missing token gets no container restarted.
 */
#include "daemon/cli/actions.h"

#include <glib.h>

#include "daemon/cli/show.h"
#include "daemon/cli/table.h"
#include "http/json/scan.h"
#include "http/json/write.h"

enum {
    SHOWN_MAX = 10, /* Of each kind. */
    OVERDUE_LEAST_MS = 5000
};

static const char *const states[] = {"scheduled", "running", "failed"};

struct report {
    struct remote *remote;
    struct table attention;
    struct buffer attention_json;
    size_t found; /* Of the present kind. */
    struct buffer stats;
    long long counts[G_N_ELEMENTS(states)];
    bool counted;
    long refusal; /* The status of a request that failed; -1 if it had none. */
};

/* Takes texts that are escaped already. */
__attribute__((format(printf, 4, 5))) static void note(struct report *self, const char *kind,
                                                       const char *name, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    json_put_raw(&self->attention_json, NULL, SLICE("{"));
    json_put_string(&self->attention_json, "kind", slice_of(kind));
    json_put_string(&self->attention_json, "name", slice_of(name));
    json_put_string(&self->attention_json, "message", slice_of(message));
    json_close(&self->attention_json, "}");
    if (self->found++ < SHOWN_MAX) {
        table_add(&self->attention, "  %s", kind);
        table_add(&self->attention, "%s: %s", name, message);
    }
    g_free(message);
}

static void end_kind(struct report *self)
{
    if (self->found > SHOWN_MAX) {
        table_add(&self->attention, " ");
        table_add(&self->attention, "and %zu more like these; --json lists all",
                  self->found - SHOWN_MAX);
    }
    self->found = 0;
}

/* Sends the path that is set. Once the daemon has been silent, nothing more is asked of it. */
static bool ask(struct report *self)
{
    struct remote *remote = self->remote;
    bool answered = self->refusal >= 0 && remote_send(remote, "GET") == EXIT_SUCCESS;
    if (!answered && remote->status != 404) {
        self->refusal = self->refusal >= 0 && remote->status > 0 ? remote->status : -1;
    }
    return answered;
}

static void keep_reply(struct report *self, const char *path, struct buffer *reply)
{
    remote_set_path(self->remote, path, NULL);
    struct slice json = ask(self) ? self->remote->json : SLICE("{}");
    buffer_append(reply, json.data, json.size);
}

static void note_back_offs(struct report *self)
{
    for (struct slice list = json_member(buffer_slice(&self->stats), "backed_off"), item;
         show_each(&list, &item);) {
        bool answered = json_member(item, "last_status").size > 0;
        bool has_path = json_member(item, "path").size > 0;
        char *name =
            g_strconcat(show_member(item, "host"), has_path ? show_member(item, "path") : "", NULL);
        note(self, has_path ? "endpoint" : "host", name,
             "backed off for %s after %s%s; next probe %s",
             show_span(show_number(json_member(item, "for_ms"))), answered ? "HTTP " : "",
             show_member(item, answered ? "last_status" : "last_error"),
             show_time(json_member(item, "next_probe_at")));
        g_free(name);
    }
    end_kind(self);
}

static long long failed_in(struct slice queue)
{
    return show_number(json_member(json_member(queue, "counts"), "failed"));
}

static int most_failed_first(const void *a, const void *b)
{
    long long lead = failed_in(*(const struct slice *)a) - failed_in(*(const struct slice *)b);
    return (lead < 0) - (lead > 0);
}

static void note_failures(struct report *self, struct slice queues)
{
    GArray *failing = g_array_new(false, false, sizeof(struct slice));
    for (struct slice queue; show_each(&queues, &queue);) {
        for (size_t i = 0; i < G_N_ELEMENTS(states); i++) {
            self->counts[i] += show_number(json_member(json_member(queue, "counts"), states[i]));
        }
        g_array_append_vals(failing, &queue, failed_in(queue) > 0);
    }
    g_array_sort(failing, most_failed_first);
    for (guint i = 0; i < failing->len; i++) {
        struct slice queue = g_array_index(failing, struct slice, i);
        long long failed = failed_in(queue);
        note(self, "queue", show_member(queue, "name"),
             "%lld failed job%s; see laterd dead-letters", failed, show_plural(failed));
    }
    g_array_free(failing, true);
    end_kind(self);
}

/* What holds a queue's first job back. */
static const char *find_hold(struct report *self, struct slice queue)
{
    static const char *const causes[][2] = {
        {"rate", ", at its rate limit"},
        {"concurrency", ", at its concurrency limit"},
        {"key_rate", ", at a key's rate limit"},
        {"key_concurrency", ", at a key's concurrency limit"},
        {"ordered", ", behind an earlier job of the same key"},
        {"host_concurrency", ", at --host-concurrency"},
        {"node_concurrency", ", at the daemon's --concurrency"},
        {"back_off", ", since its receiver is backed off"},
        {"no_url", ", since its jobs have no URL"},
        {"pull", ", waiting for a worker to claim its jobs"},
    };
    struct remote *remote = self->remote;
    remote_set_path(remote, "/v1/jobs?state=scheduled&limit=1&queue=", show_member(queue, "name"));
    struct slice jobs = ask(self) ? json_member(remote->json, "jobs") : (struct slice){0};
    struct slice job;
    struct buffer id = {0};
    bool found = show_each(&jobs, &job) && json_member(job, "id").size > 0 &&
                 json_unquote(json_member(job, "id"), &id);
    buffer_append(&id, "", 1);
    if (found && !id.failed) {
        remote_set_path(remote, "/v1/jobs/", id.data);
        buffer_append_text(&remote->path, "?position=false");
        found = ask(self);
    }
    buffer_free(&id);
    const char *reason = show_member(json_member(remote->json, "held_by"), "reason");
    for (size_t i = 0; found && i < G_N_ELEMENTS(causes); i++) {
        if (strcmp(reason, causes[i][0]) == 0) {
            return causes[i][1];
        }
    }
    return "";
}

static void note_delays(struct report *self, struct slice queues)
{
    for (struct slice queue; show_each(&queues, &queue);) {
        int64_t overdue_ms = show_number(json_member(queue, "overdue_ms"));
        if (show_is_true(queue, "paused")) {
            note(self, "queue", show_member(queue, "name"), "paused%s%s",
                 overdue_ms > 0 ? ", and overdue by " : "",
                 overdue_ms > 0 ? show_span(overdue_ms) : "");
        } else if (overdue_ms >= OVERDUE_LEAST_MS) {
            const char *cause = self->found < SHOWN_MAX ? find_hold(self, queue) : "";
            note(self, "queue", show_member(queue, "name"), "overdue by %s%s",
                 show_span(overdue_ms), cause);
        }
    }
    end_kind(self);
}

static void note_schedules(struct report *self)
{
    struct remote *remote = self->remote;
    for (struct slice cursor = SLICE("\"\""); cursor.size > 0 && cursor.data[0] == '"';) {
        remote_set_path(remote, "/v1/schedules?limit=1000&cursor=", show_text(cursor));
        struct slice page = ask(self) ? remote->json : SLICE("{}");
        for (struct slice list = json_member(page, "schedules"), item; show_each(&list, &item);) {
            struct slice failure = json_member(item, "last_failure");
            if (json_member(failure, "job_id").size > 0) {
                note(self, "schedule", show_member(item, "name"),
                     "failing with %s; see laterd get %s", show_member(failure, "error"),
                     show_member(failure, "job_id"));
            }
            for (struct slice warnings = json_member(item, "warnings"), text;
                 show_each(&warnings, &text);) {
                note(self, "schedule", show_member(item, "name"), "%s", show_text(text));
            }
        }
        cursor = json_member(page, "next_cursor");
    }
    end_kind(self);
}

static long long sum_recent(struct slice stats, const char *name)
{
    long long sum = 0;
    for (struct slice list = json_member(json_member(stats, "recent"), name), item;
         show_each(&list, &item);) {
        sum += show_number(item);
    }
    return sum;
}

/* Finding them has no index, so it is done only while attempts are failing. */
static void note_retries(struct report *self)
{
    struct remote *remote = self->remote;
    remote_set_path(remote, "/v1/jobs?retrying=true", NULL);
    long long count = 0;
    if (sum_recent(buffer_slice(&self->stats), "failed") > 0 && ask(self)) {
        for (struct slice jobs = json_member(remote->json, "jobs"), job; show_each(&jobs, &job);) {
            count++;
        }
    }
    if (count > 0) {
        bool more = !slice_equal(json_member(remote->json, "next_cursor"), SLICE("null"));
        note(self, "jobs", "retrying", "%s%lld; see laterd list --retrying",
             more ? "at least " : "", count);
    }
    end_kind(self);
}

static void gather(struct report *self)
{
    struct buffer queues = {0};
    keep_reply(self, "/v1/stats", &self->stats);
    keep_reply(self, "/v1/queues", &queues);
    struct slice list = json_member(buffer_slice(&queues), "queues");
    self->counted = list.size > 0;
    note_back_offs(self);
    note_failures(self, list);
    note_retries(self);
    note_delays(self, list);
    note_schedules(self);
    buffer_free(&queues);
}

static void print_text(struct report *self, bool ready)
{
    struct slice stats = buffer_slice(&self->stats);
    if (self->attention.cells.size > 0) {
        puts("Needs attention:");
        table_print(&self->attention);
        putchar('\n');
    } else if (self->refusal == 0) {
        puts("Nothing needs attention.\n");
    }
    struct table table = {.columns = 2};
    table_add(&table, "status");
    table_add(&table, ready ? "ready" : "not ready");
    /* A scoped token gets zeroes for the whole daemon's figures, so those are left out. */
    int64_t bytes = show_number(json_member(stats, "store_bytes"));
    long long succeeded = sum_recent(stats, "succeeded");
    long long failed = sum_recent(stats, "failed");
    if (json_member(stats, "version").size > 0) {
        char *size = g_format_size_full((guint64)bytes, G_FORMAT_SIZE_IEC_UNITS);
        table_add(&table, "daemon");
        table_add(&table, "laterd %s, %s store%s%s", show_member(stats, "version"),
                  show_member(stats, "store"), bytes > 0 ? " of " : "", bytes > 0 ? size : "");
        g_free(size);
    }
    if (succeeded + failed > 0) {
        table_add(&table, "attempts");
        table_add(&table, "%lld succeeded and %lld failed in the last 5 minutes", succeeded,
                  failed);
    }
    if (self->counted) {
        table_add(&table, "jobs");
        table_add(&table, "%lld scheduled, %lld running, %lld failed", self->counts[0],
                  self->counts[1], self->counts[2]);
    }
    table_print(&table);
}

static void print_json(struct report *self, bool ready)
{
    struct buffer out = {0};
    json_put_raw(&out, NULL, SLICE("{"));
    json_put_bool(&out, "ready", ready);
    json_put_bool(&out, "complete", self->refusal == 0);
    json_close(&self->attention_json, "]");
    json_put_raw(&out, "attention", buffer_slice(&self->attention_json));
    for (size_t i = 0; i < G_N_ELEMENTS(states) && self->counted; i++) {
        json_put_number(&out, states[i], (uint64_t)self->counts[i]);
    }
    json_close(&out, "}");
    show_json(buffer_slice(&out));
    buffer_free(&out);
}

static void note_readiness(struct report *self, bool ready)
{
    struct slice reply = self->remote->json;
    if (!ready) {
        note(self, "daemon", "not ready", "%s",
             show_member(json_member(reply, "error"), "message"));
    } else if (json_member(reply, "shards_away").size > 0) {
        note(self, "daemon", "degraded", "the Redis shards %s are out of reach",
             show_member(reply, "shards_away"));
    }
    end_kind(self);
}

int status_action(struct remote *remote)
{
    if (remote->call->word_count > 0) {
        return cli_refuse_usage(remote);
    }
    bool brief = invocation_has_any(remote->call, FOR_STATUS);
    remote->quiet = !brief;
    remote_set_path(remote, "/readyz", NULL);
    int status = remote_send(remote, "GET");
    bool ready = status == EXIT_SUCCESS;
    const char *word = show_member(remote->json, "status");
    if (ready && strcmp(word, "ok") != 0 && strcmp(word, "degraded") != 0) {
        return remote_refuse_stranger(remote);
    }
    if (brief || (!ready && json_member(remote->json, "error").size == 0)) {
        return status;
    }
    struct report self = {remote, .attention.columns = 2};
    buffer_append_text(&self.attention_json, "[");
    note_readiness(&self, ready);
    gather(&self);
    (remote->as_json ? print_json : print_text)(&self, ready);
    if (self.refusal > 0) {
        cli_fail(0, "the report is not complete: %s",
                 self.refusal == 401   ? TOKEN_ADVICE
                 : self.refusal == 403 ? "the daemon does not show all of it to this client"
                                       : "the store did not answer");
    }
    buffer_free(&self.attention.cells);
    buffer_free(&self.attention_json);
    buffer_free(&self.stats);
    return status;
}
