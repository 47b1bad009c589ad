/* The machine that the daemon runs on: its memory, its cores and its descriptors. */
#ifndef DAEMON_MACHINE_H
#define DAEMON_MACHINE_H

#include "daemon/settings.h"
#include "queue/store/store.h"

/* Those that are not set follow from the machine's memory, or the container's. */
struct store_limits machine_store_limits(const struct settings *settings);

uint32_t machine_send_threads(const struct settings *settings);

/*
 * Raises the descriptor limit, and lowers the three counts, with a warning, if even that cannot
 * hold them beside the store's files. False, with an error, if it is too low to run at all.
 */
bool machine_fit_descriptors(uint32_t *connections, uint32_t *concurrency, uint32_t *send_threads,
                             struct buffer *error);

#endif
