/* Deleting blocks that the catalog has given up, and bringing back those on hold.
 * References go before data (invariant 2), and only with complete, current knowledge
 * (invariant 7). */
#pragma once

#include "store/disk/disk.h"

struct sweep_totals {
    uint64_t blocks;
    bool deferred; /* Another process has an older pin, so nothing was deleted. */
};

enum sweep_reach {
    /* Released stripes, and segments of the catalog that have been replaced. */
    SWEEP_RELEASED,
    /* Also whatever the catalog does not know: the remains of interrupted runs, and
     * their journals. */
    SWEEP_UNKNOWN,
};

/* Waits up to `wait_ms` for older pins. A partner that is away is swept when it is back. */
MUST_CHECK enum status sweep(struct disk *disk, enum sweep_reach reach, int64_t wait_ms,
                             struct sweep_totals *totals);

/* What the partners have on hold, and how long until all of it has gone. */
void sweep_held(const struct disk *disk, uint64_t *bytes, int64_t *frees_in_ms);

/* Gives up roots whose catalog is beyond repair, so that sweeps may take what only they knew of. */
MUST_CHECK enum status sweep_abandon_unreadable(struct disk *disk);

struct draft;

/* Drops the catalog's notes of released stripes that no partner holds any more. */
MUST_CHECK enum status sweep_tidy(struct disk *disk, struct draft *draft, uint64_t *dropped);

/* Makes a home that was recovered as of some moment writable: takes its blocks off hold, and
 * commits its catalog together with whatever has been committed since. */
MUST_CHECK enum status disk_revive(struct disk *disk);
