/*
 * Drives the real scheduler and log through random work and faults, while a model holds every
 * answer and every delivery to the promises. A seed fixes all that happens; SIMULATION_SEEDS says
 * how many run.
 */
#include <stdio.h>
#include <stdlib.h>

#include "queue/job/callback.h"
#include "queue/job/history.h"
#include "queue/scheduler/scheduler.h"
#include "queue/store/embedded/embedded.h"
#include "queue/store/embedded/log/log.h"
#include "tests/unit/support/allocations.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/store_driver.h"
#include "tests/unit/support/suite.h"

enum {
    JOBS = 40,
    SUBJECTS = JOBS + 8, /* The rest are members of a sorted set. */
    VERSIONS_MAX = 4096,
    IN_FLIGHT_MAX = 16,
    FEW_ATTEMPTS = 3, /* The max_attempts of every fifth version. */
    EXPIRY_MS = 300,  /* Of every fifteenth. */
    PAYLOAD_MAX = 8000
};

/* Jobs go to the first four. The last two share a host. */
static const struct target {
    const char *url;
    uint64_t receiver;
} targets[] = {
    {"http://a/1", 1}, {"http://a/2", 1}, {"http://b/", 2}, {"http://c/hang", 3}, {"http://c/", 3}};
enum {
    HANGING_TARGET = 3,
    NEIGHBOUR_TARGET
};

/* How a job stands. Version 0 is no job; a member's version is its score. */
struct standing {
    int version;
    int64_t due_ms;
    bool cancelled;   /* A cancel has got its 200. */
    bool cancellable; /* A cancel may have reached it. */
    bool succeeded;   /* An answer has said so. */
    bool failed;
};

static struct model {
    struct subject {
        char id[8];
        struct standing known;
        struct standing asked; /* While unsure, it may stand so instead. */
        bool unsure;
        bool busy;
        char command[64];
    } subjects[SUBJECTS];
    struct version {
        int subject;
        int sends;
        int answers;    /* To requests that left. A crash may lose the last, which then repeats. */
        int key;        /* Unless 0, it was made in the ordered queue, once that was. */
        bool moved;     /* Its time may have changed. */
        bool delivered; /* It has had a 200. */
        bool open;      /* Sent and not failed, since the last crash. */
        char webhook_id[JOB_WEBHOOK_ID_SIZE + 1];
        bool ended;         /* The store has said so, and not as cancelled. */
        bool callback_open; /* As `open`. */
        char callback_id[JOB_WEBHOOK_ID_SIZE + 1];
    } versions[VERSIONS_MAX];
    int version_count;
    struct flight {
        int version;
        send_done_fn *done;
        void *context;
        bool hangs;
        int callback_of; /* A version, in the place of its own. */
    } flights[IN_FLIGHT_MAX];
    bool ordered;         /* The queue "a" is. */
    bool callbacks_stall; /* None can be made, so their endings outlive their jobs. */
    int failing_status;   /* 500 comes now and then, and others always. */
    bool failed;          /* The store has stopped. */
    bool faulted;         /* It has had reason to. */
    char breach[200];
} model;

static struct scheduler *scheduler;
static int allocations_left; /* Unless 0, the last of them fails. */
static bool skipping_syncs;

static void require(bool kept, const char *breach, const struct subject *subject)
{
    if (!kept && model.breach[0] == '\0') {
        snprintf(model.breach, sizeof model.breach, "%.180s (%.7s)", breach,
                 subject != NULL ? subject->id : "-");
    }
}

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker's --wrap gives these their names. */
uint64_t __real_log_durable(const struct log *log);
uint64_t __wrap_log_durable(const struct log *log);

uint64_t __wrap_log_durable(const struct log *log)
{
    return skipping_syncs ? log_appended(log) : __real_log_durable(log);
}
/* NOLINTEND(bugprone-reserved-identifier) */

bool allocation_fails(void)
{
    bool fails = allocations_left > 0 && !memory_disk.allocating && --allocations_left == 0;
    model.faulted |= fails;
    return fails;
}

static struct slice payload_of(int version)
{
    static char bytes[PAYLOAD_MAX];
    size_t size = 4 + (size_t)version * 7919 % (version % 2 == 0 ? PAYLOAD_MAX - 4 : 50);
    memset(bytes, version, size);
    wire_store32(bytes, (uint32_t)version);
    return (struct slice){bytes, size};
}

static int version_of(const struct job *job, const struct subject *subject)
{
    int version = job->spec.body.size >= 4 ? (int)wire_load32(job->spec.body.data) : 0;
    bool whole = version > 0 && version <= model.version_count &&
                 slice_equal(job->spec.body, payload_of(version));
    require(whole, "a payload changed", subject);
    return whole ? version : 0;
}

static bool has_callbacks(int version)
{
    return version % 7 < 3;
}

static void write_callback_payload(const struct job *ended, size_t max_size, struct buffer *out)
{
    (void)max_size;
    int version = version_of(ended, NULL);
    struct history history;
    history_decode(ended->history, &history);
    int status = history.count > 0 ? history.attempts[history.count - 1].status : 0;
    require(
        job_state_ended(ended->status.state) && ended->status.state != JOB_CANCELLED &&
            (ended->status.state == JOB_SUCCEEDED) == (status == 200) &&
            slice_equal(ended->id, slice_of(model.subjects[model.versions[version].subject].id)),
        "a callback told of an ending that there never was", NULL);
    buffer_append(out, &version, sizeof version);
    out->failed |= model.callbacks_stall;
}

/* Notes the endings that are acknowledged, since their jobs may be gone before anyone reads them.
 */
static bool (*store_settle)(struct store *store, const struct job *job, store_answer_fn *done,
                            void *context);

static struct settling {
    const struct job *job;
    store_answer_fn *done;
    void *context;
} settlings[VERSIONS_MAX];

static void on_settled(void *context, const struct store_answer *given)
{
    struct settling settling = *(struct settling *)context;
    enum job_state state = (given->job != NULL ? given->job : settling.job)->status.state;
    ((struct settling *)context)->job = NULL;
    if (given->status == STORE_OK && job_state_ended(state) && state != JOB_CANCELLED) {
        model.versions[version_of(settling.job, NULL)].ended = true;
    }
    settling.done(settling.context, given);
}

static bool watch_settle(struct store *base, const struct job *job, store_answer_fn *done,
                         void *context)
{
    if (callback_has_id(job->id)) {
        return store_settle(base, job, done, context);
    }
    struct settling *settling = settlings;
    while (settling->job != NULL) {
        settling++;
    }
    bool started = store_settle(base, job, on_settled, settling);
    *settling = (struct settling){started ? job : NULL, done, context};
    return started;
}

static bool take_off(struct flight flight)
{
    for (struct flight *slot = model.flights; slot < model.flights + IN_FLIGHT_MAX; slot++) {
        if (slot->done == NULL) {
            *slot = flight;
            return true;
        }
    }
    require(false, "too many are in flight", NULL);
    return false;
}

static bool send_callback(const struct job *job, send_done_fn *done, void *context)
{
    int number;
    memcpy(&number, job->spec.body.data, sizeof number);
    struct version *version = &model.versions[number];
    require(has_callbacks(number) && !version->callback_open &&
                (version->callback_id[0] == '\0' ||
                 strcmp(version->callback_id, job->spec.webhook_id) == 0),
            "an ending had a callback too many", &model.subjects[version->subject]);
    memcpy(version->callback_id, job->spec.webhook_id, sizeof version->callback_id);
    version->callback_open = true;
    return take_off((struct flight){.done = done, context, .callback_of = number});
}

static bool may_send(const struct standing *standing, int version)
{
    return standing->version == version && now_ms() >= standing->due_ms && !standing->cancelled &&
           !standing->succeeded;
}

/* Jobs that may have ended unsent, or have come first only since the claim, are left out. */
static void check_order(int number, const struct job *job, const struct subject *sent)
{
    int key = model.versions[number].key;
    for (const struct flight *flight = model.flights; flight < model.flights + IN_FLIGHT_MAX;
         flight++) {
        require(flight->done == NULL || model.versions[flight->version].key != key,
                "two jobs of an ordered key ran at once", sent);
    }
    for (const struct subject *other = model.subjects; other < model.subjects + JOBS; other++) {
        const struct standing *known = &other->known;
        const struct version *version = &model.versions[known->version];
        require(other->unsure || known->cancellable || known->version % 5 == 0 || version->moved ||
                    version->delivered || version->key != key || known->version >= number ||
                    known->due_ms > job->spec.due_at_ms,
                "a job overtook an earlier one of its key", sent);
    }
}

static bool send_job(struct sender *sender, const struct job *job, const struct send_terms *terms,
                     send_done_fn *done, void *context)
{
    (void)sender;
    (void)terms;
    if (callback_has_id(job->id)) {
        return send_callback(job, done, context);
    }
    int number = version_of(job, NULL);
    struct version *version = &model.versions[number];
    const struct subject *subject = &model.subjects[version->subject];
    require(may_send(&subject->known, number) ||
                (subject->unsure && may_send(&subject->asked, number)),
            "a job was sent early, or after it was cancelled, replaced or done", subject);
    require(!version->open, "a job was sent again without a failure or a crash", subject);
    require(number % 5 != 0 || version->answers < FEW_ATTEMPTS,
            "more requests left than max_attempts", subject);
    require(version->sends == 0 || strcmp(version->webhook_id, job->spec.webhook_id) == 0,
            "a webhook-id changed", subject);
    memcpy(version->webhook_id, job->spec.webhook_id, sizeof version->webhook_id);
    if (version->key != 0) {
        check_order(number, job, subject);
    }
    version->sends++;
    version->open = true;
    return take_off((struct flight){
        number, done, context,
        slice_equal(job->spec.delivery.url, slice_of(targets[HANGING_TARGET].url))});
}

/* With status 0, the request never left. */
static void land(struct flight *flight, int status)
{
    struct flight landed = *flight;
    flight->done = NULL;
    if (landed.done != NULL) {
        model.versions[landed.version].open = status == 200;
        model.versions[landed.callback_of].callback_open = status == 200;
        model.versions[landed.version].delivered |= status == 200;
        model.versions[landed.version].answers += status != 0;
        landed.done(landed.context, &(struct send_outcome){status, .response = payload_of(2),
                                                           .unsent = status == 0});
    }
}

static bool fits(const struct standing *standing, const struct standing *seen)
{
    return standing->version == seen->version && standing->due_ms == seen->due_ms &&
           (seen->cancelled ? standing->cancellable : !standing->cancelled) &&
           (seen->succeeded || !standing->succeeded);
}

static void observe(struct subject *subject, struct standing seen)
{
    bool as_asked = subject->unsure && fits(&subject->asked, &seen);
    require(as_asked || fits(&subject->known, &seen), "an acknowledged change was lost", subject);
    require(!seen.succeeded || model.versions[seen.version].sends > 0, "a job succeeded unsent",
            subject);
    seen.cancellable = (as_asked ? subject->asked : subject->known).cancellable;
    model.versions[seen.version].ended |= seen.succeeded || seen.failed;
    subject->known = seen;
    subject->unsure = false;
}

/* After an answer of "unavailable" a write may or may not have been made. Any other refusal made
 * none. */
static bool end_request(struct subject *subject, enum store_status status, bool wrote)
{
    subject->busy = false;
    if (wrote && store_worked(status)) {
        subject->known = subject->asked;
    } else if (wrote && status != STORE_UNAVAILABLE) {
        subject->unsure = false;
    }
    return store_worked(status) || status == STORE_NOT_FOUND || status == STORE_CONFLICT;
}

static void take_answer(struct subject *subject, const struct store_answer *given, bool wrote)
{
    const struct job *job = given->job;
    if (!end_request(subject, given->status, wrote)) {
        return;
    }
    observe(subject, job == NULL
                         ? (struct standing){0}
                         : (struct standing){version_of(job, subject), job->spec.due_at_ms,
                                             job->status.state == JOB_CANCELLED,
                                             .succeeded = job->status.state == JOB_SUCCEEDED,
                                             .failed = job->status.state == JOB_FAILED ||
                                                       job->status.state == JOB_EXPIRED});
    require(job == NULL || job->status.attempts > 0 || job->status.state != JOB_CANCELLED ||
                model.versions[subject->known.version].sends == 0,
            "a cancel said that a job that was sent had no attempts", subject);
}

static void on_written(void *subject, const struct store_answer *given)
{
    take_answer(subject, given, true);
}

/* Its answer has the job as it was, unless the job was running and so stays. */
static void on_erased(void *context, const struct store_answer *given)
{
    struct subject *subject = context;
    if (!given->changed) {
        take_answer(subject, given, true);
        return;
    }
    require(given->job->status.state != JOB_RUNNING, "a running job was erased", subject);
    end_request(subject, given->status, true);
    subject->unsure = false;
}

static void on_read(void *subject, const struct store_answer *given)
{
    take_answer(subject, given, false);
}

static void on_member_written(void *subject, enum store_status status, struct slice replies)
{
    bool full =
        status == STORE_OK && reply_next(&(struct wire_reader){.rest = replies}).kind == REPLY_FULL;
    if (end_request(subject, full ? STORE_DISK_FULL : status, true)) {
        ((struct subject *)subject)->unsure = false;
    }
}

static void on_member_read(void *subject, enum store_status status, struct slice replies)
{
    struct slice score = reply_next(&(struct wire_reader){.rest = replies}).text;
    if (end_request(subject, status, false)) {
        observe(subject, (struct standing){(int)set_command_number(score)});
    }
}

static bool run_command(struct subject *subject, const struct slice *words, size_t count,
                        store_replies_fn *done)
{
    struct buffer command = {subject->command, 0, sizeof subject->command};
    set_words_write(&command, words, count);
    return store->run_commands(store, buffer_slice(&command), done, subject);
}

static bool start_read(struct subject *subject)
{
    struct slice words[] = {SLICE("ZSCORE"), SLICE("set"), slice_of(subject->id)};
    return subject < model.subjects + JOBS ? store->get(store, words[2], on_read, subject)
                                           : run_command(subject, words, 3, on_member_read);
}

static bool start_create(struct subject *subject, int64_t due_ms, const struct target *target)
{
    int version = ++model.version_count;
    model.versions[version].subject = (int)(subject - model.subjects);
    subject->asked = (struct standing){version, subject < model.subjects + JOBS ? due_ms : 0};
    if (subject >= model.subjects + JOBS) {
        struct slice words[] = {SLICE("ZADD"), SLICE("set"), slice_of(numbered("", version)),
                                slice_of(subject->id)};
        return run_command(subject, words, 4, on_member_written);
    }
    struct job job = {slice_of(subject->id),
                      slice_of(version % 3 == 0 ? "a" : "b"),
                      {{slice_of(target->url), target->receiver,
                        .retry.max_attempts = version % 5 == 0 ? FEW_ATTEMPTS : 0},
                       .tags = SLICE("tag\0"),
                       .body_kind = JOB_BODY_BINARY,
                       .body = payload_of(version),
                       .due_at_ms = due_ms}};
    job.spec.expires_after_ms =
        version % 15 == 0 && target != &targets[NEIGHBOUR_TARGET] ? EXPIRY_MS : 0;
    for (int kind = 0; kind < CALLBACK_KINDS && has_callbacks(version); kind++) {
        job.spec.delivery.callbacks[kind] = SLICE("receiverhttp://d/\0\0");
    }
    if (target != &targets[NEIGHBOUR_TARGET] && version % 4 != 0) {
        int key = version % 7 % 3 + 1;
        job.spec.key = (struct slice){&"-xyz"[key], 1};
        job.spec.priority = version % 11 % 3 - 1;
        model.versions[version].key = model.ordered && version % 3 == 0 ? key : 0;
    }
    return scheduler_create(scheduler, &job, ON_CONFLICT_REPLACE, on_written, subject);
}

static bool start_write(struct subject *subject)
{
    uint64_t choice = subject < model.subjects + JOBS ? random_below(9) : 0;
    int64_t due_ms = now_ms() + (int64_t)random_below(random_below(4) == 0 ? 100000 : 100);
    subject->asked = subject->known;
    subject->unsure = true;
    if (choice < 5) {
        return start_create(subject, due_ms, &targets[random_below(HANGING_TARGET + 1)]);
    }
    if (choice < 7) {
        subject->asked.cancellable = true;
        return store->cancel(store, &(struct store_cancel){slice_of(subject->id)}, on_written,
                             subject);
    }
    if (choice == 8) {
        subject->asked = (struct standing){0};
        return scheduler_erase(scheduler, slice_of(subject->id), (struct slice){0}, on_erased,
                               subject);
    }
    subject->asked.due_ms = due_ms;
    model.versions[subject->known.version].moved = true;
    return scheduler_change(scheduler, slice_of(subject->id), &(struct job_change){MOVE_TO, due_ms},
                            on_written, subject);
}

static void on_store_failed(void *context, const char *message)
{
    (void)context;
    require(model.faulted || memory_disk.failing || skipping_syncs, message, NULL);
    model.failed = true;
}

static void stop(bool cut_power)
{
    memory_disk.failing = true;
    close_store();
    scheduler_free(scheduler);
    scheduler = NULL;
    memset(model.flights, 0, sizeof model.flights);
    for (int i = 0; i <= model.version_count; i++) {
        model.versions[i].open = model.versions[i].callback_open = false;
        model.versions[i].answers -= model.versions[i].answers > 0;
    }
    memory_disk.failing = false;
    if (cut_power) {
        int fail_after = memory_disk.fail_after;
        memory_disk_cut_power();
        memory_disk.fail_after = fail_after;
    }
}

static void on_ordered(void *context, const struct store_answer *given)
{
    (void)context;
    model.ordered |= store_worked(given->status);
}

/* A fault may strike the start too, but only a fault may keep it from working. */
static void start(void)
{
    static struct sender sender = {send_job};
    struct embedded_options options = {"data", EMBEDDED_SEGMENT_MIN, PAYLOAD_MAX,
                                       limits, &memory_disk.disk,    on_store_failed};
    struct scheduler_options policy = {
        IN_FLIGHT_MAX, IN_FLIGHT_MAX / 2, 30000, {1000000, 0, 10, 500}, write_callback_payload};
    while (model.breach[0] == '\0') {
        struct buffer error = {0};
        model.failed = model.faulted = false;
        forget_log();
        store = embedded_open(runtime, &options, &error);
        if (store != NULL) {
            store_settle = store->settle;
            store->settle = watch_settle;
        }
        scheduler = store != NULL ? scheduler_new(runtime, store, &sender, &policy) : NULL;
        require(scheduler != NULL || model.faulted || memory_disk.failing,
                error.size > 0 ? error.data : "it does not start", NULL);
        buffer_free(&error);
        if (scheduler != NULL && !model.ordered) {
            scheduler_set_queue(scheduler, SLICE("a"),
                                &(struct queue_settings){.keys.ordered = true}, QUEUE_ORDERED,
                                false, on_ordered, NULL);
        }
        if (scheduler != NULL) {
            return;
        }
        stop(true);
    }
}

static void crash(void)
{
    stop(random_below(4) != 0);
    pass_time((int64_t)random_below(200));
    start();
}

static void work_a_little(void)
{
    struct subject *subject = &model.subjects[random_below(SUBJECTS)];
    struct flight *flight = &model.flights[random_below(IN_FLIGHT_MAX)];
    if (!subject->busy) {
        bool reads = subject->unsure || random_below(5) == 0;
        subject->busy = reads ? start_read(subject) : start_write(subject);
    }
    if (!flight->hangs) {
        land(flight,
             random_below(model.failing_status == 500 ? 4 : 1) == 0 ? model.failing_status : 200);
    }
    pass_time((int64_t)random_below(10));
    for (uint64_t steps = random_below(4); steps > 0 && !model.failed; steps--) {
        run_a_little();
    }
    if (model.failed) {
        crash();
    }
}

static void strike(void)
{
    switch (random_below(300)) {
    case 0:
        crash();
        break;
    case 1:
        memory_disk.fail_after = 1 + (int)random_below(20);
        break;
    case 2:
        memory_disk.fail_after = 1 + (int)random_below(8); /* During the recovery. */
        crash();
        break;
    case 3:
    case 4:
        allocations_left = 1 + (int)random_below(100);
        break;
    case 5:
        step_wall_clock(random_below(2) == 0 ? HOUR_MS : -HOUR_MS);
        break;
    case 6:
        memory_disk.capacity = random_below(2) == 0 ? memory_disk_used() : 0;
        break;
    case 7:
        memory_disk.cold = !memory_disk.cold;
        break;
    case 8:
    case 9:
        model.failing_status = (int[]){500, 500, 503, 0}[random_below(4)];
        break;
    case 10:
        model.callbacks_stall = !model.callbacks_stall;
        break;
    default:
        break;
    }
}

static void check_isolation(void)
{
    struct subject *subject = model.subjects;
    subject->busy = start_read(subject);
    run_until_idle();
    subject->unsure = true;
    subject->busy = start_create(subject, now_ms(), &targets[NEIGHBOUR_TARGET]);
    for (int ms = 0; ms < 250 && model.versions[model.version_count].sends == 0; ms++) {
        for (struct flight *flight = model.flights; flight < model.flights + IN_FLIGHT_MAX;
             flight++) {
            if (!flight->hangs) {
                land(flight, 200);
            }
        }
        advance(1);
    }
    require(model.versions[model.version_count].sends > 0,
            "a hanging endpoint held up another of its host", subject);
}

/* With the faults over, every job must come to its end, without another start unless the log asks
 * for one. */
static void settle_down(void)
{
    allocations_left = memory_disk.fail_after = 0;
    memory_disk.capacity = 0;
    model.callbacks_stall = false;
    step_wall_clock(1000 * HOUR_MS);
    advance(2000);
    if (model.failed || memory_disk.failing || logged("cannot load the settings")) {
        crash();
        advance(2000);
    }
    if (model.breach[0] != '\0') {
        return;
    }
    check_isolation();
    for (int round = 0; round < 100; round++) {
        for (int i = 0; i < IN_FLIGHT_MAX; i++) {
            land(&model.flights[i], 200);
        }
        advance(100);
    }
    for (struct subject *subject = model.subjects; subject < model.subjects + SUBJECTS; subject++) {
        require(!subject->busy, "a request was never answered", subject);
        subject->busy = start_read(subject);
        run_until_idle();
        require(subject >= model.subjects + JOBS || subject->known.version == 0 ||
                    subject->known.cancelled || subject->known.succeeded ||
                    (subject->known.failed && subject->known.version % 5 == 0),
                "a job was never delivered", subject);
    }
    for (int number = 1; number <= model.version_count; number++) {
        const struct version *version = &model.versions[number];
        require(!version->ended || !has_callbacks(number) || version->callback_id[0] != '\0',
                "an ending had no callback", &model.subjects[version->subject]);
    }
}

/* Says whether the fault that was set up beforehand, if any, came about. */
static bool simulate(uint64_t seed, int steps, bool with_faults)
{
    model = (struct model){.failing_status = 500};
    for (int i = 0; i < SUBJECTS; i++) {
        snprintf(model.subjects[i].id, sizeof model.subjects[i].id, "j%d", i);
    }
    limits.retention_ms = 100000 * HOUR_MS;
    random_seed(seed);
    start();
    for (int i = 0; i < steps && model.breach[0] == '\0'; i++) {
        work_a_little();
        if (with_faults && model.breach[0] == '\0') {
            strike();
        }
    }
    bool struck = allocations_left == 0 && memory_disk.fail_after == 0;
    if (model.breach[0] == '\0') {
        settle_down();
    }
    allocations_left = memory_disk.fail_after = 0;
    stop(false);
    memory_disk_wipe();
    return struck;
}

START_TEST(the_promises_hold_under_random_faults)
{
    simulate((uint64_t)_i, 2000, true);
    ck_assert_str_eq(model.breach, "");
}
END_TEST

START_TEST(the_promises_hold_when_any_one_call_fails)
{
    int *countdown = _i == 0 ? &memory_disk.fail_after : &allocations_left;
    int nth = 0;
    for (bool struck = true; struck;) {
        *countdown = ++nth;
        struck = simulate(1, 300, false);
        ck_assert_msg(model.breach[0] == '\0', "at call %d: %s", nth, model.breach);
    }
    ck_assert_int_gt(nth, 200);
}
END_TEST

START_TEST(without_the_sync_before_the_reply_changes_are_lost)
{
    skipping_syncs = true;
    int caught = 0;
    for (uint64_t seed = 0; seed < 20; seed++) {
        simulate(seed, 2000, true);
        caught += strstr(model.breach, "an acknowledged change was lost") != NULL;
    }
    ck_assert_int_gt(caught, 10);
}
END_TEST

void add_tests(TCase *tests)
{
    const char *seeds = getenv("SIMULATION_SEEDS");
    tcase_add_loop_test(tests, the_promises_hold_under_random_faults, 0,
                        seeds != NULL ? (int)strtol(seeds, NULL, 10) : 300);
    tcase_add_loop_test(tests, the_promises_hold_when_any_one_call_fails, 0, 2);
    tcase_add_test(tests, without_the_sync_before_the_reply_changes_are_lost);
}
