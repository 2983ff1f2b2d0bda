/* Turns a live entry into a node, and notices when it changes while being read. */
#pragma once

#include "src/snapshot/cutter.h"
#include "src/snapshot/explorer.h"

/* On return the sighting is still an entry and `node` has its node, or the sighting says why not.
 * With a node, `why` means that the entry is not whole. */

/* Any thread. Everything but long files; a short file's content is appended to `content`.
 * Returns false, having done nothing, if the entry needs capture_long(). */
bool capture_short(const struct env *env, struct beneath *beneath, struct sighting *sighting,
                   struct buffer *node, struct buffer *content);
/* A file of any length, or with `image` also a block device, as a file. */
MUST_CHECK enum status capture_long(const struct env *env, struct beneath *beneath,
                                    struct cutter *cutter, bool image, struct sighting *sighting,
                                    struct buffer *node);
