/* A power cut. Each change that was not synced is kept or lost by itself. A write may also be torn
 * at a sector, but a rename is whole or absent. */
#include "tests/unit/storage.h"

#include "base/file.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    SECTOR_BYTES = 512
};

struct cut {
    struct storage *storage;
    unsigned percent_lost;
};

static size_t draw_below(const struct cut *cut, size_t bound)
{
    return (size_t)env_random_below(&cut->storage->env, bound);
}

static bool is_lost(const struct cut *cut)
{
    return draw_below(cut, 100) < cut->percent_lost;
}

/* The file's length may reach the disk without its bytes, which then read as zeros. */
static void undo_write(const struct cut *cut, int fd, const struct unsynced *write)
{
    size_t length = (size_t)lseek(fd, 0, SEEK_END), start = write->offset;
    size_t end = MIN(write->offset + write->size, length);
    struct bytes before = shared_bytes(write->replaced);
    uint8_t *old = memory_zeroed(write->size, 1);

    if (before.size)
        memcpy(old, before.data, before.size);
    if (draw_below(cut, 4) == 0) {
        size_t sector = (start + draw_below(cut, write->size)) / SECTOR_BYTES;

        start = MAX(start, sector * SECTOR_BYTES);
    }
    if (start < end)
        assert_ok(file_write_at(&cut->storage->unwatched, fd,
                                bytes_at(old + start - write->offset, end - start), start, "it"));
    if (start < end && end == length && draw_below(cut, 4) != 0)
        assert_int_equal(ftruncate(fd, (off_t)MIN(MAX(start, write->length_before), length)), 0);
    free(old);
}

static void tear(const struct cut *cut, int dir, const char *name, ino_t inode)
{
    int fd = openat(dir, name, O_WRONLY | O_CLOEXEC);

    for (size_t i = cut->storage->change_count; i > 0; i--)
        if (cut->storage->changes[i - 1].inode == inode && is_lost(cut))
            undo_write(cut, fd, &cut->storage->changes[i - 1]);
    file_close(&fd);
}

/* Names that are new may vanish, and the files that stay may be torn. */
// NOLINTNEXTLINE(misc-no-recursion)
static void shake(const struct cut *cut, int parent, const char *folder)
{
    struct strings names = {0};
    struct stat info;
    int dir = -1;

    assert_ok(folder_open(parent, folder, &dir));
    list_sorted(dir, &names);
    for (size_t i = 0; i < names.count; i++) {
        assert_int_equal(fstatat(dir, names.items[i], &info, 0), 0);
        if (!storage_keeps_name(cut->storage, dir, names.items[i]) && is_lost(cut))
            assert_ok(file_remove_tree(dir, names.items[i]));
        else if (S_ISDIR(info.st_mode))
            shake(cut, dir, names.items[i]);
        else
            tear(cut, dir, names.items[i], info.st_ino);
    }
    strings_free(&names);
    file_close(&dir);
}

static bool exists(const char *path)
{
    return access(path, F_OK) == 0;
}

/* Puts `content` at the path if it is not NULL, and keeps the name whatever else happens. */
static void keep_path(const struct cut *cut, const char *path, const struct shared *content)
{
    const char *name = strrchr(path, '/') + 1;
    char *folder = memory_substring(path, (size_t)(name - path));
    int dir = -1;

    if (folder_open(AT_FDCWD, folder, &dir) == ST_OK && content)
        assert_ok(
            file_replace(&cut->storage->unwatched, dir, name, shared_bytes(content), FILE_CACHED));
    if (exists(path))
        storage_keep_name(cut->storage, dir, name);
    file_close(&dir);
    free(folder);
}

/* A change stays if a later one that has stayed depends on it. */
static void decide_naming(const struct cut *cut, const struct unsynced *change)
{
    bool renamed = change->kind == UNSYNCED_RENAME;
    bool undone = is_lost(cut) && exists(change->to) == renamed &&
                  (!renamed || (!exists(change->from) && rename(change->to, change->from) == 0));

    keep_path(cut, change->to, undone ? change->replaced : NULL);
}

void storage_cut_power(struct storage *storage, const char *folder)
{
    static const unsigned percents[] = {5, 50, 100};
    struct cut cut = {storage, 0};

    cut.percent_lost = percents[draw_below(&cut, COUNT_OF(percents))];
    for (size_t i = storage->change_count; i > 0; i--)
        if (storage->changes[i - 1].kind != UNSYNCED_WRITE)
            decide_naming(&cut, &storage->changes[i - 1]);
    shake(&cut, AT_FDCWD, folder);
    storage_settle(storage, folder);
}
