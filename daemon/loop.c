#include "daemon/loop.h"

#include <errno.h>
#include <signal.h>

#include "daemon/activation.h"
#include "daemon/commands.h"

bool loop_init(struct loop *loop, event_callback_fn on_stop, void *context)
{
    *loop = (struct loop){0};
    struct event_config *config = event_config_new();
    if (config == NULL) {
        return false;
    }
    /* Without these, timers fire some milliseconds early, or late by a slow callback's time. */
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME |
                                      EVENT_BASE_FLAG_NOLOCK);
    loop->base = event_base_new_with_config(config);
    event_config_free(config);

    static const int numbers[] = {SIGTERM, SIGINT};
    bool ready = loop->base != NULL;
    for (size_t i = 0; i < 2 && ready; i++) {
        loop->signals[i] = evsignal_new(loop->base, numbers[i], on_stop, context);
        ready = loop->signals[i] != NULL && event_add(loop->signals[i], NULL) == 0;
    }
    return ready;
}

void loop_release(struct loop *loop)
{
    for (size_t i = 0; i < 2; i++) {
        if (loop->signals[i] != NULL) {
            event_free(loop->signals[i]);
        }
    }
    if (loop->base != NULL) {
        event_base_free(loop->base);
    }
}

int loop_listen(struct loop *loop, const struct server_options *options, struct server **server,
                struct buffer *error)
{
    *server = server_new(loop->base, options, error);
    if (*server != NULL) {
        return EXIT_SUCCESS;
    }
    int status = errno == EINVAL ? EXIT_USAGE : EXIT_FAILURE;
    buffer_printf(error, " (--listen)");
    return status;
}

struct server_options loop_server_options(const struct settings *settings, request_fn *on_headers,
                                          void *context)
{
    return (struct server_options){
        .on_headers = on_headers,
        .context = context,
        .address = settings->listen.data,
        .inherited = activation_count(),
        .max_connections = (uint32_t)settings->max_connections,
        .max_header_size = (size_t)settings->max_headers,
        .max_buffered = (size_t)settings->max_buffered,
        .header_timeout_ms = settings->request_timeout_ms,
        .body_timeout_ms = settings->request_timeout_ms,
        .write_timeout_ms = settings->request_timeout_ms,
        .idle_timeout_ms = settings->idle_timeout_ms,
    };
}
