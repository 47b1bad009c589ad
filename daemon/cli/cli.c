#include "daemon/cli/actions.h"

#include <errno.h>
#include <glib.h>

#include "daemon/usage.h"
#include "http/json/suggest.h"

#define GET_ABOUT                                                                                  \
    "Shows all of a job's fields, what holds it back if it is due, and its attempts.\n\n"          \
    "  laterd get order-1042\n"                                                                    \
    "  laterd get order-1042 --wait 30s && echo delivered"

static const struct command {
    const char *name;
    action_fn *run;
    unsigned uses;
    const char *summary;
    const char *usage;
    const char *about; /* Ends with examples. */
} commands[] = {
    {"status", status_action, FOR_STATUS,
     "show what needs attention, and whether the daemon is ready", "",
     "Lists backed-off receivers, failing or overdue queues and failing schedules, and\n"
     "then the daemon's figures. It exits 0 if and only if the daemon is ready, so it\n"
     "can be a health check. That much needs no token.\n\n"
     "  laterd status\n"
     "  laterd status --quiet || echo 'laterd is down'"},
    {"add", jobs_add_action, FOR_ADD, "schedule a job", "[URL]",
     "Schedules a call to URL. Without --in or --at, it runs now. The URL may be left\n"
     "out if the job's queue has one, or is a pull queue.\n\n"
     "  laterd add http://127.0.0.1:9000/expire --in 30m --id order-1042 \\\n"
     "    --payload '{\"order\": 1042}'\n"
     "  laterd add --queue mail --at '2031-01-05 09:00' --timezone Europe/Berlin \\\n"
     "    --body @letter.txt"},
    {"get", jobs_get_action, FOR_GET, "show a job and its attempts", "ID", GET_ABOUT},
    {"show", jobs_get_action, FOR_GET, "the same as get", "ID", GET_ABOUT},
    {"list", jobs_list_action, FOR_FILTERS | FOR_LIST, "list or search jobs", "[FILTER]...",
     "Lists jobs by the time when they are due or, once ended, when they ended.\n\n"
     "  laterd list --state scheduled --to +1h\n"
     "  laterd list --state failed --from -1h --order desc --limit 10\n"
     "  laterd list --retrying --search /hooks/billing"},
    {"move", jobs_move_action, FOR_MOVE, "change a scheduled job's time or payload", "ID CHANGE...",
     "Gives a scheduled job another time, another payload, or both.\n\n"
     "  laterd move order-1042 --in 1h\n"
     "  laterd move order-1042 --by -5m"},
    {"cancel", bulk_cancel_action, FOR_CANCEL | FOR_FILTERS | FOR_BULK, "cancel jobs",
     "ID... | FILTER...",
     "Cancels jobs, so that no further attempt starts. They stay listed as cancelled.\n\n"
     "  laterd cancel order-1042\n"
     "  laterd cancel --tag customer-7 --dry-run"},
    {"dead-letters", dead_letters_action, FOR_FILTER,
     "group failed jobs by queue, endpoint and error", "[FILTER]...",
     "Groups failed jobs by queue, endpoint and last error, largest group first. Each\n"
     "group comes with the filters that select it in retry, delete and list.\n\n"
     "  laterd dead-letters\n"
     "  laterd dead-letters --queue mail --from -1h"},
    {"retry", bulk_retry_action, FOR_RETRY | FOR_CORRECTION | FOR_FILTERS | FOR_BULK,
     "run jobs again, or now, with an optional correction", "ID... | FILTER...",
     "Runs ended jobs again, and scheduled ones now. It can correct their URL and\n"
     "headers first, and for an ID the payload. Filters select failed jobs only,\n"
     "unless you give --state or --retrying.\n\n"
     "  laterd retry order-1042\n"
     "  laterd retry --queue mail --from -1h --dry-run\n"
     "  laterd retry --endpoint https://example.com/old --url https://example.com/new"},
    {"delete", bulk_delete_action, FOR_FILTERS | FOR_BULK, "remove jobs for good",
     "ID... | FILTER...",
     "Removes jobs that are not running, and frees their ids. This cannot be undone.\n"
     "Filters select failed jobs only, unless you give --state.\n\n"
     "  laterd delete order-1042\n"
     "  laterd delete --queue mail --error 'HTTP 410' --dry-run"},
    {"queues", admin_queues_action, FOR_QUEUE, "list, show and set queues",
     "[list | show|set|pause|resume|delete NAME]",
     "Lists queues, or acts on one. The options are for set, which creates the queue\n"
     "if need be and changes only what you give. The value none clears a setting. The\n"
     "URL, headers, retries and callbacks are defaults for the queue's new jobs.\n\n"
     "  laterd queues\n"
     "  laterd queues set mail --rate 30/m --concurrency none\n"
     "  laterd queues pause mail"},
    {"schedules", admin_schedules_action, FOR_SCHEDULE | FOR_TEMPLATE,
     "list, show and set recurring schedules",
     "[list | show|pause|resume|run|delete NAME\n                         | set NAME [URL]]",
     "Lists schedules, or acts on one. The options are for set, which creates or\n"
     "replaces the whole schedule. run makes one run now, and prints its job's id.\n\n"
     "  laterd schedules\n"
     "  laterd schedules set report http://127.0.0.1:9000/report \\\n"
     "    --cron '30 9 * * mon-fri' --timezone Europe/Berlin"},
    {"zset", zset_action, 0, "run a command on a sorted set", "COMMAND [ARGUMENT]...",
     "Runs one of Redis's sorted-set commands on the daemon's sets.\n\n"
     "  laterd zset zadd board 10 ada 25 lin\n"
     "  laterd zset zrange board 0 -1 rev withscores"},
    {"export", export_action, 0, "back up all stored state", "[FILE]",
     "Writes all jobs, queues, schedules and sorted sets to FILE or to a pipe, as JSON\n"
     "Lines. The export includes secrets, such as header values.\n\n"
     "  laterd export backup.jsonl\n"
     "  laterd export | gzip >backup.jsonl.gz"},
    {"import", import_action, FOR_IMPORT, "load a backup, or jobs from CSV or JSON", "FILE | -",
     "Loads an export, or jobs from CSV or JSON, which may be compressed with gzip. It\n"
     "checks the whole file before it sends anything, and is safe to repeat.\n\n"
     "  laterd import backup.jsonl.gz\n"
     "  laterd import orders.csv --url http://127.0.0.1:9000/expire --dry-run\n"
     "  echo '{\"url\": \"http://127.0.0.1:9000/\", \"delay\": \"1h\"}' | laterd import -"},
};
enum {
    COMMANDS = sizeof commands / sizeof commands[0]
};

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COMMANDS && name != NULL; i++) {
        if (strcmp(commands[i].name, name) == 0) {
            return &commands[i];
        }
    }
    return NULL;
}

void cli_print_commands(void)
{
    for (size_t i = 0; i < COMMANDS; i++) {
        usage_print_command(commands[i].name, commands[i].summary);
    }
}

const char *cli_suggest(const char *word, const char *const *others, size_t other_count)
{
    static const char *const synonyms[][2] = {
        {"ls", "list"},       {"jobs", "list"},           {"search", "list"},
        {"rm", "delete"},     {"remove", "delete"},       {"erase", "delete"},
        {"purge", "delete"},  {"create", "add"},          {"replay", "retry"},
        {"health", "status"}, {"failed", "dead-letters"}, {"dlq", "dead-letters"},
        {"start", "serve"},   {"run", "serve"},           {"version", "--version"},
        {"backup", "export"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(synonyms); i++) {
        if (strcmp(word, synonyms[i][0]) == 0) {
            return synonyms[i][1];
        }
    }
    const char *names[2 * COMMANDS] = {0};
    size_t count = 0;
    for (; count < COMMANDS + other_count && count < G_N_ELEMENTS(names); count++) {
        names[count] = count < COMMANDS ? commands[count].name : others[count - COMMANDS];
    }
    const char *nearest = suggest_name(slice_of(word), names, count);
    for (size_t i = 0; i < count && nearest == NULL && strlen(word) >= 3; i++) {
        nearest = g_str_has_prefix(names[i], word) ? names[i] : NULL;
    }
    return nearest;
}

int cli_refuse_usage(const struct remote *remote)
{
    const struct command *command = find_command(remote->call->name);
    fprintf(stderr, "laterd: usage: laterd %s%s%s\nSee laterd %s --help.\n", command->name,
            command->usage[0] != '\0' ? " " : "", command->usage, command->name);
    return EXIT_USAGE;
}

static bool has_flag(char **arguments, const char *flag)
{
    for (; *arguments != NULL && strcmp(*arguments, "--") != 0; arguments++) {
        if (strcmp(*arguments, flag) == 0) {
            return true;
        }
    }
    return false;
}

static int print_help(const struct command *command)
{
    printf("Usage: laterd %s%s%s\n\n%s\n", command->name, command->usage[0] != '\0' ? " " : "",
           command->usage, command->about);
    options_print_help(command->uses);
    puts("\nExit codes: 0 success, 2 bad input, 3 not found, 4 conflict, 5 the daemon is\n"
         "unavailable, 6 the job ended without success, 7 the job has not ended, 1 other.");
    return EXIT_SUCCESS;
}

char **cli_find_name(char **arguments)
{
    while (*arguments != NULL && strncmp(*arguments, "--", 2) == 0) {
        bool has_value = strchr(*arguments, '=') == NULL && strcmp(*arguments, "--json") != 0 &&
                         strcmp(*arguments, "--help") != 0 && arguments[1] != NULL &&
                         strncmp(arguments[1], "--", 2) != 0;
        arguments += 1 + has_value;
    }
    return arguments;
}

bool cli_run(char **arguments, int *status)
{
    char **name = cli_find_name(arguments);
    const struct command *command = find_command(*name);
    if (command == NULL) {
        return false;
    }
    memmove(arguments + 1, arguments, (size_t)(name - arguments) * sizeof *arguments);
    struct invocation call = {command->name, command->uses, g_get_real_time() / 1000};
    struct remote remote = {0};
    if (has_flag(arguments + 1, "--help") || has_flag(arguments + 1, "-h")) {
        *status = print_help(command);
    } else if (has_flag(arguments + 1, "--version")) {
        puts("laterd " LATERD_VERSION);
        *status = EXIT_SUCCESS;
    } else if (!invocation_parse(&call, arguments + 1)) {
        *status = EXIT_USAGE;
    } else if ((*status = remote_open(&remote, &call)) == EXIT_SUCCESS) {
        *status = command->run(&remote);
    }
    if (*status == EXIT_SUCCESS && (fflush(stdout) != 0 || ferror(stdout))) {
        *status = cli_fail(EXIT_FAILURE, "cannot write the output: %s", strerror(errno));
    }
    remote_close(&remote);
    return true;
}
