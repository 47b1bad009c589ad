/* `laterd check`: reports on the scoped tokens and the data folder, and saves what can be saved. */
#include "daemon/commands.h"

#include <inttypes.h>
#include <unistd.h>

#include "daemon/credentials.h"
#include "daemon/escape.h"
#include "daemon/logger.h"
#include "daemon/loop.h"
#include "daemon/machine.h"
#include "queue/base/event_runtime.h"
#include "queue/calendar/schedule.h"
#include "queue/store/embedded/repair/survey.h"
#include "queue/store/embedded/secret.h"

static void say(const char *text)
{
    struct buffer line = {0};
    escape_text(&line, slice_of(text));
    printf("%.*s\n", (int)line.size, line.size > 0 ? line.data : "");
    buffer_free(&line);
}

static bool copy_secret(const char *from, const char *to, struct buffer *error)
{
    struct buffer secret = {0};
    struct buffer copy = {0};
    bool copied = secret_load(from, (struct slice){0}, &secret, error) &&
                  secret_load(to, buffer_slice(&secret), &copy, error);
    buffer_free(&secret);
    buffer_free(&copy);
    return copied;
}

static bool pause_schedule(struct job *job, struct buffer *room)
{
    struct schedule schedule;
    if (!schedule_from_job(job, &schedule)) {
        return false;
    }
    schedule.paused = true;
    schedule.next_run_ms = INT64_MAX;
    room->failed |= !schedule_to_job(&schedule, job, room);
    return true;
}

static bool conclude(const struct settings *settings, struct survey *survey, struct buffer *error)
{
    const char *folder = settings->salvage.data;
    if (folder == NULL && survey->faults > 0) {
        buffer_printf(error,
                      "%s is damaged in %" PRIu64
                      " places, and laterd will not start on it; restore a "
                      "backup, or save the rest with --salvage NEW_FOLDER",
                      settings->data.data, survey->faults);
        return false;
    }
    if (folder == NULL) {
        survey_say(survey, "%s is sound", settings->data.data);
        return true;
    }
    struct disk *target = disk_new(folder, true, error);
    bool saved = target != NULL &&
                 survey_salvage(survey, target, settings->paused ? pause_schedule : NULL, error) &&
                 copy_secret(settings->data.data, folder, error);
    disk_free(target);
    if (saved) {
        survey_say(survey, "saved to %s%s", folder,
                   settings->paused ? ", with every queue and schedule paused"
                   : survey->faults > 0
                       ? "; to look at its jobs before any runs, salvage with --paused"
                       : "");
    }
    return saved;
}

static bool check_scoped_tokens(const struct settings *settings, struct buffer *error)
{
    struct access tokens = {0};
    bool sound = credentials_load_tokens(&tokens, settings, error);
    if (sound) {
        printf("--scoped-token-file is sound; tokens in it: %zu\n", grants_count(&tokens.grants));
    }
    access_release(&tokens);
    return sound;
}

int check_run(const struct settings *settings, struct buffer *error)
{
    if (settings->scoped_token_file.size > 0 && settings->salvage.size == 0) {
        bool sound = check_scoped_tokens(settings, error);
        if (!sound || settings->scoped_file_alone) {
            return sound ? EXIT_SUCCESS : EXIT_USAGE;
        }
    }
    if (access(settings->data.data, F_OK) != 0) {
        buffer_printf(error, "there is no data folder %s; name it with --data",
                      settings->data.data);
        return EXIT_USAGE;
    }
    struct event_base *base = event_base_new();
    struct survey survey = {base != NULL ? event_runtime_new(base, logger_write, NULL) : NULL,
                            disk_new(settings->data.data, false, error), say};
    struct store_limits limits = machine_store_limits(settings);
    bool sound = survey.runtime != NULL && survey.disk != NULL &&
                 survey_run(&survey, &limits.sets, error) && conclude(settings, &survey, error);
    fflush(stdout);
    survey_release(&survey);
    disk_free(survey.disk);
    event_runtime_free(survey.runtime);
    if (base != NULL) {
        event_base_free(base);
    }
    return sound ? EXIT_SUCCESS : EXIT_FAILURE;
}
