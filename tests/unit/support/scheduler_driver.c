#include "tests/unit/support/scheduler_driver.h"

#include <check.h>

#include "tests/unit/support/memory_disk.h"

enum {
    SENDS_MAX = 4096
};

struct send sends[SENDS_MAX];
int sent;
struct scheduler *scheduler;
static struct timer *responder;
static int responder_status;

static bool send_job(struct sender *sender, const struct job *job, const struct send_terms *terms,
                     send_done_fn *done, void *context)
{
    (void)sender;
    (void)terms;
    ck_assert_int_lt(sent, SENDS_MAX);
    ck_assert_int_ge(now_ms(), job->status.run_at_ms);
    sends[sent] = (struct send){
        now_ms(), job->status.run_at_ms, job->spec.delivery.receiver, "", done, context};
    memcpy(sends[sent++].webhook_id, job->spec.webhook_id, JOB_WEBHOOK_ID_SIZE);
    if (responder != NULL) {
        runtime->timer_start(responder, 0);
    }
    return true;
}

void end_send(int number, struct send_outcome outcome)
{
    send_done_fn *done = sends[number].done;
    sends[number].done = NULL;
    if (done != NULL) {
        done(sends[number].context, &outcome);
    }
}

void end_sends(struct send_outcome outcome)
{
    for (int i = 0, end = sent; i < end; i++) {
        end_send(i, outcome);
    }
}

static void respond_now(void *unused)
{
    (void)unused;
    end_sends((struct send_outcome){responder_status});
}

void respond(int status)
{
    end_sends((struct send_outcome){status});
    run_until_idle();
}

void respond_at_once(int status)
{
    responder_status = status;
    responder = responder != NULL ? responder : runtime->timer_new(runtime, respond_now, NULL);
}

static void interrupt(struct sender *sender)
{
    (void)sender;
    end_sends((struct send_outcome){.interrupted = true});
}

static void write_callback_payload(const struct job *ended, size_t max_size, struct buffer *out)
{
    (void)max_size;
    buffer_append(out, ended->spec.body.data, ended->spec.body.size);
}

void start_idle(void)
{
    static struct sender sender = {send_job, interrupt};
    open_embedded();
    scheduler = scheduler_new(
        runtime, store, &sender,
        &(struct scheduler_options){512, 64, 30000, {20, 0, 1000, 4000}, write_callback_payload});
}

void start(void)
{
    start_idle();
    run_until_idle();
}

void crash(void)
{
    close_store();
    scheduler_free(scheduler);
    for (int i = 0; i < sent; i++) {
        sends[i].done = NULL;
    }
}

void tear_down(void)
{
    crash();
    runtime->timer_free(responder);
    memory_disk_wipe();
}

void create(struct job job)
{
    ck_assert(scheduler_create(scheduler, &job, ON_CONFLICT_REJECT, keep_answer, NULL));
    run_until_idle();
}

void create_many(int from, int count, uint64_t receiver)
{
    for (int i = from; i < from + count; i++) {
        struct job job = make_job(numbered("j", i), now_ms());
        job.spec.delivery.receiver = receiver;
        ck_assert(scheduler_create(scheduler, &job, ON_CONFLICT_REJECT, keep_answer, NULL));
    }
    run_until_idle();
}

void set_queue(struct queue_settings settings, unsigned fields)
{
    scheduler_set_queue(scheduler, SLICE("default"), &settings, fields, false, keep_answer, NULL);
    run_until_idle();
}

enum job_state state_of(const char *id)
{
    ck_assert_int_eq(get_job(id), STORE_OK);
    return answer.job->status.state;
}
