/* `laterd listen`: a receiver that prints each webhook and checks its signature. */
#include "daemon/commands.h"

#include <time.h>

#include "daemon/escape.h"
#include "daemon/logger.h"
#include "daemon/loop.h"
#include "daemon/secrets.h"

#define SECRET_ADVICE "; give `laterd listen` the daemon's --data, --store or --signing-secret"

struct listener {
    const struct settings *settings;
    struct signer *signer;
};

static void add_text(struct buffer *line, const char *label, struct slice text)
{
    if (text.size > 0) {
        buffer_printf(line, "%s", label);
        escape_text(line, text);
    }
}

static void on_webhook(struct request *request, void *context)
{
    struct listener *listener = context;
    struct buffer why = {0};
    /* The daemon may have been started, and have made its secret, after us. */
    if (listener->signer == NULL) {
        listener->signer = secrets_new_signer(listener->settings, false, &why);
    }
    bool forged = listener->signer != NULL &&
                  !signer_verify(listener->signer, request_header(request, "webhook-id"),
                                 request_header(request, "webhook-timestamp"),
                                 request_header(request, "webhook-signature"),
                                 request_body(request), time(NULL));
    struct buffer line = {0};
    add_text(&line, "", slice_of(request_method(request)));
    add_text(&line, " ", request_path(request));
    add_text(&line, "?", request_query(request));
    add_text(&line, "  job ", request_header(request, "laterd-job-id"));
    add_text(&line, "  attempt ", request_header(request, "laterd-attempt"));
    buffer_printf(&line, "  signature %s",
                  listener->signer == NULL ? "not checked"
                  : forged                 ? "BAD"
                                           : "verified");
    add_text(&line, ": ", buffer_slice(&why));
    buffer_printf(&line, "%s", listener->signer == NULL ? SECRET_ADVICE : "");
    add_text(&line, "\n", request_body(request));
    if (!line.failed) {
        printf("%.*s\n", (int)line.size, line.data);
        fflush(stdout);
    }
    buffer_free(&line);
    buffer_free(&why);
    request_reply(request, forged ? 401 : 200, NULL,
                  slice_of(listener->signer == NULL ? "signature not checked\n" : ""));
}

static void on_headers(struct request *request, void *context)
{
    const struct listener *listener = context;
    request_read_body(request, (size_t)listener->settings->max_payload, on_webhook, context);
}

static void on_signal(evutil_socket_t number, short what, void *loop)
{
    (void)number;
    (void)what;
    event_base_loopbreak(((struct loop *)loop)->base);
}

int listen_run(const struct settings *settings, struct buffer *error)
{
    struct listener listener = {settings, secrets_new_signer(settings, false, error)};
    if (listener.signer == NULL && secrets_are_set(settings)) {
        return EXIT_USAGE;
    }
    if (listener.signer == NULL) {
        logger_printf(
            LEVEL_WARN,
            "signatures are not checked, so a forged request gets 200 too: %s" SECRET_ADVICE,
            error->size > 0 ? error->data : "out of memory");
        buffer_clear(error);
    }
    /* An address in the environment or the config file is the daemon's. */
    struct server_options options = loop_server_options(settings, on_headers, &listener);
    options.address = settings->listen_by_flag ? options.address : "127.0.0.1:9000";
    struct loop loop;
    struct server *server = NULL;
    int status = loop_init(&loop, on_signal, &loop) ? loop_listen(&loop, &options, &server, error)
                                                    : EXIT_FAILURE;
    if (server != NULL) {
        logger_announce(server_address(server));
        status = event_base_dispatch(loop.base) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    server_free(server);
    loop_release(&loop);
    signer_free(listener.signer);
    return status;
}
