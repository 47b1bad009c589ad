#include "http/webhook/tls_client.h"

#include <openssl/err.h>
#include <stdlib.h>

#include "http/webhook/key_pair.h"
#include "http/webhook/transfer.h"

struct tls_client {
    unsigned references;
    X509_STORE *trusted;
    SSL_CTX *identity; /* It only holds the certificate and key. NULL without them. */
};

/* A machine may have none, and trust --ca-file alone. The folder is read as issuers are needed. */
static void add_system_roots(X509_STORE *trusted)
{
    const curl_version_info_data *system = curl_version_info(CURLVERSION_NOW);
    const char *bundle = getenv(X509_get_default_cert_file_env());
    bundle = bundle != NULL && bundle[0] != '\0' ? bundle : system->cainfo;
    X509_STORE_load_file(trusted, bundle != NULL ? bundle : X509_get_default_cert_file());
    X509_STORE_load_path(trusted,
                         system->capath != NULL ? system->capath : X509_get_default_cert_dir());
}

static bool load_trust(struct tls_client *self, const char *ca_path, struct buffer *error)
{
    self->trusted = X509_STORE_new();
    if (self->trusted == NULL) {
        return false;
    }
    /* As in curl, an intermediate certificate may be trusted without its root. */
    X509_STORE_set_flags(self->trusted, X509_V_FLAG_PARTIAL_CHAIN);
    bool loaded = ca_path == NULL || X509_STORE_load_file(self->trusted, ca_path) == 1;
    if (loaded) {
        add_system_roots(self->trusted);
    } else {
        buffer_printf(error, "--ca-file: cannot read PEM certificates from %s", ca_path);
    }
    ERR_clear_error();
    return loaded;
}

struct tls_client *tls_client_load(const char *ca_path, const char *certificate_path,
                                   const char *key_path, struct buffer *error)
{
    struct tls_client *self = calloc(1, sizeof *self);
    if (self == NULL || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        free(self);
        return NULL;
    }
    self->references = 1;
    bool anonymous = certificate_path == NULL && key_path == NULL;
    if (!anonymous) {
        self->identity =
            key_pair_load(TLS_client_method(), "client", certificate_path, key_path, error);
    }
    if (!(anonymous || self->identity != NULL) || !load_trust(self, ca_path, error)) {
        tls_client_release(self);
        return NULL;
    }
    return self;
}

struct tls_client *tls_client_retain(struct tls_client *client)
{
    client->references++;
    return client;
}

void tls_client_release(struct tls_client *client)
{
    if (client != NULL && --client->references == 0) {
        X509_STORE_free(client->trusted);
        SSL_CTX_free(client->identity);
        free(client);
        curl_global_cleanup();
    }
}

/* libcurl makes a context for each connection, and may replace its ordinary store afterwards. */
static CURLcode prepare_context(CURL *easy, void *context, void *client)
{
    (void)easy;
    const struct tls_client *self = client;
    STACK_OF(X509) *chain = NULL;
    bool prepared =
        SSL_CTX_set1_verify_cert_store(context, self->trusted) == 1 &&
        (self->identity == NULL ||
         (SSL_CTX_get0_chain_certs(self->identity, &chain) == 1 &&
          SSL_CTX_use_cert_and_key(context, SSL_CTX_get0_certificate(self->identity),
                                   SSL_CTX_get0_privatekey(self->identity), chain, 1) == 1));
    return prepared ? CURLE_OK : CURLE_SSL_CERTPROBLEM;
}

/* With no file or folder named, libcurl has nothing of its own to parse for each connection. */
bool tls_client_apply(struct tls_client *client, CURL *easy)
{
    return SET(CAINFO, NULL) && SET(CAPATH, NULL) && SET(PROXY_CAINFO, NULL) &&
           SET(PROXY_CAPATH, NULL) && SET(SSL_CTX_FUNCTION, prepare_context) &&
           SET(SSL_CTX_DATA, client);
}
