/*
 * Schedules and dead letters on the real scheduler and embedded store, while the clock steps far in
 * both directions, receivers come and go, schedules are changed and the power fails. A seed fixes
 * all that happens; SIMULATION_SEEDS says how many are tried.
 */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "queue/calendar/plan.h"
#include "queue/scheduler/schedule_job.h"
#include "queue/scheduler/scheduler.h"
#include "tests/unit/support/memory_disk.h"
#include "tests/unit/support/store_driver.h"
#include "tests/unit/support/suite.h"

#define DAY_MS (24 * HOUR_MS)

enum {
    SCHEDULES = 4,
    EVENTS = 60,
    RUNS_MAX = 8192,
    SENDS_MAX = 512,
    PERIOD_MAX_MS = 5000,
    SLOW_ANSWER_MS = 2500,
    /* A run may be skipped, the next be put off, and an answer be slow. */
    SILENCE_MAX_MS = 3 * PERIOD_MAX_MS + 2 * SLOW_ANSWER_MS
};

enum health {
    RECEIVER_WELL,
    RECEIVER_SLOW,
    RECEIVER_DOWN
};

struct modelled {
    char name[2];
    char url[32]; /* A new one for each version. The earlier ones stay down. */
    int version;
    enum health receiver;
    struct schedule settings;
    int64_t period_ms;
    int64_t heard_mono_ms; /* Of its last delivery, or of what last excused it. */
};

struct send {
    int64_t answer_mono_ms;
    int status;
    const struct modelled *holds_back; /* Unless NULL, no run of this may start meanwhile. */
    int version;
    send_done_fn *done;
    void *context;
};

static struct {
    struct scheduler *scheduler;
    struct timer *answer_timer;
    struct modelled schedules[SCHEDULES];
    struct send sends[SENDS_MAX];

    struct {
        char id[40];
        char webhook_id[JOB_WEBHOOK_ID_SIZE + 1];
    } runs[RUNS_MAX];
    int run_count;
    int letters;

    /* What the wall clock has shown between its steps. The last one is still growing. */
    struct {
        int64_t from_ms;
        int64_t to_ms;
    } eras[2 * EVENTS + 1];
    int era_count;
    char breach[200];
} model;

/* Each of these takes one of laterd's safeguards out, for the model to notice. */
static enum {
    NOTHING_OUT,
    NO_CHECK_OF_THE_NEXT_RUN,
    RETENTION_BY_THE_WALL_CLOCK,
    ANY_RUN_HOLDS_BACK,
    NO_RETRY_BY_THE_NEXT_RUN,
    SAFEGUARDS_END
} taken_out;

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's --wrap chooses these names.
__typeof__(plan_check) __real_plan_check, __wrap_plan_check;
__typeof__(clock_steps_cutoff_ms) __real_clock_steps_cutoff_ms, __wrap_clock_steps_cutoff_ms;
__typeof__(schedule_job_holds_back) __real_schedule_job_holds_back, __wrap_schedule_job_holds_back;
__typeof__(schedule_job_soonest_retry_ms) __real_schedule_job_soonest_retry_ms,
    __wrap_schedule_job_soonest_retry_ms;

enum plan_correction __wrap_plan_check(struct schedule *schedule, struct timing *timing,
                                       int64_t at_ms)
{
    return taken_out == NO_CHECK_OF_THE_NEXT_RUN ? PLAN_AS_STORED
                                                 : __real_plan_check(schedule, timing, at_ms);
}

int64_t __wrap_clock_steps_cutoff_ms(struct runtime *self, int64_t age_ms)
{
    return taken_out == RETENTION_BY_THE_WALL_CLOCK ? now_ms() - age_ms
                                                    : __real_clock_steps_cutoff_ms(self, age_ms);
}

bool __wrap_schedule_job_holds_back(struct creator *creator, const struct schedule *schedule,
                                    const struct job *last, int64_t at_ms)
{
    bool other_url = !slice_equal(last->spec.delivery.url, schedule->spec.delivery.url);
    return (taken_out == ANY_RUN_HOLDS_BACK && other_url && !job_state_ended(last->status.state)) ||
           __real_schedule_job_holds_back(creator, schedule, last, at_ms);
}

int64_t __wrap_schedule_job_soonest_retry_ms(const struct job *job, int64_t at_ms)
{
    return taken_out == NO_RETRY_BY_THE_NEXT_RUN ? job->status.run_at_ms
                                                 : __real_schedule_job_soonest_retry_ms(job, at_ms);
}
// NOLINTEND(bugprone-reserved-identifier)

__attribute__((format(printf, 2, 3))) static void expect(bool held, const char *format, ...)
{
    if (!held && model.breach[0] == '\0') {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(model.breach, sizeof model.breach, format, arguments);
        va_end(arguments);
    }
}

static int64_t mono_ms(void)
{
    return runtime->mono_ms(runtime);
}

/* Runs are not made twice, so a schedule may be silent while the clock shows a time again. */
static bool clock_was_here_before(void)
{
    for (int i = 0; i + 1 < model.era_count; i++) {
        if (now_ms() >= model.eras[i].from_ms - PERIOD_MAX_MS &&
            now_ms() <= model.eras[i].to_ms + PERIOD_MAX_MS) {
            return true;
        }
    }
    return false;
}

static void excuse_all(void)
{
    for (int i = 0; i < SCHEDULES; i++) {
        model.schedules[i].heard_mono_ms = mono_ms();
    }
}

static void answer_sends(void *unused)
{
    (void)unused;
    for (struct send *send = model.sends; send < model.sends + SENDS_MAX; send++) {
        struct send ended = *send;
        if (ended.done != NULL && ended.answer_mono_ms <= mono_ms()) {
            *send = (struct send){0};
            ended.done(ended.context, &(struct send_outcome){ended.status});
        }
    }
}

/* Says whether it is the run's first request. */
static bool note_run(const struct job *job)
{
    for (int i = model.run_count - 1; i >= 0; i--) {
        if (slice_equal(job->id, slice_of(model.runs[i].id))) {
            expect(strcmp(model.runs[i].webhook_id, job->spec.webhook_id) == 0, "%s was made twice",
                   model.runs[i].id);
            return false;
        }
    }
    if (model.run_count < RUNS_MAX) {
        memcpy(model.runs[model.run_count].id, job->id.data, job->id.size);
        memcpy(model.runs[model.run_count++].webhook_id, job->spec.webhook_id, JOB_WEBHOOK_ID_SIZE);
    }
    return true;
}

static void receive_run(const struct job *job, struct send *send)
{
    struct modelled *schedule = &model.schedules[job->id.data[0] - 'a'];
    bool present = slice_equal(job->spec.delivery.url, slice_of(schedule->url));
    int64_t made_ms = job->spec.created_at_ms;
    bool fresh =
        note_run(job) && made_ms >= model.eras[model.era_count - 1].from_ms && made_ms <= now_ms();
    send->status = present && schedule->receiver != RECEIVER_DOWN ? 200 : 404;
    send->answer_mono_ms += present && schedule->receiver == RECEIVER_SLOW ? SLOW_ANSWER_MS : 0;
    if (send->status == 200) {
        schedule->heard_mono_ms = mono_ms();
    }
    expect(!fresh || !schedule->settings.paused, "%s ran while paused", schedule->name);
    if (fresh && present && schedule->settings.overlap == OVERLAP_SKIP) {
        for (const struct send *other = model.sends; other < model.sends + SENDS_MAX; other++) {
            expect(other->holds_back != schedule || other->version != schedule->version,
                   "two runs of %s overlapped", schedule->name);
        }
        send->holds_back = schedule;
        send->version = schedule->version;
    }
}

static bool send_job(struct sender *sender, const struct job *job, const struct send_terms *terms,
                     send_done_fn *done, void *context)
{
    (void)sender;
    (void)terms;
    struct send *send = model.sends;
    while (send->done != NULL) {
        ck_assert(++send < model.sends + SENDS_MAX);
    }
    expect(now_ms() >= job->status.run_at_ms, "a request left early");
    *send = (struct send){mono_ms(), 410, .done = done, .context = context};
    if (!slice_equal(job->queue, SLICE("letters"))) {
        receive_run(job, send);
    }
    runtime->timer_start(model.answer_timer, 0);
    return true;
}

static void start(void)
{
    static struct sender sender = {send_job};
    runtime->clock_steps = (struct clock_steps){0};
    open_embedded();
    model.scheduler = scheduler_new(
        runtime, store, &sender, &(struct scheduler_options){512, 64, 30000, {20, 0, 1000, 4000}});
    run_until_idle();
    excuse_all();
}

static void stop(void)
{
    close_store();
    scheduler_free(model.scheduler);
    memset(model.sends, 0, sizeof model.sends);
}

static void live_for(int64_t ms)
{
    for (int64_t end_ms = mono_ms() + ms; mono_ms() < end_ms;) {
        advance(end_ms - mono_ms() < 500 ? end_ms - mono_ms() : 500);
        answer_sends(NULL);
        run_until_idle();
        if (clock_was_here_before()) {
            excuse_all();
        }
        for (struct modelled *one = model.schedules; one < model.schedules + SCHEDULES; one++) {
            expect(one->settings.paused || one->receiver == RECEIVER_DOWN ||
                       mono_ms() - one->heard_mono_ms <= SILENCE_MAX_MS,
                   "a schedule went quiet: %s", one->name);
        }
    }
}

static bool fill(void *context, const struct schedule *stored, struct schedule *wanted)
{
    (void)stored;
    const struct modelled *schedule = context;
    *wanted = schedule->settings;
    wanted->spec.delivery = (struct job_delivery){
        slice_of(schedule->url), 2 + (uint64_t)(schedule->version * SCHEDULES + schedule->name[0]),
        .retry = retry_with(1000, 1, (int64_t[]){HOUR_MS})};
    return true;
}

static void put(struct modelled *schedule)
{
    snprintf(schedule->url, sizeof schedule->url, "http://%s%d.test/", schedule->name,
             schedule->version);
    ck_assert(scheduler_set_schedule(model.scheduler, slice_of(schedule->name), fill, keep_answer,
                                     schedule));
    run_until_idle();
    schedule->heard_mono_ms = mono_ms();
}

static void make_schedule(struct modelled *schedule, int number)
{
    static const char *const crons[] = {"* * * * * *", "*/5 * * * * *"};
    uint64_t rule = random_below(4);
    schedule->name[0] = (char)('a' + number);
    schedule->period_ms = rule % 2 == 0 ? 1000 : PERIOD_MAX_MS;
    schedule->settings = (struct schedule){.zone = SLICE("UTC"), .queue = SLICE("runs")};
    schedule->settings.cron = slice_of(rule < 2 ? crons[rule] : "");
    schedule->settings.every_ms = rule < 2 ? 0 : schedule->period_ms;
    schedule->settings.jitter_ms = random_below(3) == 0 ? 700 : 0;
    schedule->settings.skips_missed = random_below(2) == 0;
    schedule->settings.overlap = number < 2 ? OVERLAP_SKIP : (enum overlap)(number - 1);
    put(schedule);
}

static struct schedule read_schedule(const struct modelled *schedule)
{
    struct schedule stored;
    ck_assert(scheduler_get_schedule(model.scheduler, slice_of(schedule->name), keep_answer, NULL));
    run_until_idle();
    ck_assert(answer.job != NULL && schedule_from_job(answer.job, &stored));
    stored.name = slice_of(schedule->name);
    return stored;
}

/* Each run whose time passes is either made or counted as skipped. */
static void account_for_runs(const struct modelled *schedule)
{
    live_for(1000);
    bool repeating = clock_was_here_before();
    struct schedule before = read_schedule(schedule);
    for (int64_t seconds = 5 + (int64_t)random_below(20); seconds > 0; seconds--) {
        live_for(1000);
        repeating |= clock_was_here_before();
    }
    struct schedule after = read_schedule(schedule);
    uint64_t lacking = 0;
    struct buffer id = {0};
    for (int64_t run_ms = before.next_run_ms; run_ms < after.next_run_ms && run_ms <= now_ms();
         run_ms += schedule->period_ms) {
        buffer_clear(&id);
        schedule_job_id(&before, run_ms, &id);
        buffer_append(&id, "", 1);
        lacking += get_job(id.data) != STORE_OK;
    }
    buffer_free(&id);
    expect(repeating || lacking == after.skipped_runs - before.skipped_runs,
           "%s left out %d runs, and counted %d", schedule->name, (int)lacking,
           (int)(after.skipped_runs - before.skipped_runs));
}

static void step_clock(int64_t by_ms)
{
    /* Runs that are under a minute behind are all made, as if the clock had shown their times. */
    model.eras[model.era_count - 1].to_ms = now_ms() + (by_ms > 0 && by_ms < 60000 ? by_ms : 0);
    step_wall_clock(by_ms);
    model.eras[model.era_count++].from_ms = now_ms();
    excuse_all();
}

static void disturb_clock(void)
{
    static const int64_t sizes_ms[] = {20000, HOUR_MS, 40 * DAY_MS, 40 * DAY_MS};
    int64_t by_ms = sizes_ms[random_below(4)];
    by_ms += (int64_t)random_below((uint64_t)by_ms / 10);
    by_ms *= random_below(2) == 0 ? 1 : -1;
    step_clock(by_ms);
    if (random_below(4) > 0) {
        live_for(1 + (int64_t)random_below(3000));
        step_clock(-by_ms);
    }
    live_for(1000);
}

static void add_dead_letter(void)
{
    struct job job = make_job(numbered("letter", model.letters++), now_ms());
    job.queue = SLICE("letters");
    ck_assert(scheduler_create(model.scheduler, &job, ON_CONFLICT_REJECT, keep_answer, NULL));
    live_for(100);
}

static void keep_count(void *place, enum store_status status, uint64_t count)
{
    *(uint64_t *)place = status == STORE_OK ? count : UINT64_MAX;
}

/* A simulation lasts minutes, so no dead letter is old enough to be forgotten. */
static void check_dead_letters(bool retries)
{
    uint64_t failed = 0;
    for (int i = 0; i < model.letters; i++) {
        expect(get_job(numbered("letter", i)) == STORE_OK, "a dead letter was erased");
        failed += answer.job != NULL && answer.job->status.state == JOB_FAILED;
    }
    if (retries && !clock_was_here_before()) {
        uint64_t count = 0;
        struct job_filter filter = {SLICE("letters"), .to_ms = INT64_MAX};
        ck_assert(scheduler_bulk(model.scheduler, &(struct bulk_request){BULK_RETRY, filter},
                                 keep_count, &count));
        live_for(100);
        expect(count == failed, "a bulk retry took %d of %d dead letters", (int)count, (int)failed);
    }
}

/* A start must trust the clock, and so forgets all that looks old by it. */
static bool start_would_forget(void)
{
    for (int i = 0; i < model.era_count; i++) {
        if (now_ms() - model.eras[i].from_ms > DAY_MS) {
            return true;
        }
    }
    return false;
}

static void cut_power(void)
{
    if (!start_would_forget()) {
        pass_time(1000);
        for (uint64_t steps = random_below(20); steps > 0; steps--) {
            run_a_little();
        }
        memory_disk.failing = true;
        stop();
        memory_disk_cut_power();
        pass_time((int64_t)random_below(20000));
        start();
    }
}

static void do_something(void)
{
    struct modelled *schedule = &model.schedules[random_below(SCHEDULES)];
    switch (random_below(12)) {
    case 0:
        disturb_clock();
        break;
    case 1:
        cut_power();
        break;
    case 2:
    case 3:
        schedule->receiver =
            schedule->receiver == RECEIVER_DOWN ? (enum health)random_below(2) : RECEIVER_DOWN;
        schedule->heard_mono_ms = mono_ms();
        break;
    case 4:
        schedule->version++;
        schedule->receiver = (enum health)random_below(2);
        put(schedule);
        break;
    case 5:
        schedule->settings.paused = random_below(4) == 0;
        put(schedule);
        break;
    case 6:
        add_dead_letter();
        break;
    case 7:
        check_dead_letters(true);
        break;
    default:
        account_for_runs(schedule);
    }
    live_for(1 + (int64_t)random_below(1000));
}

static void simulate(uint64_t seed)
{
    memset(&model, 0, sizeof model);
    random_seed(seed);
    limits.retention_ms = 7 * DAY_MS;
    limits.failed_retention_ms = 30 * DAY_MS;
    step_wall_clock(START_MS - now_ms());
    model.eras[model.era_count++].from_ms = now_ms();
    model.answer_timer = runtime->timer_new(runtime, answer_sends, NULL);
    start();
    for (int i = 0; i < SCHEDULES; i++) {
        make_schedule(&model.schedules[i], i);
    }
    for (int i = 0; i < EVENTS && model.breach[0] == '\0'; i++) {
        do_something();
    }
    check_dead_letters(false);
    stop();
    runtime->timer_free(model.answer_timer);
    memory_disk_wipe();
}

START_TEST(schedules_go_on_and_dead_letters_stay)
{
    simulate((uint64_t)_i);
    ck_assert_msg(model.breach[0] == '\0', "%s", model.breach);
    ck_assert_int_gt(model.run_count, 20);
}
END_TEST

START_TEST(the_model_notices_when_a_safeguard_is_taken_out)
{
    const char *breach =
        _i == RETENTION_BY_THE_WALL_CLOCK ? "a dead letter was erased" : "a schedule went quiet";
    taken_out = _i;
    for (uint64_t seed = 0; seed < 50 && strstr(model.breach, breach) == NULL; seed++) {
        simulate(seed);
    }
    ck_assert_ptr_nonnull(strstr(model.breach, breach));
}
END_TEST

void add_tests(TCase *tests)
{
    const char *seeds = getenv("SIMULATION_SEEDS");
    tcase_add_loop_test(tests, schedules_go_on_and_dead_letters_stay, 0,
                        (seeds != NULL ? atoi(seeds) : 300) / 5);
    tcase_add_loop_test(tests, the_model_notices_when_a_safeguard_is_taken_out, NOTHING_OUT + 1,
                        SAFEGUARDS_END);
}
