/* Thin wrappers that fix the choice of constructions. */
#include "base/crypto.h"

/* EVP_Digest sets up providers and allocates for each of a million small files; these
 * do neither. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>
#include <sodium.h>
#include <string.h>
#include <xxhash.h>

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

void crypto_xor(const struct secret_key *key, const struct nonce *nonce, struct bytes input,
                uint8_t *out)
{
    crypto_stream_xchacha20_xor(out, input.data, input.size, nonce->bytes, key->bytes);
}

void crypto_tag(const struct secret_key *key, const struct nonce *nonce, struct bytes input,
                uint8_t tag[TAG_BYTES])
{
    uint8_t nothing[1] = {0};

    crypto_aead_xchacha20poly1305_ietf_encrypt_detached(nothing, tag, NULL, nothing, 0, input.data,
                                                        input.size, NULL, nonce->bytes, key->bytes);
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
