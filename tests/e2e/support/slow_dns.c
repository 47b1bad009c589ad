/* Preloaded into the daemon: every name that it looks up takes until it is told to go on. */
#include <dlfcn.h>
#include <netdb.h>
#include <stdlib.h>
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
    return real("127.0.0.1", service, hints, found);
}
