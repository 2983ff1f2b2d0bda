/* Taking, listing and forgetting a volume's snapshots on any machine, even while it is served. */
#pragma once

#include "src/snapshot/observer.h"
#include "src/volume/history.h"

/* On the machine that holds the volume, it first has all that has been written placed. If the
 * snapshot may lack some of that, the observer is told. */
MUST_CHECK enum status past_snapshot(struct disk *disk, const char *name,
                                     const struct strings *tags, const struct observer *observer,
                                     struct snapshot_name *out);
MUST_CHECK enum status past_list(struct disk *disk, const char *name, struct snapshots *out);
MUST_CHECK enum status past_forget(struct disk *disk, const char *name,
                                   const struct forget_options *options, struct forget_result *out);

/* disk_revive(), and then a snapshot of each volume as it was at the revived moment. */
MUST_CHECK enum status past_revive(struct disk *disk);
