/* Compressing blocks one by one, and listing them. */
#include "src/volume/parcel.h"

#include "base/memory.h"
#include "base/units.h"
#include "store/disk/chain.h"

#include <stdlib.h>
#include <zstd.h>

enum {
    NOTE_FORMAT = 1,
    COMPRESSION_LEVEL = 3,
    /* Room for the start of a note and one more line of it. */
    NOTE_SLACK_BYTES = 64,
    /* A block that shrinks by less than this part of it is better off on a page of its own. */
    LEAST_GAIN_DIVISOR = 16,
};

struct parcel {
    uint32_t block_bytes, last_block;
    size_t room;
    ZSTD_CCtx *compressor;
    struct buffer plain, packed, lines;
};

struct parcel *parcel_new(const struct geometry *geometry, const struct shape *shape)
{
    struct parcel parcel = {
        .block_bytes = geometry->block_bytes,
        .room = stripe_bytes_usual(shape),
        .compressor = ZSTD_createCCtx(),
    };

    if (!parcel.compressor)
        memory_exhausted();
    return memory_copy(&parcel, sizeof parcel);
}

void parcel_free(struct parcel *parcel)
{
    if (!parcel)
        return;
    ZSTD_freeCCtx(parcel->compressor);
    buffer_free(&parcel->plain);
    buffer_free(&parcel->packed);
    buffer_free(&parcel->lines);
    free(parcel);
}

bool parcel_is_empty(const struct parcel *parcel)
{
    return !parcel->lines.size;
}

bool parcel_is_full(const struct parcel *parcel)
{
    return parcel->plain.size + parcel->packed.size + parcel->block_bytes > parcel->room ||
           parcel->lines.size + NOTE_SLACK_BYTES > CHAIN_NOTE_BYTES_MAX;
}

/* Returns the size as stored. */
static size_t store(struct parcel *parcel, struct bytes content)
{
    size_t room = ZSTD_compressBound(content.size);
    size_t size = ZSTD_compressCCtx(parcel->compressor, buffer_reserve(&parcel->packed, room), room,
                                    content.data, content.size, COMPRESSION_LEVEL);

    if (ZSTD_isError(size) || size > content.size - content.size / LEAST_GAIN_DIVISOR) {
        buffer_add_bytes(&parcel->plain, content);
        return content.size;
    }
    parcel->packed.size += size;
    return size;
}

void parcel_add(struct parcel *parcel, uint32_t block, struct bytes content,
                const struct block_hash *hash)
{
    size_t size = block_hash_is_zero(hash) ? 0 : store(parcel, content);

    buffer_signed(&parcel->lines, (int64_t)block - parcel->last_block);
    buffer_varint(&parcel->lines, size);
    buffer_add(&parcel->lines, hash, size ? BLOCK_HASH_BYTES : 0);
    parcel->last_block = block;
}

void parcel_seal(struct parcel *parcel, int64_t instant_ms, struct buffer *body,
                 struct buffer *note)
{
    struct buffer spare = *body;

    note->size = 0;
    buffer_u8(note, NOTE_FORMAT);
    buffer_varint(note, (uint64_t)instant_ms);
    buffer_varint(note, parcel->plain.size);
    buffer_add_bytes(note, buffer_bytes(&parcel->lines));
    *body = parcel->plain;
    buffer_add_bytes(body, buffer_bytes(&parcel->packed));
    parcel->plain = spare;
    parcel->plain.size = parcel->packed.size = parcel->lines.size = 0;
    parcel->last_block = 0;
}

enum status parcel_read_note(struct bytes note, const struct geometry *geometry,
                             const struct stripe_id *stripe, slot_visitor *visit, void *context,
                             int64_t *instant_ms)
{
    struct cursor in = cursor_over(note);
    enum status st = ST_OK;

    cursor_version(&in, NOTE_FORMAT);
    *instant_ms = (int64_t)cursor_varint(&in, TIME_MS_MAX);

    uint32_t plain_at = 0, packed_at = (uint32_t)cursor_varint(&in, INT32_MAX);

    for (uint64_t block = 0; st == ST_OK && cursor_more(&in);) {
        struct slot slot = {0};

        block += (uint64_t)cursor_signed(&in);

        uint32_t size = (uint32_t)cursor_varint(&in, geometry->block_bytes);
        uint32_t *at = size == geometry->block_bytes ? &plain_at : &packed_at;

        if (size) {
            slot.extent = (struct extent){*stripe, *at, size};
            cursor_copy(&in, &slot.hash, BLOCK_HASH_BYTES);
        }
        *at += size;
        cursor_require(&in, block < geometry->blocks && *at <= INT32_MAX,
                       "a block lies outside its volume or its stripe");
        if (!in.fault)
            st = visit(context, (uint32_t)block, &slot);
    }
    return st == ST_OK ? cursor_finish(&in) : st;
}

struct unpacker {
    ZSTD_DCtx *decompressor;
    size_t block_bytes;
    uint8_t block[];
};

struct unpacker *unpacker_new(const struct geometry *geometry)
{
    struct unpacker *unpacker = memory_zeroed(1, sizeof *unpacker + geometry->block_bytes);

    unpacker->block_bytes = geometry->block_bytes;
    if (!(unpacker->decompressor = ZSTD_createDCtx()))
        memory_exhausted();
    return unpacker;
}

void unpacker_free(struct unpacker *unpacker)
{
    if (unpacker)
        ZSTD_freeDCtx(unpacker->decompressor);
    free(unpacker);
}

enum status unpacker_open(struct unpacker *unpacker, const struct slot *slot, struct bytes stored,
                          struct bytes *out)
{
    size_t size = unpacker->block_bytes;

    *out = stored.size == size ? stored : bytes_at(unpacker->block, size);
    if (stored.size != size && ZSTD_decompressDCtx(unpacker->decompressor, unpacker->block, size,
                                                   stored.data, stored.size) != size)
        return fail(ST_LOST, "it cannot be decompressed");
    return block_has_hash(*out, &slot->hash) ? ST_OK : fail(ST_LOST, "it does not match its hash");
}
