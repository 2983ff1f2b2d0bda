/* A file that has space allocated and no length, so that copies of the folder stay small. */
#include "store/shelf/ballast.h"

#include "base/file.h"
#include "base/memory.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define BALLAST_FILE "ballast"
/* A catalog takes much less than this part of what it describes. */
#define BALLAST_DIVISOR 256
#define BALLAST_BYTES_MAX (64 * MIB)
/* A block, a root and what the ledger writes for them. */
#define TIGHT_BYTES (2 * MIB)

static uint64_t disk_free(int dir)
{
    struct statvfs disk;

    return fstatvfs(dir, &disk) == 0 ? (uint64_t)disk.f_bavail * disk.f_frsize : UINT64_MAX;
}

void ballast_load(const struct env *env, int dir, const struct usage *usage)
{
    uint64_t share = usage->stored_bytes / BALLAST_DIVISOR / MIB * MIB;
    uint64_t wanted = MIN(TIGHT_BYTES + share, BALLAST_BYTES_MAX);
    struct stat info;

    if (usage->stored_bytes < TIGHT_BYTES || disk_free(dir) < wanted + 2 * TIGHT_BYTES ||
        (fstatat(dir, BALLAST_FILE, &info, 0) == 0 && (uint64_t)info.st_blocks * 512 >= wanted))
        return;

    int fd = file_create(env, dir, BALLAST_FILE, O_WRONLY | O_NOFOLLOW);

    if (fd >= 0 && fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, (off_t)wanted) != 0)
        unlinkat(dir, BALLAST_FILE, 0);
    file_close(&fd);
}

void ballast_drop_if_tight(int dir)
{
    if (disk_free(dir) < TIGHT_BYTES)
        unlinkat(dir, BALLAST_FILE, 0);
}
