#ifndef QUEUE_BASE_THREAD_H
#define QUEUE_BASE_THREAD_H

#include <pthread.h>

/* Starts a thread that leaves all signals to the loop's. Returns 0 or an error number. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *context), void *context);

/*
 * Asks for short time slices, for this thread and those that it starts. They get no larger share of
 * the processor, but when they wake they need not wait out another program's slice. A hint, which
 * Linux follows from 6.12 on.
 */
void thread_shorten_slices(void);

#endif
