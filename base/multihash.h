/* SHA-256 of many short inputs at once, side by side in the processor's vector units. One input
 * alone cannot fill those, since each of its rounds waits for the last. One thread at a time. */
#pragma once

#include "base/crypto.h"

enum {
    MULTIHASH_INPUT_BYTES_MAX = 32 << 10
};

/* In order of preference. On an AMD Zen 5, the first is twice as fast as the second. */
enum multihash_kind {
    MULTIHASH_AVX512,
    MULTIHASH_SHA_EXTENSIONS,
    MULTIHASH_AVX2,
    MULTIHASH_KIND_COUNT,
};

struct multihash;

/* Takes about a millisecond. NULL if this build or this processor lacks that kind, or if its
 * results differ from libcrypto's. */
struct multihash *multihash_new(enum multihash_kind kind);
void multihash_free(struct multihash *multihash);

/* `input` is not empty. It and `out` are in use until multihash_finish(). */
void multihash_add(struct multihash *multihash, struct bytes input, struct digest *out);
void multihash_finish(struct multihash *multihash);
