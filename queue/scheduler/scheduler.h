/*
 * The queue as its users see it: policy on top of a store, and the worker that delivers. Plain
 * reads (get, range, scan, timeline, queues, health) and delete_queue need no policy
 * and go to the store itself.
 *
 * A call that takes a callback copies its arguments. It returns false when out of memory, having
 * done nothing; otherwise it calls back exactly once, never from inside the call.
 *
 * A scope (queue/job/scope.h) is not copied, and must last until the callback. A job or schedule
 * outside it is left alone, and the answer is STORE_NOT_FOUND.
 */
#ifndef QUEUE_SCHEDULER_SCHEDULER_H
#define QUEUE_SCHEDULER_SCHEDULER_H

#include "queue/base/runtime.h"
#include "queue/calendar/schedule.h"
#include "queue/job/correction.h"
#include "queue/job/queue_settings.h"
#include "queue/scheduler/callbacks.h"
#include "queue/scheduler/create.h"
#include "queue/store/store.h"
#include "queue/worker/sender.h"
#include "queue/worker/worker.h"

struct scheduler;

struct scheduler_options {
    uint32_t concurrency;
    uint32_t host_concurrency;
    int64_t timeout_ms;        /* For a job that has none from its request or its queue. */
    struct retry_policy retry; /* Likewise; with max_attempts, min_delay_ms and max_delay_ms. */
    callback_payload_fn *write_callback_payload;
    size_t max_payload;
};

/* Starts delivering once the loop runs. It borrows all three. NULL when out of memory. */
struct scheduler *scheduler_new(struct runtime *runtime, struct store *store, struct sender *sender,
                                const struct scheduler_options *options);

/*
 * Starts no more attempts and answers every wait. Calls `stopped`, never from inside this call,
 * once the attempts in flight have ended and their outcomes are stored. Those still out after
 * grace_ms are interrupted, and run again after the next start.
 */
void scheduler_stop(struct scheduler *scheduler, int64_t grace_ms, void (*stopped)(void *context),
                    void *context);

/* Call it after closing the store, whose last answers may still come here. Accepts NULL. */
void scheduler_free(struct scheduler *scheduler);

/*
 * Takes the request's id (empty to have one made), queue and spec, in which the caller has set
 * created_at_ms, due_at_ms and digest. Fills in the defaults and the webhook id. The job or its
 * queue must have a URL, or else the job waits to be pulled. STORE_CONFLICT, with the job, means
 * another request holds the id. Without the job, its holder is outside the request's scope.
 */
bool scheduler_create(struct scheduler *scheduler, const struct job *request,
                      enum on_conflict on_conflict, store_answer_fn *done, void *context);

/*
 * Stores an exported job as it is, unless its id exists. One that is running without a
 * lease counts as interrupted.
 */
bool scheduler_import(struct scheduler *scheduler, const struct job *job, store_answer_fn *done,
                      void *context);

/* As callbacks_build. */
struct job *scheduler_build_callback(struct scheduler *scheduler, const struct job *ended);

/*
 * As the store's cancel. What it remembers holds only for creates within the scope. STORE_CONFLICT
 * means that a cancel is remembered for other queues, and so this one cannot be.
 */
bool scheduler_cancel(struct scheduler *scheduler, struct slice id, int64_t remember_ms,
                      struct slice scope, store_answer_fn *done, void *context);

struct job_change {
    enum {
        MOVE_NOT,
        MOVE_TO,
        MOVE_BY
    } move;
    int64_t time_ms;              /* The new time, or the signed shift. */
    enum job_body_kind body_kind; /* JOB_BODY_NONE keeps the body. */
    struct slice body;
    struct slice scope;
};

/*
 * Changes a scheduled job. STORE_CONFLICT comes with the job, unchanged: it is not scheduled,
 * its method takes no body, or the shift would put it more than JOB_AHEAD_MAX_MS ahead.
 */
bool scheduler_change(struct scheduler *scheduler, struct slice id, const struct job_change *change,
                      store_answer_fn *done, void *context);

struct job_retry {
    const struct correction *correction;
    unsigned states; /* As in a job_filter: it takes a job only in one of these. */
    /* In a bulk retry. It leaves a job that does not match, or has been tried since it began. */
    const struct job_filter *filter;
    int64_t began_ms;
    enum correction_result corrected; /* Set by the retry. */
    struct slice scope;
};

/*
 * Runs a scheduled job now, or an ended one again with fresh attempts and a new webhook id. `retry`
 * may be NULL; it is not copied, and must last until the callback. STORE_CONFLICT comes with the
 * job: it is running, a placeholder or in another state than wanted, or the correction does not fit
 * it.
 */
bool scheduler_retry(struct scheduler *scheduler, struct slice id, struct job_retry *retry,
                     store_answer_fn *done, void *context);

/* Removes a job, and answers with it as it was. STORE_CONFLICT means that it is running. */
bool scheduler_erase(struct scheduler *scheduler, struct slice id, struct slice scope,
                     store_answer_fn *done, void *context);

enum bulk_action {
    BULK_CANCEL,
    BULK_RETRY,
    BULK_DELETE
};

struct bulk_request {
    enum bulk_action action;
    struct job_filter filter;
    struct slice ids; /* Each ends in NUL. If there are any, it looks at those jobs only. */
    struct correction correction; /* For a retry. */
    bool dry_run;                 /* It only counts. */
};

/* `count` jobs were changed, also when the work ended early with another status than STORE_OK. */
typedef void bulk_done_fn(void *context, enum store_status status, uint64_t count);

/*
 * Acts on the jobs that match the filter, a slice at a time. Without ids or states, a retry or a
 * delete takes failed jobs only. Ids or a filter that leaves something out must be given.
 */
bool scheduler_bulk(struct scheduler *scheduler, const struct bulk_request *request,
                    bulk_done_fn *done, void *context);

struct waiter;

/* As the store's get, but held until the job has ended or wait_ms has passed. NULL for false. */
struct waiter *scheduler_wait(struct scheduler *scheduler, struct slice id, int64_t wait_ms,
                              bool with_position, struct slice scope, store_answer_fn *done,
                              void *context);

/* Ends a wait that has not called back yet. It never will. */
void waiter_abandon(struct waiter *waiter);

/* Leases due jobs of a pull queue, waiting for the first if need be. NULL for false. */
struct puller *scheduler_pull(struct scheduler *scheduler, struct slice queue,
                              const struct pull *pull, pull_answer_fn *done, void *context);

struct lease_result {
    enum {
        LEASE_ACK,
        LEASE_NACK,
        LEASE_EXTEND
    } kind;
    int64_t time_ms; /* The new lease; or after a nack the wait, with -1 for the job's own. */
    struct slice error;
    bool final; /* No retry follows this nack. */
    struct slice scope;
};

/* STORE_CONFLICT, with the job, means that the lease is not its present one. */
bool scheduler_lease_result(struct scheduler *scheduler, struct slice id, struct slice lease_id,
                            const struct lease_result *report, store_answer_fn *done,
                            void *context);

/*
 * Fills in the schedule that is wanted, given the stored one or NULL. What that points at must last
 * until the next call. False leaves things as they are. It may be called several times.
 */
typedef bool schedule_edit_fn(void *context, const struct schedule *stored,
                              struct schedule *wanted);

/*
 * Sets a schedule. Its history and next run are worked out here, unless it is new and has a next
 * run. The answer's job holds the schedule. STORE_CONFLICT means that `edit` said no.
 */
bool scheduler_set_schedule(struct scheduler *scheduler, struct slice name, schedule_edit_fn *edit,
                            store_answer_fn *done, void *context);

/* In the answers to these two, the job holds the schedule. */
bool scheduler_get_schedule(struct scheduler *scheduler, struct slice name, store_answer_fn *done,
                            void *context);
bool scheduler_delete_schedule(struct scheduler *scheduler, struct slice name, struct slice scope,
                               store_answer_fn *done, void *context);

/* Takes each schedule in turn. False asks for no more. */
typedef bool schedule_visit_fn(void *context, const struct schedule *schedule);
typedef void schedules_done_fn(void *context, enum store_status status, bool more);

/* Goes through the schedules whose names sort after this one, in that order. */
bool scheduler_list_schedules(struct scheduler *scheduler, struct slice after,
                              schedule_visit_fn *visit, schedules_done_fn *done, void *context);

struct job_wait scheduler_explain(const struct scheduler *scheduler, const struct job *job);
const struct receivers *scheduler_receivers(const struct scheduler *scheduler);

/* NULL for an unknown queue. Valid until the next call to the scheduler or the store. */
const struct queue_settings *scheduler_queue(struct scheduler *scheduler, struct slice name);

/*
 * Sets some fields (queue_field bits) of a queue, making it if need be. Settings that are
 * `imported` neither pause a queue that exists nor change one that has anything set. The answer is
 * then not `changed`.
 */
bool scheduler_set_queue(struct scheduler *scheduler, struct slice name,
                         const struct queue_settings *settings, unsigned fields, bool imported,
                         store_answer_fn *done, void *context);

/* Pauses a queue for the new jobs of an import, unless it is paused already. */
bool scheduler_pause_for_import(struct scheduler *scheduler, struct slice name,
                                store_answer_fn *done, void *context);

#endif
