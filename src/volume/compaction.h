/* Keeping a volume's space bounded: gives up the stripes that nothing needs, and empties those that
 * are mostly dead, of a shape that no longer suits, or lost. One thread at a time. */
#pragma once

#include "src/volume/mover.h"
#include "src/volume/station.h"

struct compaction_totals {
    uint64_t live_bytes, stored_bytes; /* At the end, before parity. Snapshots count as stored. */
    uint64_t moved_bytes, freed_bytes;
};

/* Only on the machine that holds the volume. Moves about `most_bytes` at most. */
MUST_CHECK enum status compact(struct disk *disk, struct station *station,
                               const struct donor_source *donor, uint64_t most_bytes,
                               struct compaction_totals *out);
/* Gives up the volume, its snapshots and all its stripes, and shuts out its writer. */
MUST_CHECK enum status compact_away(struct disk *disk, const struct tenant *id);
