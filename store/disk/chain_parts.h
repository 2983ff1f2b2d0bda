/* What the code that writes a chain shares with the code that follows it. */
#pragma once

#include "store/disk/chain.h"
#include "store/disk/seat.h"

enum {
    /* After the note: how many stripes had their quorum when this was sent, the note's size, and
     * the format. */
    CHAIN_FOOTER_BYTES = 9,
    CHAIN_FORMAT = 1,
};

/* The stash has the stripe's size and its end, note and footer, under an extent of no bytes. */
void chain_stash_end(const struct disk *disk, const struct chain_name *name,
                     const struct stripe *stripe, struct bytes end);
