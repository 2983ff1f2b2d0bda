/* The way back from a look at the past. */
#pragma once

#include "store/disk/disk.h"

/* Makes a home that was recovered as of some moment writable: takes its blocks off hold, and
 * commits its catalog together with whatever has been committed since. If the home is still of the
 * past after a failure, it shows what it did, and this can be repeated. */
MUST_CHECK enum status disk_revive(struct disk *disk);
