#include "daemon/cli/remote.h"

#include <errno.h>
#include <glib.h>
#include <stdlib.h>

#include "daemon/cli/show.h"
#include "daemon/text_file.h"
#include "http/forms/duration.h"
#include "http/forms/names.h"
#include "http/json/scan.h"
#include "http/webhook/encoding.h"

enum {
    TIMEOUT_USUAL_MS = 30 * 1000,
    PROBE_TIMEOUT_MS = 5 * 1000,
    PROBES_MAX = 120
};

static const char *setting(const struct invocation *call, const char *option, const char *variable)
{
    const char *value = invocation_value(call, option);
    value = value != NULL ? value : getenv(variable);
    return value != NULL && value[0] != '\0' ? value : NULL;
}

static size_t on_data(const char *data, size_t one, size_t size, void *context)
{
    struct remote *remote = context;
    curl_easy_getinfo(remote->easy, CURLINFO_RESPONSE_CODE, &remote->status);
    if (remote->sink != NULL && remote->status == 200) {
        size_t written = fwrite(data, one, size, remote->sink);
        remote->sink_error = written < size ? errno : 0;
        return written;
    }
    buffer_append(&remote->reply, data, size);
    return remote->reply.failed ? 0 : size;
}

static size_t discard(const char *data, size_t one, size_t size, void *context)
{
    (void)data;
    (void)context;
    return one * size;
}

static bool is_alive(const struct remote *remote)
{
    CURL *probe = remote->probe;
    char *url = g_strdup_printf("%.*s/healthz", (int)remote->base.size, remote->base.data);
    curl_easy_setopt(probe, CURLOPT_URL, url);
    curl_easy_setopt(probe, CURLOPT_FAILONERROR, 1L);
    curl_easy_setopt(probe, CURLOPT_WRITEFUNCTION, (curl_write_callback)discard);
    curl_easy_setopt(probe, CURLOPT_TIMEOUT_MS, (long)MIN(remote->timeout_ms, PROBE_TIMEOUT_MS));
    g_free(url);
    return curl_easy_perform(probe) == CURLE_OK;
}

/* What counts is the time since a byte last moved, so that a large export may take any time. */
struct silence {
    const struct remote *remote;
    curl_off_t moved;
    int64_t since_ms;
    int probes;
};

static int on_progress(void *context, curl_off_t to_receive, curl_off_t received,
                       curl_off_t to_send, curl_off_t sent)
{
    (void)to_receive;
    (void)to_send;
    struct silence *silence = context;
    if (silence == NULL) {
        return 0;
    }
    const struct remote *remote = silence->remote;
    int64_t now_ms = g_get_monotonic_time() / 1000;
    if (received + sent == silence->moved) {
        if (now_ms - silence->since_ms < remote->timeout_ms + remote->wait_ms) {
            return 0;
        }
        if (!remote->takes_long || silence->probes++ == PROBES_MAX || !is_alive(remote)) {
            return 1;
        }
    }
    silence->moved = received + sent;
    silence->since_ms = now_ms;
    return 0;
}

static int read_timeout(struct remote *remote)
{
    const char *text = invocation_value(remote->call, "server-timeout");
    remote->timeout_ms = TIMEOUT_USUAL_MS;
    const char *problem = text != NULL ? duration_parse(slice_of(text), &remote->timeout_ms) : NULL;
    return problem == NULL && remote->timeout_ms > 0
               ? EXIT_SUCCESS
               : cli_fail(EXIT_USAGE, "--server-timeout: %s",
                          problem != NULL ? problem : "it must be above 0");
}

static int add_token(struct remote *remote)
{
    const char *token = setting(remote->call, "token", "LATERD_TOKEN");
    const char *path = setting(remote->call, "token-file", "LATERD_TOKEN_FILE");
    struct buffer tokens = {0};
    struct buffer text = {0};
    int status = EXIT_SUCCESS;
    if (path != NULL && invocation_value(remote->call, "token") == NULL) {
        status = text_file_gather(&tokens, &(struct buffer){(char *)path, strlen(path)},
                                  "--token-file", &tokens, &text)
                     ? EXIT_SUCCESS
                     : cli_fail(EXIT_USAGE, "%s", text.size > 0 ? text.data : "out of memory");
        token = tokens.data;
    }
    if (token != NULL && status == EXIT_SUCCESS) {
        buffer_printf(&text, "Authorization: Bearer %.*s", (int)strcspn(token, " \r\n"), token);
        remote->headers =
            curl_slist_append(remote->headers, text.failed ? "Authorization:" : text.data);
    }
    buffer_free(&tokens);
    buffer_free(&text);
    return status;
}

int remote_open(struct remote *remote, const struct invocation *call)
{
    const char *server = setting(call, "server", "LATERD_SERVER");
    const char *ca_file = setting(call, "ca-file", "LATERD_CA_FILE");
    server = server != NULL ? server : "http://127.0.0.1:7420";
    *remote = (struct remote){call, invocation_value(call, "json") != NULL, curl_easy_init(),
                              curl_slist_append(NULL, "Content-Type: application/json"), server};
    CURL *easy = remote->easy;
    if (easy == NULL) {
        return cli_fail(EXIT_FAILURE, "out of memory");
    }
    if (strncmp(server, "unix:", strlen("unix:")) == 0) {
        curl_easy_setopt(easy, CURLOPT_UNIX_SOCKET_PATH, server + strlen("unix:"));
        server = "http://localhost";
    }
    buffer_append(&remote->base, server, strlen(server) - (server[strlen(server) - 1] == '/'));
    if (ca_file != NULL) {
        curl_easy_setopt(easy, CURLOPT_CAINFO, ca_file);
    }
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(easy, CURLOPT_PATH_AS_IS, 1L);
    curl_easy_setopt(easy, CURLOPT_CONNECTTIMEOUT, 10L);
    remote->probe = curl_easy_duphandle(easy);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, (curl_write_callback)on_data);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, remote);
    curl_easy_setopt(easy, CURLOPT_XFERINFOFUNCTION, on_progress);
    curl_easy_setopt(easy, CURLOPT_NOPROGRESS, 0L);
    int status = read_timeout(remote);
    return status != EXIT_SUCCESS ? status : add_token(remote);
}

bool remote_add_header(struct remote *remote, const char *name)
{
    const char *value = invocation_value(remote->call, name);
    if (value == NULL) {
        return true;
    }
    if (strpbrk(value, "\r\n") != NULL) {
        return !cli_fail(EXIT_USAGE, "--%s has a line break", name);
    }
    char *line = g_strconcat(name, ": ", value, NULL);
    remote->body.failed |= curl_slist_append(remote->headers, line) == NULL;
    g_free(line);
    return true;
}

void remote_close(struct remote *remote)
{
    curl_easy_cleanup(remote->easy);
    curl_easy_cleanup(remote->probe);
    curl_slist_free_all(remote->headers);
    buffer_free(&remote->base);
    buffer_free(&remote->path);
    buffer_free(&remote->body);
    buffer_free(&remote->reply);
}

void remote_set_path(struct remote *remote, const char *start, const char *name)
{
    buffer_clear(&remote->path);
    buffer_printf(&remote->path, "%.*s%s", (int)remote->base.size, remote->base.data, start);
    name = name != NULL ? name : "";
    bool in_query = strcmp(start, "/v1/jobs/") == 0 && !name_survives_proxy(slice_of(name));
    remote->job_id = in_query ? name : NULL;
    percent_encode(slice_of(in_query ? "-" : name), &remote->path);
}

static void end_path(struct remote *remote)
{
    struct buffer *path = &remote->path;
    if (remote->job_id != NULL && !path->failed) {
        buffer_printf(path, "%cjob_id=", memchr(path->data, '?', path->size) != NULL ? '&' : '?');
        percent_encode(slice_of(remote->job_id), path);
    }
    buffer_append(path, "", 1);
}

/* The daemon names a field of the request, where the user wrote an option. */
static void print_refusal(const struct remote *remote, struct slice error)
{
    const char *message = show_text(error.data[0] == '{' ? json_member(error, "message") : error);
    const char *field = show_member(error, "field");
    const char *option = invocation_option_for(remote->call, slice_of(field));
    size_t size = strlen(field);
    if (remote->status == 401) {
        cli_fail(0, TOKEN_ADVICE);
    } else if (option != NULL && strncmp(message, field, size) == 0 && message[size] == ':') {
        bool is_bound = strcmp(field, "from") == 0 || strcmp(field, "to") == 0;
        cli_fail(0, "--%s%s%s", option, message + size,
                 is_bound ? "; a relative time is written as now, -1h or +30m" : "");
    } else if (remote->subject != NULL) {
        cli_fail(0, "%s: %s", remote->subject, message);
    } else {
        cli_fail(0, "%s", message);
    }
}

int remote_refuse_stranger(const struct remote *remote)
{
    return cli_fail(EXIT_UNAVAILABLE, "%s answered %ld, and not as laterd does; check --server",
                    remote->server, remote->status);
}

static int explain(const struct remote *remote)
{
    long code = remote->status;
    int status = code == 400 || code == 413 ? EXIT_USAGE
                 : code == 404              ? EXIT_NOT_FOUND
                 : code == 409              ? EXIT_CONFLICT
                 : code >= 500              ? EXIT_UNAVAILABLE
                                            : EXIT_FAILURE;
    struct slice error = json_member(remote->json, "error");
    if (error.size == 0) {
        return remote_refuse_stranger(remote);
    }
    if (remote->quiet || (remote->may_be_absent && code == 404)) {
        return status;
    }
    if (remote->as_json) {
        show_json(remote->json);
    }
    print_refusal(remote, error);
    return status;
}

int remote_send(struct remote *remote, const char *method)
{
    CURL *easy = remote->easy;
    char cause[CURL_ERROR_SIZE] = "";
    end_path(remote);
    buffer_clear(&remote->reply);
    remote->json = SLICE("{}");
    remote->status = 0;
    if (remote->path.failed || remote->body.failed) {
        return cli_fail(EXIT_FAILURE, "out of memory");
    }
    curl_easy_setopt(easy, CURLOPT_URL, remote->path.data);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, remote->headers);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, (long)remote->body.size);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, remote->body.size > 0 ? remote->body.data : "");
    curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, method);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, cause);
    /* libcurl silently sends a request again if a reused connection breaks before the reply. */
    bool reads = strcmp(method, "GET") == 0;
    curl_easy_setopt(easy, CURLOPT_FRESH_CONNECT, (long)!(reads || remote->repeatable));
    struct silence silence = {remote, .since_ms = g_get_monotonic_time() / 1000};
    curl_easy_setopt(easy, CURLOPT_XFERINFODATA, &silence);
    CURLcode code = curl_easy_perform(easy);
    curl_easy_setopt(easy, CURLOPT_XFERINFODATA, NULL);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, NULL);
    buffer_clear(&remote->body);
    if (remote->sink_error != 0) {
        return EXIT_FAILURE;
    }
    if (code == CURLE_ABORTED_BY_CALLBACK) {
        return cli_fail(EXIT_UNAVAILABLE,
                        "%s timed out: it was silent for %s%s; see --server-timeout",
                        remote->server, show_span(remote->timeout_ms + remote->wait_ms),
                        reads ? "" : ", so the outcome is unknown");
    }
    if (code == CURLE_COULDNT_CONNECT) {
        return cli_fail(EXIT_UNAVAILABLE,
                        "cannot connect to %s; is laterd running? --server names another",
                        remote->server);
    }
    if (code != CURLE_OK) {
        bool is_usage = code == CURLE_URL_MALFORMAT || code == CURLE_UNSUPPORTED_PROTOCOL;
        return cli_fail(is_usage ? EXIT_USAGE : EXIT_UNAVAILABLE, "%s: %s", remote->server,
                        cause[0] != '\0' ? cause : curl_easy_strerror(code));
    }
    curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &remote->status);
    struct slice json = buffer_slice(&remote->reply);
    bool is_json = json_check_reply(&json);
    remote->json = is_json ? json : remote->json;
    return remote->status / 100 == 2 && (is_json || remote->sink != NULL) ? EXIT_SUCCESS
                                                                          : explain(remote);
}
