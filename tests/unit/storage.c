/* A model of what a file system promises: a sync of a file keeps its bytes, and a sync of a folder
 * keeps the names that are in it at that moment. */
#include "tests/unit/storage.h"

#include "base/file.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define FILE_BYTES_MAX (64 * MIB)

static struct stat stat_of(int dir, const char *name)
{
    struct stat info;

    assert_int_equal(fstatat(dir, name, &info, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW), 0);
    return info;
}

static uint64_t name_mark(int dir, const char *name)
{
    return checksum_of(bytes_of_text(name),
                       stat_of(dir, "").st_ino << 32 ^ stat_of(dir, name).st_ino);
}

static bool has_mark(const struct storage *storage, uint64_t mark)
{
    return storage->names.size &&
           memmem(storage->names.data, storage->names.size, &mark, sizeof mark);
}

bool storage_keeps_name(const struct storage *storage, int dir, const char *name)
{
    return has_mark(storage, name_mark(dir, name));
}

void storage_keep_name(struct storage *storage, int dir, const char *name)
{
    uint64_t mark = name_mark(dir, name);

    if (!has_mark(storage, mark))
        buffer_add(&storage->names, &mark, sizeof mark);
}

static bool keeps_content(const struct storage *storage, int dir, const char *name)
{
    ino_t inode = stat_of(dir, name).st_ino;

    for (size_t i = 0; i < storage->change_count; i++)
        if (storage->changes[i].inode == inode)
            return false;
    return true;
}

static void remember(struct storage *storage, struct unsynced change)
{
    storage->changes = memory_grow(storage->changes, storage->change_count, sizeof change);
    storage->changes[storage->change_count++] = change;
}

static void unsynced_free(struct unsynced *change)
{
    shared_release(change->replaced);
    free(change->from);
    free(change->to);
}

/* With 0, those of every inode. */
static void forget_changes(struct storage *storage, ino_t inode)
{
    size_t count = storage->change_count;

    storage->change_count = 0;
    for (size_t i = 0; i < count; i++)
        if (inode && storage->changes[i].inode != inode)
            storage->changes[storage->change_count++] = storage->changes[i];
        else
            unsynced_free(&storage->changes[i]);
}

static bool fails_now(struct storage *storage)
{
    if (!storage->stopped && ++storage->calls == storage->fatal_call)
        storage->stopped = true;
    if (!storage->stopped && storage->calls != storage->failing_call)
        return false;
    errno = storage->stopped ? EIO : storage->error;
    return true;
}

static ssize_t watched_pwrite(void *context, int fd, const void *data, size_t size, off_t offset)
{
    struct storage *storage = context;
    struct stat info = stat_of(fd, "");
    struct unsynced change = {UNSYNCED_WRITE, info.st_ino, .offset = (size_t)offset,
                              .size = storage->short_writes ? MIN(size, 2 * KIB) : size,
                              .length_before = (size_t)info.st_size};

    if (fails_now(storage))
        return -1;
    if (storage->full && change.offset + change.size > change.length_before) {
        errno = ENOSPC;
        return -1;
    }
    if (change.offset < change.length_before) {
        change.replaced = shared_new(change.size);

        ssize_t count = file_read_at(fd, change.replaced->data, change.size, change.offset);

        /* What cannot be read through this descriptor comes back as zeros. */
        change.replaced->size = (size_t)MAX(count, 0);
    }
    remember(storage, change);
    return pwrite(fd, data, change.size, offset);
}

struct syncing {
    struct storage *storage;
    int dir;
    bool deep;
};

static void keep_names(struct storage *storage, int parent, const char *name, bool deep);

static enum status keep_entry(void *context, const char *name, unsigned char type)
{
    const struct syncing *syncing = context;

    (void)type;
    storage_keep_name(syncing->storage, syncing->dir, name);
    if (syncing->deep && S_ISDIR(stat_of(syncing->dir, name).st_mode))
        keep_names(syncing->storage, syncing->dir, name, true);
    return ST_OK;
}

static void keep_names(struct storage *storage, int parent, const char *name, bool deep)
{
    struct syncing syncing = {storage, -1, deep};

    assert_ok(folder_open(parent, name, &syncing.dir));
    assert_ok(folder_list(syncing.dir, ".", keep_entry, &syncing));
    file_close(&syncing.dir);
}

static int watched_fsync(void *context, int fd)
{
    struct stat info = stat_of(fd, "");

    if (fails_now(context))
        return -1;
    if (S_ISDIR(info.st_mode))
        keep_names(context, fd, ".", false);
    forget_changes(context, info.st_ino);
    return 0;
}

static char *path_of(int dir, const char *name)
{
    char link[32], folder[PATH_MAX] = "";

    if (*name == '/')
        return memory_string(name);
    snprintf(link, sizeof link, "/proc/self/fd/%d", dir);
    assert_true(readlink(link, folder, sizeof folder - 1) > 0);
    return memory_printf("%s/%s", folder, name);
}

/* Describes a change to the name, before it is made. */
static struct unsynced before_naming(int dir, const char *name)
{
    struct unsynced change = {UNSYNCED_REMOVAL, .to = path_of(dir, name)};
    char *folder = memory_substring(change.to, (size_t)(strrchr(change.to, '/') - change.to));
    struct buffer content = {0};
    struct stat info;

    change.inode = stat(folder, &info) == 0 ? info.st_ino : 0;
    if (file_load(dir, name, FILE_BYTES_MAX, &content) == ST_OK)
        change.replaced = shared_copy(buffer_bytes(&content));
    buffer_free(&content);
    free(folder);
    return change;
}

static int after_naming(struct storage *storage, struct unsynced change, int result)
{
    storage->upheavals += result == 0 && change.kind == UNSYNCED_REMOVAL;
    if (result == 0)
        remember(storage, change);
    else
        unsynced_free(&change);
    return result;
}

static int watched_renameat(void *context, int from_dir, const char *from, int to_dir,
                            const char *to)
{
    struct storage *storage = context;

    if (fails_now(storage))
        return -1;

    struct unsynced change = before_naming(to_dir, to);

    change.kind = UNSYNCED_RENAME;
    change.from = path_of(from_dir, from);
    if (after_naming(storage, change, renameat(from_dir, from, to_dir, to)) != 0)
        return -1;
    storage->early_renames += !keeps_content(storage, to_dir, to);
    return 0;
}

static int watched_unlinkat(void *context, int dir, const char *name)
{
    if (fails_now(context))
        return -1;

    struct unsynced change = before_naming(dir, name);

    return after_naming(context, change, unlinkat(dir, name, 0));
}

static int64_t wall_ms(void *storage)
{
    return env_wall_ms(&((struct storage *)storage)->unwatched);
}

static int64_t steady_us(void *storage)
{
    return env_steady_us(&((struct storage *)storage)->unwatched);
}

static void draw(void *storage, void *out, size_t size)
{
    env_random(&((struct storage *)storage)->unwatched, out, size);
}

static void note(void *storage, enum note_level level, const char *text)
{
    env_note(&((struct storage *)storage)->unwatched, level, "%s", text);
}

void storage_init(struct storage *storage, const struct world *world)
{
    storage->unwatched = world->env;
    storage->env = (struct env){
        .context = storage,
        .wall_ms = wall_ms,
        .steady_us = steady_us,
        .random = draw,
        .pwrite = watched_pwrite,
        .fsync = watched_fsync,
        .renameat = watched_renameat,
        .unlinkat = watched_unlinkat,
        .note = note,
        .stop = &storage->stopped,
    };
}

void storage_free(struct storage *storage)
{
    forget_changes(storage, 0);
    free(storage->changes);
    storage->changes = NULL;
    buffer_free(&storage->names);
}

void storage_watch(struct storage *storage, struct world *world)
{
    storage_init(storage, world);
    storage->short_writes = true;
    world->storage = storage;
    world->env = storage->env;
}

void storage_release(struct world *world)
{
    world->env = world->storage->unwatched;
    storage_free(world->storage);
    world->storage = NULL;
}

void storage_settle(struct storage *storage, const char *folder)
{
    storage_free(storage);
    storage->upheavals++;
    keep_names(storage, AT_FDCWD, folder, true);
}

struct search {
    const struct storage *storage;
    struct bytes content;
    int dir;
    bool found;
};

static bool ends_in(int dir, const char *name, struct bytes content)
{
    struct buffer file = {0};

    assert_ok(file_load(dir, name, FILE_BYTES_MAX, &file));

    bool same = file.size >= content.size &&
                bytes_equal(bytes_at(file.data + file.size - content.size, content.size), content);

    buffer_free(&file);
    return same;
}

static enum status search_entry(void *context, const char *name, unsigned char type)
{
    struct search *search = context, below = *search;

    (void)type;
    if (search->found || !storage_keeps_name(search->storage, search->dir, name))
        return ST_OK;
    if (S_ISDIR(stat_of(search->dir, name).st_mode)) {
        assert_ok(folder_open(search->dir, name, &below.dir));
        assert_ok(folder_list(below.dir, ".", search_entry, &below));
        file_close(&below.dir);
        search->found = below.found;
    } else {
        search->found = keeps_content(search->storage, search->dir, name) &&
                        ends_in(search->dir, name, search->content);
    }
    return ST_OK;
}

bool storage_keeps(const struct storage *storage, const char *folder, struct bytes content)
{
    struct search search = {storage, content, -1, false};

    assert_ok(folder_open(AT_FDCWD, folder, &search.dir));
    assert_ok(folder_list(search.dir, ".", search_entry, &search));
    file_close(&search.dir);
    return search.found;
}
