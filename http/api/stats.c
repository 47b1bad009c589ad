/* How this node is doing: for probes, as JSON for the dashboard, and as text for Prometheus. */
#include "http/api/handlers.h"

#include <inttypes.h>
#include <stdlib.h>

#include "http/api/all_queues.h"
#include "http/api/long_reply.h"
#include "http/api/scoping.h"
#include "http/forms/wait_output.h"
#include "http/json/write.h"

enum {
    RECEIVERS_SHOWN = 100
};

static const char *const outcome_names[OUTCOMES] = {"success", "refused", "no_response", "lapsed",
                                                    "interrupted"};

struct back_offs {
    struct buffer *out; /* NULL to count only. */
    int64_t now_ms;
    uint64_t count;
};

static void add_back_off(void *context, const struct back_off *back_off)
{
    struct back_offs *list = context;
    if (list->count++ < RECEIVERS_SHOWN && list->out != NULL) {
        wait_output_back_off(list->out, NULL, back_off, list->now_ms);
    }
}

/* Seconds are given once they are whole. A longer step is given while it lasts, too. */
static void write_recent(struct buffer *out, const struct metrics *metrics, enum window window,
                         int64_t mono_ms)
{
    static const char *const names[] = {"succeeded", "failed", "worst_lateness_ms"};
    const struct window_shape *shape = &window_shapes[window];
    int64_t present = mono_ms / shape->step_ms;
    int64_t last = window == WINDOW_MINUTES ? present - 1 : present;
    json_put_duration(out, "step", shape->step_ms);
    json_put_raw(out, "recent", SLICE("{"));
    for (size_t series = 0; series < COUNT_OF(names); series++) {
        json_put_raw(out, names[series], SLICE("["));
        for (int64_t number = present - shape->steps + 1; number <= last; number++) {
            struct window_step step = metrics_step(metrics, window, number);
            const uint64_t values[] = {step.succeeded, step.failed,
                                       (uint64_t)step.worst_lateness_ms};
            json_put_number(out, NULL, values[series]);
        }
        json_close(out, "]");
    }
    json_close(out, "}");
}

bool stats_get(struct call *call)
{
    static const char *const name = "window";
    static const char *const windows[WINDOWS] = {"5m", "1h", "1d"};
    struct slice value = {0};
    size_t window = WINDOW_MINUTES;
    if (!fields_read(call->query, NULL, &name, 1, &value, &call->problem) ||
        !field_choice(value, name, windows, WINDOWS, &window, &call->problem)) {
        return false;
    }
    struct api *api = call->api;
    int64_t mono_ms = api->runtime->mono_ms(api->runtime);
    struct buffer out = {0};
    json_put_raw(&out, NULL, SLICE("{"));
    json_put_string(&out, "version", SLICE(LATERD_VERSION));
    json_put_time(&out, "now", call->now_ms);
    json_put_string(&out, "store", api->store->shared ? SLICE("redis") : SLICE("embedded"));
    const struct grant *grant = scoping_grant(call->request);
    if (grant != NULL) { /* The rest is about all queues together. */
        scoping_write(&out, grant);
        reply_object(call->request, 200, &out);
        return true;
    }
    json_put_number(&out, "store_bytes", api->store->size(api->store));
    json_put_number(&out, "uptime_ms", (uint64_t)(mono_ms - api->started_mono_ms));
    json_put_string(&out, name, slice_of(windows[window]));
    write_recent(&out, &api->runtime->metrics, (enum window)window, mono_ms);
    json_put_raw(&out, "backed_off", SLICE("["));
    receivers_list_backed_off(scheduler_receivers(api->scheduler), add_back_off,
                              &(struct back_offs){&out, call->now_ms});
    json_close(&out, "]");
    reply_object(call->request, 200, &out);
    return true;
}

bool stats_liveness(struct call *call)
{
    request_reply(call->request, 200, "application/json", SLICE("{\"status\":\"ok\"}\n"));
    return true;
}

/* Gives how many there are, and unless `out` is NULL adds their numbers to a JSON list. */
static size_t put_shards_away(struct buffer *out, struct store *store)
{
    struct buffer numbers = {0};
    if (store->list_shards_away != NULL) {
        store->list_shards_away(store, &numbers);
    }
    size_t count = numbers.size / sizeof(uint32_t);
    for (size_t i = 0; out != NULL && i < count; i++) {
        json_put_number(out, NULL, ((const uint32_t *)numbers.data)[i]);
    }
    buffer_free(&numbers);
    return count;
}

/*
 * At the job limit the store still takes writes, and cancels must keep reaching it. A shard that is
 * away is so for every node, and taking them all out of service would stop the other shards too.
 */
bool stats_readiness(struct call *call)
{
    struct api *api = call->api;
    enum store_status status = api->stopping ? STORE_UNAVAILABLE : api->store->health(api->store);
    if (status != STORE_OK && status != STORE_JOB_LIMIT) {
        problem_from_store(&call->problem, status);
        call->problem.status = 503;
        return false;
    }
    if (put_shards_away(NULL, api->store) == 0) {
        return stats_liveness(call);
    }
    struct buffer out = {0};
    json_put_raw(&out, NULL, SLICE("{\"status\":\"degraded\",\"shards_away\":["));
    put_shards_away(&out, api->store);
    json_close(&out, "]");
    reply_object(call->request, 200, &out);
    return true;
}

static void describe(struct buffer *out, const char *name, const char *type, const char *help)
{
    buffer_printf(out, "# HELP laterd_%s %s\n# TYPE laterd_%s %s\n", name, help, name, type);
}

static void write_gauge(struct buffer *out, const char *name, const char *help, uint64_t value)
{
    describe(out, name, "gauge", help);
    buffer_printf(out, "laterd_%s %" PRIu64 "\n", name, value);
}

static void write_histogram(struct buffer *out, const char *name, const char *help,
                            const struct histogram *histogram)
{
    describe(out, name, "histogram", help);
    uint64_t count = 0;
    for (int i = 0; i < HISTOGRAM_BOUNDS; i++) {
        count += histogram->counts[i];
        buffer_printf(out, "laterd_%s_bucket{le=\"%g\"} %" PRIu64 "\n", name,
                      (double)histogram_bounds_us[i] / 1e6, count);
    }
    count += histogram->counts[HISTOGRAM_BOUNDS];
    buffer_printf(out, "laterd_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, count);
    buffer_printf(out, "laterd_%s_sum %.6f\nlaterd_%s_count %" PRIu64 "\n", name, histogram->sum_s,
                  name, count);
}

/* The series of one metric must lie together, so each has its own text. */
struct queue_series {
    struct long_reply reply; /* It begins with the jobs. */
    struct buffer overdue;
    struct buffer paused;
};

/* A queue's name needs no escaping, and --max-queues bounds their number. */
static void write_queue(struct queue_series *out, const struct store_queue *queue, int64_t now_ms)
{
    struct buffer *jobs = &out->reply.out;
    if (out->paused.size == 0) {
        describe(jobs, "jobs", "gauge", "Jobs in the store.");
        describe(&out->overdue, "oldest_overdue_seconds", "gauge",
                 "How long the first scheduled job has been due.");
        describe(&out->paused, "queue_paused", "gauge", "1 if the queue is paused.");
    }
    int size = (int)queue->name.size;
    for (int state = 0; state < JOB_STATES; state++) {
        buffer_printf(jobs, "laterd_jobs{queue=\"%.*s\",state=\"%s\"} %" PRIu64 "\n", size,
                      queue->name.data, job_state_names[state], queue->counts[state]);
    }
    buffer_printf(&out->overdue, "laterd_oldest_overdue_seconds{queue=\"%.*s\"} %.3f\n", size,
                  queue->name.data,
                  queue->first_due_ms < now_ms ? (double)(now_ms - queue->first_due_ms) / 1000 : 0);
    struct queue_settings settings;
    queue_settings_decode(queue->settings, &settings);
    buffer_printf(&out->paused, "laterd_queue_paused{queue=\"%.*s\"} %d\n", size, queue->name.data,
                  settings.paused);
}

static void move_to_end(struct buffer *out, struct buffer *part)
{
    buffer_append(out, part->data, part->size);
    out->failed |= part->failed;
    buffer_free(part);
}

static void write_store(struct buffer *out, struct store *store)
{
    enum store_status health = store->health(store);
    size_t away = put_shards_away(NULL, store);
    uint64_t size = store->size(store);
    /* A Redis that answers and gives no size has denied MEMORY USAGE. */
    if (size > 0 || !store->shared || health == STORE_UNAVAILABLE) {
        write_gauge(out, "store_bytes", "The log's files, or roughly the jobs' memory in Redis.",
                    size);
    }
    write_gauge(out, "store_accepting", "1 if the store would take any new job.",
                health == STORE_OK && away == 0);
    write_gauge(out, "shards_away", "Shards in Redis that are out of reach or refuse writes.",
                away);
}

static void write_schedules_and_clock(struct buffer *out, const struct runtime *runtime)
{
    static const char *const reasons[SKIP_REASONS] = {"overlap", "missed", "repeated"};
    describe(out, "schedule_runs_skipped_total", "counter", "Runs that this node left out.");
    for (int reason = 0; reason < SKIP_REASONS; reason++) {
        buffer_printf(out, "laterd_schedule_runs_skipped_total{reason=\"%s\"} %" PRIu64 "\n",
                      reasons[reason], runtime->metrics.skipped_runs[reason]);
    }
    write_gauge(out, "schedules_stalled", "Schedules that are due and cannot create their job.",
                runtime->metrics.stalled_schedules);
    describe(out, "clock_steps_total", "counter", "Steps of the wall clock by a second or more.");
    buffer_printf(out,
                  "laterd_clock_steps_total{direction=\"forward\"} %" PRIu64 "\n"
                  "laterd_clock_steps_total{direction=\"back\"} %" PRIu64 "\n",
                  runtime->clock_steps.forward, runtime->clock_steps.back);
}

static void write_process(struct buffer *out, struct api *api)
{
    const struct metrics *metrics = &api->runtime->metrics;
    describe(out, "attempts_total", "counter", "Attempts that ended on this node.");
    for (int outcome = 0; outcome < OUTCOMES; outcome++) {
        buffer_printf(out, "laterd_attempts_total{outcome=\"%s\"} %" PRIu64 "\n",
                      outcome_names[outcome], metrics->attempts[outcome]);
    }
    write_histogram(out, "lateness_seconds", "From when an attempt was due to its start.",
                    &metrics->lateness);
    write_histogram(out, "delivery_seconds", "From an attempt's start to its end.",
                    &metrics->delivery);
    write_histogram(out, "sync_seconds",
                    "To write and sync the log, or for Redis to acknowledge a write.",
                    &metrics->sync);
    struct back_offs back_offs = {0};
    receivers_list_backed_off(scheduler_receivers(api->scheduler), add_back_off, &back_offs);
    write_gauge(out, "receivers_backed_off", "Receivers that this node is backing off from.",
                back_offs.count);
    write_store(out, api->store);
    write_schedules_and_clock(out, api->runtime);
    describe(out, "build_info", "gauge", "The version.");
    buffer_printf(out, "laterd_build_info{version=\"" LATERD_VERSION "\"} 1\n");
}

struct scrape {
    struct api *api;
    struct queue_series series;
};

/* With the store away, the rest is wanted all the more. */
static void on_queues(void *context, enum store_status status, const struct store_queue *queues,
                      size_t count)
{
    struct scrape *scrape = context;
    int64_t now_ms = scrape->api->runtime->wall_ms(scrape->api->runtime);
    for (size_t i = 0; i < count; i++) {
        write_queue(&scrape->series, &queues[i], now_ms);
    }
    struct long_reply *reply = &scrape->series.reply;
    if (count > 0) {
        reply->out.failed = !long_reply_flush(reply);
        return;
    }
    move_to_end(&reply->out, &scrape->series.overdue);
    move_to_end(&reply->out, &scrape->series.paused);
    if (status != STORE_OK && reply->sent == 0) {
        buffer_clear(&reply->out);
    }
    write_process(&reply->out, scrape->api);
    long_reply_end(reply, STORE_OK);
    free(scrape);
}

bool stats_metrics(struct call *call)
{
    struct store *store = call->api->store;
    struct scrape *scrape = malloc(sizeof *scrape);
    if (scrape != NULL) {
        *scrape = (struct scrape){call->api,
                                  {{call->request, "text/plain; version=0.0.4; charset=utf-8"}}};
        if (all_queues_visit(store, on_queues, scrape)) {
            return true;
        }
    }
    free(scrape);
    return problem_no_memory(&call->problem);
}
