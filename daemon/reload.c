#include "daemon/reload.h"

#include <signal.h>

#include "daemon/logger.h"

/* Only the credentials' own settings are taken from the file as it is now. */
static void load(struct task *task)
{
    struct reload *self = (struct reload *)task;
    struct settings now;
    self->fresh = (struct credentials){0};
    self->loaded = settings_load(&now, self->settings->flags, &self->error);
    struct settings mixed = now;
    mixed.listen = self->settings->listen;
    mixed.data = self->settings->data;
    mixed.store = self->settings->store;
    mixed.redis_prefix = self->settings->redis_prefix;
    self->loaded = self->loaded && credentials_load(&self->fresh, &mixed, &self->error);
    settings_release(&now);
}

static void start(struct reload *self);

static void on_loaded(struct task *task)
{
    struct reload *self = (struct reload *)task;
    struct credentials *current = self->current;
    if (self->loaded &&
        ((self->fresh.identity == NULL) != (current->identity == NULL) ||
         (self->fresh.access.tokens.size == 0 && current->access.tokens.size > 0))) {
        buffer_printf(&self->error,
                      "turning TLS on or off, or dropping the last token, takes a restart");
        self->loaded = false;
    }
    if (self->loaded) {
        struct credentials old = *current;
        signer_swap(old.signer, self->fresh.signer); /* The sender holds on to this one. */
        *current = (struct credentials){self->fresh.access, old.signer, self->fresh.identity};
        self->fresh = (struct credentials){old.access, self->fresh.signer, old.identity};
        server_set_identity(self->server, current->identity);
        logger_printf(LEVEL_INFO, "reloaded the tokens, secrets and certificate");
    } else {
        logger_printf(LEVEL_ERROR, "nothing was reloaded: %s",
                      self->error.size > 0 ? self->error.data : "out of memory");
    }
    credentials_release(&self->fresh);
    buffer_free(&self->error);
    self->busy = false;
    if (self->again) {
        start(self);
    }
}

static void start(struct reload *self)
{
    self->again = self->busy;
    if (!self->busy) {
        self->busy = true;
        self->task = (struct task){.run = load, .done = on_loaded};
        self->runtime->submit(self->runtime, LANE_LOOKUP, &self->task);
    }
}

static void on_signal(evutil_socket_t number, short what, void *context)
{
    (void)number;
    (void)what;
    start(context);
}

bool reload_watch(struct reload *reload, struct event_base *base)
{
    reload->signal = evsignal_new(base, SIGHUP, on_signal, reload);
    return reload->signal != NULL && event_add(reload->signal, NULL) == 0;
}

void reload_release(struct reload *reload)
{
    if (reload->signal != NULL) {
        reload->runtime->finish_tasks(reload->runtime);
        event_free(reload->signal);
    }
}
