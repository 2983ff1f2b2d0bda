/* The stored form of frames, and the catalog's entries for chunks. */
#include "src/snapshot/frame.h"

#include "base/memory.h"

#include <string.h>

enum {
    METHOD_NONE = 1,
    METHOD_ZSTD = 2,
    /* On source code this takes a third less time than level 3, and a fifteenth more space. */
    COMPRESSION_LEVEL = 2,
    HASH_TABLE_BITS = 14,
    SAMPLES_FIRST = 2,
    SAMPLES = 24,
    SAMPLE_BYTES = 1024,
    SAMPLED_BYTES_MIN = 256 << 10,
};

_Static_assert((int)FRAME_CONTENT_MAX <= NAMED_BYTES_MAX, "every chunk can be named");

struct bytes digest_bytes(const struct digest *id)
{
    return bytes_at(id->bytes, DIGEST_BYTES);
}

bool extent_equal(const struct extent *a, const struct extent *b)
{
    return a->offset == b->offset && stripe_id_equal(&a->stripe, &b->stripe);
}

enum status location_put(struct draft *draft, const struct digest *id,
                         const struct location *location)
{
    uint8_t value[9];

    store_be(value, location->frame_size, 3);
    store_be(value + 3, location->offset, 3);
    store_be(value + 6, location->size, 3);
    return draft_put(draft, &(struct entry){.kind = KIND_CHUNK,
                                            .key = digest_bytes(id),
                                            .extent = location->frame,
                                            .value = bytes_at(value, sizeof value)});
}

static uint32_t read_u24(struct cursor *in)
{
    struct bytes field = cursor_take(in, 3);

    return (uint32_t)load_be(field.data, field.size);
}

enum status location_of_entry(const struct entry *entry, struct location *out)
{
    struct cursor in = cursor_over(entry->value);

    out->frame = entry->extent;
    out->frame_size = read_u24(&in);
    out->offset = read_u24(&in);
    out->size = read_u24(&in);
    cursor_require(&in,
                   entry->key.size == DIGEST_BYTES && out->frame.size > 0 &&
                       out->frame.size <= EXTENT_BYTES_MAX && out->size > 0 &&
                       out->frame_size <= FRAME_CONTENT_MAX &&
                       out->offset + out->size <= out->frame_size,
                   "it lies outside its frame");
    return cursor_finish(&in) == ST_OK
               ? ST_OK
               : fail_within(ST_CACHE, "the catalog's record of a chunk is damaged");
}

enum status location_find(struct disk *disk, const struct digest *id, struct location *out)
{
    struct entry entry;
    enum status st = disk_get(disk, KIND_CHUNK, digest_bytes(id), &entry);

    if (st == ST_MISSING)
        return fail(ST_LOST, "part of it is not in the catalog");
    return st == ST_OK ? location_of_entry(&entry, out) : st;
}

/* `room` is only worked in. */
static bool samples_compress(ZSTD_CCtx *zstd, struct bytes content, size_t count, uint8_t *room)
{
    size_t size = count * SAMPLE_BYTES;

    for (size_t i = 0; i < count; i++)
        memcpy(room + i * SAMPLE_BYTES,
               content.data + i * (content.size - SAMPLE_BYTES) / (count - 1), SAMPLE_BYTES);
    return !ZSTD_isError(ZSTD_compress2(zstd, room + size, size, room, size));
}

/* Photos and films are most of many backups, and zstd takes several times longer than this to give
 * up on them. For text, the first few samples settle it. */
static bool is_worth_compressing(ZSTD_CCtx *zstd, struct bytes content, uint8_t *room)
{
    return content.size < SAMPLED_BYTES_MIN ||
           samples_compress(zstd, content, SAMPLES_FIRST, room) ||
           samples_compress(zstd, content, SAMPLES, room);
}

/* zstd stops with an error as soon as its output would not be smaller. */
struct bytes frame_pack_lazily(ZSTD_CCtx *zstd, struct bytes content, struct buffer *stored)
{
    stored->size = 0;

    uint8_t *out = buffer_reserve(stored, 1 + content.size);
    size_t size = is_worth_compressing(zstd, content, out)
                      ? ZSTD_compress2(zstd, out + 1, content.size, content.data, content.size)
                      : 0;
    bool is_compressed = size && !ZSTD_isError(size);

    *out = is_compressed ? METHOD_ZSTD : METHOD_NONE;
    stored->size = 1 + (is_compressed ? size : 0);
    return is_compressed ? bytes_at(NULL, 0) : content;
}

void frame_pack(ZSTD_CCtx *zstd, struct bytes content, struct buffer *stored)
{
    buffer_add_bytes(stored, frame_pack_lazily(zstd, content, stored));
}

enum status frame_unpack(ZSTD_DCtx *zstd, struct bytes stored, uint32_t size, struct buffer *room,
                         struct bytes *content)
{
    struct cursor in = cursor_over(stored);
    uint8_t method = cursor_u8(&in);

    *content = in.rest;
    if (method == METHOD_ZSTD) {
        room->size = 0;

        uint8_t *out = buffer_reserve(room, size);

        *content = bytes_at(out, ZSTD_decompressDCtx(zstd, out, size, in.rest.data, in.rest.size));
    }
    if ((method != METHOD_NONE && method != METHOD_ZSTD) || content->size != size)
        return fail(ST_CORRUPT, "its data cannot be decompressed");
    return ST_OK;
}

struct bytes frame_cut_out(struct bytes content, const struct location *location)
{
    return location->frame_size == content.size
               ? bytes_slice(content, location->offset, location->size)
               : bytes_at(NULL, 0);
}

enum status chunk_check(struct bytes chunk, const struct digest *found_id, const struct digest *id)
{
    if (!chunk.size)
        return fail(ST_CORRUPT, "its data cannot be unpacked from its frame");
    return digest_equal(found_id, id) ? ST_OK
                                      : fail(ST_CORRUPT, "its data does not match its hash");
}

enum status frame_chunk(struct namer *namer, struct bytes content, const struct location *location,
                        const struct digest *id, struct bytes *out)
{
    *out = frame_cut_out(content, location);

    struct digest found_id = namer_name(namer, *out);

    return chunk_check(*out, &found_id, id);
}

ZSTD_CCtx *frame_packer(ZSTD_CCtx **zstd)
{
    if (*zstd)
        return *zstd;
    if (!(*zstd = ZSTD_createCCtx()))
        memory_exhausted();
    ZSTD_CCtx_setParameter(*zstd, ZSTD_c_compressionLevel, COMPRESSION_LEVEL);
    ZSTD_CCtx_setParameter(*zstd, ZSTD_c_hashLog, HASH_TABLE_BITS);
    return *zstd;
}

ZSTD_DCtx *frame_unpacker(ZSTD_DCtx **zstd)
{
    if (!*zstd && !(*zstd = ZSTD_createDCtx()))
        memory_exhausted();
    return *zstd;
}
