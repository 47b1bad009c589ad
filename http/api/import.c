/* Takes in an export as it streams. The body is paused while enough of it is with the store. */
#include "http/api/handlers.h"

#include <inttypes.h>
#include <stdlib.h>

#include "http/api/arrival.h"
#include "http/forms/exported.h"
#include "http/forms/queue_secrets.h"
#include "http/forms/schedule_json.h"
#include "http/forms/set_export.h"
#include "http/json/charset.h"
#include "http/json/scan.h"
#include "http/json/write.h"

enum {
    ROUND_LINES = 400,
    SCHEDULE_LINES = 4, /* A schedule is as much work as so many other lines. */
    ROUND_BYTES = 512 * 1024,
    LINE_SPARE = 1 << 20, /* Beside the payload, whose escapes can take six bytes for one. */
    ERRORS_SHOWN = 100
};

struct importer {
    struct chore chore;
    struct buffer undecoded;
    struct decoder decoder;
    bool decoding;
    struct buffer text;
    size_t searched; /* Of the text, for the end of its first line. */
    bool skipping;   /* The rest of a line that is too long. */
    bool whole;      /* No more of the body will come. */

    uint64_t line;
    size_t last_type;
    size_t pending;
    size_t round_lines; /* Since nothing was pending. */
    size_t round_bytes;

    uint64_t imported;
    uint64_t skipped;
    uint64_t failed;
    struct buffer errors;
    struct problem problem; /* The first, or the one that stopped it. */
    bool stopped;
};

static void release(struct chore *chore)
{
    struct importer *self = (struct importer *)chore;
    decoder_close(&self->decoder);
    buffer_free(&self->undecoded);
    buffer_free(&self->text);
    buffer_free(&self->errors);
}

static void stop(struct importer *self, const struct problem *problem)
{
    if (!self->stopped) {
        self->stopped = true;
        self->problem = *problem;
    }
}

static void refuse_line(struct importer *self, uint64_t line, const struct problem *problem)
{
    if (self->failed == 0 && !self->stopped) {
        problem_set(&self->problem, problem->status, problem->code, "line %" PRIu64 ": %s", line,
                    problem->message);
        memcpy(self->problem.field, problem->field, sizeof problem->field);
    }
    if (self->failed++ < ERRORS_SHOWN) {
        json_put_raw(&self->errors, NULL, SLICE("{"));
        json_put_number(&self->errors, "line", line);
        problem_write(problem, &self->errors);
        json_close(&self->errors, "}");
    }
}

static void note_answered(struct importer *self)
{
    if (--self->pending == 0) {
        self->round_lines = 0;
        self->round_bytes = 0;
        chore_continue(&self->chore);
    }
}

static void on_stored(void *context, const struct store_answer *answer)
{
    struct importer *self = context;
    if (store_worked(answer->status)) {
        ++*(answer->changed ? &self->imported : &self->skipped);
    } else {
        struct problem problem;
        problem_from_store(&problem, answer->status);
        stop(self, &problem);
    }
    note_answered(self);
}

static bool track(struct importer *self, struct input *input, bool started)
{
    self->pending += started;
    return started || problem_no_memory(input->problem);
}

static bool take_header(struct importer *self, struct input *input, struct slice json)
{
    uint32_t version = 0;
    if (!field_count(json_member(json, "version"), "version", 1, INT32_MAX, &version,
                     input->problem)) {
        return false;
    }
    if (version > EXPORT_VERSION) {
        problem_in_field(input->problem, "version",
                         "this export has version %u, which needs a newer laterd", version);
        stop(self, input->problem);
    }
    return true;
}

static bool take_end(struct importer *self, struct input *input, struct slice json)
{
    (void)self;
    (void)input;
    (void)json;
    return true;
}

static bool take_queue(struct importer *self, struct input *input, struct slice json)
{
    struct queue_json queue;
    return queue_json_read(input, json, &queue) &&
           queues_check_order(self->chore.api, &queue.settings, input->problem) &&
           input_check(input, "name", queue.name.size > 0 ? NULL : "it is missing") &&
           queue_secrets_unmask(&queue, SLICE(""), &(struct buffer){0}, input->problem) &&
           track(self, input,
                 scheduler_set_queue(self->chore.api->scheduler, queue.name, &queue.settings,
                                     QUEUE_ALL_FIELDS, true, on_stored, self));
}

static bool take_job(struct importer *self, struct input *input, struct slice json)
{
    struct api *api = self->chore.api;
    struct job job;
    struct buffer history = {0};
    bool taken = exported_read_job(input, json, api->limits.max_payload, &job, &history) &&
                 track(self, input, arrival_of_job(api, &job, on_stored, self));
    buffer_free(&history);
    return taken;
}

static bool take_schedule(struct importer *self, struct input *input, struct slice json)
{
    struct api *api = self->chore.api;
    struct schedule schedule;
    return schedule_json_read(input, json, SCHEDULE_EXPORTED, api->limits.max_payload, &schedule) &&
           track(self, input, arrival_of_schedule(api, &schedule, on_stored, self));
}

struct set_line {
    struct importer *importer;
    uint64_t line;
    struct buffer command;
};

static void on_members_stored(void *context, enum store_status status, struct slice replies)
{
    struct set_line *line = context;
    struct importer *self = line->importer;
    struct reply_token reply = reply_next(&(struct wire_reader){.rest = replies});
    if (status == STORE_OK && reply.kind >= REPLY_ERROR) {
        struct problem problem;
        bool full = reply.kind == REPLY_FULL;
        problem_set(&problem, full ? 507 : 400, full ? "store_full" : "invalid_field", "%.*s",
                    (int)reply.text.size, reply.text.data);
        refuse_line(self, line->line, &problem);
        if (full) {
            stop(self, &problem);
        }
        note_answered(self);
    } else {
        on_stored(self, &(struct store_answer){status, reply.number > 0});
    }
    buffer_free(&line->command);
    free(line);
}

static bool take_members(struct importer *self, struct input *input, struct slice json)
{
    struct store *store = self->chore.api->store;
    struct set_line *line = malloc(sizeof *line);
    if (line == NULL) {
        return problem_no_memory(input->problem);
    }
    *line = (struct set_line){self, self->line};
    bool taken =
        set_export_read(input, json, &line->command) &&
        track(self, input,
              store->run_commands(store, buffer_slice(&line->command), on_members_stored, line));
    if (!taken) {
        buffer_free(&line->command);
        free(line);
    }
    return taken;
}

static const char *const types[] = {"export", "end", "queue", "job", "schedule", "zset"};
static bool (*const takers[])(struct importer *self, struct input *input, struct slice json) = {
    take_header, take_end, take_queue, take_job, take_schedule, take_members};

static bool read_type(struct slice *json, size_t *type, struct problem *problem)
{
    if (!charset_check_utf8(*json, problem) || !json_check(json, problem)) {
        return false;
    }
    struct slice value = json_member(*json, "type");
    return field_given(value)
               ? field_choice(value, "type", types, COUNT_OF(types), type, problem)
               : problem_in_field(problem, "type",
                                  "it is missing, so this is no line of an export; send new jobs "
                                  "to /v1/batch");
}

/* False if the line has to wait: those of another type, which it may build on, are not stored yet.
 */
static bool take_line(struct importer *self, struct slice json)
{
    struct problem problem;
    struct input input;
    size_t type = 0;
    bool valid = json.size == 0 || read_type(&json, &type, &problem);
    if (valid && json.size > 0 && type != self->last_type && self->pending > 0) {
        return false;
    }
    self->line++;
    if (valid && json.size > 0) {
        self->last_type = type;
        valid = input_open(&input, json.size, &problem) && takers[type](self, &input, json);
        buffer_free(&input.texts);
    }
    if (!valid) {
        refuse_line(self, self->line, &problem);
    }
    if (self->pending > 0) {
        self->round_lines += takers[type] == take_schedule ? SCHEDULE_LINES : 1;
        self->round_bytes += json.size;
    }
    return true;
}

static void skip_long_line(struct importer *self)
{
    if (!self->skipping) {
        struct problem problem;
        problem_set(&problem, 413, "too_large", "the line is too long; raise --max-payload");
        self->line++;
        refuse_line(self, self->line, &problem);
    }
    self->skipping = true;
    self->searched = 0;
    buffer_clear(&self->text);
}

/* True once every whole line is taken. */
static bool take_lines(struct importer *self)
{
    struct slice rest = buffer_slice(&self->text);
    bool held_up = false;
    while (rest.size > 0 && !self->stopped) {
        const char *end = memchr(rest.data + self->searched, '\n', rest.size - self->searched);
        self->searched = end != NULL ? 0 : rest.size;
        if (end == NULL && !self->whole) {
            break;
        }
        struct slice line = {rest.data, end != NULL ? (size_t)(end - rest.data) : rest.size};
        held_up = self->round_lines >= ROUND_LINES || self->round_bytes >= ROUND_BYTES ||
                  (!self->skipping && !take_line(self, slice_trim(line)));
        if (held_up) {
            break;
        }
        self->skipping = false;
        rest = slice_from(rest, line.size + (end != NULL));
    }
    buffer_consume(&self->text, self->text.size - rest.size);
    if (!held_up && rest.size > LINE_SPARE + 6 * self->chore.api->limits.max_payload) {
        skip_long_line(self);
    }
    return !held_up;
}

static void reply(struct importer *self)
{
    bool failed = self->stopped || self->failed > 0;
    struct buffer out = {.failed = self->errors.failed};
    json_put_raw(&out, NULL, SLICE("{"));
    if (failed) {
        problem_write(&self->problem, &out);
    }
    json_put_number(&out, "imported", self->imported);
    json_put_number(&out, "skipped", self->skipped);
    json_put_number(&out, "failed", self->failed);
    json_put_raw(&out, "errors", SLICE("["));
    buffer_append(&out, self->errors.data, self->errors.size);
    json_close(&out, "]");
    if (failed && self->problem.status == 503) {
        request_add_header(self->chore.request, "Retry-After", SLICE("1"));
    }
    reply_object(self->chore.request, failed ? self->problem.status : 200, &out);
    chore_free(&self->chore);
}

static void step(void *context)
{
    struct importer *self = context;
    bool caught_up = take_lines(self);
    if (self->pending == 0 && (self->stopped || self->whole)) {
        reply(self);
    } else if (caught_up && !self->stopped) {
        request_resume(self->chore.request);
    } else {
        request_pause(self->chore.request);
    }
}

static void on_piece(struct request *request, struct slice piece, void *context)
{
    struct importer *self = context;
    struct problem problem;
    buffer_append(&self->undecoded, piece.data, piece.size);
    struct slice rest = buffer_slice(&self->undecoded);
    if (!self->decoding && rest.size < CHARSET_START_SIZE && !self->whole) {
        return;
    }
    if ((self->undecoded.failed && !problem_no_memory(&problem)) ||
        (!self->decoding &&
         !decoder_open(&self->decoder, &rest, request_header(request, "Content-Type"), &problem)) ||
        !decoder_feed(&self->decoder, &rest, self->whole, &self->text, &problem)) {
        stop(self, &problem);
    }
    self->decoding = true;
    buffer_consume(&self->undecoded, self->undecoded.size - rest.size);
    step(self);
}

static void on_end(struct request *request, void *context)
{
    ((struct importer *)context)->whole = true;
    on_piece(request, (struct slice){0}, context);
}

static void on_broken(struct request *request, void *context)
{
    (void)request;
    struct problem problem;
    problem_set(&problem, 400, "bad_request", "the body was cut short");
    stop(context, &problem);
    step(context);
}

bool import_all(struct call *call)
{
    static const struct body_reader reader = {on_piece, on_end, on_broken};
    struct importer *self = chore_new(call, sizeof *self, step, release);
    if (self != NULL) {
        request_stream_body(call->request, &reader, self);
    }
    return self != NULL;
}
