/* What a pull worker says of a job that it has leased. */
#include "queue/job/retry.h"
#include "queue/scheduler/edit.h"

enum {
    STATUS_ACKED = 200
};

struct result_edit {
    struct edit edit;
    struct lease_result report;
    char lease_id[JOB_LEASE_ID_MAX];
};

static enum edit_result apply_result(struct edit *edit, struct job *job, int64_t now_ms)
{
    const struct result_edit *block = (const struct result_edit *)edit;
    const struct lease_result *report = &block->report;
    char room[JOB_LEASE_ID_MAX];
    if (!job->status.leased || !slice_equal(job_lease_id(job, room), slice_of(block->lease_id))) {
        return EDIT_REFUSED;
    }
    if (report->kind == LEASE_EXTEND) {
        job->status.deadline_ms = now_ms + report->time_ms;
        return EDIT_MADE;
    }
    struct store *store = edit->scheduler->store;
    struct runtime *runtime = edit->scheduler->runtime;
    struct send_outcome outcome = {
        .status = report->kind == LEASE_ACK ? STATUS_ACKED : 0,
        .error = report->error,
        .retry_after_ms = report->time_ms > 0 ? report->time_ms : 0,
        .retry_exactly = report->time_ms >= 0,
        .final = report->final,
        .terse = store->health(store) == STORE_DISK_FULL,
    };
    int64_t duration_ms = now_ms - job->status.started_at_ms;
    if (edit->rounds == 0) {
        metrics_note_end(&runtime->metrics, runtime->mono_ms(runtime),
                         report->kind == LEASE_ACK ? OUTCOME_SUCCESS : OUTCOME_REFUSED,
                         duration_ms);
    }
    return retry_conclude(job, &outcome, now_ms, duration_ms, runtime->random(runtime),
                          &edit->scratch)
               ? EDIT_MADE
               : EDIT_FAILED;
}

bool scheduler_lease_result(struct scheduler *scheduler, struct slice id, struct slice lease_id,
                            const struct lease_result *report, store_answer_fn *done, void *context)
{
    struct result_edit block = {{scheduler, apply_result, done, context, .scope = report->scope},
                                *report};
    if (lease_id.size > 0 && lease_id.size < sizeof block.lease_id) {
        memcpy(block.lease_id, lease_id.data, lease_id.size);
    }
    return edit_start(&block.edit, sizeof block, id, &block.report.error);
}
