#include "http/webhook/signing.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

#include "http/webhook/encoding.h"

#define PREFIX "whsec_"

enum {
    KEY_MIN = 16,
    DIGEST_SIZE = 32,
    SIGNATURE_SIZE = 3 + 44,
    TOLERANCE_S = 300
};

struct signer {
    size_t count;
    EVP_MAC_CTX *keyed[SIGNING_SECRETS_MAX]; /* Keyed once, and restarted for each signature. */
};

struct signer *signer_new(void)
{
    return calloc(1, sizeof(struct signer));
}

void signer_free(struct signer *signer)
{
    for (size_t i = 0; signer != NULL && i < signer->count; i++) {
        EVP_MAC_CTX_free(signer->keyed[i]);
    }
    free(signer);
}

void signer_swap(struct signer *a, struct signer *b)
{
    struct signer held = *a;
    *a = *b;
    *b = held;
}

static const char *add_key(struct signer *signer, struct slice key)
{
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    EVP_MAC_CTX *keyed = hmac != NULL ? EVP_MAC_CTX_new(hmac) : NULL;
    EVP_MAC_free(hmac);
    char digest[] = "SHA256";
    OSSL_PARAM parameters[] = {OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
                               OSSL_PARAM_construct_end()};
    if (keyed == NULL ||
        !EVP_MAC_init(keyed, (const unsigned char *)key.data, key.size, parameters)) {
        EVP_MAC_CTX_free(keyed);
        return "OpenSSL cannot set up HMAC-SHA256";
    }
    signer->keyed[signer->count++] = keyed;
    return NULL;
}

static const char *decode_key(struct slice secret, struct buffer *key)
{
    size_t skip = strlen(PREFIX);
    bool valid = secret.size > skip && memcmp(secret.data, PREFIX, skip) == 0 &&
                 base64_decode(slice_from(secret, skip), key) && key->size >= KEY_MIN;
    return valid ? NULL : "a secret is " PREFIX " and the base64 of 16 bytes or more";
}

const char *signing_check_secret(struct slice secret)
{
    struct buffer key = {0};
    const char *problem = decode_key(secret, &key);
    buffer_free(&key);
    return problem;
}

const char *signer_add(struct signer *signer, struct slice secret)
{
    if (signer->count == SIGNING_SECRETS_MAX) {
        return "there can be 8 secrets at most";
    }
    struct buffer key = {0};
    const char *problem = decode_key(secret, &key);
    problem = problem != NULL ? problem : add_key(signer, buffer_slice(&key));
    buffer_free(&key);
    return problem;
}

bool signing_make_secret(struct buffer *out)
{
    unsigned char key[DIGEST_SIZE];
    if (RAND_bytes(key, sizeof key) != 1) {
        return false;
    }
    buffer_append_text(out, PREFIX);
    base64_encode((struct slice){(const char *)key, sizeof key}, out);
    return !out->failed;
}

void signer_sign(struct signer *signer, struct slice id, struct slice timestamp, struct slice body,
                 struct buffer *out)
{
    const struct slice parts[] = {id, SLICE("."), timestamp, SLICE("."), body};
    for (size_t i = 0; i < signer->count; i++) {
        EVP_MAC_CTX *keyed = signer->keyed[i];
        bool worked = EVP_MAC_init(keyed, NULL, 0, NULL);
        for (size_t k = 0; k < sizeof parts / sizeof parts[0] && worked; k++) {
            worked = EVP_MAC_update(keyed, (const unsigned char *)parts[k].data, parts[k].size);
        }
        unsigned char digest[DIGEST_SIZE];
        size_t size;
        if (!worked || !EVP_MAC_final(keyed, digest, &size, sizeof digest)) {
            out->failed = true;
            return;
        }
        buffer_append(out, i > 0 ? " v1," : "v1,", i > 0 ? 4 : 3);
        base64_encode((struct slice){(const char *)digest, size}, out);
    }
}

static bool is_recent(struct slice timestamp, int64_t now_s)
{
    char text[16] = "";
    if (timestamp.size == 0 || timestamp.size >= sizeof text) {
        return false;
    }
    memcpy(text, timestamp.data, timestamp.size);
    return llabs(strtoll(text, NULL, 10) - now_s) <= TOLERANCE_S;
}

bool signer_verify(struct signer *signer, struct slice id, struct slice timestamp,
                   struct slice signatures, struct slice body, int64_t now_s)
{
    struct buffer ours = {0};
    signer_sign(signer, id, timestamp, body, &ours);
    bool found = false;
    for (size_t own = 0; !ours.failed && own < ours.size; own += SIGNATURE_SIZE + 1) {
        for (size_t at = 0; at + SIGNATURE_SIZE <= signatures.size; at++) {
            found |= CRYPTO_memcmp(signatures.data + at, ours.data + own, SIGNATURE_SIZE) == 0;
        }
    }
    buffer_free(&ours);
    return found && is_recent(timestamp, now_s);
}
