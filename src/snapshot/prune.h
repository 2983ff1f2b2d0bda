/* Frees the space that no snapshot needs. It may be killed at any point, and may run beside a
 * backup: each of its commits gives up only what the same commit makes unneeded, and blocks go
 * later still. */
#pragma once

#include "src/snapshot/observer.h"
#include "store/disk/disk.h"

#define PRUNE_MAX_UNUSED_DEFAULT 0.05

struct prune_options {
    double max_unused; /* Repacks until dead bytes are at most this part of the live ones. */
    uint64_t max_repack_bytes; /* For one run. */
    bool abandon_unreadable;   /* First gives up catalogs that are beyond repair. */
    bool dry_run;
};

struct prune_totals {
    uint64_t chunks_removed;
    uint64_t stripes_freed, stripes_repacked, stripes_waiting;
    uint64_t bytes_freed, bytes_repacked; /* Before parity. */
    uint64_t bytes_live, bytes_unused;    /* Afterwards. */
    uint64_t blocks_deleted;
    uint64_t held_bytes; /* At all partners together, parity included. */
    int64_t frees_in_ms;
    bool deferred; /* The blocks go later, since another run may still use them. */
};

/* After a failure, what its earlier commits have freed stays freed. */
MUST_CHECK enum status prune(struct disk *disk, const struct prune_options *options,
                             const struct observer *observer, struct prune_totals *out);
