/* Gathering stripes into bands, and the form in which the home's cache keeps them. */
#include "store/disk/band.h"

#include "base/memory.h"

#include <string.h>

static struct band *band_for(struct bands *bands, uint8_t kind, const struct stripe *stripe)
{
    for (size_t i = 0; i < bands->count; i++)
        if (bands->items[i].kind == kind &&
            memcmp(&bands->items[i].shape, &stripe->shape, sizeof stripe->shape) == 0)
            return &bands->items[i];
    bands->items = memory_grow(bands->items, bands->count, sizeof *bands->items);
    bands->items[bands->count] = (struct band){
        .stripes = swath_around(&(struct block_address){.stripe = stripe->id}),
        .kind = kind,
        .shape = stripe->shape,
    };
    return &bands->items[bands->count++];
}

void bands_add(struct bands *bands, uint8_t kind, const struct stripe *stripe)
{
    struct band *band = band_for(bands, kind, stripe);

    swath_mark(&band->stripes, stripe->id.number, true);
    band->bytes += stripe->bytes;
    band->block_bytes += stripe_block_bytes(stripe);
}

void band_write(struct buffer *out, const struct band *band)
{
    swath_write(out, &band->stripes);
    buffer_u8(out, band->kind);
    shape_write(out, &band->shape);
    buffer_varint(out, band->bytes);
    buffer_varint(out, band->block_bytes);
}

struct band band_read(struct cursor *in)
{
    struct band band = {.stripes = swath_read(in)};

    band.kind = cursor_u8(in);
    band.shape = shape_read(in);
    band.bytes = cursor_varint(in, UINT64_MAX);
    band.block_bytes = cursor_varint(in, UINT64_MAX);
    return band;
}
