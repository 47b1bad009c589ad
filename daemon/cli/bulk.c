/* The commands cancel, retry and delete, which take ids or filters. */
#include "daemon/cli/actions.h"

#include "daemon/cli/option_fields.h"
#include "daemon/cli/show.h"
#include "http/json/scan.h"
#include "http/json/write.h"

struct verb {
    const char *name; /* Of the command, and of its bulk route. */
    const char *done;
    const char *method; /* For one job. */
    const char *path_end;
    unsigned body_uses;
};

static void print_count(const struct remote *remote, const struct verb *verb)
{
    long long count = show_number(json_member(remote->json, "count"));
    if (remote->as_json) {
        show_json(remote->json);
    } else if (invocation_has_any(remote->call, FOR_BULK)) {
        printf("would %s %lld job%s\n", verb->name, count, show_plural(count));
    } else {
        printf("%s %lld job%s\n", verb->done, count, show_plural(count));
    }
}

static int act_in_bulk(struct remote *remote, const struct verb *verb)
{
    const struct invocation *call = remote->call;
    const char *if_state = invocation_value(call, "if-state");
    remote->takes_long = true;
    remote_set_path(remote, "/v1/bulk/", verb->name);
    json_put_raw(&remote->body, NULL, SLICE("{"));
    if (call->word_count > 0) {
        json_put_raw(&remote->body, "ids", SLICE("["));
        for (size_t i = 0; i < call->word_count; i++) {
            json_put_string(&remote->body, NULL, slice_of(call->words[i]));
        }
        json_close(&remote->body, "]");
    }
    if (if_state != NULL) {
        json_put_string(&remote->body, "state", slice_of(if_state));
    }
    if (!option_fields_write(call, FOR_FILTERS | FOR_BULK | FOR_CORRECTION, &remote->body)) {
        return EXIT_USAGE;
    }
    json_close(&remote->body, "}");
    int status = remote_send(remote, "POST");
    if (status == EXIT_SUCCESS) {
        print_count(remote, verb);
    }
    return status;
}

static int act_on_one(struct remote *remote, const struct verb *verb, const char *id,
                      struct slice body)
{
    remote_set_path(remote, "/v1/jobs/", id);
    buffer_append_text(&remote->path, verb->path_end);
    option_fields_write_query(remote->call, FOR_CANCEL, &remote->path);
    buffer_append(&remote->body, body.data, body.size);
    remote->subject = id;
    int status = remote_send(remote, verb->method);
    if (status == EXIT_SUCCESS) {
        jobs_print_outcome(remote);
    }
    return remote->status == 202 ? EXIT_PENDING : status;
}

/* The body is made once, since it may come from stdin. */
static int act_on_each(struct remote *remote, const struct verb *verb)
{
    const struct invocation *call = remote->call;
    struct buffer body = {0};
    bool valid = true;
    if (invocation_has_any(call, verb->body_uses)) {
        json_put_raw(&body, NULL, SLICE("{"));
        valid = option_fields_write(call, verb->body_uses, &body);
        json_close(&body, "}");
        valid = valid && (!body.failed || !cli_fail(EXIT_FAILURE, "out of memory"));
    }
    int status = valid ? EXIT_SUCCESS : EXIT_USAGE;
    for (size_t i = 0; valid && i < call->word_count; i++) {
        int own = act_on_one(remote, verb, call->words[i], buffer_slice(&body));
        status = status != EXIT_SUCCESS ? status : own;
    }
    buffer_free(&body);
    return status;
}

static int act(struct remote *remote, const struct verb *verb)
{
    const struct invocation *call = remote->call;
    bool by_ids = call->word_count > 0;
    if (by_ids == invocation_has_any(call, FOR_FILTERS)) {
        return cli_refuse_usage(remote);
    }
    for (size_t i = 0; !by_ids && i < call->option_count; i++) {
        if ((call->options[i].form->uses & (FOR_CANCEL | FOR_RETRY)) != 0) {
            return cli_fail(EXIT_USAGE, "--%s is for jobs that are named by id, not by filters",
                            call->options[i].form->name);
        }
    }
    return by_ids && !invocation_has_any(call, FOR_BULK) ? act_on_each(remote, verb)
                                                         : act_in_bulk(remote, verb);
}

int bulk_cancel_action(struct remote *remote)
{
    return act(remote, &(struct verb){"cancel", "cancelled", "DELETE", "?"});
}

int bulk_retry_action(struct remote *remote)
{
    return act(remote,
               &(struct verb){"retry", "retrying", "POST", "/retry", FOR_RETRY | FOR_CORRECTION});
}

int bulk_delete_action(struct remote *remote)
{
    return act(remote, &(struct verb){"delete", "deleted", "DELETE", "?erase=true"});
}
