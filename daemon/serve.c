/* `laterd serve`: wires the parts together, runs them, and stops them in order. */
#include "daemon/commands.h"

#include "daemon/logger.h"
#include "daemon/loop.h"
#include "daemon/machine.h"
#include "daemon/notifier.h"
#include "daemon/reload.h"
#include "daemon/stores.h"
#include "http/api/api.h"
#include "http/forms/callback_payload.h"
#include "http/webhook/target.h"
#include "http/webhook/webhook.h"
#include "queue/base/event_runtime.h"
#include "queue/base/thread.h"
#include "queue/scheduler/scheduler.h"

/* How long slow clients may hold up the exit, once the last outcome is stored. */
enum {
    DRAIN_S = 2
};

struct daemon {
    const struct settings *settings;
    struct buffer *error;
    struct loop loop;
    struct runtime *runtime;
    struct store *store;
    struct credentials credentials;
    struct reload reload;
    struct notifier notifier;
    struct address_policy addresses;
    struct sender *sender;
    struct scheduler *scheduler;
    struct api api;
    struct server *server;
    bool stopping;
    bool stopped;
    bool drained;
    bool failed;
};

static void exit_when_done(struct daemon *daemon)
{
    if (daemon->stopped) {
        event_base_loopexit(daemon->loop.base, &(struct timeval){daemon->drained ? 0 : DRAIN_S, 0});
    }
}

static void on_stopped(void *context)
{
    ((struct daemon *)context)->stopped = true;
    exit_when_done(context);
}

static void on_drained(void *context)
{
    ((struct daemon *)context)->drained = true;
    exit_when_done(context);
}

/* A second signal cuts the grace short. */
static void on_signal(evutil_socket_t number, short what, void *context)
{
    (void)number;
    (void)what;
    struct daemon *daemon = context;
    if (daemon->server == NULL) { /* The store is still being opened. */
        daemon->stopping = true;
        return;
    }
    int64_t grace_ms = daemon->stopping ? 0 : daemon->settings->shutdown_grace_ms;
    if (!daemon->stopping) {
        daemon->stopping = true;
        logger_printf(LEVEL_INFO, "stopping");
        notifier_send(&daemon->notifier, daemon->loop.base, "STOPPING=1");
        daemon->api.stopping = true;
        server_stop(daemon->server, on_drained, daemon);
    }
    scheduler_stop(daemon->scheduler, grace_ms, on_stopped, daemon);
}

static void on_store_failed(void *context, const char *message)
{
    struct daemon *daemon = context;
    daemon->failed = true;
    buffer_printf(daemon->error, "%s", message);
    event_base_loopbreak(daemon->loop.base);
}

static bool add_networks(struct daemon *daemon, const struct buffer *list, bool allowed)
{
    for (struct slice rest = buffer_slice(list), network; slice_next(&rest, &network);) {
        const char *problem = address_policy_add(&daemon->addresses, network, allowed);
        if (problem != NULL) {
            buffer_printf(daemon->error, "--%s-net %s: %s", allowed ? "allow" : "deny",
                          network.data, problem);
            return false;
        }
    }
    return true;
}

static bool check_proxy(const struct settings *settings, struct buffer *error)
{
    const char *problem =
        settings->proxy.size > 0 ? target_check_proxy(settings->proxy.data) : NULL;
    if (problem != NULL) {
        buffer_printf(error, "--proxy: %s", problem);
    }
    return problem == NULL;
}

/* This and `start` return an exit status. */
static int read_settings(struct daemon *daemon)
{
    const struct settings *settings = daemon->settings;
    bool valid = add_networks(daemon, &settings->denied_nets, false) &&
                 add_networks(daemon, &settings->allowed_nets, true) &&
                 check_proxy(settings, daemon->error) && stores_check(settings, daemon->error);
    return valid ? credentials_load(&daemon->credentials, settings, daemon->error) : EXIT_USAGE;
}

static int start(struct daemon *daemon)
{
    const struct settings *settings = daemon->settings;
    struct server_options server = loop_server_options(settings, api_route, &daemon->api);
    struct scheduler_options scheduler = {
        .concurrency = (uint32_t)settings->concurrency,
        .host_concurrency = (uint32_t)settings->host_concurrency,
        .timeout_ms = settings->timeout_ms,
        .retry = {.max_attempts = (uint32_t)settings->retry_max_attempts,
                  .min_delay_ms = settings->retry_min_delay_ms,
                  .max_delay_ms = settings->retry_max_delay_ms},
        .write_callback_payload = callback_payload_write,
        .max_payload = (size_t)settings->max_payload,
    };
    uint32_t send_threads = machine_send_threads(settings);
    if (!machine_fit_descriptors(&server.max_connections, &scheduler.concurrency, &send_threads,
                                 daemon->error) ||
        !loop_init(&daemon->loop, on_signal, daemon)) {
        return EXIT_FAILURE;
    }
    struct event_base *base = daemon->loop.base;
    daemon->runtime = event_runtime_new(base, logger_write, NULL);
    if (daemon->runtime == NULL) {
        return EXIT_FAILURE;
    }
    daemon->runtime->log_level = (enum log_level)settings->log_level;
    struct webhook_options webhook = {daemon->credentials.signer, daemon->credentials.deliveries,
                                      scheduler.concurrency,      &daemon->addresses,
                                      settings->proxy.data,       send_threads};
    daemon->sender = webhook_new(base, &webhook);
    daemon->store = daemon->sender != NULL ? stores_open(settings, base, daemon->runtime,
                                                         on_store_failed, daemon, daemon->error)
                                           : NULL;
    if (daemon->store == NULL) {
        return EXIT_FAILURE;
    }
    zone_find(SLICE("UTC")); /* Reads the list of zones while nobody is waiting. */
    daemon->scheduler = scheduler_new(daemon->runtime, daemon->store, daemon->sender, &scheduler);
    if (daemon->scheduler == NULL) {
        return EXIT_FAILURE;
    }
    daemon->api = (struct api){daemon->runtime,
                               daemon->store,
                               daemon->scheduler,
                               {(size_t)settings->max_payload, (size_t)settings->max_batch,
                                (size_t)settings->max_batch_size, settings->max_wait_ms,
                                (size_t)settings->zset_max_size},
                               &daemon->credentials.access,
                               &daemon->addresses};
    daemon->api.started_mono_ms = daemon->runtime->mono_ms(daemon->runtime);
    server.identity = daemon->credentials.identity;
    int status = loop_listen(&daemon->loop, &server, &daemon->server, daemon->error);
    daemon->reload = (struct reload){
        .runtime = daemon->runtime, settings, &daemon->credentials, daemon->server, daemon->sender};
    return status != EXIT_SUCCESS || reload_watch(&daemon->reload, base) ? status : EXIT_FAILURE;
}

/* The store goes first: its last answers pass through everything above it. */
static void release(struct daemon *daemon)
{
    if (daemon->store != NULL) {
        daemon->store->close(daemon->store);
    }
    reload_release(&daemon->reload);
    webhook_free(daemon->sender);
    scheduler_free(daemon->scheduler);
    api_release(&daemon->api);
    server_free(daemon->server);
    credentials_release(&daemon->credentials);
    buffer_free(&daemon->addresses.rules);
    event_runtime_free(daemon->runtime);
    notifier_release(&daemon->notifier);
    loop_release(&daemon->loop);
}

int serve_run(const struct settings *settings, struct buffer *error)
{
    struct daemon daemon = {.settings = settings, .error = error};
    thread_shorten_slices(); /* A due job passes through three threads, and waits for each. */
    int status = read_settings(&daemon);
    status = status == EXIT_SUCCESS ? start(&daemon) : status;
    if (status == EXIT_SUCCESS && !daemon.failed && !daemon.stopping) {
        logger_announce(server_address(daemon.server));
        notifier_send(&daemon.notifier, daemon.loop.base, "READY=1");
        status = event_base_dispatch(daemon.loop.base) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    release(&daemon);
    return daemon.failed ? EXIT_FAILURE : status;
}
