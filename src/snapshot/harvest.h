/* One pass over what is to be backed up, which ends with its tree in the draft. */
#pragma once

#include "src/snapshot/baseline.h"

/* Set all up to `totals`, and zero the rest. */
struct harvest {
    struct disk *disk;
    struct draft *draft; /* NULL for a dry run. */
    struct pool *pool;
    const struct backup_options *options;
    const struct observer *observer;
    struct baseline baseline;
    struct tally expected; /* Or zeros. */

    struct backup_totals totals;
    struct tally *tallies; /* One for each source, for the caller to free. */
    size_t sources_missing;
    struct piece tree;
    bool root_listed;
};

MUST_CHECK enum status harvest_sources(struct harvest *harvest);
/* Fails if the command does, however much it has written. */
MUST_CHECK enum status harvest_stream(struct harvest *harvest);
