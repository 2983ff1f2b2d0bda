/* Keeps stripes whole without the source files. It knows stripes, not files. */
#pragma once

#include "store/disk/disk.h"

struct clean_totals {
    uint64_t pages_challenged, challenges_failed;
    uint64_t stripes_repaired, blocks_repaired, bytes_repaired;
    uint64_t blocks_moved;   /* To partners with too small a share. */
    uint64_t blocks_deleted; /* Of stripes that were released, or had too many. */
    bool gave_way;           /* It stopped early for another process. */
};

struct clean_options {
    /* Stop as soon as a backup, restore or prune is running. */
    bool give_way;
    /* May be NULL. */
    void (*progress)(void *context, uint64_t done_bytes, uint64_t total_bytes);
    void *context;
};

/* One pass: survey, refresh roots, sweep, challenge, repair, hand over, trim and rebalance. */
MUST_CHECK enum status cleaner_pass(struct disk *disk, const struct clean_options *options,
                                    struct clean_totals *totals);
/* Calls every partner, and counts the outcome towards its availability. A peer whose rate is
 * unknown gets a probe. */
MUST_CHECK enum status cleaner_ping(struct disk *disk);
