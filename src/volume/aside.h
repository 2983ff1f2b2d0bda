/* Blocks that a failback is about to overwrite, and that exist nowhere else. They go into a sparse
 * file at their own offsets, and a text file beside it lists those. */
#pragma once

#include "src/volume/bitset.h"
#include "src/volume/replica.h"

/* Zeroed, with its replica, means that nothing has been saved. */
struct aside {
    const struct replica *replica;
    struct image file;
    struct bitset saved;
};

/* A block that has been saved stays as it was then. */
MUST_CHECK enum status aside_save(struct aside *aside, uint32_t block, const uint8_t *content);
MUST_CHECK enum status aside_sync(const struct aside *aside);
void aside_close(struct aside *aside);
