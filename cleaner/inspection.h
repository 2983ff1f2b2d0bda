/* `kith check` for stripes: asks the partners what they hold, and reads as much of it as asked.
 * What it finds is remembered for the cleaner. */
#pragma once

#include "base/text.h"
#include "proto/inventory.h"
#include "store/disk/disk.h"

struct inspection_options {
    /* Of the stripes, chosen at random: from 0 to 1. Above 0, at least one is read. */
    double read_fraction;
    void (*progress)(void *context, uint64_t done_bytes, uint64_t total_bytes); /* May be NULL. */
    void *context;
};

/* Zeroed means empty. */
struct inspection {
    uint64_t stripes, blocks_read, bytes_read;
    uint64_t blocks_missing, blocks_damaged;
    uint64_t blocks_unread; /* Were to be read, but their partners did not answer. */
    /* Stripes, at position 0. */
    struct inventory weakened; /* Readable, with blocks missing or damaged. */
    struct inventory lost;
    bool catalog_lost;       /* That of a root which is newer than ours. */
    struct strings findings; /* A sentence for each partner at fault. */
    struct buffer absent;    /* The partners that could not be asked, and why. */
    bool is_from_memory;     /* That is all of them. */
};

/* ST_OK says that it has looked, not that all is well. Free `out` in any case. */
MUST_CHECK enum status inspect(struct disk *disk, const struct inspection_options *options,
                               struct inspection *out);
void inspection_free(struct inspection *inspection);
