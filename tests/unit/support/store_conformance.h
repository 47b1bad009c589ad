/* What every store must do. The caller's fixture opens `store`, empty, with `limits`. */
#ifndef TESTS_STORE_CONFORMANCE_H
#define TESTS_STORE_CONFORMANCE_H

#include <check.h>

/* `reopen` closes the store and opens it again, with the same data and today's `limits`. */
void add_store_conformance(TCase *tests, void (*reopen)(void));
void add_callback_conformance(TCase *tests, void (*reopen)(void)); /* A part of that. */

#endif
