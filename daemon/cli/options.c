#include "daemon/cli/options.h"

#include <stdio.h>

#include "daemon/usage.h"

#define SECTION(title)                                                                             \
    {                                                                                              \
        .help = (title)                                                                            \
    }

enum {
    JOB = FOR_ADD | FOR_TEMPLATE,
    BODY = JOB | FOR_MOVE | FOR_RETRY,
    DELIVERY = JOB | FOR_QUEUE
};

const struct option_form option_forms[] = {
    SECTION("When to run"),
    {"in", "DURATION", "delay", OPTION_STRING, FOR_ADD | FOR_MOVE,
     "run this long from now, such as 30m"},
    {"at", "TIME", "run_at", OPTION_TIME, FOR_ADD | FOR_MOVE,
     "run at this time, such as 2031-01-05T09:00:00Z"},
    {"by", "DURATION", "shift", OPTION_STRING, FOR_MOVE, "shift the job's time, such as 5m or -1h"},
    {"cron", "EXPRESSION", "cron", OPTION_STRING, FOR_SCHEDULE,
     "run at these times, such as '30 9 * * mon-fri'"},
    {"every", "DURATION", "every", OPTION_STRING, FOR_SCHEDULE, "run this often, such as 15m"},
    {"timezone", "ZONE", "timezone", OPTION_STRING, FOR_ADD | FOR_MOVE | FOR_SCHEDULE,
     "the zone of times that have no offset, such as Europe/Berlin"},
    {"jitter", "DURATION", "jitter", OPTION_STRING, FOR_SCHEDULE,
     "delay each run by up to this long"},
    {"start-at", "TIME", "start_at", OPTION_TIME, FOR_SCHEDULE, "make no run before this time"},
    {"end-at", "TIME", "end_at", OPTION_TIME, FOR_SCHEDULE, "make no run after this time"},
    {"missed", "once|skip", "missed", OPTION_STRING, FOR_SCHEDULE,
     "after downtime, make one run for all that were missed, or skip them"},
    {"overlap", "MODE", "overlap", OPTION_STRING, FOR_SCHEDULE,
     "what a run does if the last one has not ended: skip, allow or replace"},
    {"paused", "[true|false]", "paused", OPTION_BOOLEAN, FOR_SCHEDULE, "make no runs for now"},
    {"expires-after", "DURATION", "expires_after", OPTION_STRING, JOB,
     "give the job up this long after its time"},

    SECTION("The queue's settings"),
    {"paused", "[true|false]", "paused", OPTION_BOOLEAN, FOR_QUEUE, "start no jobs for now"},
    {"pull", "[true|false]", "pull", OPTION_BOOLEAN, FOR_QUEUE,
     "let workers claim its jobs, instead of sending webhooks"},
    {"rate", "RATE", "rate", OPTION_STRING, FOR_QUEUE, "the most attempts to start, such as 100/s"},
    {"concurrency", "N", "concurrency", OPTION_STRING, FOR_QUEUE, "the most attempts in flight"},
    {"key-rate", "RATE", "key_rate", OPTION_STRING, FOR_QUEUE, "like --rate, for each key"},
    {"key-concurrency", "N", "key_concurrency", OPTION_STRING, FOR_QUEUE,
     "like --concurrency, for each key"},
    {"ordered", "[true|false]", "ordered", OPTION_BOOLEAN, FOR_QUEUE,
     "run the jobs of each key one at a time, in order"},
    {"signing-secret-file", "FILE", "signing_secret", OPTION_LINES, FOR_QUEUE,
     "sign its webhooks with the secrets in this file, one on each line"},
    {"signing-secret", "SECRET", "signing_secret", OPTION_ITEM, FOR_QUEUE,
     "or with this secret, which other users can see in ps; repeatable"},

    SECTION("The job"),
    {"id", "ID", "id", OPTION_STRING, FOR_ADD, "its id, which makes the command safe to repeat"},
    {"on-conflict", "MODE", "on_conflict", OPTION_STRING, FOR_ADD,
     "what to do if the id is taken: reject, keep, replace, later or earlier"},
    {"debounce-max", "DURATION", "debounce_max", OPTION_STRING, FOR_ADD,
     "with --on-conflict later: run at most this long after the first add"},
    {"queue", "NAME", "queue", OPTION_STRING, JOB, "its queue (default)"},
    {"tag", "TAG", "tags", OPTION_ITEM, JOB, "a tag to find or cancel it by; repeatable"},
    {"key", "KEY", "key", OPTION_STRING, JOB,
     "what its queue's key limits and ordering go by, such as a customer"},
    {"priority", "N", "priority", OPTION_STRING, JOB,
     "from -100 to 100; the highest due job starts first (0)"},

    SECTION("Filters"),
    {"queue", "NAME", "queue", OPTION_STRING, FOR_FILTER, "jobs in this queue"},
    {"state", "STATES", "state", OPTION_STRING, FOR_STATE_FILTER,
     "jobs in these states, such as failed or scheduled,running"},
    {"retrying", "", "retrying", OPTION_SWITCH, FOR_STATE_FILTER,
     "jobs that are waiting for another attempt"},
    {"tag", "TAG", "tag", OPTION_STRING, FOR_FILTER, "jobs with this tag"},
    {"key", "KEY", "key", OPTION_STRING, FOR_FILTER, "jobs with this key"},
    {"from", "TIME", "from", OPTION_TIME, FOR_FILTER,
     "jobs due, or ended, at this time or later, such as -1h or 2031-01-05T09:00Z"},
    {"to", "TIME", "to", OPTION_TIME, FOR_FILTER,
     "jobs due, or ended, at this time or earlier, such as now or +30m"},
    {"search", "TEXT", "q", OPTION_STRING, FOR_FILTER,
     "jobs with this text in their id, URL or last error"},
    {"endpoint", "URL", "endpoint", OPTION_TEXT, FOR_FILTER, "jobs for this URL, with any query"},
    {"error", "TEXT", "error", OPTION_TEXT, FOR_FILTER,
     "jobs with exactly this last error, as dead-letters shows it"},

    SECTION("What to send"),
    {"url", "URL", "url", OPTION_STRING, JOB, "the URL to call, if it is not an argument"},
    {"url", "URL", "url", OPTION_STRING, FOR_QUEUE, "the URL for jobs that have none"},
    {"url", "URL", "url", OPTION_STRING, FOR_CORRECTION,
     "a new URL. With filters, each job keeps its query unless this URL has one"},
    {"method", "METHOD", "method", OPTION_STRING, JOB, "the HTTP method (POST)"},
    {"header", "'NAME: VALUE'", "headers", OPTION_HEADER, DELIVERY | FOR_CORRECTION,
     "a header to send; repeatable"},
    {"remove-header", "NAME", "headers", OPTION_NO_HEADER, FOR_CORRECTION,
     "a header to stop sending; repeatable"},
    {"payload", "JSON", "payload", OPTION_JSON, BODY,
     "a JSON body. @FILE reads it from a file, and @- from stdin"},
    {"body", "TEXT", "body", OPTION_CONTENT, BODY, "a text body; also takes @FILE and @-"},
    {"body-file", "FILE", "body_base64", OPTION_BYTES, BODY,
     "a binary body: this file's bytes, or with - stdin's"},
    {"body-base64", "BASE64", "body_base64", OPTION_STRING, BODY, "a binary body, in base64"},
    {"traceparent", "VALUE", NULL, OPTION_STRING, FOR_ADD,
     "W3C trace context to send with each attempt"},
    {"tracestate", "VALUE", NULL, OPTION_STRING, FOR_ADD, "the state that goes with --traceparent"},

    SECTION("Retries"),
    {"timeout", "DURATION", "timeout", OPTION_STRING, DELIVERY, "how long each attempt may take"},
    {"max-attempts", "N", "retry.max_attempts", OPTION_STRING, DELIVERY,
     "how many attempts to make before the job fails"},
    {"min-delay", "DURATION", "retry.min_delay", OPTION_STRING, DELIVERY,
     "the wait before the first retry. It doubles each time"},
    {"max-delay", "DURATION", "retry.max_delay", OPTION_STRING, DELIVERY,
     "the longest wait between attempts"},
    {"delays", "DURATIONS", "retry.delays", OPTION_LIST, DELIVERY,
     "exact waits instead, such as 10s,1m,1h"},
    {"stop-on", "STATUSES", "retry.stop_on", OPTION_LIST, DELIVERY,
     "statuses that fail the job at once, such as 404,410 or 4xx; '' for none"},

    SECTION("Callbacks"),
    {"on-success", "URL", "on_success.url", OPTION_STRING, DELIVERY,
     "send the job to this URL once it has succeeded"},
    {"on-success-header", "'NAME: VALUE'", "on_success.headers", OPTION_HEADER, DELIVERY,
     "a header for that callback; repeatable"},
    {"on-success-queue", "NAME", "on_success.queue", OPTION_STRING, DELIVERY,
     "the queue for that callback"},
    {"on-failure", "URL", "on_failure.url", OPTION_STRING, DELIVERY,
     "send the job to this URL once it has failed or expired"},
    {"on-failure-header", "'NAME: VALUE'", "on_failure.headers", OPTION_HEADER, DELIVERY,
     "a header for that callback; repeatable"},
    {"on-failure-queue", "NAME", "on_failure.queue", OPTION_STRING, DELIVERY,
     "the queue for that callback"},

    SECTION("Options"),
    {"wait", "[DURATION]", NULL, OPTION_WAIT, FOR_GET,
     "wait until the job has ended, or at most this long"},
    {"no-position", "", NULL, OPTION_SWITCH, FOR_GET,
     "leave out its place in the queue, which is faster on a Redis cluster"},
    {"remember", "DURATION", "remember", OPTION_STRING, FOR_CANCEL,
     "if the id is unknown, cancel a job that is created with it within this time"},
    {"if-state", "STATES", "if_state", OPTION_STRING, FOR_RETRY,
     "retry an ID only if it is in one of these states, such as failed"},
    {"dry-run", "", "dry_run", OPTION_SWITCH, FOR_BULK, "count the jobs, and change nothing"},
    {"order", "asc|desc", "order", OPTION_STRING, FOR_LIST, "earliest or latest first (asc)"},
    {"limit", "N|all", NULL, OPTION_STRING, FOR_LIST, "how many jobs to show (100)"},
    {"quiet", "", NULL, OPTION_SWITCH, FOR_STATUS,
     "only check that the daemon is ready, and print nothing if it is"},
    {"dry-run", "", NULL, OPTION_SWITCH, FOR_IMPORT, "check the file, and change nothing"},
    {"skip-bad", "", NULL, OPTION_SWITCH, FOR_IMPORT,
     "import the good lines of a file that has bad ones"},
    {"url", "URL", NULL, OPTION_STRING, FOR_IMPORT, "the URL for jobs that have none"},
    {"queue", "NAME", NULL, OPTION_STRING, FOR_IMPORT, "the queue for jobs that have none"},
    {"timezone", "ZONE", NULL, OPTION_STRING, FOR_IMPORT, "the zone for jobs that have none"},
    {"date-order", "dmy|mdy", NULL, OPTION_STRING, FOR_IMPORT, "how to read 03/04/2031 in CSV"},
    {"encoding", "NAME", NULL, OPTION_STRING, FOR_IMPORT,
     "the encoding of a file that is not UTF-8 or UTF-16 (Windows-1252)"},
    {"skip-columns", "NAMES", NULL, OPTION_STRING, FOR_IMPORT,
     "CSV columns to ignore, separated by commas"},
    {"id-prefix", "TEXT", NULL, OPTION_STRING, FOR_IMPORT,
     "the prefix of the ids made for jobs that have none (import-)"},
    {"json", "", NULL, OPTION_SWITCH, FOR_ALL, "print JSON, for scripts"},

    SECTION("Reaching the daemon"),
    {"server", "URL", NULL, OPTION_STRING, FOR_ALL,
     "its URL, or unix:PATH (LATERD_SERVER, or http://127.0.0.1:7420)"},
    {"server-timeout", "DURATION", NULL, OPTION_STRING, FOR_ALL,
     "give up when it is silent for this long (30s)"},
    {"token", "TOKEN", NULL, OPTION_STRING, FOR_ALL, "a bearer token (LATERD_TOKEN)"},
    {"token-file", "FILE", NULL, OPTION_STRING, FOR_ALL,
     "use the first token in this file (LATERD_TOKEN_FILE)"},
    {"ca-file", "FILE", NULL, OPTION_STRING, FOR_ALL, "PEM certificates to trust (LATERD_CA_FILE)"},
};
const size_t option_form_count = sizeof option_forms / sizeof option_forms[0];

void options_print_help(unsigned uses)
{
    const char *title = NULL;
    for (const struct option_form *form = option_forms; form < option_forms + option_form_count;
         form++) {
        if (form->name == NULL) {
            title = form->help;
        } else if ((form->uses & (uses | FOR_ALL)) != 0) {
            if (title != NULL) {
                printf("\n%s:\n", title);
            }
            title = NULL;
            usage_print_option(form->name, form->value, form->help);
        }
    }
}
