/* Shows the snapshots as a read-only file system: ids/ID/ and latest/ hold full paths. */
#pragma once

#include "store/disk/disk.h"

/* Calls `ready` once it is mounted, and returns when it is unmounted or interrupted. */
MUST_CHECK enum status mount_snapshots(struct disk *disk, const char *point,
                                       void (*ready)(void *context), void *context);
