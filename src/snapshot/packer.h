/* Takes chunks, leaves out those that are stored already, and packs the rest into frames, which are
 * compressed on all cores and appended in order. One thread at a time. */
#pragma once

#include "base/pool.h"
#include "src/snapshot/frame.h"

/* Chunks share a frame only with others of their bin, since a frame is fetched whole. */
enum bin {
    BIN_DATA,
    BIN_COLD, /* Data that only older snapshots use. */
    BIN_TREE,
    BIN_COUNT,
};

struct packer;

/* Borrows all three. */
struct packer *packer_new(struct disk *disk, struct draft *draft, struct pool *pool);
void packer_free(struct packer *packer);

/* `chunk` has 1 to FRAME_CONTENT_MAX bytes, and is copied. */
MUST_CHECK enum status packer_add(struct packer *packer, enum bin bin, const struct digest *id,
                                  struct bytes chunk);
/* The same for file data, without the copy: it may leave another buffer in place of `chunk`. */
MUST_CHECK enum status packer_take(struct packer *packer, const struct digest *id,
                                   struct buffer *chunk);
/* The same as packer_add(), even if it is stored already: this is how a chunk moves. */
MUST_CHECK enum status packer_move(struct packer *packer, enum bin bin, const struct digest *id,
                                   struct bytes chunk);
/* Hands every chunk to the draft. */
MUST_CHECK enum status packer_flush(struct packer *packer);
