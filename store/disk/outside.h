/* How this machine looks to the peers that answered the last catch-up. */
#pragma once

#include "store/disk/disk.h"

struct dial_back_results {
    char by[NAME_BYTES_MAX + 1];
    char why_not[ROUTES_MAX][256]; /* For each route; empty if it works. */
};

/* Asks one of them to dial each of our routes. ST_MISSING if none will. */
MUST_CHECK enum status outside_dial_back(struct disk *disk, const struct strings *routes,
                                         struct dial_back_results *out);
/* Returns how many there are, and how far our clock is ahead of the median of theirs. */
size_t outside_clock(const struct disk *disk, int64_t *ahead_ms);
