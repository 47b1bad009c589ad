#include "daemon/credentials.h"

#include "daemon/commands.h"
#include "daemon/secrets.h"
#include "daemon/text_file.h"
#include "http/server/listener.h"

static bool load_tokens(struct access *access, const struct settings *settings,
                        enum access_level level, struct buffer *error)
{
    bool full = level == ACCESS_FULL;
    struct buffer tokens = {0};
    bool loaded = full ? text_file_gather(&settings->tokens, &settings->token_file, "--token-file",
                                          &tokens, error)
                       : text_file_gather(&settings->read_tokens, &settings->read_token_file,
                                          "--read-token-file", &tokens, error);
    const char *problem =
        !full && tokens.size > 0 && access->tokens.size == 0 ? "it needs a --token too" : NULL;
    for (struct slice rest = buffer_slice(&tokens), token;
         problem == NULL && slice_next(&rest, &token);) {
        problem = access_add_token(access, token, level);
    }
    if (loaded && problem != NULL) {
        buffer_printf(error, "%s: %s", full ? "--token" : "--read-token", problem);
    }
    buffer_free(&tokens);
    return loaded && problem == NULL;
}

static const char *add_scoped(void *access, struct slice line)
{
    return access_add_scoped(access, line);
}

/* The file of scoped tokens may be empty, or else the last of them could not be revoked. */
bool credentials_load_tokens(struct access *access, const struct settings *settings,
                             struct buffer *error)
{
    const char *scoped = settings->scoped_token_file.data;
    return load_tokens(access, settings, ACCESS_FULL, error) &&
           load_tokens(access, settings, ACCESS_READ, error) &&
           (scoped == NULL ||
            text_file_each_line(scoped, "--scoped-token-file", add_scoped, access, error));
}

static bool load_access(struct access *access, const struct settings *settings,
                        struct buffer *error)
{
    if (!credentials_load_tokens(access, settings, error)) {
        return false;
    }
    if (settings->scoped_token_file.size > 0 && access->tokens.size == 0) {
        buffer_printf(error, "--scoped-token-file: it needs a --token too");
        return false;
    }
    access->any_host = strncmp(settings->listen.data, "unix:", strlen("unix:")) == 0;
    access->any_address = !listener_is_local(settings->listen.data);
    if (access->any_address && access->tokens.size == 0 && !settings->allow_no_token) {
        buffer_printf(
            error,
            "--listen %s is open to other machines, which could then call any URL through "
            "laterd; set --token, or say --allow-no-token",
            settings->listen.data);
        return false;
    }
    buffer_append(&access->hosts, settings->allowed_hosts.data, settings->allowed_hosts.size);
    return !access->hosts.failed;
}

static bool load_certificates(struct credentials *credentials, const struct settings *settings,
                              struct buffer *error)
{
    if (settings->tls_cert.size > 0 || settings->tls_key.size > 0) {
        credentials->identity =
            tls_identity_load(settings->tls_cert.data, settings->tls_key.data, error);
        if (credentials->identity == NULL) {
            return false;
        }
    }
    credentials->deliveries = tls_client_load(settings->ca_file.data, settings->client_cert.data,
                                              settings->client_key.data, error);
    return credentials->deliveries != NULL;
}

int credentials_load(struct credentials *credentials, const struct settings *settings,
                     struct buffer *error)
{
    *credentials = (struct credentials){0};
    if (!load_access(&credentials->access, settings, error) ||
        !load_certificates(credentials, settings, error)) {
        return EXIT_USAGE;
    }
    credentials->signer = secrets_new_signer(settings, true, error);
    return credentials->signer != NULL ? EXIT_SUCCESS : secrets_failure_status(settings);
}

void credentials_release(struct credentials *credentials)
{
    access_release(&credentials->access);
    signer_free(credentials->signer);
    tls_identity_free(credentials->identity);
    tls_client_release(credentials->deliveries);
}
