#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/activation.h"
#include "daemon/cli/invocation.h"
#include "daemon/commands.h"
#include "daemon/logger.h"
#include "daemon/reload.h"
#include "daemon/usage.h"

static const struct command {
    const char *name;
    int (*run)(const struct settings *settings, struct buffer *error);
    const char *summary;
    const char *about;    /* Ends with examples. */
    const char *settings; /* Those that its help lists; NULL for all. */
} commands[] = {
    {"serve", serve_run, "run the daemon (the default)",
     "Runs the daemon in the foreground, until SIGTERM or SIGINT.\n\n"
     "  laterd serve --data /var/lib/laterd\n"
     "  laterd serve --config /etc/laterd/laterd.conf"},
    {"listen", listen_run, "print and verify webhooks, as a receiver to try jobs with",
     "Receives webhooks on 127.0.0.1:9000, prints each one and checks its signature.\n"
     "It answers 200, or 401 to a bad signature. It finds the daemon's secret through\n"
     "--data or --store, unless you give --signing-secret.\n\n"
     "  laterd listen\n"
     "  laterd listen --listen 127.0.0.1:9001 --data /var/lib/laterd",
     "data store config signing-secret signing-secret-file max-payload redis-prefix"},
    {"check", check_run, "check or salvage a data folder, or check scoped tokens",
     "Checks the data folder of a stopped daemon for damage, without changing it. With\n"
     "--salvage, it copies what can be saved to a new folder. With\n"
     "--scoped-token-file, it checks that file.\n\n"
     "  laterd check --data /var/lib/laterd\n"
     "  laterd check --data /var/lib/laterd --salvage /var/lib/laterd.new --paused",
     "data config scoped-token-file salvage paused"},
    {"secret", secrets_print, "print the secret that webhooks are signed with",
     "Prints the secret that webhooks are signed with, for receivers to verify them.\n"
     "If the store has no secret yet, it makes one. Give it the daemon's settings.\n\n"
     "  laterd secret --data /var/lib/laterd",
     "data store config signing-secret signing-secret-file redis-prefix"},
};
enum {
    COMMANDS = sizeof commands / sizeof commands[0]
};

static const char settings_intro[] =
    "\nSettings. Each is a flag (--data), a variable (LATERD_DATA) or a key in the\n"
    "--config file, in that order of precedence. Defaults are in parentheses.";

static void print_overview(void)
{
    puts("laterd calls a URL at the time you ask for.\n\n"
         "Usage: laterd [COMMAND] [--OPTION VALUE]...\n\n"
         "  laterd\n"
         "  laterd add http://127.0.0.1:9000/expire --in 30m --id order-1042\n"
         "  laterd cancel order-1042\n\n"
         "`laterd COMMAND --help` shows a command's options, with examples.\n\n"
         "Commands that talk to a running daemon:");
    cli_print_commands();
    puts("\nCommands that take the settings below:");
    for (size_t i = 0; i < COMMANDS; i++) {
        usage_print_command(commands[i].name, commands[i].summary);
    }
}

static void print_help(const struct command *command)
{
    if (command == NULL) {
        print_overview();
    } else {
        printf("Usage: laterd %s [--SETTING VALUE]...\n\n%s\n", command->name, command->about);
    }
    puts(settings_intro);
    if (command != NULL && command->run == listen_run) {
        usage_print_option("listen", "",
                           "the address to receive on; only the flag counts (127.0.0.1:9000)");
    }
    settings_print_help(command != NULL ? command->settings : NULL);
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COMMANDS && name != NULL; i++) {
        if (strcmp(name, commands[i].name) == 0) {
            return &commands[i];
        }
    }
    return NULL;
}

static bool answer_question(char **arguments)
{
    const struct command *command = find_command(*cli_find_name(arguments));
    for (; *arguments != NULL; arguments++) {
        if (strcmp(*arguments, "--help") == 0 || strcmp(*arguments, "-h") == 0) {
            print_help(command);
            return true;
        }
        if (strcmp(*arguments, "--version") == 0) {
            puts("laterd " LATERD_VERSION);
            return true;
        }
    }
    return false;
}

/* After a flag, a word that is like no command may be a stray secret, and so is not repeated. */
static bool refuse_unknown_command(char **arguments)
{
    const char *word = *cli_find_name(arguments);
    if (word == NULL || word[0] == '-' || find_command(word) != NULL) {
        return false;
    }
    const char *names[COMMANDS];
    for (size_t i = 0; i < COMMANDS; i++) {
        names[i] = commands[i].name;
    }
    const char *meant = cli_suggest(word, names, COMMANDS);
    if (meant != NULL) {
        return cli_fail(EXIT_USAGE, "unknown command %s; did you mean %s?", word, meant);
    }
    return word == *arguments &&
           cli_fail(EXIT_USAGE, "unknown command %s; see laterd --help", word);
}

int main(int argc, char **argv)
{
    char **arguments = argv + (argc > 0);
    int status;
    if (*arguments != NULL && strcmp(*arguments, "help") == 0) {
        *arguments = "--help";
    }
    if (cli_run(arguments, &status)) {
        return status;
    }
    if (refuse_unknown_command(arguments)) {
        return EXIT_USAGE;
    }
    if (answer_question(arguments)) {
        return EXIT_SUCCESS;
    }
    const struct command *command = find_command(*arguments);
    arguments += command != NULL;
    command = command != NULL ? command : &commands[0];
    /* Both come back as errors from the write that caused them. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    if (command->run == serve_run) {
        reload_hold();
    }

    struct settings settings;
    struct buffer error = {0};
    bool valid = settings_load(&settings, arguments, &error) && activation_apply(&settings, &error);
    status = valid ? EXIT_FAILURE : EXIT_USAGE;
    if (status != EXIT_USAGE &&
        logger_start((enum log_level)settings.log_level, settings.log_as_json)) {
        status = command->run(&settings, &error);
        /* Only a lack of memory goes unexplained, and another start may mend that. */
        status = status == EXIT_USAGE && error.size == 0 ? EXIT_FAILURE : status;
        logger_stop();
    }
    if (status != EXIT_SUCCESS) {
        logger_tell_now(LEVEL_ERROR, settings.log_as_json,
                        error.size > 0 ? error.data : "out of memory, threads or descriptors");
    }
    buffer_free(&error);
    settings_release(&settings);
    return status;
}
