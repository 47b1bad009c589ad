/* Signatures as Standard Webhooks 1.0 has them. */
#ifndef HTTP_WEBHOOK_SIGNING_H
#define HTTP_WEBHOOK_SIGNING_H

#include <stdint.h>

#include "queue/base/bytes.h"

enum {
    SIGNING_SECRETS_MAX = 8
};

struct signer;

struct signer *signer_new(void);         /* NULL when out of memory. */
void signer_free(struct signer *signer); /* Accepts NULL. */

void signer_swap(struct signer *a, struct signer *b); /* Their secrets. */

/* These two give NULL, or what is wrong with the secret. */
const char *signing_check_secret(struct slice secret);
const char *signer_add(struct signer *signer, struct slice secret);

bool signing_make_secret(struct buffer *out);

/* Appends the value of webhook-signature. A failure shows in the buffer. */
void signer_sign(struct signer *signer, struct slice id, struct slice timestamp, struct slice body,
                 struct buffer *out);

/* Whether one of the signatures is ours, and the timestamp within five minutes. */
bool signer_verify(struct signer *signer, struct slice id, struct slice timestamp,
                   struct slice signatures, struct slice body, int64_t now_s);

#endif
