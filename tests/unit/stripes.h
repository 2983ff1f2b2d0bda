/* Stripes of noise on a world's logical disk, for tests that have no use for files. */
#pragma once

#include "tests/unit/world.h"

#include "cleaner/cleaner.h"
#include "store/disk/draft.h"

/* Each has one extent. Zeroed means empty. */
struct stripes {
    struct written {
        struct extent extent;
        uint64_t checksum;
    } * items;
    size_t count;
};

void stripes_free(struct stripes *stripes);
/* Adds one, unless the disk refuses it. */
MUST_CHECK enum status stripes_add(struct stripes *stripes, struct world *world,
                                   struct draft *draft, enum lane lane, size_t size);
/* Adds and commits `count` of them in a new run. */
void stripes_write(struct stripes *stripes, struct world *world, enum lane lane, size_t count,
                   size_t size);
/* Reads them all back, on a machine that has lost its cache. */
void stripes_verify(const struct stripes *stripes, struct world *world);
/* How many of them the host has a block of. */
size_t stripes_held(const struct stripes *stripes, struct host *host);

void world_set_shape(struct world *world, const char *data, const char *parity);
/* One cleaner pass, in a new run. */
struct clean_totals world_clean(struct world *world);
