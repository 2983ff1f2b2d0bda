/* Watches a world's writes, syncs and renames. It knows what would survive a power cut, and can
 * fail any one call. One thread at a time. */
#pragma once

#include "tests/unit/world.h"

struct storage {
    unsigned calls;
    unsigned failing_call; /* Counted from 1; 0 for none. */
    int error;             /* Its errno. */
    /* Names that were given to bytes which had not been synced. */
    unsigned early_renames;

    struct buffer durable; /* Marks of the contents and names that have been synced. */
};

/* Until storage_release(), which puts the world's own calls back. */
void storage_watch(struct storage *storage, struct world *world);
void storage_release(struct world *world);
/* Does some file below `folder` end in these bytes, with its content, its name and the names of
 * the folders between all synced? */
bool storage_keeps(const struct storage *storage, const char *folder, struct bytes content);
