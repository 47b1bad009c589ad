/* The command import. It reads its file twice: first to check all of it, and then to send it. */
#include "daemon/cli/actions.h"

#include <inttypes.h>
#include <unistd.h>
#include <xxhash.h>

#include "daemon/cli/import_check.h"
#include "daemon/cli/import_file.h"
#include "daemon/cli/show.h"
#include "daemon/cli/table.h"
#include "daemon/cli/upload.h"
#include "http/forms/names.h"
#include "http/json/scan.h"
#include "http/json/write.h"
#include "queue/base/timestamp.h"

enum {
    FLAWS_SHOWN = 20,
    JOBS_SHOWN = 5,
    ID_PREFIX_MAX = 100
};

struct import {
    struct remote *remote;
    struct checker checker;
    struct upload upload;
    enum {
        KIND_UNKNOWN,
        KIND_JOBS,
        KIND_EXPORT
    } kind;
    bool awaits_end;

    size_t good;
    size_t bad;
    size_t overdue;
    struct table preview;

    /* A job without an id gets one from the hash of all the file's jobs, and its place among them.
     */
    const char *id_prefix;
    uint64_t hash;
    size_t made_ids;
};

static bool is_given(const struct import *self, const char *option)
{
    return invocation_value(self->remote->call, option) != NULL;
}

static const char *find_flaw(struct import *self, const struct record *record)
{
    if (record->flaw != NULL) {
        return record->flaw;
    }
    if (self->kind == KIND_UNKNOWN) {
        self->kind = json_member(record->json, "type").size > 0 ? KIND_EXPORT : KIND_JOBS;
    }
    return self->kind == KIND_EXPORT ? checker_take_exported(&self->checker, record->json)
                                     : checker_take_job(&self->checker, record);
}

static void add_text(struct table *table, struct slice text)
{
    struct buffer json = {0};
    if (text.size > 0) {
        json_put_string(&json, NULL, text);
    }
    table_add(table, "%s", show_text(json.failed ? SLICE("") : buffer_slice(&json)));
    buffer_free(&json);
}

static void add_to_preview(struct table *table, size_t line, const struct job *job)
{
    struct buffer time = {0};
    timestamp_append(&time, job->spec.due_at_ms);
    table_add(table, "%zu", line);
    add_text(table, job->id);
    add_text(table, job->queue);
    add_text(table, buffer_slice(&time));
    add_text(table, (struct slice){job->spec.body.data, MIN(job->spec.body.size, 200)});
    buffer_free(&time);
}

static bool check_record(void *context, const struct record *record)
{
    struct import *self = context;
    const struct job *job = &self->checker.job;
    const char *flaw = find_flaw(self, record);
    if (flaw != NULL) {
        /* Whoever skips bad lines needs to know each. */
        if (self->bad++ < FLAWS_SHOWN || is_given(self, "skip-bad")) {
            cli_fail(0, "line %zu: %s", record->line, flaw);
        }
        return true;
    }
    self->good++;
    if (self->kind == KIND_EXPORT) {
        struct slice type = json_member(record->json, "type");
        self->awaits_end = slice_equal(type, SLICE("\"export\"")) ||
                           (self->awaits_end && !slice_equal(type, SLICE("\"end\"")));
        return true;
    }
    self->hash = XXH3_64bits_withSeed(job->spec.digest, sizeof job->spec.digest, self->hash);
    self->hash = XXH3_64bits_withSeed(job->id.data, job->id.size, self->hash);
    self->overdue += job->spec.due_at_ms < self->checker.now_ms;
    self->remote->repeatable &= self->checker.on_conflict == ON_CONFLICT_REJECT ||
                                self->checker.on_conflict == ON_CONFLICT_KEEP;
    if (self->good <= JOBS_SHOWN && is_given(self, "dry-run") && !self->remote->as_json) {
        add_to_preview(&self->preview, record->line, job);
    }
    return self->checker.status == EXIT_SUCCESS;
}

static bool send_record(void *context, const struct record *record)
{
    struct import *self = context;
    if (find_flaw(self, record) != NULL) {
        return true;
    }
    char id[JOB_ID_MAX] = "";
    if (self->kind == KIND_JOBS && self->checker.job.id.size == 0) {
        /* They sort in the file's order, which decides among jobs with the same time. */
        snprintf(id, sizeof id, "%s%016" PRIx64 "-%09zu", self->id_prefix, self->hash,
                 ++self->made_ids);
    }
    upload_add(&self->upload,
               self->kind == KIND_JOBS ? buffer_slice(&self->checker.json) : record->json,
               id[0] != '\0' ? id : NULL, record->line, record->end);
    return self->upload.status == EXIT_SUCCESS;
}

static int check(struct import *self, struct slice text, struct record_reader *reader)
{
    reader->take = check_record;
    bool read = records_read(text, reader);
    if (self->bad > FLAWS_SHOWN && !is_given(self, "skip-bad")) {
        cli_fail(0, "and %zu more bad lines", self->bad - FLAWS_SHOWN);
    }
    if (!read || self->good + self->bad == 0) {
        return cli_fail(EXIT_USAGE, "%s",
                        read ? "the file holds no jobs" : reader->problem.message);
    }
    if (self->kind == KIND_EXPORT &&
        (is_given(self, "url") || is_given(self, "timezone") || is_given(self, "queue"))) {
        return cli_fail(EXIT_USAGE,
                        "the file is an export, which --url, --timezone and --queue do not change");
    }
    if (reader->title_lines > 0) {
        cli_fail(0, "the text above the header, up to line %zu, is skipped", reader->title_lines);
    }
    if (reader->comma_line > 0) {
        cli_fail(0,
                 "a payload's cells are sent as text, so numbers keep their decimal comma, as in "
                 "line %zu",
                 reader->comma_line);
    }
    if (self->overdue > 0) {
        cli_fail(0, "%zu of the jobs have a time in the past, and so run at once", self->overdue);
    }
    return self->checker.status;
}

static int send_all(struct import *self, struct slice text, struct record_reader *reader)
{
    struct upload *upload = &self->upload;
    *upload = (struct upload){self->remote, self->kind == KIND_EXPORT,
                              isatty(STDERR_FILENO) ? text.size : 0};
    reader->take = send_record;
    bool read = records_read(text, reader);
    upload_finish(upload);
    if (upload->status == EXIT_UNAVAILABLE) {
        cli_fail(0, "run the same command again to go on; it skips what is stored");
    }
    if (self->made_ids > 0 && upload->skipped > 0) {
        cli_fail(0, "jobs without an id are known again by their file; to add them anew, give "
                    "another --id-prefix");
    }
    if (self->made_ids > 0 && upload->imported > 0 && upload->status == EXIT_SUCCESS &&
        upload->failed + self->bad > 0) {
        cli_fail(0, "put the corrected lines in a file of their own: an edited file would add the "
                    "jobs without an id again");
    }
    return read ? upload->status : cli_fail(EXIT_FAILURE, "%s", reader->problem.message);
}

static int run(struct import *self, struct slice text, struct record_reader *reader)
{
    bool as_json = self->remote->as_json;
    int status = check(self, text, reader);
    table_print(&self->preview);
    if (status != EXIT_SUCCESS) {
        return status;
    }
    if (is_given(self, "dry-run")) {
        printf(as_json ? "{\"dry_run\":true,\"valid\":%zu,\"failed\":%zu}\n"
                       : "%zu valid, %zu failed; nothing was sent\n",
               self->good, self->bad);
    } else {
        if (self->bad == 0 || is_given(self, "skip-bad")) {
            status = send_all(self, text, reader);
        } else {
            cli_fail(
                0,
                "nothing was sent; correct those lines, or give --skip-bad to import the others");
        }
        printf(as_json ? "{\"imported\":%zu,\"skipped\":%zu,\"failed\":%zu}\n"
                       : "%zu imported, %zu there already, %zu failed\n",
               self->upload.imported, self->upload.skipped, self->upload.failed + self->bad);
    }
    if (status == EXIT_SUCCESS && self->awaits_end) {
        return cli_fail(
            EXIT_FAILURE,
            "the export lacks its last line: it was cut short, or is the first of several pieces");
    }
    return status == EXIT_SUCCESS && self->upload.failed + self->bad > 0 ? EXIT_FAILURE : status;
}

static int read_options(struct import *self, struct record_reader *reader)
{
    const struct invocation *call = self->remote->call;
    const char *zone = invocation_value(call, "timezone");
    const char *order = invocation_value(call, "date-order");
    const char *skipped = invocation_value(call, "skip-columns");
    self->id_prefix = is_given(self, "id-prefix") ? invocation_value(call, "id-prefix") : "import-";
    reader->zone = zone != NULL ? zone_find(slice_trim(slice_of(zone))) : NULL;
    reader->skipped_columns = slice_of(skipped != NULL ? skipped : "");
    reader->date_order = order == NULL                   ? DATE_ORDER_UNKNOWN
                         : strcasecmp(order, "dmy") == 0 ? DATE_DAY_FIRST
                         : strcasecmp(order, "mdy") == 0 ? DATE_MONTH_FIRST
                                                         : DATE_ORDER_UNKNOWN;
    if (order != NULL && reader->date_order == DATE_ORDER_UNKNOWN) {
        return cli_fail(EXIT_USAGE, "--date-order: give dmy or mdy");
    }
    return strlen(self->id_prefix) <= ID_PREFIX_MAX &&
                   name_check_id(slice_of(self->id_prefix), "id", &reader->problem)
               ? EXIT_SUCCESS
               : cli_fail(EXIT_USAGE, "--id-prefix: give up to 100 bytes of text");
}

int import_action(struct remote *remote)
{
    const struct invocation *call = remote->call;
    if (call->word_count > 1 || (call->word_count == 0 && isatty(STDIN_FILENO))) {
        return cli_refuse_usage(remote);
    }
    struct import self = {remote, .preview = {"LINE|ID|QUEUE|RUN AT|PAYLOAD"}};
    struct record_reader reader = {.context = &self};
    struct import_file file = {0};
    remote->quiet = remote->repeatable = true;
    int status = checker_open(&self.checker, remote);
    status = status != EXIT_SUCCESS ? status : read_options(&self, &reader);
    status = status != EXIT_SUCCESS ? status
                                    : import_file_open(&file, invocation_path(call),
                                                       invocation_value(call, "encoding"));
    status = status != EXIT_SUCCESS ? status : run(&self, file.text, &reader);
    import_file_close(&file);
    checker_close(&self.checker);
    return status;
}
