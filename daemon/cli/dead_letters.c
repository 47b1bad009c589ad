/* The command dead-letters. Each group is shown as the filters that choose it, ready to paste. */
#include "daemon/cli/actions.h"

#include <glib.h>

#include "daemon/cli/option_fields.h"
#include "daemon/cli/show.h"
#include "daemon/cli/table.h"
#include "http/json/scan.h"

static char *quote_for_shell(const char *text)
{
    bool plain = text[0] != '\0' &&
                 text[strspn(text, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "%+,-./:=@_")] == '\0';
    return plain ? g_strdup(text) : g_shell_quote(text);
}

/* No value is cut or broken, since it would then match nothing. */
static void print_filters(struct slice group)
{
    static const char *const names[] = {"queue", "endpoint", "error"};
    size_t used = 0;
    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        char *value = quote_for_shell(show_member(group, names[i]));
        size_t size = strlen(" -- ") + strlen(names[i]) + strlen(value);
        if (i > 0 && used + size + strlen(" \\") > table_screen_width()) {
            fputs(" \\\n", stdout);
            used = 0;
        }
        used += (size_t)printf("%s --%s %s", used == 0 ? " " : "", names[i], value);
        g_free(value);
    }
    putchar('\n');
}

static void print_group(struct slice group)
{
    long long count = show_number(json_member(group, "count"));
    printf("%lld job%s failed", count, show_plural(count));
    if (count > 1) {
        printf(", first %s, last", show_time(json_member(group, "first_at")));
    }
    printf(" %s (%s)\n", show_time(json_member(group, "last_at")), show_member(group, "sample_id"));
    print_filters(group);
    putchar('\n');
}

int dead_letters_action(struct remote *remote)
{
    const struct invocation *call = remote->call;
    if (call->word_count > (call->word_count > 0 && strcmp(call->words[0], "list") == 0)) {
        return cli_refuse_usage(remote);
    }
    remote_set_path(remote, "/v1/dead-letters?", NULL);
    option_fields_write_query(call, FOR_FILTER, &remote->path);
    int status = remote_send(remote, "GET");
    if (status != EXIT_SUCCESS) {
        return status;
    }
    struct slice groups = json_member(remote->json, "groups");
    if (remote->as_json) {
        show_json(remote->json);
        return EXIT_SUCCESS;
    }
    bool any = false;
    for (struct slice group; show_each(&groups, &group); any = true) {
        print_group(group);
    }
    if (any) {
        puts("Give a group's filters to `laterd retry`, `delete` or `list --state failed`.");
    }
    if (show_is_true(remote->json, "partial")) {
        cli_fail(0, "there are more failed jobs than these; narrow them with --queue or --to");
    } else if (!any) {
        cli_fail(0, invocation_has_any(call, FOR_FILTER) ? "no failed job matches"
                                                         : "there are no failed jobs");
    }
    return EXIT_SUCCESS;
}
