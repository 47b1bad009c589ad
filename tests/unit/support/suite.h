/* Each *_test.c file is a program of its own: it defines add_tests and gets its main here. */
#ifndef TESTS_SUITE_H
#define TESTS_SUITE_H

#include <check.h>

void add_tests(TCase *tests);

#endif
