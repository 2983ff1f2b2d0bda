/* A file for each stripe of the metadata lane, with its bytes at their own offsets. */
#include "src/snapshot/tree_cache.h"

#include "base/file.h"
#include "base/memory.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define TREES_FOLDER HOME_CACHE "/trees"

static int open_copy(struct disk *disk, const struct stripe_id *stripe, int flags)
{
    char digits[2 * STRIPE_ID_BYTES + 1], path[sizeof TREES_FOLDER + sizeof digits];
    uint8_t packed[STRIPE_ID_BYTES];

    stripe_id_pack(stripe, packed);
    snprintf(path, sizeof path, TREES_FOLDER "/%s",
             bytes_to_hex(bytes_at(packed, sizeof packed), digits));
    return flags & O_CREAT ? file_create(disk_env(disk), disk_home(disk)->dir, path, flags)
                           : openat(disk_home(disk)->dir, path, flags | O_CLOEXEC);
}

void tree_cache_read(struct disk *disk, const struct extent *extent, struct buffer *out)
{
    int fd = open_copy(disk, &extent->stripe, O_RDONLY);

    out->size = 0;
    if (fd >= 0) {
        ssize_t count =
            file_read_at(fd, buffer_reserve(out, extent->size), extent->size, extent->offset);

        out->size = (size_t)MAX(count, 0);
    }
    file_close(&fd);
}

void tree_cache_write(struct disk *disk, const struct extent *extent, struct bytes bytes)
{
    int dir = -1;
    enum status st = folder_make(disk_env(disk), disk_home(disk)->dir, TREES_FOLDER, 0700, &dir);
    int fd = st == ST_OK ? open_copy(disk, &extent->stripe, O_WRONLY | O_CREAT) : -1;

    if (fd < 0 || file_write_at(disk_env(disk), fd, bytes, extent->offset, "a cache") != ST_OK)
        env_note(disk_env(disk), NOTE_DETAIL, "cannot write to the cache of folders");
    file_close(&dir);
    file_close(&fd);
}

struct tidying {
    struct disk *disk;
    int dir;
};

static enum status tidy_one(void *context, const char *name, unsigned char type)
{
    struct tidying *tidying = context;
    uint8_t packed[STRIPE_ID_BYTES];
    struct entry entry;

    (void)type;
    if (bytes_from_hex(name, packed, sizeof packed) &&
        disk_get(tidying->disk, KIND_STRIPE, bytes_at(packed, sizeof packed), &entry) == ST_MISSING)
        unlinkat(tidying->dir, name, 0);
    return ST_OK;
}

void tree_cache_tidy(struct disk *disk)
{
    struct tidying tidying = {disk, -1};

    if (folder_open(disk_home(disk)->dir, TREES_FOLDER, &tidying.dir) == ST_OK &&
        folder_list(tidying.dir, ".", tidy_one, &tidying) != ST_OK)
        env_note(disk_env(disk), NOTE_DETAIL, "%s", status_text());
    file_close(&tidying.dir);
}
