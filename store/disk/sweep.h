/* Deleting blocks that the catalog has given up.
 * References go before data (invariant 2), and only with complete, current knowledge
 * (invariant 7). */
#pragma once

#include "store/disk/disk.h"

struct draft;

struct sweep_totals {
    uint64_t blocks;
    bool deferred;  /* Another process has an older pin, so nothing was deleted. */
    bool overtaken; /* The draft's commit was ST_STALE. */
};

/* Deletes released stripes, and segments of the catalog that have been replaced. Waits up to
 * `wait_ms` for older pins. A partner that is away is swept when it is back. */
MUST_CHECK enum status sweep(struct disk *disk, int64_t wait_ms, struct sweep_totals *totals);
/* Also whatever the catalog does not know: the remains of interrupted runs, and their journals.
 * If there are any, it first releases some thousands of them by a commit of the draft, which must
 * be empty. */
MUST_CHECK enum status sweep_unknown(struct draft *draft, int64_t wait_ms,
                                     struct sweep_totals *totals);

/* What the partners have on hold, and how long until all of it has gone. */
void sweep_held(const struct disk *disk, uint64_t *bytes, int64_t *frees_in_ms);

/* Gives up roots whose catalog is beyond repair, so that sweeps may take what only they knew of. */
MUST_CHECK enum status sweep_abandon_unreadable(struct disk *disk);

/* Drops the catalog's notes of released stripes that no partner holds any more. */
MUST_CHECK enum status sweep_tidy(struct disk *disk, struct draft *draft, uint64_t *dropped);
