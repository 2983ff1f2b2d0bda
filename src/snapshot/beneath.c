/* Resolving long paths in as few calls as the kernel allows. */
#include "src/snapshot/beneath.h"

#include "base/file.h"
#include "base/memory.h"

#include <errno.h>
#include <limits.h>
#include <linux/openat2.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FOLDER_FLAGS (O_PATH | O_DIRECTORY | O_CLOEXEC)

/* Opens as much of `path` as one call can, and says how much that was. */
static int open_some(int dir, struct bytes path, bool follow, size_t *taken)
{
    struct open_how how = {.flags = FOLDER_FLAGS, .resolve = RESOLVE_NO_SYMLINKS};
    const uint8_t *slash = path.size < PATH_MAX ? NULL : memrchr(path.data, '/', PATH_MAX);
    char part[PATH_MAX];

    *taken = slash ? (size_t)(slash - path.data) : MIN(path.size, PATH_MAX - 1);
    memcpy(part, path.data, *taken);
    part[*taken] = '\0';
    if (follow)
        return openat(dir, part, FOLDER_FLAGS);

    int fd = (int)syscall(SYS_openat2, dir, part, &how, sizeof how);

    if (fd >= 0 || (errno != ENOSYS && errno != EPERM))
        return fd;
    *taken = strcspn(part, "/"); /* An old kernel, or a sandbox: one component at a time. */
    part[*taken] = '\0';
    return openat(dir, part, FOLDER_FLAGS | O_NOFOLLOW);
}

/* An absolute path may only be followed. */
static int open_all(int dir, struct bytes path, bool follow)
{
    int fd = -1;

    for (size_t at = 0, taken; at < path.size; at += taken) {
        taken = 1;
        if (path.data[at] == '/' && (at || !follow))
            continue;

        int next =
            open_some(fd < 0 ? dir : fd, bytes_slice(path, at, path.size - at), follow, &taken);

        file_close(&fd);
        if ((fd = next) < 0)
            return -1;
    }
    return fd >= 0 ? fd : openat(dir, ".", FOLDER_FLAGS);
}

static void drop_folder(struct beneath *beneath)
{
    if (beneath->has_folder)
        file_close(&beneath->folder);
    beneath->has_folder = false;
}

static void drop_base(struct beneath *beneath)
{
    drop_folder(beneath);
    if (beneath->has_base)
        file_close(&beneath->base);
    beneath->has_base = false;
}

int beneath_open(struct beneath *beneath, struct bytes path, size_t trusted)
{
    struct bytes base = bytes_slice(path, 0, trusted), held = buffer_bytes(&beneath->path);

    if (!beneath->has_base || !bytes_equal(base, buffer_bytes(&beneath->base_path))) {
        drop_base(beneath);
        if ((beneath->base = open_all(AT_FDCWD, base, true)) < 0)
            return -1;
        beneath->has_base = true;
        buffer_set(&beneath->base_path, base);
    }
    if (beneath->has_folder && bytes_equal(path, held))
        return beneath->folder;

    bool deeper = beneath->has_folder && path.size > held.size && path.data[held.size] == '/' &&
                  memcmp(path.data, held.data, held.size) == 0;
    size_t done = deeper ? held.size : trusted;
    int fd = open_all(deeper ? beneath->folder : beneath->base,
                      bytes_slice(path, done, path.size - done), false);

    drop_folder(beneath);
    beneath->folder = fd;
    beneath->has_folder = fd >= 0;
    buffer_set(&beneath->path, path);
    return fd;
}

void beneath_free(struct beneath *beneath)
{
    drop_base(beneath);
    buffer_free(&beneath->base_path);
    buffer_free(&beneath->path);
}
