/* A frame is one extent of the logical disk: a large chunk, or many small ones compressed together.
 * The catalog maps each chunk's id to its place in a frame. */
#pragma once

#include "src/snapshot/namer.h"
#include "store/disk/draft.h"

#include <zstd.h>

enum {
    KIND_CHUNK = KIND_USER,
    FRAME_CONTENT_MAX = EXTENT_BYTES_MAX - 1,
};

struct location {
    struct extent frame;
    uint32_t frame_size; /* Of its content. */
    uint32_t offset, size;
};

struct bytes digest_bytes(const struct digest *id);
bool extent_equal(const struct extent *a, const struct extent *b);

MUST_CHECK enum status location_put(struct draft *draft, const struct digest *id,
                                    const struct location *location);
MUST_CHECK enum status location_of_entry(const struct entry *entry, struct location *out);
/* ST_LOST if the catalog has no such chunk. */
MUST_CHECK enum status location_find(struct disk *disk, const struct digest *id,
                                     struct location *out);

/* Replaces `stored` with the frame's stored form. */
void frame_pack(ZSTD_CCtx *zstd, struct bytes content, struct buffer *stored);
/* The same without copying content that does not compress: returns what has to follow `stored`. */
struct bytes frame_pack_lazily(ZSTD_CCtx *zstd, struct bytes content, struct buffer *stored);
/* Yields the content, which borrows from `stored` or `room`. ST_CORRUPT unless it has
 * `size` bytes. */
MUST_CHECK enum status frame_unpack(ZSTD_DCtx *zstd, struct bytes stored, uint32_t size,
                                    struct buffer *room, struct bytes *content);
/* The chunk within its frame's content, not yet checked. Empty if that has the wrong size. */
struct bytes frame_cut_out(struct bytes content, const struct location *location);
/* ST_CORRUPT unless what was cut out is the chunk that was wanted (invariant 4). */
MUST_CHECK enum status chunk_check(struct bytes chunk, const struct digest *found_id,
                                   const struct digest *id);
/* Cuts out, names and checks one chunk. */
MUST_CHECK enum status frame_chunk(struct namer *namer, struct bytes content,
                                   const struct location *location, const struct digest *id,
                                   struct bytes *out);

/* Made on first use. */
ZSTD_CCtx *frame_packer(ZSTD_CCtx **zstd);
ZSTD_DCtx *frame_unpacker(ZSTD_DCtx **zstd);
