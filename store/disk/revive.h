/* The way back from a look at the past. */
#pragma once

#include "store/disk/disk.h"

/* Makes a home that was recovered as of some moment writable: takes its blocks off hold, and
 * commits its catalog together with whatever has been committed since. After a failure the home
 * still shows the past, and this can be repeated. After a success the disk has yet to catch up. */
MUST_CHECK enum status disk_revive(struct disk *disk);
