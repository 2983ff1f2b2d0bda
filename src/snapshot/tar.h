/* Writes a folder of a snapshot as a tar archive, in the pax format of POSIX.1-2001. */
#pragma once

#include "src/snapshot/observer.h"
#include "src/snapshot/walk.h"

/* Takes all steps of the walk. A member's name is what follows the first `strip` bytes of its path,
 * without a slash in front. What has to be left out is the observer's problem. After a failure the
 * archive has no proper end, so that whoever reads it notices too. */
MUST_CHECK enum status tar_write(struct walk *walk, size_t strip, const struct observer *observer,
                                 int fd);
