#include "daemon/logger.h"

#include "daemon/escape.h"
#include "http/json/write.h"
#include "queue/base/thread.h"
#include "queue/base/timestamp.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum {
    BACKLOG_MAX = 1 << 20,
    STOP_WAIT_S = 2
};

const char *const logger_levels[] = {"debug", "info", "warn", "error"};

static struct {
    enum log_level least;
    bool as_json;
    pthread_t thread;
    pthread_mutex_t mutex; /* Guards what follows. */
    pthread_cond_t changed;
    struct buffer backlog;
    size_t dropped;
    bool stopping;
} logger = {.mutex = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

/* Appends the whole line or, for lack of memory, none of it. */
static bool format_line(struct buffer *out, bool as_json, enum log_level level, const char *message)
{
    size_t before = out->size;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    int64_t now_ms = (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
    if (as_json) {
        json_put_raw(out, NULL, SLICE("{"));
        json_put_time(out, "time", now_ms);
        json_put_string(out, "level", slice_of(logger_levels[level]));
        json_put_string(out, "message", slice_of(message));
        json_close(out, "}\n");
    } else {
        timestamp_append(out, now_ms);
        buffer_printf(out, " %s ", logger_levels[level]);
        escape_text(out, slice_of(message));
        buffer_append(out, "\n", 1);
    }
    if (out->failed) {
        out->size = before;
        out->failed = false;
    }
    return out->size > before;
}

static void write_all(struct slice text)
{
    while (text.size > 0) {
        ssize_t written = write(STDERR_FILENO, text.data, text.size);
        if (written < 0 && errno == EAGAIN) {
            poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        } else if (written < 0) {
            return;
        } else {
            text = (struct slice){text.data + written, text.size - (size_t)written};
        }
    }
}

static void *run_writer(void *unused)
{
    for (bool stopping = false; !stopping;) {
        pthread_mutex_lock(&logger.mutex);
        while (logger.backlog.size == 0 && !logger.stopping) {
            pthread_cond_wait(&logger.changed, &logger.mutex);
        }
        struct buffer lines = logger.backlog;
        if (logger.dropped > 0) {
            char message[64];
            snprintf(message, sizeof message, "%zu log lines were dropped: stderr is slow",
                     logger.dropped);
            format_line(&lines, logger.as_json, LEVEL_WARN, message);
        }
        logger.backlog = (struct buffer){0};
        logger.dropped = 0;
        stopping = logger.stopping;
        pthread_mutex_unlock(&logger.mutex);
        write_all(buffer_slice(&lines));
        buffer_free(&lines);
    }
    return unused;
}

bool logger_start(enum log_level least, bool as_json)
{
    logger.as_json = as_json;
    logger.least = least;
    return thread_start(&logger.thread, "laterd-log", run_writer, NULL) == 0;
}

void logger_stop(void)
{
    pthread_mutex_lock(&logger.mutex);
    logger.stopping = true;
    pthread_mutex_unlock(&logger.mutex);
    pthread_cond_signal(&logger.changed);
    pthread_timedjoin_np(logger.thread, NULL, &(struct timespec){time(NULL) + STOP_WAIT_S, 0});
}

static void add_line(enum log_level level, const char *message)
{
    pthread_mutex_lock(&logger.mutex);
    if (logger.backlog.size >= BACKLOG_MAX ||
        !format_line(&logger.backlog, logger.as_json, level, message)) {
        logger.dropped++;
    }
    pthread_mutex_unlock(&logger.mutex);
    pthread_cond_signal(&logger.changed);
}

void logger_write(void *unused, enum log_level level, const char *message)
{
    (void)unused;
    if (level >= logger.least) {
        add_line(level, message);
    }
}

void logger_printf(enum log_level level, const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    logger_write(NULL, level, message);
}

void logger_announce(const char *address)
{
    char message[256];
    snprintf(message, sizeof message, "listening on %s", address);
    add_line(LEVEL_INFO, message);
}

void logger_tell_now(enum log_level level, bool as_json, const char *message)
{
    struct buffer line = {0};
    if (as_json) {
        format_line(&line, true, level, message);
    } else {
        buffer_printf(&line, "laterd: ");
        escape_text(&line, slice_of(message));
        buffer_append(&line, "\n", 1);
    }
    write_all(buffer_slice(&line));
    buffer_free(&line);
}
