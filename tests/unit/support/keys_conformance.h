/* What every store must do with keys and priorities. See store_conformance.h. */
#ifndef TESTS_KEYS_CONFORMANCE_H
#define TESTS_KEYS_CONFORMANCE_H

#include <check.h>

void add_keys_conformance(TCase *tests, void (*reopen)(void));

#endif
