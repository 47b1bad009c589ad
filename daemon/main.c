#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/cli/cli.h"
#include "daemon/commands.h"
#include "daemon/logger.h"
#include "daemon/reload.h"

static const struct command {
    const char *name;
    int (*run)(const struct settings *settings, struct buffer *error);
    const char *help;
} commands[] = {
    {"serve", serve_run, "run the daemon (the default)"},
    {"listen", listen_run, "print and verify the webhooks that reach 127.0.0.1:9000, or --listen"},
    {"check", check_run,
     "check the --data folder and the --scoped-token-file; --salvage saves what is left"},
    {"secret", secrets_print, "show the secret that webhooks are signed with"},
};
enum {
    COMMANDS = sizeof commands / sizeof commands[0]
};

static void print_help(void)
{
    puts("laterd calls a URL at the time you ask for.\n\n"
         "Usage: laterd [COMMAND] [--OPTION VALUE]...\n\n"
         "  laterd\n"
         "  laterd add http://127.0.0.1:9000/expire --in 30m --id order-1042 --payload "
         "'{\"order\": 1042}'\n"
         "  laterd cancel order-1042\n\n"
         "Commands that talk to a daemon; see `laterd COMMAND --help`:");
    cli_print_commands();
    puts("\nCommands that take the settings below:");
    for (size_t i = 0; i < COMMANDS; i++) {
        printf("  %-10s %s\n", commands[i].name, commands[i].help);
    }
    puts("\nEach setting is a flag, a variable such as LATERD_MAX_JOBS, and a key in the --config\n"
         "file, in that order of precedence. Defaults are in brackets.\n");
    settings_print_help(stdout);
}

static bool answer_question(char **arguments)
{
    for (; *arguments != NULL; arguments++) {
        if (strcmp(*arguments, "--help") == 0 || strcmp(*arguments, "-h") == 0) {
            print_help();
            return true;
        }
        if (strcmp(*arguments, "--version") == 0) {
            puts("laterd " LATERD_VERSION);
            return true;
        }
    }
    return false;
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
    if (answer_question(arguments)) {
        return EXIT_SUCCESS;
    }
    const struct command *command = &commands[0];
    for (size_t i = 0; i < COMMANDS && *arguments != NULL; i++) {
        if (strcmp(*arguments, commands[i].name) == 0) {
            command = &commands[i];
            arguments++;
            break;
        }
    }
    /* Both come back as errors from the write that caused them. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    if (command->run == serve_run) {
        reload_hold();
    }

    struct settings settings;
    struct buffer error = {0};
    status = settings_load(&settings, arguments, &error) ? EXIT_FAILURE : EXIT_USAGE;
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
