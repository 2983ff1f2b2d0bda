/* What the map knows of one block, and the leaves in which that is stored. */
#pragma once

#include "store/disk/disk.h"

enum {
    BLOCK_HASH_BYTES = 16
};

/* The first half of the block's SHA-256. For a block of zeros, it is zeros. */
struct block_hash {
    uint8_t bytes[BLOCK_HASH_BYTES];
};

/* Zeroed means a block of zeros, which is not stored. An extent as long as the block holds it as it
 * is, and a shorter one holds a zstd frame. */
struct slot {
    struct extent extent;
    struct block_hash hash;
};

struct block_hash block_hash_of(struct bytes block);
/* One that no block has. */
struct block_hash block_hash_void(void);
bool block_hash_equal(const struct block_hash *a, const struct block_hash *b);
bool block_has_hash(struct bytes block, const struct block_hash *hash);
bool block_hash_is_zero(const struct block_hash *hash);

/* Appends nothing if all the blocks are zeros. */
void leaf_encode(const struct slot *slots, size_t count, struct buffer *out);
MUST_CHECK enum status leaf_decode(struct bytes leaf, uint32_t block_bytes, struct slot *slots,
                                   size_t count);
