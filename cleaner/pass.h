/* What the steps of one cleaner pass share. */
#pragma once

#include "cleaner/cleaner.h"
#include "store/disk/parts.h"

struct pass {
    struct disk *disk;
    struct circle *circle;
    const struct clean_options *options;
    struct clean_totals *totals;
    int64_t looked_ms; /* When it last looked for other processes. */
};

/* ST_INTERRUPTED, with `gave_way` set, if the pass is to end for another process's sake. */
MUST_CHECK enum status pass_give_way(struct pass *pass);
/* Takes the disk's lock, which the caller closes whatever the outcome, and catches up. Fails unless
 * blocks may be deleted now: we are sure of the newest commit, and no other run may use them. */
MUST_CHECK enum status pass_clear_to_delete(struct pass *pass, int *lock);

/* Repairs what it can, the most endangered first. Sets `again` if another round may do more. */
MUST_CHECK enum status pass_repair(struct pass *pass, bool *again);
/* Lets go of partners that are being replaced, once every stripe is whole without them. */
MUST_CHECK enum status pass_hand_over(struct pass *pass);
/* Deletes the blocks of stripes that are complete without them. */
MUST_CHECK enum status pass_trim(struct pass *pass);
/* Moves a bounded number of blocks to partners that have far less than their share. */
MUST_CHECK enum status pass_rebalance(struct pass *pass);
