/* Bands: the catalog's stripes as bitmaps. Two terabytes are a million stripes, and nearly all of
 * them are as they should be. With bands, those are dealt with 512 at a time. */
#pragma once

#include "proto/inventory.h"
#include "store/disk/entry.h"

/* The stripes in one swath that have the same kind of entry and the same shape. */
struct band {
    struct swath stripes; /* At position 0. */
    uint8_t kind;
    struct shape shape;
    uint64_t bytes;       /* Of all its stripes. */
    uint64_t block_bytes; /* Of one block of each. */
};

typedef enum status band_visitor(void *context, const struct band *band);
typedef enum status stripe_visitor(void *context, const struct stripe *stripe);

/* Zeroed means empty. */
struct bands {
    struct band *items;
    size_t count;
};

/* All the stripes that are added lie in one swath. */
void bands_add(struct bands *bands, uint8_t kind, const struct stripe *stripe);

void band_write(struct buffer *out, const struct band *band);
struct band band_read(struct cursor *in);
