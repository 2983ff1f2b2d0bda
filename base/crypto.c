/* Thin wrappers that fix the choice of constructions. */
#include "base/crypto.h"

#include "config.h"

/* EVP_Digest sets up providers and allocates for each of a million small files; these
 * do neither. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#ifdef HAVE_XXH_DISPATCH /* The same functions, for whichever vector units the processor has. */
#include <xxh_x86dispatch.h>
#endif

enum {
    /* libcrypto's ChaCha20 and Poly1305 are half as fast again as libsodium's, but slow to start.
     */
    BULK_BYTES_MIN = 32 << 10,
    BULK_BYTES_MAX = 1 << 30,
    BULK_IV_BYTES = 16,
};

void crypto_wipe(void *secret, size_t size)
{
    sodium_memzero(secret, size);
}

struct secret_key crypto_derive(const struct secret_key *parent, const char *purpose,
                                struct bytes detail)
{
    crypto_generichash_state state;
    struct secret_key child;

    crypto_generichash_init(&state, parent->bytes, KEY_BYTES, KEY_BYTES);
    crypto_generichash_update(&state, (const uint8_t *)purpose, strlen(purpose) + 1);
    crypto_generichash_update(&state, detail.data, detail.size);
    crypto_generichash_final(&state, child.bytes, KEY_BYTES);
    return child;
}

void crypto_fingerprint(struct bytes input, void *out, size_t size)
{
    crypto_generichash(out, size, input.data, input.size, NULL, 0);
}

struct digest crypto_sha256(struct bytes input)
{
    struct digest digest;
    SHA256_CTX state;

    SHA256_Init(&state);
    SHA256_Update(&state, input.data, input.size);
    SHA256_Final(digest.bytes, &state);
    return digest;
}

bool digest_equal(const struct digest *a, const struct digest *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

void identity_from_seed(const struct secret_key *seed, struct identity *out)
{
    crypto_sign_seed_keypair(out->public_key.bytes, out->signing_secret, seed->bytes);
    crypto_sign_ed25519_sk_to_curve25519(out->link_secret.bytes, out->signing_secret);
    crypto_scalarmult_base(out->link_key.bytes, out->link_secret.bytes);
}

bool crypto_link_key(const struct public_key *key, struct link_key *out)
{
    return crypto_sign_ed25519_pk_to_curve25519(out->bytes, key->bytes) == 0;
}

bool crypto_reply_key(const struct identity *self, const struct link_key *host,
                      const struct link_key *caller, struct secret_key *out)
{
    bool hosting = memcmp(host, &self->link_key, sizeof *host) == 0;
    struct link_key ends[] = {*host, *caller};
    struct secret_key shared;

    if (crypto_scalarmult(shared.bytes, self->link_secret.bytes, ends[hosting].bytes) != 0)
        return false;
    *out = crypto_derive(&shared, "kith reply", bytes_at(ends, sizeof ends));
    crypto_wipe(&shared, sizeof shared);
    return true;
}

void crypto_signature(const struct identity *signer, struct bytes message,
                      uint8_t signature[SIGNATURE_BYTES])
{
    crypto_sign_detached(signature, NULL, message.data, message.size, signer->signing_secret);
}

bool crypto_signature_holds(const struct public_key *signer, struct bytes message,
                            const uint8_t signature[SIGNATURE_BYTES])
{
    return crypto_sign_verify_detached(signature, message.data, message.size, signer->bytes) == 0;
}

/* It does not check that itself, and crashes if it had no memory to start with. */
static bool libcrypto_has_started(void)
{
    return OSSL_LIB_CTX_get0_global_default() != NULL;
}

/* XChaCha20 is ChaCha20 under a key that HChaCha20 makes from the start of the nonce. The IV is
 * zeros and then the nonce's rest. Returns NULL if this input is for libsodium after all, as it is
 * also where a policy has taken ChaCha20 out of libcrypto. */
static EVP_CIPHER_CTX *bulk_start(const EVP_CIPHER *cipher, const struct secret_key *key,
                                  const struct nonce *nonce, struct bytes input)
{
    const size_t rest = NONCE_BYTES - crypto_core_hchacha20_INPUTBYTES;
    uint8_t iv[BULK_IV_BYTES] = {0};
    struct secret_key subkey;

    if (input.size < BULK_BYTES_MIN || input.size > BULK_BYTES_MAX || !libcrypto_has_started())
        return NULL;

    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();

    crypto_core_hchacha20(subkey.bytes, nonce->bytes, key->bytes, NULL);
    memcpy(iv + EVP_CIPHER_iv_length(cipher) - rest, nonce->bytes + NONCE_BYTES - rest, rest);
    if (!context || !EVP_EncryptInit_ex(context, cipher, NULL, subkey.bytes, iv)) {
        ERR_clear_error();
        EVP_CIPHER_CTX_free(context);
        context = NULL;
    }
    crypto_wipe(&subkey, sizeof subkey);
    return context;
}

void crypto_xor(const struct secret_key *key, const struct nonce *nonce, struct bytes input,
                uint8_t *out)
{
    EVP_CIPHER_CTX *bulk = bulk_start(EVP_chacha20(), key, nonce, input);
    int written;

    if (!bulk)
        crypto_stream_xchacha20_xor(out, input.data, input.size, nonce->bytes, key->bytes);
    else if (!EVP_EncryptUpdate(bulk, out, &written, input.data, (int)input.size))
        abort(); /* It has no way to fail, and `out` may be plain text still. */
    EVP_CIPHER_CTX_free(bulk);
}

void crypto_tag(const struct secret_key *key, const struct nonce *nonce, struct bytes input,
                uint8_t tag[TAG_BYTES])
{
    EVP_CIPHER_CTX *bulk = bulk_start(EVP_chacha20_poly1305(), key, nonce, input);
    uint8_t nothing[1] = {0};
    int written;

    if (!bulk || !EVP_EncryptUpdate(bulk, NULL, &written, input.data, (int)input.size) ||
        !EVP_EncryptFinal_ex(bulk, nothing, &written) ||
        EVP_CIPHER_CTX_ctrl(bulk, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag) <= 0)
        crypto_aead_xchacha20poly1305_ietf_encrypt_detached(
            nothing, tag, NULL, nothing, 0, input.data, input.size, NULL, nonce->bytes, key->bytes);
    EVP_CIPHER_CTX_free(bulk);
}

bool crypto_tag_holds(const struct secret_key *key, const struct nonce *nonce, struct bytes input,
                      const uint8_t tag[TAG_BYTES])
{
    uint8_t expected[TAG_BYTES];

    crypto_tag(key, nonce, input, expected);
    return crypto_verify_16(expected, tag) == 0;
}

void crypto_seal(const struct env *env, const struct secret_key *key, struct bytes associated,
                 struct bytes plain, struct buffer *out)
{
    uint8_t *nonce = buffer_extend(out, plain.size + SEAL_OVERHEAD_BYTES);

    env_random(env, nonce, NONCE_BYTES);
    crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + NONCE_BYTES, NULL, plain.data, plain.size,
                                               associated.data, associated.size, NULL, nonce,
                                               key->bytes);
}

bool crypto_unseal(const struct secret_key *key, struct bytes associated, struct bytes sealed,
                   struct buffer *out)
{
    if (sealed.size < SEAL_OVERHEAD_BYTES)
        return false;

    size_t size = sealed.size - SEAL_OVERHEAD_BYTES;

    if (crypto_aead_xchacha20poly1305_ietf_decrypt(buffer_reserve(out, size), NULL, NULL,
                                                   sealed.data + NONCE_BYTES,
                                                   sealed.size - NONCE_BYTES, associated.data,
                                                   associated.size, sealed.data, key->bytes) != 0)
        return false;
    out->size += size;
    return true;
}

uint64_t checksum_of(struct bytes input, uint64_t seed)
{
    return XXH3_64bits_withSeed(input.data, input.size, seed);
}
