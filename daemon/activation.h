/* Socket activation: listening sockets that systemd holds, and passes on as in sd_listen_fds(3). */
#ifndef DAEMON_ACTIVATION_H
#define DAEMON_ACTIVATION_H

#include "daemon/settings.h"

uint32_t activation_count(void);

/*
 * If sockets were passed, replaces `listen` with the address of the most exposed one, which then
 * decides whether a token is needed. False if one cannot be served on, explained in `error`.
 */
bool activation_apply(struct settings *settings, struct buffer *error);

#endif
