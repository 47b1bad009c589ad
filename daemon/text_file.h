/* Reads a small file that a person saved. */
#ifndef DAEMON_TEXT_FILE_H
#define DAEMON_TEXT_FILE_H

#include "queue/base/bytes.h"

/* Appends it as UTF-8, from UTF-16 too, without a byte-order mark. An error names the flag. */
bool text_file_read(const char *path, const char *flag, struct buffer *text, struct buffer *error);

/* NULL, or what is wrong with the line. */
typedef const char *text_line_fn(void *context, struct slice line);

/* Hands over each line that is no comment, trimmed. An error has its number, and never its text. */
bool text_file_each_line(const char *path, const char *flag, text_line_fn *take, void *context,
                         struct buffer *error);

/* Appends a list's items, and then the lines of a file if one is named, each ending in NUL. */
bool text_file_gather(const struct buffer *list, const struct buffer *path, const char *flag,
                      struct buffer *items, struct buffer *error);

/* Lines end in LF, CRLF or CR, and count from 1. */
struct slice text_file_take_line(struct slice *rest);
size_t text_file_line_at(struct slice text, size_t at);

/* What makes a value other than it looks, worded to follow "line 3"; or NULL. */
const char *text_file_find_flaw(struct slice value, bool quoted);

#endif
