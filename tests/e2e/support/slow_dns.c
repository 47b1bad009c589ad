/*
 * Preloaded into the daemon in place of the resolver. A name takes until the file $DNS_ANSWERS_WHEN
 * exists, and has the address 127.0.0.1, or 127.0.0.2 once the file $DNS_MOVES_WHEN exists. A name
 * that starts with "many" has 127.0.0.11 to 127.0.0.15 before that one.
 */
#include <dlfcn.h>
#include <netdb.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved. */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **found)
{
    int (*real)(const char *, const char *, const struct addrinfo *, struct addrinfo **);
    *(void **)&real = dlsym(RTLD_NEXT, "getaddrinfo");
    const char *signal_file = getenv("DNS_ANSWERS_WHEN");
    while (name[0] > '9' && signal_file != NULL && access(signal_file, F_OK) != 0) {
        usleep(10 * 1000);
    }
    const char *move_file = getenv("DNS_MOVES_WHEN");
    bool moved = name[0] > '9' && move_file != NULL && access(move_file, F_OK) == 0;
    for (int last = 11; strncmp(name, "many", 4) == 0 && last <= 15; last++) {
        char address[24];
        snprintf(address, sizeof address, "127.0.0.%d", last);
        if (real(address, service, hints, found) != 0) {
            abort();
        }
        while (*found != NULL) {
            found = &(*found)->ai_next;
        }
    }
    return real(moved ? "127.0.0.2" : "127.0.0.1", service, hints, found);
}
