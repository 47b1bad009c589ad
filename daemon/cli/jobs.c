/* The commands add, move, get and list. */
#include "daemon/cli/actions.h"

#include <glib.h>

#include "daemon/cli/details.h"
#include "daemon/cli/option_fields.h"
#include "daemon/cli/show.h"
#include "daemon/cli/table.h"
#include "http/forms/duration.h"
#include "http/json/scan.h"
#include "http/json/write.h"

enum {
    PAGE_MAX = 1000,
    WAIT_ROUND_MS = 10 * 1000,
    WAIT_PAUSE_US = 50 * 1000 /* Between rounds, which a low --max-wait cuts short. */
};

static bool is_in(struct slice job, const char *state)
{
    return strcmp(show_member(job, "state"), state) == 0;
}

static bool is_pending(struct slice job)
{
    return is_in(job, "scheduled") || is_in(job, "running");
}

static const char *outcome_of(struct slice attempt)
{
    return show_member(attempt, json_member(attempt, "error").size > 0 ? "error" : "status");
}

void jobs_print_outcome(const struct remote *remote)
{
    struct slice job = remote->json;
    if (remote->as_json) {
        show_json(job);
    } else if (show_is_true(job, "erased")) {
        printf("%s deleted\n", show_member(job, "id"));
    } else if (is_in(job, "scheduled")) {
        printf("%s scheduled %s (%s)\n", show_member(job, "id"),
               show_time(json_member(job, "run_at")), show_member(job, "run_at"));
    } else {
        printf("%s %s%s\n", show_member(job, "id"), show_member(job, "state"),
               remote->status == 202 ? ": an attempt is in flight, and no retry will follow" : "");
    }
}

static int send_job(struct remote *remote, const char *method, unsigned uses)
{
    if (!option_fields_write(remote->call, uses, &remote->body)) {
        return EXIT_USAGE;
    }
    json_close(&remote->body, "}");
    int status = remote_send(remote, method);
    if (status == EXIT_SUCCESS) {
        jobs_print_outcome(remote);
    }
    return status;
}

int jobs_add_action(struct remote *remote)
{
    const struct invocation *call = remote->call;
    size_t urls = call->word_count + (invocation_value(call, "url") != NULL);
    if (urls > 1 || (urls == 0 && invocation_value(call, "queue") == NULL)) {
        return cli_refuse_usage(remote);
    }
    if (!remote_add_header(remote, "traceparent") || !remote_add_header(remote, "tracestate")) {
        return EXIT_USAGE;
    }
    remote_set_path(remote, "/v1/jobs", NULL);
    json_put_raw(&remote->body, NULL, SLICE("{"));
    if (remote->call->word_count == 1) {
        json_put_string(&remote->body, "url", slice_of(remote->call->words[0]));
    }
    return send_job(remote, "POST", FOR_ADD);
}

int jobs_move_action(struct remote *remote)
{
    if (remote->call->word_count != 1 || !invocation_has_any(remote->call, FOR_MOVE)) {
        return cli_refuse_usage(remote);
    }
    remote_set_path(remote, "/v1/jobs/", remote->call->words[0]);
    json_put_raw(&remote->body, NULL, SLICE("{"));
    return send_job(remote, "PATCH", FOR_MOVE);
}

static struct slice last_attempt(struct slice job)
{
    struct slice last = {0};
    for (struct slice history = json_member(job, "history"), attempt;
         show_each(&history, &attempt);) {
        last = attempt;
    }
    return last;
}

/* The table may cut what went wrong, so the last attempt's text follows it in full. */
static void print_last_text(struct slice job)
{
    struct slice last = last_attempt(job);
    const char *name = json_member(last, "error").size > 0 ? "error" : "response";
    const char *text = show_member(last, name);
    if (strlen(text) > table_screen_width() / 2) {
        struct table table = {.columns = 2};
        table_add(&table, "last %s", name);
        table_add(&table, "%s", text);
        putchar('\n');
        table_print(&table);
    }
}

static void print_job(struct slice job)
{
    details_print(job, "history");
    struct table table = {"STARTED|TOOK|RESULT|RESPONSE"};
    for (struct slice history = json_member(job, "history"), attempt;
         show_each(&history, &attempt);) {
        if (table.cells.size == 0) {
            putchar('\n');
        }
        table_add(&table, "%s", show_time(json_member(attempt, "started_at")));
        table_add(&table, "%s", show_span(show_number(json_member(attempt, "duration_ms"))));
        table_add(&table, "%s", outcome_of(attempt));
        const char *response = show_member(attempt, "response");
        table_add(&table, "%s", response[0] != '\0' ? response : "-");
    }
    table_print(&table);
    print_last_text(job);
}

int jobs_get_action(struct remote *remote)
{
    const char *wait = invocation_value(remote->call, "wait");
    int64_t left_ms = wait != NULL ? INT64_MAX / 2 : 0;
    const char *problem =
        wait != NULL && wait[0] != '\0' ? duration_parse(slice_of(wait), &left_ms) : NULL;
    if (problem != NULL || remote->call->word_count != 1) {
        return problem != NULL ? cli_fail(EXIT_USAGE, "--wait: %s", problem)
                               : cli_refuse_usage(remote);
    }
    int64_t until_ms = g_get_monotonic_time() / 1000 + left_ms;
    for (;; g_usleep(WAIT_PAUSE_US)) {
        remote_set_path(remote, "/v1/jobs/", remote->call->words[0]);
        remote->wait_ms = MIN(left_ms, WAIT_ROUND_MS);
        buffer_printf(&remote->path, "?wait=%dms%s", (int)remote->wait_ms,
                      invocation_value(remote->call, "no-position") != NULL ? "&position=false"
                                                                            : "");
        int status = remote_send(remote, "GET");
        if (status != EXIT_SUCCESS) {
            return status;
        }
        left_ms = until_ms - g_get_monotonic_time() / 1000;
        if (left_ms <= 0 || !is_pending(remote->json)) {
            break;
        }
    }
    (remote->as_json ? show_json : print_job)(remote->json);
    return wait == NULL || is_in(remote->json, "succeeded") ? EXIT_SUCCESS
           : is_pending(remote->json)                       ? EXIT_PENDING
                                                            : EXIT_UNSUCCESSFUL;
}

static void add_row(struct table *table, struct slice job)
{
    struct slice last = last_attempt(job);
    table_add(table, "%s", show_member(job, "id"));
    table_add(table, "%s", show_member(job, "queue"));
    table_add(table, "%s", show_member(job, "state"));
    table_add(table, "%s", show_time(json_member(job, is_pending(job) ? "run_at" : "finished_at")));
    table_add(table, "%s", show_member(job, "attempts"));
    table_add(table, "%s", json_member(last, "error").size > 0 ? "no response" : outcome_of(last));
    table_add(table, "%s", show_member(job, "url"));
}

int jobs_list_action(struct remote *remote)
{
    const char *limit = invocation_value(remote->call, "limit");
    char *end = "";
    long long left = limit == NULL               ? 100
                     : strcmp(limit, "all") == 0 ? LLONG_MAX
                                                 : strtoll(limit, &end, 10);
    if (remote->call->word_count > 0 || left < 1 || *end != '\0') {
        return remote->call->word_count > 0
                   ? cli_refuse_usage(remote)
                   : cli_fail(EXIT_USAGE, "--limit: give a number, or all");
    }
    struct table table = {"ID|QUEUE|STATE|WHEN|ATTEMPTS?|LAST|URL?"};
    struct slice cursor = SLICE("\"\"");
    int status = EXIT_SUCCESS;
    size_t count = 0;
    while (status == EXIT_SUCCESS && left > 0 && cursor.size > 0 && cursor.data[0] == '"') {
        remote_set_path(remote, "/v1/jobs?cursor=", show_text(cursor));
        buffer_printf(&remote->path, "&limit=%lld", left < PAGE_MAX ? left : PAGE_MAX);
        option_fields_write_query(remote->call, FOR_FILTERS | FOR_LIST, &remote->path);
        status = remote_send(remote, "GET");
        cursor = json_member(remote->json, "next_cursor");
        for (struct slice jobs = json_member(remote->json, "jobs"), job; show_each(&jobs, &job);
             left--, count++) {
            if (remote->as_json) {
                show_json_part(count == 0 ? "{\"jobs\":[" : ",", job);
            } else {
                add_row(&table, job);
            }
        }
    }
    table_print(&table);
    if (status == EXIT_SUCCESS && remote->as_json) {
        printf("%s],\"next_cursor\":%.*s}\n", count == 0 ? "{\"jobs\":[" : "", (int)cursor.size,
               cursor.data);
    } else if (status == EXIT_SUCCESS && (count == 0 || !slice_equal(cursor, SLICE("null")))) {
        cli_fail(0, count == 0 ? "no job matches" : "there are more; see --limit");
    }
    return status;
}
