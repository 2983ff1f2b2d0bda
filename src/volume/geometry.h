/* How a volume is divided: into blocks, into the leaves of its map, and into zones. The last block
 * counts as whole, with zeros past the end of the volume. */
#pragma once

#include "base/cursor.h"

enum {
    VOLUME_SHIFT_MIN = 12,
    VOLUME_SHIFT_DEFAULT = 16,
    VOLUME_SHIFT_MAX = 18,
    VOLUME_BLOCKS_MAX = 1 << 27,
    LEAVES_MAX = 1 << 14,
    ZONES_MAX = 1 << 15,
};

struct geometry {
    uint64_t bytes;
    uint8_t block_shift;
    /* These follow from the two above. */
    uint32_t block_bytes, blocks;
    uint32_t leaf_blocks, leaves;
    uint32_t zone_blocks, zones;
};

/* From `first` up to, but not including, `end`. */
struct range {
    uint32_t first, end;
};

/* ST_USAGE if there can be no such volume. */
MUST_CHECK enum status geometry_make(uint64_t bytes, uint64_t block_bytes, struct geometry *out);
void geometry_write(struct buffer *out, const struct geometry *geometry);
struct geometry geometry_read(struct cursor *in);

uint64_t geometry_offset(const struct geometry *geometry, uint32_t block);
/* The size of that many blocks, but no more than the volume's. */
uint64_t geometry_bytes_of(const struct geometry *geometry, uint64_t blocks);
/* The blocks that these bytes touch. */
struct range geometry_touched(const struct geometry *geometry, uint64_t offset, uint64_t size);
struct range geometry_leaf(const struct geometry *geometry, uint32_t leaf);
struct range geometry_zone(const struct geometry *geometry, uint32_t zone);

static inline struct range range_of(uint32_t block)
{
    return (struct range){block, block + 1};
}
