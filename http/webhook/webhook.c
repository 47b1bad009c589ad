#include "http/webhook/webhook.h"

#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <xxhash.h>

#include "http/webhook/headers.h"
#include "http/webhook/pool.h"
#include "http/webhook/response.h"
#include "http/webhook/target.h"
#include "queue/job/retry.h"
#include "queue/job/url.h"

struct delivery {
    struct transfer transfer;
    struct delivery *next_idle;
    struct tls_client *tls;
    struct buffer text;  /* The URL, the method and the headers, each ending in NUL. */
    struct buffer lines; /* A list for libcurl that points into the text. */
    send_done_fn *done;
    void *context;
    struct response response;
    char error[CURL_ERROR_SIZE];
};

struct webhook {
    struct sender sender;
    struct webhook_options options;
    uint32_t tls_generation;
    struct buffer proxy; /* As libcurl takes it, ending in NUL. Empty text for none. */
    struct pool *pool;
    struct delivery *idle;
    struct signer *queue_signer; /* For the last queue that had secrets of its own, or NULL. */
    struct buffer queue_secrets;
    bool freeing;
};

static int64_t wall_ms(void)
{
    struct timeval now;
    gettimeofday(&now, NULL);
    return (int64_t)now.tv_sec * 1000 + now.tv_usec / 1000;
}

static void discard(struct delivery *delivery)
{
    curl_easy_cleanup(delivery->transfer.easy);
    tls_client_release(delivery->tls);
    buffer_free(&delivery->text);
    buffer_free(&delivery->lines);
    free(delivery);
}

static void discard_idle(struct webhook *self)
{
    while (self->idle != NULL) {
        struct delivery *delivery = self->idle;
        self->idle = delivery->next_idle;
        discard(delivery);
    }
}

static void explain(const struct delivery *delivery, char *text, size_t size)
{
    const struct transfer_run *run = &delivery->transfer.run;
    CURLcode code = delivery->transfer.result;
    char room[ADDRESS_TEXT_SIZE];
    if (run->denied.size > 0 && !run->opened && !run->put_off) {
        snprintf(text, size, "the address %s is denied; see --deny-net and --allow-net",
                 address_text(&run->denied, room));
    } else if (code == CURLE_ABORTED_BY_CALLBACK || code == CURLE_GOT_NOTHING) {
        snprintf(text, size, "the connection was closed without a response");
    } else if (response_headers_too_large(&delivery->response)) {
        snprintf(text, size, "the response's headers are over 256 KiB");
    } else {
        snprintf(text, size, "%s%s", code == CURLE_OPERATION_TIMEDOUT ? "timeout: " : "",
                 delivery->error[0] != '\0' ? delivery->error : curl_easy_strerror(code));
    }
}

/* Says whether there was a response. */
static bool report(const struct delivery *delivery)
{
    const struct transfer *transfer = &delivery->transfer;
    struct send_outcome outcome = retry_interruption();
    char error[HISTORY_ERROR_MAX + CURL_ERROR_SIZE];
    struct buffer room = {0};
    /* Until it starts, the handle has the last job's status. */
    bool answered = transfer->sends > 0 && response_outcome(&delivery->response, transfer->result,
                                                            wall_ms(), &room, &outcome);
    if (!answered && !transfer->interrupted) {
        explain(delivery, error, sizeof error);
        outcome = (struct send_outcome){.error = slice_of(error)};
    }
    outcome.unsent = transfer->sends == 0;
    outcome.setup_ms = transfer->setup_ms;
    delivery->done(delivery->context, &outcome);
    buffer_free(&room);
    return answered;
}

/* A handle is used again as it is, unless it has counted a re-send, which it would remember. */
static void on_returned(void *context, struct transfer *transfer)
{
    struct webhook *self = context;
    struct delivery *delivery = (struct delivery *)transfer;
    if (!self->freeing && report(delivery) && transfer->connections == 1 &&
        delivery->tls == self->options.tls) {
        delivery->next_idle = self->idle;
        self->idle = delivery;
    } else {
        discard(delivery);
    }
}

static bool set_up(struct webhook *self, struct delivery *delivery)
{
    delivery->tls = tls_client_retain(self->options.tls);
    if (!transfer_init(&delivery->transfer, self->options.addresses)) {
        return false;
    }
    CURL *easy = delivery->transfer.easy;
    return tls_client_apply(delivery->tls, easy) && SET(PROXY, self->proxy.data) &&
           SET(NOPROXY, "") && SET(PROTOCOLS_STR, "http,https") &&
           SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) && SET(PATH_AS_IS, 1L) &&
           SET(ERRORBUFFER, delivery->error);
}

static struct curl_slist *list_lines(struct slice text, struct buffer *room)
{
    buffer_clear(room);
    for (struct slice line; slice_next(&text, &line);) {
        buffer_append(room, &(struct curl_slist){(char *)line.data}, sizeof(struct curl_slist));
    }
    struct curl_slist *lines = (struct curl_slist *)room->data;
    for (size_t i = 1; i < room->size / sizeof *lines; i++) {
        lines[i - 1].next = &lines[i];
    }
    return room->failed ? NULL : lines;
}

/* A queue's jobs are claimed many at a time, so keeping one signer saves most of the keying. */
static struct signer *signer_for(struct webhook *self, struct slice secrets)
{
    if (secrets.size == 0) {
        return self->options.signer;
    }
    if (self->queue_signer == NULL || !slice_equal(secrets, buffer_slice(&self->queue_secrets))) {
        buffer_clear(&self->queue_secrets);
        buffer_append(&self->queue_secrets, secrets.data, secrets.size);
        signer_free(self->queue_signer);
        self->queue_signer = signer_new();
        for (struct slice secret; self->queue_signer != NULL && slice_next(&secrets, &secret);) {
            if (signer_add(self->queue_signer, secret) != NULL) {
                signer_free(self->queue_signer);
                self->queue_signer = NULL;
            }
        }
    }
    return self->queue_signer;
}

static bool set_request(struct delivery *delivery, const struct job *job, struct signer *signer)
{
    CURL *easy = delivery->transfer.easy;
    const struct job_spec *spec = &job->spec;
    struct buffer *text = &delivery->text;
    buffer_clear(text);
    target_append_ascii(spec->delivery.url, text);
    buffer_append(text, "", 1);
    buffer_append(text, spec->method.data, spec->method.size);
    buffer_append(text, "", 1);
    headers_write(job, signer, wall_ms() / 1000, text);
    struct slice rest = buffer_slice(text);
    struct slice url;
    struct slice method;
    if (text->failed || !slice_next(&rest, &url) || !slice_next(&rest, &method)) {
        return false;
    }
    struct curl_slist *headers = list_lines(rest, &delivery->lines);
    bool head = slice_equal(method, SLICE("HEAD"));
    return headers != NULL && SET(URL, url.data) &&
           SET(CUSTOMREQUEST, slice_equal(method, SLICE("POST")) ? NULL : method.data) &&
           SET(HTTPGET, 1L) && SET(NOBODY, (long)head) && SET(HTTPHEADER, headers) &&
           (!job_takes_body(spec) || (SET(POSTFIELDSIZE, (long)spec->body.size) &&
                                      SET(POSTFIELDS, spec->body.size > 0 ? spec->body.data : "")));
}

static struct delivery *take_delivery(struct webhook *self)
{
    struct delivery *delivery = self->idle;
    if (delivery != NULL) {
        self->idle = delivery->next_idle;
    } else if ((delivery = calloc(1, sizeof *delivery)) != NULL && !set_up(self, delivery)) {
        discard(delivery);
        return NULL;
    }
    return delivery;
}

static bool send_job(struct sender *sender, const struct job *job, const struct send_terms *terms,
                     send_done_fn *done, void *context)
{
    struct webhook *self = (struct webhook *)sender;
    struct delivery *delivery = take_delivery(self);
    if (delivery == NULL) {
        return false;
    }
    delivery->done = done;
    delivery->context = context;
    delivery->error[0] = '\0';
    const struct job_delivery *target = &job->spec.delivery;
    struct slice host = url_host(target->url);
    bool https = target_is_https(target->url);
    bool uses_tls = https || target_is_https(buffer_slice(&self->proxy));
    struct origin origin = {XXH3_64bits_withSeed(host.data, host.size, https),
                            uses_tls ? self->tls_generation : 0};
    transfer_begin(&delivery->transfer, (struct transfer_terms){
                                            .sends_allowed = &terms->sends_allowed,
                                            .timeout_ms = target->timeout_ms,
                                            .origin = origin,
                                            .fresh_connection = terms->fresh_connection,
                                            .endpoint_busy = terms->endpoint_busy,
                                            .backlog = terms->backlog,
                                            .proxied = self->proxy.size > 1,
                                        });
    struct signer *signer = signer_for(self, terms->signing_secrets);
    if (signer == NULL || !set_request(delivery, job, signer) ||
        !response_expect(&delivery->response, delivery->transfer.easy) ||
        !pool_send(self->pool, &delivery->transfer)) {
        discard(delivery);
        return false;
    }
    return true;
}

static void interrupt(struct sender *sender)
{
    pool_stop(((struct webhook *)sender)->pool);
}

struct sender *webhook_new(struct event_base *base, const struct webhook_options *options)
{
    struct webhook *self = malloc(sizeof *self);
    if (self == NULL || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        free(self);
        return NULL;
    }
    *self = (struct webhook){{send_job, interrupt}, *options, .tls_generation = 1};
    tls_client_retain(options->tls);
    if (options->proxy != NULL) {
        target_append_ascii(slice_of(options->proxy), &self->proxy);
    }
    buffer_append(&self->proxy, "", 1);
    self->pool = pool_new(base, options->threads, options->concurrency, on_returned, self);
    if (self->pool == NULL || self->proxy.failed) {
        webhook_free(&self->sender);
        return NULL;
    }
    return &self->sender;
}

void webhook_set_tls(struct sender *sender, struct tls_client *tls)
{
    struct webhook *self = (struct webhook *)sender;
    struct tls_client *old = self->options.tls;
    self->options.tls = tls_client_retain(tls);
    self->tls_generation++;
    discard_idle(self);
    tls_client_release(old);
}

void webhook_free(struct sender *sender)
{
    struct webhook *self = (struct webhook *)sender;
    if (self == NULL) {
        return;
    }
    self->freeing = true;
    pool_free(self->pool);
    discard_idle(self);
    tls_client_release(self->options.tls);
    buffer_free(&self->proxy);
    signer_free(self->queue_signer);
    buffer_free(&self->queue_secrets);
    free(self);
    curl_global_cleanup();
}
