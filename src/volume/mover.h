/* Stores the checkpoint's blocks and leaves in some stripes again, so that those can go. */
#pragma once

#include "src/volume/revision.h"

/* Somewhere nearer than the partners that may have a volume's blocks. Zeroed means none. */
struct donor_source {
    /* Fills in a whole block, or returns false. The caller checks it against its hash. */
    bool (*read)(void *context, uint32_t block, uint8_t *out);
    void *context;
};

/* `stripes` are in the order of their ids. The revision's map is open, and gets the new places. A
 * block that nobody has stays where it was. Adds to `moved_bytes`. */
MUST_CHECK enum status mover_move(struct revision *revision, const struct stripe *stripes,
                                  size_t count, const struct donor_source *donor,
                                  uint64_t *moved_bytes);
