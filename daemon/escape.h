/*
 * Keeps users' text from acting on a terminal. Control characters could move the cursor, and
 * bidirectional controls could make a line read other than it is.
 */
#ifndef DAEMON_ESCAPE_H
#define DAEMON_ESCAPE_H

#include "queue/base/bytes.h"

/* Spells such characters out as \x1b or \u202e, and bytes that are not UTF-8 as \xff. */
void escape_text(struct buffer *out, struct slice text);

/* The same value, on one line, with such characters as JSON's escapes. */
void escape_json(struct buffer *out, struct slice json);

#endif
