/* The commands on queues and schedules. */
#include "daemon/cli/actions.h"

#include "daemon/cli/details.h"
#include "daemon/cli/option_fields.h"
#include "daemon/cli/show.h"
#include "daemon/cli/table.h"
#include "http/json/scan.h"
#include "http/json/suggest.h"
#include "http/json/write.h"

struct collection {
    const char *name;
    bool can_run;
    const char *heading;
    void (*add_row)(struct table *table, struct slice item);
    int (*set)(struct remote *remote);
};

/* Only schedules have the last. */
static const char *const verbs[] = {"list", "show", "set", "pause", "resume", "delete", "run"};
enum {
    LIST,
    SHOW,
    SET,
    PAUSE,
    RESUME,
    DELETE,
    RUN
};

static void aim(struct remote *remote, const struct collection *kind, const char *name)
{
    char start[32];
    snprintf(start, sizeof start, "/v1/%s/", kind->name);
    remote_set_path(remote, start, name);
}

static void print_warnings(struct slice item)
{
    for (struct slice warnings = json_member(item, "warnings"), text;
         show_each(&warnings, &text);) {
        cli_fail(0, "warning: %s: %s", show_member(item, "name"), show_text(text));
    }
}

static int list(struct remote *remote, const struct collection *kind)
{
    struct table table = {kind->heading};
    struct slice cursor = {0};
    size_t count = 0;
    int status;
    do {
        remote_set_path(remote, "/v1/", kind->name);
        if (cursor.size > 0) {
            buffer_printf(&remote->path, "?cursor=%s", show_text(cursor));
        }
        status = remote_send(remote, "GET");
        for (struct slice items = json_member(remote->json, kind->name), item;
             show_each(&items, &item); count++) {
            if (remote->as_json) {
                printf(count == 0 ? "{\"%s\":[" : ",", kind->name);
                show_json_part("", item);
            } else {
                kind->add_row(&table, item);
            }
            print_warnings(item);
        }
        cursor = json_member(remote->json, "next_cursor");
    } while (cursor.size > 0 && cursor.data[0] == '"');
    table_print(&table);
    if (status == EXIT_SUCCESS && remote->as_json) {
        printf(count == 0 ? "{\"%s\":[]}\n" : "]}\n", kind->name);
    } else if (status == EXIT_SUCCESS && count == 0) {
        cli_fail(0, "there are no %s yet", kind->name);
    }
    return status;
}

/* A PATCH would make a queue whose name is mistyped, and seem to have paused the real one. */
static int set_paused(struct remote *remote, const struct collection *kind, const char *name,
                      bool paused)
{
    int status = remote_send(remote, "GET");
    aim(remote, kind, name);
    buffer_printf(&remote->body, "{\"paused\":%s}", paused ? "true" : "false");
    return status != EXIT_SUCCESS ? status : remote_send(remote, "PATCH");
}

static int change(struct remote *remote, const struct collection *kind, size_t verb,
                  const char *name)
{
    aim(remote, kind, name);
    remote->subject = verb == SET ? NULL : name;
    switch (verb) {
    case SET:
        return kind->set(remote);
    case PAUSE:
    case RESUME:
        return set_paused(remote, kind, name, verb == PAUSE);
    case RUN:
        buffer_append_text(&remote->path, "/run");
        return remote_send(remote, "POST");
    default:
        return remote_send(remote, verb == DELETE ? "DELETE" : "GET");
    }
}

static void print_result(const struct remote *remote, const struct collection *kind, size_t verb)
{
    if (remote->as_json) {
        show_json(remote->json);
    } else if (verb == DELETE) {
        printf("%s deleted\n", show_member(remote->json, "name"));
    } else if (verb == RUN) {
        puts(show_member(remote->json, "id"));
    } else if (verb == SHOW) {
        details_print(remote->json, "warnings");
    } else {
        struct table table = {kind->heading};
        kind->add_row(&table, remote->json);
        table_print(&table);
    }
    print_warnings(remote->json);
}

/* A name alone is shown. */
static int manage(struct remote *remote, const struct collection *kind)
{
    const struct invocation *call = remote->call;
    struct slice first = slice_of(call->word_count > 0 ? call->words[0] : "list");
    size_t known = RUN + kind->can_run;
    size_t verb = 0;
    while (verb < known && !slice_equal(first, slice_of(verbs[verb]))) {
        verb++;
    }
    bool bare_name = verb == known && call->word_count == 1;
    const char *meant = verb == known ? suggest_name(first, verbs, known) : NULL;
    verb = bare_name ? SHOW : verb;
    bool fits = verb == SET ? call->word_count >= 2
                            : verb < known && !invocation_has_any(call, call->uses) &&
                                  (verb == LIST ? call->word_count <= 1
                                                : call->word_count + bare_name == 2);
    if (!fits) {
        return meant != NULL ? cli_fail(EXIT_USAGE, "%s has no command %s; did you mean %s?",
                                        kind->name, first.data, meant)
                             : cli_refuse_usage(remote);
    }
    if (verb == LIST) {
        return list(remote, kind);
    }
    int status = change(remote, kind, verb, call->words[!bare_name]);
    if (status == EXIT_SUCCESS) {
        print_result(remote, kind, verb);
    } else if (status == EXIT_NOT_FOUND && meant != NULL) {
        cli_fail(0, "did you mean laterd %s %s?", kind->name, meant);
    }
    return status;
}

static void add_queue(struct table *table, struct slice queue)
{
    static const char *const states[] = {"scheduled", "running", "succeeded", "failed"};
    int64_t overdue_ms = show_number(json_member(queue, "overdue_ms"));
    table_add(table, "%s", show_member(queue, "name"));
    table_add(table, "%s%s", show_is_true(queue, "paused") ? "paused" : "active",
              show_is_true(queue, "pull") ? ", pull" : "");
    for (size_t i = 0; i < sizeof states / sizeof states[0]; i++) {
        table_add(table, "%s", show_member(json_member(queue, "counts"), states[i]));
    }
    table_add(table, "%s", overdue_ms > 0 ? show_span(overdue_ms) : "-");
    table_add(table, "%s", show_member(queue, "rate"));
    table_add(table, "%s", show_member(queue, "concurrency"));
}

/* The API replaces `retry` whole, where an option is about one member of it. */
static int set_queue(struct remote *remote)
{
    const struct invocation *call = remote->call;
    if (call->word_count != 2) {
        return cli_refuse_usage(remote);
    }
    remote->may_be_absent = true;
    int status = remote_send(remote, "GET");
    if (status != EXIT_SUCCESS && status != EXIT_NOT_FOUND) {
        return status;
    }
    remote->may_be_absent = false;
    remote_set_path(remote, "/v1/queues/", call->words[1]);
    json_put_raw(&remote->body, NULL, SLICE("{"));
    bool valid = option_fields_write_queue(call, json_member(remote->json, "retry"), &remote->body);
    json_close(&remote->body, "}");
    return valid ? remote_send(remote, "PATCH") : EXIT_USAGE;
}

int admin_queues_action(struct remote *remote)
{
    static const struct collection kind = {
        "queues", false,
        "NAME|STATE|SCHEDULED|RUNNING|SUCCEEDED?|FAILED|OVERDUE|RATE?|CONCURRENCY?", add_queue,
        set_queue};
    return manage(remote, &kind);
}

static void add_schedule(struct table *table, struct slice schedule)
{
    struct slice runs = json_member(schedule, "next_runs");
    struct slice next = {0};
    bool has_cron = !slice_equal(json_member(schedule, "cron"), SLICE("null"));
    show_each(&runs, &next);
    table_add(table, "%s", show_member(schedule, "name"));
    table_add(table, "%s%s", has_cron ? "" : "every ",
              show_member(schedule, has_cron ? "cron" : "every"));
    table_add(table, "%s", has_cron ? show_member(schedule, "timezone") : "-");
    table_add(table, "%s", show_is_true(schedule, "paused") ? "paused" : show_time(next));
    table_add(table, "%s", show_time(json_member(schedule, "last_run_at")));
    table_add(table, "%s", show_member(schedule, "last_state"));
    table_add(table, "%s", show_member(schedule, "skipped_runs"));
    table_add(table, "%s", show_member(json_member(schedule, "job"), "url"));
}

static int set_schedule(struct remote *remote)
{
    const struct invocation *call = remote->call;
    if (call->word_count + (invocation_value(call, "url") != NULL) > 3) {
        return cli_refuse_usage(remote);
    }
    json_put_raw(&remote->body, NULL, SLICE("{"));
    bool valid = option_fields_write(call, FOR_SCHEDULE, &remote->body);
    json_put_raw(&remote->body, "job", SLICE("{"));
    if (call->word_count == 3) {
        json_put_string(&remote->body, "url", slice_of(call->words[2]));
    }
    valid = valid && option_fields_write(call, FOR_TEMPLATE, &remote->body);
    json_close(&remote->body, "}}");
    return valid ? remote_send(remote, "PUT") : EXIT_USAGE;
}

int admin_schedules_action(struct remote *remote)
{
    static const struct collection kind = {"schedules", true,
                                           "NAME|RUNS|ZONE?|NEXT|LAST|STATE|SKIPPED?|URL?",
                                           add_schedule, set_schedule};
    return manage(remote, &kind);
}
