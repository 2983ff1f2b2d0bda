/* Writing a volume, or a snapshot of it, to a file or a device. */
#pragma once

#include "src/snapshot/observer.h"
#include "store/disk/disk.h"

struct volume_restore_options {
    const char *target;
    const char *snapshot; /* NULL for the newest instant that the partners have. */
    bool skips_log;
};

struct volume_restore_result {
    int64_t time_ms; /* Of the last write that it includes. */
    uint64_t bytes, blocks_written, bytes_fetched;
};

/* A new file is sparse; in a target that exists, only the blocks that differ are fetched. What is
 * beyond repair is named to the observer, and the rest is restored. */
MUST_CHECK enum status volume_restore(struct disk *disk, const char *name,
                                      const struct volume_restore_options *options,
                                      const struct observer *observer,
                                      struct volume_restore_result *out);
