/*
 * queue/calendar/ works out when things recur: cron expressions, time zones and a schedule's next
 * run. queue/scheduler/ makes the jobs.
 *
 * A recurring schedule. It is stored as a scheduled job of SCHEDULE_QUEUE that is due at its next
 * run, and so is kept, changed and found in time as any job is. That job is never claimed.
 */
#ifndef QUEUE_CALENDAR_SCHEDULE_H
#define QUEUE_CALENDAR_SCHEDULE_H

#include "queue/calendar/cron.h"
#include "queue/job/job.h"

enum {
    SCHEDULE_NAME_MAX = 128,
    SCHEDULE_EVERY_MIN_MS = 100
};

/* What a run does while the last one's job has not ended. The values are stored. */
enum overlap {
    OVERLAP_SKIP,
    OVERLAP_ALLOW,
    OVERLAP_REPLACE
};

/* A schedule owns none of the bytes it points at. A run is known by its time without jitter. */
struct schedule {
    struct slice name;
    struct slice cron; /* Checked. Empty if it has every_ms. */
    int64_t every_ms;
    struct slice zone;
    int64_t jitter_ms;
    int64_t start_ms; /* This and the end are included, and 0 if there is none. */
    int64_t end_ms;
    bool skips_missed;
    enum overlap overlap;
    bool paused;
    struct slice queue;
    struct job_spec spec; /* Of its jobs, without their queue's defaults. */

    int64_t created_at_ms;
    int64_t every_from_ms;   /* The runs of every_ms count from here, unless there is a start. */
    int64_t last_run_ms;     /* 0 before the first. */
    int64_t previous_run_ms; /* The run that was made before that; or 0. */
    uint64_t skipped_runs;
    uint64_t skips_in_a_row;

    /* queue/calendar/plan.h keeps these. */
    int64_t next_run_ms;      /* INT64_MAX while paused, and after the end. */
    int64_t put_off_ms;       /* The next run's jitter. */
    int64_t next_local_ms;    /* What the zone's clocks were to show at the next run; or 0. */
    int64_t unbroken_from_ms; /* No run from here up to the next one was missed. */
    int64_t rewound_from_ms;  /* The next run when the clock last stepped back; or 0. */
};

struct slice schedule_holder_id(struct slice name, char room[JOB_ID_MAX]);
struct slice schedule_name_in(struct slice holder_id);

/* The schedule points into the job. False if that holds none. */
bool schedule_from_job(const struct job *holder, struct schedule *schedule);

/* Sets all but the job's id and revision. It points into both. False when out of memory. */
bool schedule_to_job(const struct schedule *schedule, struct job *holder, struct buffer *room);

/* Appends the id of the job for one run. */
void schedule_job_id(const struct schedule *schedule, int64_t run_ms, struct buffer *out);
bool schedule_id_is_of_run(struct slice id); /* Whether it ends as those do, in @ and a time. */

/* As scope_owns, but a job that holds a schedule goes by the queue of its runs. */
bool schedule_or_job_in_scope(const struct job *job, struct slice scope);

#endif
