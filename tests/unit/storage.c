/* A model of what a file system promises: a sync of a file keeps its bytes, and a sync of a folder
 * keeps the names that are in it at that moment. */
#include "tests/unit/storage.h"

#include "base/file.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static struct stat stat_of(int dir, const char *name)
{
    struct stat info;

    assert_int_equal(fstatat(dir, name, &info, AT_EMPTY_PATH), 0);
    return info;
}

static uint64_t content_mark(int dir, const char *name)
{
    return stat_of(dir, name).st_ino;
}

static uint64_t name_mark(int dir, const char *name)
{
    return checksum_of(bytes_of_text(name), content_mark(dir, "") << 32 ^ content_mark(dir, name));
}

static uint8_t *find_mark(const struct storage *storage, uint64_t mark)
{
    for (size_t at = 0; at < storage->durable.size; at += sizeof mark)
        if (load_be(storage->durable.data + at, sizeof mark) == mark)
            return storage->durable.data + at;
    return NULL;
}

static void add_mark(struct storage *storage, uint64_t mark)
{
    if (!find_mark(storage, mark))
        buffer_u64(&storage->durable, mark);
}

static bool fails_now(struct storage *storage)
{
    if (++storage->calls != storage->failing_call)
        return false;
    errno = storage->error;
    return true;
}

/* Every write is a short one, as POSIX allows. */
static ssize_t watched_pwrite(void *world, int fd, const void *data, size_t size, off_t offset)
{
    struct storage *storage = ((struct world *)world)->storage;
    uint8_t *mark = find_mark(storage, content_mark(fd, ""));

    if (mark)
        store_be(mark, 0, sizeof(uint64_t));
    return fails_now(storage) ? -1 : pwrite(fd, data, MIN(size, 2 * KIB), offset);
}

struct syncing {
    struct storage *storage;
    int dir;
};

static enum status keep_name(void *context, const char *name, unsigned char type)
{
    const struct syncing *syncing = context;

    (void)type;
    add_mark(syncing->storage, name_mark(syncing->dir, name));
    return ST_OK;
}

static int watched_fsync(void *world, int fd)
{
    struct storage *storage = ((struct world *)world)->storage;

    if (fails_now(storage))
        return -1;
    if (S_ISDIR(stat_of(fd, "").st_mode))
        assert_ok(folder_list(fd, ".", keep_name, &(struct syncing){storage, fd}));
    else
        add_mark(storage, content_mark(fd, ""));
    return 0;
}

static int watched_renameat(void *world, int from_dir, const char *from, int to_dir, const char *to)
{
    struct storage *storage = ((struct world *)world)->storage;

    if (fails_now(storage) || renameat(from_dir, from, to_dir, to) != 0)
        return -1;
    storage->early_renames += !find_mark(storage, content_mark(to_dir, to));
    return 0;
}

void storage_watch(struct storage *storage, struct world *world)
{
    world->storage = storage;
    world->env.pwrite = watched_pwrite;
    world->env.fsync = watched_fsync;
    world->env.renameat = watched_renameat;
}

void storage_release(struct world *world)
{
    struct env real = env_system();

    buffer_free(&world->storage->durable);
    world->storage = NULL;
    world->env.pwrite = real.pwrite;
    world->env.fsync = real.fsync;
    world->env.renameat = real.renameat;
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

    assert_ok(file_load(dir, name, 2 * MIB, &file));

    bool same = file.size >= content.size &&
                bytes_equal(bytes_at(file.data + file.size - content.size, content.size), content);

    buffer_free(&file);
    return same;
}

static enum status search_entry(void *context, const char *name, unsigned char type)
{
    struct search *search = context, below = *search;

    (void)type;
    if (search->found || !find_mark(search->storage, name_mark(search->dir, name)))
        return ST_OK;
    if (S_ISDIR(stat_of(search->dir, name).st_mode)) {
        assert_ok(folder_open(search->dir, name, &below.dir));
        assert_ok(folder_list(below.dir, ".", search_entry, &below));
        file_close(&below.dir);
        search->found = below.found;
    } else {
        search->found = find_mark(search->storage, content_mark(search->dir, name)) &&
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
