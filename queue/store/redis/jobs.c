/* The operations on one job. */
#include "queue/store/redis/state.h"

#include "queue/job/queue_settings.h"

/* The elements of a function's answer. */
enum {
    STATUS,
    CHANGED,
    RECORD,
    SPEC,
    DETAILS
};

/* A larger job is read again after its ranks, and not held meanwhile. */
enum {
    HELD_MAX = 16 * 1024
};

struct job_op {
    struct op op;
    const struct job *job;
    bool may_pause;  /* It updates a schedule, which a full Redis may yet take. */
    bool found_full; /* And so asked a second time. */
    struct job found;
    struct store_answer answer;
    bool ranked;
    int64_t rank_elsewhere; /* In the other shards; -1 if one of them is away. */
};

static const redisReply *read_answer(struct job_op *self)
{
    struct op *op = &self->op;
    const redisReply *reply = op_reply(op, 0);
    self->found.id = op->name;
    bool has_job = job_record_read(reply_at(reply, RECORD), reply_at(reply, SPEC), &self->found);
    self->answer = (struct store_answer){
        op->status != STORE_OK ? op->status
                               : (enum store_status)reply_number(reply_at(reply, STATUS)),
        reply_number(reply_at(reply, CHANGED)) != 0, has_job ? &self->found : NULL, -1};
    return reply;
}

static void finish(struct job_op *self)
{
    if (self->answer.changed) {
        histogram_add(&self->op.store->runtime->metrics.sync,
                      metrics_stopwatch_us() - self->op.began_us);
    }
    self->op.on_answer(self->op.context, &self->answer);
    op_free(&self->op);
}

static void on_put(struct op *op);

static void put_although_full(struct job_op *self)
{
    struct op *op = &self->op;
    uint32_t shard = shard_of(op->store, op->name);
    struct words words = op_function(op->store, shard, "pause_schedule");
    words_add(&words, op->name);
    job_record_add(&words, self->job, true);
    words_add_number(&words, SCHEDULE_NEVER_MS);
    words_add_number(&words, SCHEDULE_PAUSE_BYTES);
    self->found_full = true;
    op->status = STORE_OK;
    op_call(op, shard, &words);
    op_go_on(op, on_put);
}

static void on_put(struct op *op)
{
    struct job_op *self = (struct job_op *)op;
    if (op->status == STORE_DISK_FULL && self->may_pause && !self->found_full) {
        put_although_full(self);
        return;
    }
    const redisReply *reply = read_answer(self);
    const struct job *job = self->job;
    if (self->answer.changed) {
        uint64_t displaced = (uint64_t)reply_number(reply_at(reply, DETAILS + 1));
        self->answer.job = job;
        op->store->full = self->found_full;
        if (!job_state_ended(job->status.state)) {
            queues_note_listed(op->store, job->queue, reply_number(reply_at(reply, DETAILS)));
        }
        if (displaced != 0) {
            notify_recalled(op->store, job->id, displaced, true);
            notify_due(op->store, reply_text(reply_at(reply, DETAILS + 2)),
                       shard_of(op->store, job->id), 0);
        }
        notify_status(op->store, job->id, job->queue, &job->status);
    }
    finish(self);
}

static struct job_op *new_job_op(struct store *store, struct slice id, const char *function,
                                 struct words *words, store_answer_fn *done, void *context)
{
    struct job_op *self = op_new(store, sizeof *self, id, context);
    if (self != NULL) {
        self->op.on_answer = done;
        *words = op_function(self->op.store, shard_of(self->op.store, id), function);
        words_add(words, self->op.name);
    }
    return self;
}

static bool start(struct job_op *self, struct words *words, op_phase_fn *then)
{
    self->op.began_us = metrics_stopwatch_us();
    op_call(&self->op, shard_of(self->op.store, self->op.name), words);
    return op_start(&self->op, then);
}

static bool put(struct store *base, const struct job *job, enum put_mode mode,
                store_answer_fn *done, void *context)
{
    struct words words;
    struct job_op *self = new_job_op(base, job->id, "put", &words, done, context);
    if (self == NULL) {
        return false;
    }
    const struct redis_store *store = self->op.store;
    self->job = job;
    self->may_pause = mode == PUT_UPDATE && slice_equal(job->queue, SCHEDULE_QUEUE);
    job_record_add(&words, job, true);
    words_add_number(&words, mode);
    words_add_number(&words, shard_max_jobs(store));
    words_add_number(&words, store->options.limits.max_schedules);
    words_add_number(&words, queues_may_list(store, job->queue));
    if (job->scope.size > 0) {
        words_add(&words, job->scope);
    }
    return start(self, &words, on_put);
}

static void on_cancelled(struct op *op)
{
    struct job_op *self = (struct job_op *)op;
    const redisReply *reply = read_answer(self);
    const struct job *job = self->answer.changed ? self->answer.job : NULL;
    if (job != NULL && job->status.state == JOB_RUNNING) {
        notify_recalled(op->store, job->id, job->status.revision, false);
    } else if (job != NULL) {
        notify_status(op->store, job->id, job->queue, &job->status);
    } else if (reply_number(reply_at(reply, DETAILS)) != 0) {
        notify_ended(op->store, op->name); /* It was removed while it was scheduled. */
    }
    finish(self);
}

static bool cancel_job(struct store *base, const struct store_cancel *cancel, store_answer_fn *done,
                       void *context)
{
    struct words words;
    struct job_op *self = new_job_op(base, cancel->id, "cancel", &words, done, context);
    if (self == NULL) {
        return false;
    }
    struct runtime *runtime = self->op.store->runtime;
    words_add_number(&words, (int64_t)cancel->if_revision);
    words_add_number(&words, cancel->brief);
    words_add_number(&words, cancel->forget);
    if (cancel->remember_ms > 0 && self->op.name.size > 0) {
        int64_t now_ms = runtime->wall_ms(runtime);
        struct job placeholder = {
            .spec.created_at_ms = now_ms,
            .status = {JOB_CANCELLED, .placeholder = true, .finished_at_ms = now_ms,
                       now_ms + cancel->remember_ms},
        };
        job_record_add(&words, &placeholder, true);
        words_add_number(&words, shard_max_jobs(self->op.store));
    }
    return start(self, &words, on_cancelled);
}

static void read_waiting_for(struct job_op *self, const redisReply *reply)
{
    struct slice ahead = reply_text(reply_at(reply, DETAILS));
    const struct known_queue *queue =
        ahead.size > 0 ? queues_find(self->op.store, self->found.queue) : NULL;
    struct queue_settings settings;
    if (queue != NULL && queue_settings_decode(buffer_slice(&queue->settings), &settings) &&
        settings.keys.ordered) {
        self->answer.waiting_for = ahead;
    }
}

static void answer_with_rank(struct job_op *self)
{
    self->answer.position =
        self->rank_elsewhere >= 0 ? self->answer.position + self->rank_elsewhere : -1;
    finish(self);
}

static void on_found(struct op *op);

/* A job's rank in its queue is the sum of its ranks in all shards. */
static void on_ranked(struct op *op)
{
    struct job_op *self = (struct job_op *)op;
    for (uint32_t i = 0; i + 1 < op->store->shards; i++) {
        self->rank_elsewhere += reply_number(op_reply(op, i));
    }
    self->rank_elsewhere = op->status == STORE_OK ? self->rank_elsewhere : -1;
    self->ranked = true;
    if (self->answer.job != NULL) {
        answer_with_rank(self);
        return;
    }
    struct words words = op_function(op->store, shard_of(op->store, op->name), "get");
    words_add(&words, op->name);
    op->status = STORE_OK;
    op_call(op, shard_of(op->store, op->name), &words);
    op_go_on(op, on_found);
}

static void on_found(struct op *op)
{
    struct job_op *self = (struct job_op *)op;
    const redisReply *reply = read_answer(self);
    if (self->answer.job == NULL || self->found.status.state != JOB_SCHEDULED ||
        slice_equal(self->found.queue, SCHEDULE_QUEUE)) {
        finish(self);
        return;
    }
    self->answer.position = reply_number(reply_at(reply, DETAILS + 1));
    read_waiting_for(self, reply);
    if (self->ranked || op->store->shards == 1) {
        answer_with_rank(self);
        return;
    }
    buffer_append(&op->data, self->found.queue.data, self->found.queue.size);
    if (self->found.spec.body.size > HELD_MAX) {
        self->answer.job = NULL;
        op_forget_replies(op);
    }
    for (uint32_t shard = 0, own = shard_of(op->store, op->name); shard < op->store->shards;
         shard++) {
        if (shard != own) {
            struct words words = op_function(op->store, shard, "rank");
            words_add(&words, buffer_slice(&op->data));
            words_add_number(&words, self->found.status.run_at_ms);
            words_add(&words, op->name);
            words.bytes.failed |= op->data.failed;
            op_call(op, shard, &words);
        }
    }
    op_go_on(op, on_ranked);
}

static bool get(struct store *base, struct slice id, store_answer_fn *done, void *context)
{
    struct words words;
    struct job_op *self = new_job_op(base, id, "get", &words, done, context);
    return self != NULL && start(self, &words, on_found);
}

static void on_looked_up(struct op *op)
{
    struct job_op *self = (struct job_op *)op;
    read_waiting_for(self, read_answer(self));
    finish(self);
}

static bool look_up(struct store *base, struct slice id, store_answer_fn *done, void *context)
{
    struct words words;
    struct job_op *self = new_job_op(base, id, "look_up", &words, done, context);
    return self != NULL && start(self, &words, on_looked_up);
}

void redis_install_jobs(struct store *store)
{
    store->put = put;
    store->get = get;
    store->look_up = look_up;
    store->cancel = cancel_job;
}
