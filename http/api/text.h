/* Turns a request's body into UTF-8, whatever it was saved as. */
#ifndef HTTP_API_TEXT_H
#define HTTP_API_TEXT_H

#include "http/api/problem.h"

/* The size of the valid UTF-8 character that the text, which is not empty, starts with; or 0. */
size_t text_character_size(struct slice text);

/* Points *body at valid UTF-8 without a byte-order mark: in place, or else in the buffer. */
bool text_decode(struct slice *body, struct slice content_type, struct buffer *converted,
                 struct problem *problem);

#endif
