/* Shows the snapshots as a read-only file system: ids/ID/ and latest/ hold full paths. */
#pragma once

#include "store/disk/disk.h"

/* By which a backup knows a mount of snapshots. */
#define MOUNT_ROOT_INODE 1

/* Calls `ready` once it is mounted, and returns when it is unmounted or interrupted. */
MUST_CHECK enum status mount_snapshots(struct disk *disk, const char *point,
                                       void (*ready)(void *context), void *context);
