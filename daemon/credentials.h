/* What SIGHUP reloads: tokens, signing secrets, certificates and whom deliveries trust. */
#ifndef DAEMON_CREDENTIALS_H
#define DAEMON_CREDENTIALS_H

#include "daemon/settings.h"
#include "http/api/access.h"
#include "http/server/tls.h"
#include "http/webhook/signing.h"
#include "http/webhook/tls_client.h"

struct credentials {
    struct access access;
    struct signer *signer;
    struct tls_identity *identity; /* NULL without TLS. */
    struct tls_client *deliveries;
};

/*
 * Blocks, and may run on any thread. Returns an exit status: EXIT_USAGE if a setting or its file is
 * at fault. Release them whether or not it succeeds.
 */
int credentials_load(struct credentials *credentials, const struct settings *settings,
                     struct buffer *error);
void credentials_release(struct credentials *credentials);

/* Only the tokens. Release the access whether or not it succeeds. */
bool credentials_load_tokens(struct access *access, const struct settings *settings,
                             struct buffer *error);

#endif
