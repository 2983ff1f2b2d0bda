/* Takes the place of mount.c in a build without FUSE. */
#include "src/snapshot/mount.h"

enum status mount_snapshots(struct disk *disk, const char *point, void (*ready)(void *context),
                            void *context)
{
    (void)disk;
    (void)ready;
    (void)context;
    return fail(ST_USAGE,
                "cannot mount on %s: this Kith was built with --disable-fuse; `kith ls`, "
                "`kith dump` and `kith restore` work without it",
                point);
}
