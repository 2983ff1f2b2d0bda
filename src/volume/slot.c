/* Hashing blocks, and encoding and decoding leaves. */
#include "src/volume/slot.h"

#include "base/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    LEAF_FORMAT = 1
};

struct block_hash block_hash_of(struct bytes block)
{
    struct block_hash hash = {{0}};

    if (!bytes_are_zero(block))
        memcpy(hash.bytes, crypto_sha256(block).bytes, BLOCK_HASH_BYTES);
    return hash;
}

struct block_hash block_hash_void(void)
{
    struct block_hash hash;

    memset(&hash, UINT8_MAX, sizeof hash);
    return hash;
}

bool block_hash_equal(const struct block_hash *a, const struct block_hash *b)
{
    return memcmp(a, b, BLOCK_HASH_BYTES) == 0;
}

bool block_has_hash(struct bytes block, const struct block_hash *hash)
{
    struct block_hash found = block_hash_of(block);

    return block_hash_equal(&found, hash);
}

bool block_hash_is_zero(const struct block_hash *hash)
{
    return bytes_are_zero(bytes_at(hash, BLOCK_HASH_BYTES));
}

/* A version is written out where it first appears, and is known by its place from then on. */
struct versions {
    struct version *items;
    size_t count;
};

static struct version *add_version(struct versions *known)
{
    known->items = memory_grow(known->items, known->count, sizeof *known->items);
    return &known->items[known->count++];
}

static void write_version(struct buffer *out, struct versions *known, const struct version *version)
{
    size_t place = 0;

    while (place < known->count && !version_equal(&known->items[place], version))
        place++;
    buffer_varint(out, place);
    if (place == known->count) {
        *add_version(known) = *version;
        buffer_add(out, version, VERSION_BYTES);
    }
}

static struct version read_version(struct cursor *in, struct versions *known)
{
    size_t place = cursor_varint(in, known->count);

    if (!known->count || place == known->count)
        cursor_copy(in, add_version(known), VERSION_BYTES);
    return known->items[place];
}

void leaf_encode(const struct slot *slots, size_t count, struct buffer *out)
{
    struct versions known = {0};
    size_t start = out->size;

    buffer_u8(out, LEAF_FORMAT);
    for (const struct slot *slot = slots; slot < slots + count; slot++) {
        buffer_varint(out, slot->extent.size);
        if (!slot->extent.size)
            continue;
        write_version(out, &known, &slot->extent.stripe.version);
        buffer_varint(out, slot->extent.stripe.number);
        buffer_varint(out, slot->extent.offset);
        buffer_add(out, &slot->hash, BLOCK_HASH_BYTES);
    }
    if (!known.count)
        out->size = start;
    free(known.items);
}

enum status leaf_decode(struct bytes leaf, uint32_t block_bytes, struct slot *slots, size_t count)
{
    struct cursor in = cursor_over(leaf);
    struct versions known = {0};

    memset(slots, 0, count * sizeof *slots);
    if (!leaf.size)
        return ST_OK;
    cursor_version(&in, LEAF_FORMAT);
    for (struct slot *slot = slots; slot < slots + count; slot++) {
        slot->extent.size = (uint32_t)cursor_varint(&in, block_bytes);
        if (!slot->extent.size)
            continue;
        slot->extent.stripe.version = read_version(&in, &known);
        slot->extent.stripe.number = (uint32_t)cursor_varint(&in, UINT32_MAX);
        slot->extent.offset = (uint32_t)cursor_varint(&in, INT32_MAX);
        cursor_copy(&in, &slot->hash, BLOCK_HASH_BYTES);
    }
    free(known.items);
    return cursor_finish(&in);
}
