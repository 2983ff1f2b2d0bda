/* Local copies of the stripes that hold folders' entries. They are only hints: every chunk taken
 * from one is checked against its id, so a failure to read or write them is never an error. */
#pragma once

#include "store/disk/disk.h"

/* Replaces `out` with what the cache has there, which may be too little or wrong. */
void tree_cache_read(struct disk *disk, const struct extent *extent, struct buffer *out);
void tree_cache_write(struct disk *disk, const struct extent *extent, struct bytes bytes);
/* Drops the copies of stripes that the catalog no longer lists. */
void tree_cache_tidy(struct disk *disk);
