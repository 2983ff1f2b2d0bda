/* Follows a scan through an earlier snapshot, to tell which entries need not be read again. */
#pragma once

#include "src/snapshot/backup.h"
#include "src/snapshot/explorer.h"
#include "src/snapshot/listing.h"

enum likeness {
    LIKENESS_NEW,
    LIKENESS_CHANGED,
    LIKENESS_SAME,
};

/* Set all up to `levels`, and zero the rest. */
struct baseline {
    struct library *library;
    struct draft *draft; /* NULL for a dry run. */
    const struct backup_options *options;
    struct piece tree;
    int64_t reread_from_ms, reread_until_ms;

    struct listing *levels;
    size_t depth;
};

/* Give it every sighting, in order. For LIKENESS_SAME it replaces `node` with the entry's node.
 * What cannot be read of the earlier snapshot is simply new. */
MUST_CHECK enum status baseline_compare(struct baseline *baseline, const struct sighting *sighting,
                                        struct buffer *node, enum likeness *out);
void baseline_free(struct baseline *baseline);
