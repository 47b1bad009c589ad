/*
 * queue/job/ has the values that the scheduler, the worker and both stores share: a job, its
 * encoding, history and ids, the retry policy, and a queue's settings.
 *
 * A job: what the caller asked for, where it stands, and what has been tried.
 */
#ifndef QUEUE_JOB_JOB_H
#define QUEUE_JOB_JOB_H

#include <stdint.h>

#include "queue/base/bytes.h"
#include "queue/job/trace.h"

enum {
    JOB_ID_MAX = 200,
    JOB_QUEUE_MAX = 64,
    JOB_TAGS_MAX = 8,
    JOB_TAG_MAX = 200,
    JOB_KEY_MAX = 200,
    JOB_PRIORITY_MAX = 100, /* And as far below 0. */
    JOB_URL_MAX = 8192,
    JOB_HEADERS_MAX = 32 * 1024,
    JOB_HEADER_COUNT_MAX = 100,
    JOB_DELAYS_MAX = 50,
    JOB_DIGEST_SIZE = 16,
    JOB_WEBHOOK_ID_SIZE = 30, /* "msg_" and 26 letters and digits. */
    JOB_LEASE_ID_MAX = 48,
};

/* How far ahead a job may be due: ten years, with their leap days. */
#define JOB_AHEAD_MAX_MS (INT64_C(3653) * 24 * 60 * 60 * 1000)

/* The values of the enums in this file are stored: add to them, never renumber. */
enum job_state {
    JOB_SCHEDULED,
    JOB_RUNNING,
    JOB_SUCCEEDED,
    JOB_FAILED,
    JOB_CANCELLED,
    JOB_EXPIRED,
    JOB_STATES
};

enum job_body_kind {
    JOB_BODY_NONE,
    JOB_BODY_JSON,  /* `payload` */
    JOB_BODY_TEXT,  /* `body` */
    JOB_BODY_BINARY /* `body_base64`, decoded */
};

/* In a request or a queue's defaults, a field that is 0 was not given; so 0s is kept as 1 ms. */
struct retry_policy {
    uint32_t max_attempts;
    uint32_t delay_count; /* Unless 0, the delays take the place of doubling. The last repeats. */
    int64_t min_delay_ms;
    int64_t max_delay_ms;
    struct slice delays;  /* See queue/job/job_codec.h. */
    struct slice stop_on; /* See queue/job/stop_on.h. */
};

enum callback_kind {
    CALLBACK_SUCCESS,
    CALLBACK_FAILURE,
    CALLBACK_KINDS
};

/* The part of a job that a queue can give defaults for. Empty or 0 means not given. */
struct job_delivery {
    struct slice url;
    uint64_t receiver;    /* A hash of the URL's scheme, host and port. */
    struct slice headers; /* Names and values in turn, each ending in NUL: see slice_next. */
    int64_t timeout_ms;
    struct retry_policy retry;
    struct slice callbacks[CALLBACK_KINDS]; /* Packed: see queue/job/callback.h. */
};

/* What stays the same from one attempt to the next. */
struct job_spec {
    struct job_delivery delivery;
    struct slice method; /* Upper case. */
    struct slice tags;   /* Distinct and not empty, each ending in NUL. */
    struct slice key;
    int priority;
    uint64_t sequence; /* Orders ranked jobs by creation. A store gives one in the place of 0. */
    enum job_body_kind body_kind;
    struct slice body;
    struct slice
        recurrence; /* Only in a job that holds a schedule: see queue/calendar/schedule.h. */
    int64_t created_at_ms;
    int64_t due_at_ms;        /* The time the caller set. Retries leave it alone. */
    int64_t expires_after_ms; /* 0 means never. */
    int64_t debounce_max_ms; /* Unless 0, `later` pushes it at most this far past the next field. */
    int64_t debounce_from_ms; /* The first create of its burst. */
    struct trace trace;
    char webhook_id[JOB_WEBHOOK_ID_SIZE + 1];
    uint8_t digest[JOB_DIGEST_SIZE]; /* Of the request, to tell a repeat from a conflict. */
};

/* Times are Unix milliseconds, and 0 where they do not apply. */
struct job_status {
    enum job_state state;
    bool cancel_requested; /* While running: no retry will follow this attempt. */
    bool placeholder;  /* A cancel remembered for an unknown id. It has no queue; see scope.h. */
    bool leased;       /* While running: a pull worker has it until the deadline. */
    uint32_t attempts; /* Counted, and stored, before the request leaves. */
    uint64_t revision; /* Given by the store. Changes with all but cancel_requested. */
    int64_t run_at_ms;
    int64_t started_at_ms; /* While running. */
    int64_t finished_at_ms;
    int64_t deadline_ms; /* When it expires, its lease lapses, or a placeholder is forgotten. */
    bool forced;         /* While scheduled: its next attempt ignores back-off. */
    bool owes_callback;  /* Ended: its callback is not made yet. Scheduled: it has an on_failure. */
};

/* A job owns none of the bytes it points at, unless job_copy made it. */
struct job {
    struct slice id;
    struct slice queue;
    struct job_spec spec;
    struct job_status status;
    struct slice history; /* See queue/job/history.h. */
    struct slice scope;   /* For a put: it displaces no job outside it. See queue/job/scope.h. */
};

/* The part of a filter that stores ignore: see queue/job/search.h. All zeroes means any job. */
struct job_search {
    struct slice tag; /* Where a key has taken the place of the filter's own. */
    enum {
        RETRYING_EITHER,
        RETRYING_ONLY, /* Scheduled jobs that have had an attempt. */
        RETRYING_NOT
    } retrying;
    bool by_endpoint;
    bool by_error;
    struct slice endpoint;
    struct slice error;
    struct slice text; /* In the id, the URL or the last error, in any case. */
};

/* Which jobs. The times bound job_sort_time, both ends included. */
struct job_filter {
    struct slice queue; /* Empty for all. */
    struct slice tag;   /* Or a key, as job_key_tag gives it. Empty for all. */
    unsigned states;    /* A bit, 1U << state, for each state wanted; 0 for all. */
    int64_t from_ms;
    int64_t to_ms; /* INT64_MAX for no bound. */
    struct job_search search;
    struct slice
        scope; /* See queue/job/scope.h. It is never copied, and must outlast the filter. */
};

extern const char *const job_state_names[JOB_STATES];

bool job_state_ended(enum job_state state);

/* What lists go by: finished_at_ms once a job has ended, and run_at_ms until then. */
int64_t job_sort_time(const struct job_status *status);

/* The last moment at which an attempt may start, or 0 if there is none. */
int64_t job_expiry(const struct job_spec *spec);

/* These two keep the attempts and the revision, and clear what belongs to the state left. */
void job_schedule(struct job *job, int64_t run_at_ms);
void job_end(struct job_status *status, enum job_state state, int64_t now_ms);

/* Names the latest attempt. It follows from what is stored, and so outlasts restarts and exports.
 */
struct slice job_lease_id(const struct job *job, char room[JOB_LEASE_ID_MAX]);

/* What stands for the receiver of a job without a URL. */
uint64_t job_queue_receiver(struct slice queue);

/* How late an attempt that starts now is. A time that was past when the job was made meant "now".
 */
int64_t job_lateness_ms(const struct job *job, int64_t now_ms);

/* A job with a key or a priority is ranked. The stores keep more about those. */
static inline bool job_is_ranked(const struct job *job)
{
    return job->spec.key.size > 0 || job->spec.priority != 0;
}

/* Jobs go in the order of this number, and after all of them come those that are not due. */
static inline int job_priority_rank(int priority)
{
    return JOB_PRIORITY_MAX - priority;
}

enum {
    JOB_RANK_NOT_DUE = 255,
    JOB_KEY_MARK = 1,
    JOB_KEY_TAG_MAX = 1 + JOB_KEY_MAX
};

/* The stores index a key as this tag. It starts with JOB_KEY_MARK, as no user's tag does. */
struct slice job_key_tag(struct slice key, char room[JOB_KEY_TAG_MAX]);

bool job_has_tag(struct slice tags, struct slice wanted);
bool job_takes_body(const struct job_spec *spec); /* Its method does. */

/* The value of the header with this name, in any case. Its data is NULL when there is none. */
struct slice job_header(struct slice headers, struct slice wanted);

bool job_matches(const struct job *job, const struct job_filter *filter);

/* Makes a filter point at copies of its texts in `room`, which has job_filter_size bytes. */
size_t job_filter_size(const struct job_filter *filter);
void job_filter_keep(struct job_filter *filter, char *room);

/* A job that owns its bytes, in one block for free(). NULL when out of memory. */
struct job *job_copy(const struct job *job);

/* The same, as the first member of a struct of this size. */
void *job_copy_within(const struct job *job, size_t size);

#endif
