/* Leaves and zones grow with the volume, so that a list of either fits in a catalog entry. */
#include "src/volume/geometry.h"

#include "base/memory.h"
#include "base/units.h"

#define ZONE_BYTES_LEAST (10 * MIB)

enum {
    LEAF_BLOCKS_LEAST = 512
};

static uint32_t parts_of(uint32_t blocks, uint32_t *part_blocks, uint32_t most)
{
    while ((blocks - 1) / *part_blocks >= most)
        *part_blocks *= 2;
    return (blocks - 1) / *part_blocks + 1;
}

enum status geometry_make(uint64_t bytes, uint64_t block_bytes, struct geometry *out)
{
    if (block_bytes < 1 << VOLUME_SHIFT_MIN || block_bytes > 1 << VOLUME_SHIFT_MAX ||
        block_bytes & (block_bytes - 1))
        return fail(ST_USAGE, "the block size must be 4K, 8K, 16K, 32K, 64K, 128K or 256K");
    if (bytes == 0)
        return fail(ST_USAGE, "it is empty; give it its size first, as with `truncate -s 20G`");
    if (bytes > block_bytes * VOLUME_BLOCKS_MAX)
        return fail(ST_USAGE, "with blocks of %s, a volume holds at most %s",
                    units_size(block_bytes).text, units_size(block_bytes * VOLUME_BLOCKS_MAX).text);
    *out = (struct geometry){
        .bytes = bytes,
        .block_shift = (uint8_t)__builtin_ctzll(block_bytes),
        .block_bytes = (uint32_t)block_bytes,
        .blocks = (uint32_t)((bytes - 1) / block_bytes + 1),
        .leaf_blocks = LEAF_BLOCKS_LEAST,
        .zone_blocks = (uint32_t)(ZONE_BYTES_LEAST / block_bytes),
    };
    out->leaves = parts_of(out->blocks, &out->leaf_blocks, LEAVES_MAX);
    out->zones = parts_of(out->blocks, &out->zone_blocks, ZONES_MAX);
    return ST_OK;
}

void geometry_write(struct buffer *out, const struct geometry *geometry)
{
    buffer_varint(out, geometry->bytes);
    buffer_u8(out, geometry->block_shift);
}

struct geometry geometry_read(struct cursor *in)
{
    uint64_t bytes = cursor_varint(in, SIZE_BYTES_MAX);
    uint64_t block_bytes = UINT64_C(1) << cursor_varint(in, VOLUME_SHIFT_MAX);
    struct geometry geometry = {0};

    cursor_require(in, geometry_make(bytes, block_bytes, &geometry) == ST_OK,
                   "a volume's size is impossible");
    return geometry;
}

uint64_t geometry_offset(const struct geometry *geometry, uint32_t block)
{
    return (uint64_t)block << geometry->block_shift;
}

uint64_t geometry_bytes_of(const struct geometry *geometry, uint64_t blocks)
{
    return MIN(blocks << geometry->block_shift, geometry->bytes);
}

struct range geometry_touched(const struct geometry *geometry, uint64_t offset, uint64_t size)
{
    return (struct range){
        (uint32_t)(offset >> geometry->block_shift),
        (uint32_t)((offset + size + geometry->block_bytes - 1) >> geometry->block_shift)};
}

static struct range part(const struct geometry *geometry, uint32_t index, uint32_t part_blocks)
{
    return (struct range){index * part_blocks, MIN((index + 1) * part_blocks, geometry->blocks)};
}

struct range geometry_leaf(const struct geometry *geometry, uint32_t leaf)
{
    return part(geometry, leaf, geometry->leaf_blocks);
}

struct range geometry_zone(const struct geometry *geometry, uint32_t zone)
{
    return part(geometry, zone, geometry->zone_blocks);
}
