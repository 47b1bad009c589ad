#include "tests/unit/support/fake_runtime.h"

#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

struct timer {
    LIST_ENTRY(timer) link;
    timer_fn *fire;
    void *context;
    int64_t at_ms;
    uint64_t order;
};

static LIST_HEAD(, timer) timers;
static struct task *tasks[TASK_LANES];
static int64_t mono = 1000 * INT64_C(1000);
static int64_t wall = START_MS;
static uint64_t random_state = 1;
static uint64_t timers_started;
static bool commits_held;
static char log_text[16 * 1024];

static int64_t wall_ms(struct runtime *self)
{
    (void)self;
    return wall;
}

static int64_t mono_ms(struct runtime *self)
{
    (void)self;
    return mono;
}

static uint64_t next_random(struct runtime *self)
{
    (void)self;
    random_state = random_state * 6364136223846793005U + 1442695040888963407U;
    uint64_t mixed = (random_state ^ random_state >> 32) * 0xD6E8FEB86659FD93U;
    return mixed ^ mixed >> 32;
}

static struct timer *timer_new(struct runtime *self, timer_fn *fire, void *context)
{
    (void)self;
    struct timer *timer = malloc(sizeof *timer);
    if (timer != NULL) {
        *timer = (struct timer){.fire = fire, .context = context, .at_ms = INT64_MAX};
        LIST_INSERT_HEAD(&timers, timer, link);
    }
    return timer;
}

static void timer_start(struct timer *timer, int64_t after_ms)
{
    timer->at_ms = mono + (after_ms != TIMER_NEXT ? after_ms : 0);
    timer->order = timers_started++;
}

static void timer_stop(struct timer *timer)
{
    timer->at_ms = INT64_MAX;
}

static void timer_free(struct timer *timer)
{
    if (timer != NULL) {
        LIST_REMOVE(timer, link);
        free(timer);
    }
}

static void submit(struct runtime *self, enum task_lane lane, struct task *task)
{
    (void)self;
    struct task **end = &tasks[lane];
    while (*end != NULL) {
        end = &(*end)->next;
    }
    task->next = NULL;
    *end = task;
}

static bool run_task(void)
{
    uint64_t start = random_below(TASK_LANES);
    for (uint64_t i = 0; i < TASK_LANES; i++) {
        uint64_t lane = (start + i) % TASK_LANES;
        struct task *task = tasks[lane];
        if (task != NULL && !(commits_held && lane == LANE_COMMIT)) {
            tasks[lane] = task->next;
            task->run(task);
            task->done(task);
            return true;
        }
    }
    return false;
}

static void finish_tasks(struct runtime *self)
{
    (void)self;
    commits_held = false;
    while (run_task()) {
    }
}

static void write_log(struct runtime *self, enum log_level level, const char *message)
{
    (void)self;
    (void)level;
    strncat(log_text, message, sizeof log_text - strlen(log_text) - 1);
}

static struct runtime fake = {wall_ms,    mono_ms,    next_random, timer_new,    timer_start,
                              timer_stop, timer_free, submit,      finish_tasks, write_log};
struct runtime *const runtime = &fake;
bool (*run_real_io)(void);

int64_t now_ms(void)
{
    return wall;
}

uint64_t random_below(uint64_t bound)
{
    return next_random(runtime) % bound;
}

void random_seed(uint64_t seed)
{
    random_state = seed;
}

static struct timer *next_timer(void)
{
    struct timer *next = NULL;
    for (struct timer *timer = LIST_FIRST(&timers); timer != NULL; timer = LIST_NEXT(timer, link)) {
        if (next == NULL || timer->at_ms < next->at_ms ||
            (timer->at_ms == next->at_ms && timer->order < next->order)) {
            next = timer;
        }
    }
    return next;
}

bool run_a_little(void)
{
    bool busy = run_task();
    struct timer *timer = next_timer();
    if (timer == NULL || timer->at_ms > mono) {
        return busy || (run_real_io != NULL && run_real_io());
    }
    timer->at_ms = INT64_MAX;
    timer->fire(timer->context);
    return true;
}

void run_until_idle(void)
{
    while (run_a_little()) {
    }
}

void pass_time(int64_t ms)
{
    wall += ms;
    mono += ms;
}

void advance(int64_t ms)
{
    int64_t end = mono + ms;
    for (run_until_idle(); mono < end; run_until_idle()) {
        const struct timer *timer = next_timer();
        int64_t to = timer != NULL && timer->at_ms < end ? timer->at_ms : end;
        pass_time(to - mono);
    }
}

void step_wall_clock(int64_t ms)
{
    wall += ms;
}

void hold_commits(bool held)
{
    commits_held = held;
}

bool logged(const char *text)
{
    return strstr(log_text, text) != NULL;
}

void forget_log(void)
{
    log_text[0] = '\0';
}
