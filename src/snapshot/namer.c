/* Gathers chunks until their slices fill a table, and then hashes those together. */
#include "src/snapshot/namer.h"

#include "base/memory.h"

#include <assert.h>

enum {
    /* Fewer slices would leave most of the vector units idle, which is slower than not using them.
     */
    TOGETHER_SLICES_MIN = 8
};

static size_t slices_in(struct bytes chunk)
{
    assert(chunk.size <= NAMED_BYTES_MAX);
    return (chunk.size + SLICE_BYTES - 1) / SLICE_BYTES;
}

static struct bytes slice_of(struct bytes chunk, size_t index)
{
    size_t start = index * SLICE_BYTES;

    return bytes_slice(chunk, start, MIN(chunk.size - start, SLICE_BYTES));
}

static struct digest id_from(const struct digest *hashes, size_t count)
{
    return crypto_sha256(bytes_at(hashes, count * DIGEST_BYTES));
}

struct digest chunk_id(struct bytes chunk)
{
    struct digest hashes[NAMER_SLICES_MAX];

    for (size_t i = 0; i < slices_in(chunk); i++)
        hashes[i] = crypto_sha256(slice_of(chunk, i));
    return id_from(hashes, slices_in(chunk));
}

void namer_free(struct namer *namer)
{
    multihash_free(namer->multihash);
    namer->multihash = NULL;
    namer->has_tried = false;
}

static bool has_multihash(struct namer *namer)
{
    for (enum multihash_kind kind = 0; !namer->has_tried && kind < MULTIHASH_KIND_COUNT; kind++)
        if ((namer->multihash = multihash_new(kind)))
            break;
    namer->has_tried = true;
    return namer->multihash;
}

static void name_together(struct namer *namer)
{
    const struct unnamed *first = namer->waiting, *end = first + namer->count;
    struct digest hashes[NAMER_SLICES_MAX], *hash = hashes;

    for (const struct unnamed *each = first; each < end; each++)
        for (size_t i = 0; i < slices_in(each->chunk); i++)
            multihash_add(namer->multihash, slice_of(each->chunk, i), hash++);
    multihash_finish(namer->multihash);
    hash = hashes;
    for (const struct unnamed *each = first; each < end; hash += slices_in(each++->chunk))
        *each->id = id_from(hash, slices_in(each->chunk));
}

void namer_finish(struct namer *namer)
{
    if (namer->slices >= TOGETHER_SLICES_MIN && has_multihash(namer))
        name_together(namer);
    else
        for (size_t i = 0; i < namer->count; i++)
            *namer->waiting[i].id = chunk_id(namer->waiting[i].chunk);
    namer->count = namer->slices = 0;
}

void namer_add(struct namer *namer, struct bytes chunk, struct digest *id)
{
    if (namer->count == NAMER_CHUNKS_MAX || namer->slices + slices_in(chunk) > NAMER_SLICES_MAX)
        namer_finish(namer);
    namer->waiting[namer->count++] = (struct unnamed){chunk, id};
    namer->slices += slices_in(chunk);
}

struct digest namer_name(struct namer *namer, struct bytes chunk)
{
    struct digest id;

    namer_add(namer, chunk, &id);
    namer_finish(namer);
    return id;
}
