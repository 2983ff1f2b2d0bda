/* The few constructions that Kith uses, all libsodium's or libcrypto's. Any thread may
 * call them. */
#pragma once

#include "base/env.h"

enum {
    KEY_BYTES = 32,
    NONCE_BYTES = 24,
    TAG_BYTES = 16,
    SIGNATURE_BYTES = 64,
    DIGEST_BYTES = 32,
    SEAL_OVERHEAD_BYTES = NONCE_BYTES + TAG_BYTES,
};

struct secret_key {
    uint8_t bytes[KEY_BYTES];
};

/* An Ed25519 key: who a machine is. */
struct public_key {
    uint8_t bytes[KEY_BYTES];
};

/* The X25519 form of a public key, which is what CURVE shows. */
struct link_key {
    uint8_t bytes[KEY_BYTES];
};

struct identity {
    struct public_key public_key;
    struct link_key link_key;
    uint8_t signing_secret[2 * KEY_BYTES];
    struct secret_key link_secret;
};

struct nonce {
    uint8_t bytes[NONCE_BYTES];
};

/* A SHA-256 value. */
struct digest {
    uint8_t bytes[DIGEST_BYTES];
};

void crypto_wipe(void *secret, size_t size);

/* BLAKE2b-256 keyed with `parent`, over `purpose`, a NUL and `detail`. */
struct secret_key crypto_derive(const struct secret_key *parent, const char *purpose,
                                struct bytes detail);
/* Unkeyed BLAKE2b of 16 to 64 bytes. */
void crypto_fingerprint(struct bytes input, void *out, size_t size);
struct digest crypto_sha256(struct bytes input);
bool digest_equal(const struct digest *a, const struct digest *b);

void identity_from_seed(const struct secret_key *seed, struct identity *out);
/* False if `key` is not a point of the curve. */
MUST_CHECK bool crypto_link_key(const struct public_key *key, struct link_key *out);
/* The key with which `host` authenticates its replies to `caller`. One of the two is `self`. */
MUST_CHECK bool crypto_reply_key(const struct identity *self, const struct link_key *host,
                                 const struct link_key *caller, struct secret_key *out);
void crypto_signature(const struct identity *signer, struct bytes message,
                      uint8_t signature[SIGNATURE_BYTES]);
MUST_CHECK bool crypto_signature_holds(const struct public_key *signer, struct bytes message,
                                       const uint8_t signature[SIGNATURE_BYTES]);

/* XChaCha20. `out` may be `input`. */
void crypto_xor(const struct secret_key *key, const struct nonce *nonce, struct bytes input,
                uint8_t *out);
/* The tag of XChaCha20-Poly1305 for an empty message with `input` as associated data. */
void crypto_tag(const struct secret_key *key, const struct nonce *nonce, struct bytes input,
                uint8_t tag[TAG_BYTES]);
MUST_CHECK bool crypto_tag_holds(const struct secret_key *key, const struct nonce *nonce,
                                 struct bytes input, const uint8_t tag[TAG_BYTES]);

/* Appends a random nonce and the XChaCha20-Poly1305 encryption of `plain`. */
void crypto_seal(const struct env *env, const struct secret_key *key, struct bytes associated,
                 struct bytes plain, struct buffer *out);
/* Appends the plain text, or returns false and appends nothing. */
MUST_CHECK bool crypto_unseal(const struct secret_key *key, struct bytes associated,
                              struct bytes sealed, struct buffer *out);

/* XXH3-64: finds accidents, not forgeries. */
uint64_t checksum_of(struct bytes input, uint64_t seed);
