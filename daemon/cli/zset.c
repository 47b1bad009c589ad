/* The command zset. */
#include "daemon/cli/actions.h"

#include "daemon/cli/show.h"
#include "daemon/cli/table.h"
#include "http/json/scan.h"
#include "http/json/write.h"

static void add_values(struct table *table, struct slice value)
{
    if (value.size == 0 || value.data[0] != '[') {
        table_add(table, "%s", slice_equal(value, SLICE("null")) ? "(nil)" : show_text(value));
        return;
    }
    for (struct slice item; show_each(&value, &item);) {
        add_values(table, item);
    }
}

static bool gives_pairs(const struct invocation *call)
{
    if (strcasecmp(call->words[0], "ZMSCORE") == 0) {
        return false;
    }
    for (size_t i = 2; i < call->word_count; i++) {
        if (strcasecmp(call->words[i], "WITHSCORES") == 0) {
            return true;
        }
    }
    return strncasecmp(call->words[0], "ZPOP", strlen("ZPOP")) == 0;
}

int zset_action(struct remote *remote)
{
    const struct invocation *call = remote->call;
    if (call->word_count == 0) {
        return cli_refuse_usage(remote);
    }
    remote_set_path(remote, "/v1/zset", NULL);
    json_put_raw(&remote->body, NULL, SLICE("["));
    for (size_t i = 0; i < call->word_count; i++) {
        json_put_string(&remote->body, NULL, slice_of(call->words[i]));
    }
    json_close(&remote->body, "]");
    int status = remote_send(remote, "POST");
    struct slice result = json_member(remote->json, "result");
    if (status == EXIT_SUCCESS && remote->as_json) {
        show_json(remote->json);
    } else if (status == EXIT_SUCCESS) {
        struct table table = {
            .columns = result.size > 0 && result.data[0] == '[' && gives_pairs(call) ? 2 : 1};
        add_values(&table, result);
        table_print(&table);
    }
    return status;
}
