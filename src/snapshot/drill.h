/* Proves that a snapshot comes back: restores a random sample of it from the partners, as a machine
 * with only the kit would, and checks it against its hashes. Nothing is written but a
 * scratch home. */
#pragma once

#include "src/snapshot/snapshot.h"

/* `sampled` gets the files and bytes that were checked. With `from_kit` false, the catalog is not
 * fetched again, which spares a large one; all else still comes from the partners. */
MUST_CHECK enum status drill(struct disk *disk, const char *snapshot_id, bool from_kit,
                             struct tally *sampled);
