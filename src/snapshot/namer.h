/* A chunk's id: the SHA-256 of the SHA-256s of its slices of 4 KiB. A tree of fixed depth is as
 * hard to collide as its hash, and the slices can be hashed side by side, several times as fast. */
#pragma once

#include "base/multihash.h"

enum {
    SLICE_BYTES = 4096,
    NAMED_BYTES_MAX = 1 << 20,
    NAMER_CHUNKS_MAX = 128,
    NAMER_SLICES_MAX = NAMED_BYTES_MAX / SLICE_BYTES,
};

/* Names many chunks together. Zeroed means ready. One thread at a time. */
struct namer {
    struct multihash *multihash;
    bool has_tried;
    struct unnamed {
        struct bytes chunk;
        struct digest *id;
    } waiting[NAMER_CHUNKS_MAX];
    size_t count, slices;
};

void namer_free(struct namer *namer);
/* `chunk` and `id` are in use until namer_finish(), after which `id` is set. */
void namer_add(struct namer *namer, struct bytes chunk, struct digest *id);
void namer_finish(struct namer *namer);
/* Both, for one chunk. */
struct digest namer_name(struct namer *namer, struct bytes chunk);

/* The same result a slice at a time, for where chunks are few or small. Any thread. */
struct digest chunk_id(struct bytes chunk);
