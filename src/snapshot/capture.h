/* Turns a live entry into a node, and notices when it changes while being read. */
#pragma once

#include "src/snapshot/cutter.h"
#include "src/snapshot/explorer.h"

/* On return the sighting is still an entry and `out` has its node, or the sighting says why not.
 * With a node, `why` means that the entry is not whole. */

enum capture {
    CAPTURE_DONE,
    CAPTURE_LONG,      /* Nothing was done: the entry needs capture_long(). */
    CAPTURE_POSTPONED, /* Nothing was done, but the disk has been asked for the file. */
};

/* Any thread. Everything but long files; a short file's content is appended to `content`, and its
 * node lacks that chunk's id, since many are quicker to name together. */
enum capture capture_short(const struct env *env, struct beneath *beneath,
                           struct sighting *sighting, bool may_postpone, struct buffer *out,
                           struct buffer *content);
/* A file of any length, or with `image` also a block device, as a file. */
MUST_CHECK enum status capture_long(const struct env *env, struct beneath *beneath,
                                    struct cutter *cutter, bool image, struct sighting *sighting,
                                    struct buffer *out);
