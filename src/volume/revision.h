/* One change to a volume's entries in the catalog, which fails with ST_STALE if anyone else has
 * changed them in the meantime. One thread at a time. */
#pragma once

#include "src/volume/map.h"
#include "src/volume/station.h"

/* Zeroed means none. It must stay where it is while it is open. */
struct revision {
    struct disk *disk;
    struct tenant id;
    struct draft *draft;
    struct volume volume; /* As it was found. The caller may change it. */
    struct map *map;      /* The caller's to open, and closed with the rest. */
    uint64_t fingerprint;
};

typedef enum status revision_step(struct revision *revision, void *context);

/* Catches up, loads the volume and runs `step`. Starts again a few times while that is ST_STALE.
 * Ends without a pin. */
MUST_CHECK enum status revision_run(struct disk *disk, const struct tenant *id, revision_step *step,
                                    void *context);
/* The same, taking turns with this home's other processes and threads. */
MUST_CHECK enum status revision_run_at(struct disk *disk, const struct station *station,
                                       revision_step *step, void *context);
/* Makes the map, if it is open, the volume's checkpoint. */
MUST_CHECK enum status revision_store_map(struct revision *revision);
/* Commits the draft, with the volume as a new record. */
MUST_CHECK enum status revision_commit(struct revision *revision);

/* Commits the first record of a volume. ST_USAGE if its name is taken. */
MUST_CHECK enum status revision_create(struct disk *disk, const struct volume *volume);
