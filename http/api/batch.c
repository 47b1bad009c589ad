/*
 * Creating many jobs at once. The body is decoded, then split, and only then acted on, so that a
 * batch refused as a whole changes nothing. Each stage goes a stretch for each turn of the loop.
 */
#include "http/api/handlers.h"

#include <stdlib.h>

#include "http/json/charset.h"
#include "http/json/items.h"
#include "http/json/scan.h"
#include "http/json/write.h"

enum {
    STRETCH_BYTES = 512 * 1024,
    STRETCH_ITEMS = 160,
    USUAL_RESULT_BYTES = 80 /* Of a job with a UUID. */
};

/* Where an item's result lies in the batch's `results`. */
struct result {
    struct batch *batch;
    size_t at;
    size_t size;
};

struct batch {
    struct chore chore;
    int64_t now_ms; /* One for all, so that equal delays give equal times. */
    struct trace trace;
    struct buffer trace_room;
    struct decoder decoder;
    struct slice undecoded;
    struct buffer converted;
    struct slice text;
    size_t split_size;
    struct items items;

    struct result *places;
    struct buffer results;
    size_t started;
    size_t answered;
};

static void release(struct chore *chore)
{
    struct batch *batch = (struct batch *)chore;
    decoder_close(&batch->decoder);
    buffer_free(&batch->trace_room);
    buffer_free(&batch->converted);
    buffer_free(&batch->items.found);
    buffer_free(&batch->results);
    free(batch->places);
}

static void reply(struct batch *batch)
{
    struct buffer out = {.failed = batch->results.failed};
    buffer_reserve(&out, batch->results.size + batch->items.count + sizeof "{\"results\":[]}\n");
    json_put_raw(&out, NULL, SLICE("{\"results\":["));
    for (size_t i = 0; i < batch->items.count && !out.failed; i++) {
        const struct result *result = &batch->places[i];
        json_put_raw(&out, NULL, (struct slice){batch->results.data + result->at, result->size});
    }
    json_close(&out, "]");
    reply_object(batch->chore.request, 200, &out);
    chore_free(&batch->chore);
}

static struct buffer *open_result(struct result *result, int status)
{
    struct buffer *out = &result->batch->results;
    result->at = out->size;
    buffer_append(out, "{", 1);
    json_put_number(out, "status", (uint64_t)status);
    return out;
}

static void close_result(struct result *result)
{
    json_close(&result->batch->results, "}");
    result->size = result->batch->results.size - result->at;
    result->batch->answered++;
}

static void refuse_item(struct result *result, const struct problem *problem)
{
    problem_write(problem, open_result(result, problem->status));
    close_result(result);
}

static void on_created(void *context, const struct store_answer *answer)
{
    struct result *result = context;
    if (store_worked(answer->status)) {
        struct buffer *out = open_result(result, answer->status == STORE_CREATED ? 201 : 200);
        json_put_string(out, "id", answer->job->id);
        json_put_string(out, "state", slice_of(job_state_names[answer->job->status.state]));
        close_result(result);
    } else {
        struct problem problem;
        jobs_explain_failure(answer, &problem);
        refuse_item(result, &problem);
    }
    if (result->batch->answered == result->batch->items.count) {
        reply(result->batch);
    }
}

static void create_some(struct batch *batch)
{
    for (size_t count = 0, size = 0;
         batch->started < batch->items.count && count < STRETCH_ITEMS && size < STRETCH_BYTES;
         count++) {
        struct slice json = items_get(&batch->items, batch->started);
        struct result *result = &batch->places[batch->started++];
        struct problem problem;
        struct input input;
        size += json.size;
        result->batch = batch;
        if (!input_open(&input, json.size + 1, &problem) || !charset_check_utf8(json, &problem) ||
            !json_check(&json, &problem) ||
            !jobs_submit(batch->chore.request, &input, json, batch->now_ms, &batch->trace,
                         on_created, result)) {
            refuse_item(result, &problem);
        }
        buffer_free(&input.texts);
    }
}

static bool decode_some(struct batch *batch, struct problem *problem)
{
    bool last = batch->undecoded.size <= STRETCH_BYTES;
    size_t size = last ? batch->undecoded.size : STRETCH_BYTES;
    struct slice piece = {batch->undecoded.data, size};
    bool valid = decoder_feed(&batch->decoder, &piece, last, &batch->converted, problem);
    batch->undecoded = slice_from(batch->undecoded, size - piece.size);
    batch->text = buffer_slice(&batch->converted);
    return valid;
}

static bool split_some(struct batch *batch, struct problem *problem)
{
    size_t most = batch->chore.api->limits.max_batch;
    size_t left = batch->text.size - batch->split_size;
    batch->split_size += left < STRETCH_BYTES ? left : STRETCH_BYTES;
    if (!items_find(&batch->items, batch->text, batch->split_size, problem)) {
        return false;
    }
    if (batch->items.count > most) {
        return problem_set(problem, 413, "too_many_jobs",
                           "a batch holds up to %zu jobs; send fewer, or raise --max-batch", most);
    }
    if (batch->split_size == batch->text.size) {
        /* With no object at either end, a form cannot be a batch that has some bad items. */
        if (batch->items.form == ITEMS_LINES &&
            items_get(&batch->items, batch->items.count - 1).data[0] != '{' &&
            !json_refuse_lookalike(batch->text, problem)) {
            return false;
        }
        buffer_reserve(&batch->results, batch->items.count * USUAL_RESULT_BYTES);
        batch->places = calloc(batch->items.count + 1, sizeof *batch->places);
        return (batch->places != NULL && !batch->results.failed) || problem_no_memory(problem);
    }
    return true;
}

static void step(void *context)
{
    struct batch *batch = context;
    struct problem problem;
    if (batch->undecoded.size > 0 ? !decode_some(batch, &problem)
                                  : batch->places == NULL && !split_some(batch, &problem)) {
        problem_reply(&problem, batch->chore.request);
        chore_free(&batch->chore);
        return;
    }
    if (batch->places != NULL) {
        create_some(batch);
    }
    if (batch->places == NULL || batch->started < batch->items.count) {
        chore_continue(&batch->chore);
    } else if (batch->answered == batch->items.count) {
        reply(batch);
    }
}

bool batch_create(struct call *call)
{
    struct batch *batch = chore_new(call, sizeof *batch, step, release);
    if (batch == NULL) {
        return false;
    }
    batch->now_ms = call->now_ms;
    struct slice body = request_body(call->request);
    if (!decoder_open(&batch->decoder, &body, request_header(call->request, "Content-Type"),
                      &call->problem) ||
        !jobs_read_trace(call->request, &batch->trace_room, &batch->trace, &call->problem)) {
        chore_free(&batch->chore);
        return false;
    }
    *(batch->decoder.converts ? &batch->undecoded : &batch->text) = body;
    step(batch);
    return true;
}
