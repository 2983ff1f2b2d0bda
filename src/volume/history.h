/* A volume's snapshots. Each is a checkpoint that is kept, and shares with the others all that has
 * not changed. They are listed in the form of ordinary snapshots, with no paths, so that the same
 * names and policies apply. One thread at a time. */
#pragma once

#include "src/snapshot/forget.h"
#include "src/volume/revision.h"

struct snapshot_name {
    char id[2 * DIGEST_BYTES + 1];
};

/* Adds the revision's checkpoint to its draft. */
MUST_CHECK enum status history_add(struct revision *revision, const struct strings *tags,
                                   struct snapshot_name *out);

/* The caller frees both, whatever the outcome. */
MUST_CHECK enum status history_decode(const struct entry *entry, const struct geometry *geometry,
                                      struct snapshot *snapshot, struct instant *instant);
/* Oldest first. */
MUST_CHECK enum status history_list(struct disk *disk, const struct volume *volume,
                                    struct snapshots *out);
/* `snapshot` is from that list. The caller frees the leaves. */
MUST_CHECK enum status history_instant(struct disk *disk, const struct volume *volume,
                                       const struct snapshot *snapshot, struct instant *out);
/* `name` is as for snapshots_find(). */
MUST_CHECK enum status history_find(struct disk *disk, const struct volume *volume,
                                    const char *name, struct instant *out);

/* As forget(). Compaction then frees their space. */
MUST_CHECK enum status history_forget(struct disk *disk, const struct volume *volume,
                                      const struct forget_options *options,
                                      struct forget_result *out);
/* Removes them all from the revision's draft. */
MUST_CHECK enum status history_erase(struct revision *revision);
