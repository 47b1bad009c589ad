#include "daemon/activation.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "daemon/logger.h"
#include "http/server/listener.h"

static unsigned long number_in(const char *variable)
{
    const char *text = getenv(variable);
    return text != NULL ? strtoul(text, NULL, 10) : 0;
}

uint32_t activation_count(void)
{
    return number_in("LISTEN_PID") == (unsigned long)getpid() ? (uint32_t)number_in("LISTEN_FDS")
                                                              : 0;
}

bool activation_apply(struct settings *settings, struct buffer *error)
{
    uint32_t count = activation_count();
    if (count == 0) {
        return true;
    }
    if (count > LISTENERS_MAX) {
        buffer_printf(error, "LISTEN_FDS: %u sockets were passed, and the most is %d", count,
                      LISTENERS_MAX);
        return false;
    }
    struct buffer widest = {0};
    int widest_reach = -1;
    bool ignored = strcmp(settings->listen.data, SETTINGS_DEFAULT_LISTEN) != 0;
    for (uint32_t i = 0; i < count; i++) {
        struct listener listener;
        if (!listener_inherit(&listener, i, false, error)) {
            buffer_free(&widest);
            return false;
        }
        bool is_unix = listener.address[0] == 'u';
        const char *address = listener.address + (is_unix ? 0 : strlen("http://"));
        int reach = !is_unix + !listener_is_local(address);
        ignored &= strcmp(settings->listen.data, address) != 0;
        if (reach > widest_reach) {
            widest_reach = reach;
            buffer_clear(&widest);
            buffer_append(&widest, address, strlen(address) + 1);
        }
    }
    if (ignored) {
        logger_tell_now(LEVEL_WARN, settings->log_as_json,
                        "ignoring the setting listen, since systemd passed the sockets; set the "
                        "address with `systemctl edit laterd.socket`");
    }
    buffer_free(&settings->listen);
    settings->listen = widest;
    return !widest.failed;
}
