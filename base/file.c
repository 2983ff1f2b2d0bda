/* Checked file and folder operations. */
#include "base/file.h"

#include "base/memory.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define LOCK_STEP_MS 20

void file_close(int *fd)
{
    int saved = errno;

    if (*fd >= 0)
        close(*fd);
    *fd = -1;
    errno = saved;
}

enum status file_finish(int *fd, const char *name)
{
    int result = close(*fd);

    *fd = -1;
    return result == 0 ? ST_OK : fail_errno("cannot write %s", name);
}

static void give_to_owner(const struct env *env, int dir, const char *name)
{
    if (env->owner &&
        fchownat(dir, name, env->owner, env->group, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW) != 0)
        env_note(env, NOTE_DETAIL, "a new file stays root's: %s", strerror(errno));
}

int file_create(const struct env *env, int dir, const char *name, int flags)
{
    /* Only a file that is new for certain may be given away. */
    int fd = env->owner ? openat(dir, name, flags | O_CREAT | O_EXCL | O_CLOEXEC, 0600) : -1;

    if (fd < 0)
        return openat(dir, name, flags | O_CREAT | O_CLOEXEC, 0600);
    give_to_owner(env, fd, "");
    return fd;
}

ssize_t file_read_at(int fd, void *out, size_t size, uint64_t offset)
{
    size_t done = 0;

    while (done < size) {
        ssize_t count = pread(fd, (char *)out + done, size - done, (off_t)(offset + done));

        if (count == 0)
            break;
        if (count < 0 && errno != EINTR)
            return -1;
        done += count < 0 ? 0 : (size_t)count;
    }
    return (ssize_t)done;
}

enum status file_write_at(const struct env *env, int fd, struct bytes data, uint64_t offset,
                          const char *name)
{
    for (size_t done = 0; done < data.size;) {
        ssize_t count = env->pwrite(env->context, fd, data.data + done, data.size - done,
                                    (off_t)(offset + done));

        if (count < 0 && errno != EINTR)
            return fail_errno("cannot write %s", name);
        done += count < 0 ? 0 : (size_t)count;
    }
    return ST_OK;
}

/* A signal that comes after the first byte only makes the write short. */
enum status file_write_stream(const struct env *env, int fd, struct bytes data, const char *name)
{
    for (size_t done = 0; done < data.size;) {
        if (env && env_check_stop(env) != ST_OK)
            return ST_INTERRUPTED;

        ssize_t count = write(fd, data.data + done, data.size - done);

        if (count < 0)
            return errno == EINTR ? fail(ST_INTERRUPTED, "interrupted")
                                  : fail_errno("cannot write to %s", name);
        done += (size_t)count;
    }
    return ST_OK;
}

enum status file_sync(const struct env *env, int fd, const char *name)
{
    return env->fsync(env->context, fd) == 0 ? ST_OK : fail_errno("cannot sync %s", name);
}

enum status file_slurp(int fd, const char *name, size_t max, struct buffer *out)
{
    struct stat info;
    bool fits = fstat(fd, &info) != 0 || !S_ISREG(info.st_mode) || (uint64_t)info.st_size <= max;

    for (size_t start = out->size; fits;) {
        size_t room = MIN(MAX(4 * KIB, out->size - start), max - (out->size - start)) + 1;
        ssize_t count = read(fd, buffer_reserve(out, room), room);

        if (count == 0)
            return ST_OK;
        if (count < 0)
            return errno == EINTR ? fail(ST_INTERRUPTED, "interrupted")
                                  : fail_errno("cannot read %s", name);
        out->size += (size_t)count;
        fits = out->size - start <= max;
    }
    return fail(ST_MALFORMED, "%s is larger than %zu KiB", name, max / KIB);
}

static enum status open_existing(int dir, const char *name, int flags, int *fd)
{
    *fd = openat(dir, name, flags | O_RDONLY | O_CLOEXEC);
    if (*fd >= 0)
        return ST_OK;
    status_explain_errno("cannot open %s", name);
    return errno == ENOENT ? ST_MISSING : ST_IO;
}

enum status file_load(int dir, const char *name, size_t max, struct buffer *out)
{
    int fd;
    enum status st = open_existing(dir, name, 0, &fd);

    if (st == ST_OK)
        st = file_slurp(fd, name, max, out);
    file_close(&fd);
    return st;
}

/* Some network and FUSE file systems have no such sync, and order their metadata themselves. */
static enum status sync_entries(const struct env *env, int dir, const char *name)
{
    enum status st = file_sync(env, dir, name);

    return st != ST_OK && errno == EINVAL ? ST_OK : st;
}

enum status file_replace(const struct env *env, int dir, const char *name, struct bytes content,
                         enum file_durability durability)
{
    char *draft = memory_printf(".%s.%" PRIx64, name, env_random_below(env, UINT64_MAX));
    int fd = file_create(env, dir, draft, O_WRONLY | O_EXCL);
    enum status st = fd < 0 ? fail_errno("cannot write %s", name) : ST_OK;

    if (st == ST_OK)
        st = file_write_at(env, fd, content, 0, name);
    if (st == ST_OK && durability == FILE_DURABLE)
        st = file_sync(env, fd, name);
    if (st == ST_OK)
        st = file_finish(&fd, name);
    if (st == ST_OK && env->renameat(env->context, dir, draft, dir, name) != 0)
        st = fail_errno("cannot replace %s", name);
    if (st == ST_OK && durability == FILE_DURABLE)
        st = sync_entries(env, dir, name);
    if (st != ST_OK) {
        int saved = errno;

        unlinkat(dir, draft, 0);
        errno = saved;
    }
    file_close(&fd);
    free(draft);
    return st;
}

enum status file_remove(const struct env *env, int dir, const char *name)
{
    if (env->unlinkat(env->context, dir, name) != 0 && errno != ENOENT)
        return fail_errno("cannot remove %s", name);
    return ST_OK;
}

enum status folder_open(int dir, const char *name, int *fd)
{
    return open_existing(dir, name, O_DIRECTORY, fd);
}

static enum status make_one(const struct env *env, int dir, const char *path, mode_t mode)
{
    struct stat info;

    if (fstatat(dir, path, &info, 0) == 0)
        return ST_OK;

    bool is_new = mkdirat(dir, path, mode) == 0;

    if (!is_new && errno != EEXIST)
        return fail_errno("cannot make the folder %s", path);
    if (is_new && mode == 0700)
        give_to_owner(env, dir, path);

    char *parent = memory_printf("%s/..", path);
    enum status st = folder_sync(env, dir, parent);

    free(parent);
    if (st == ST_OK || errno == EACCES) /* A drop box cannot be opened to sync. */
        return ST_OK;

    int saved = errno;

    /* A later call would find it there, and take it for durable. */
    unlinkat(dir, path, AT_REMOVEDIR);
    errno = saved;
    return st;
}

enum status folder_make(const struct env *env, int dir, const char *path, mode_t mode, int *fd)
{
    enum status st = folder_open(dir, path, fd);

    if (st != ST_MISSING || !*path)
        return st;

    char *prefix = memory_string(path);

    st = ST_OK;
    for (char *slash = prefix; st == ST_OK && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        st = make_one(env, dir, prefix, mode);
        *slash = '/';
    }
    free(prefix);
    if (st == ST_OK)
        st = make_one(env, dir, path, mode);
    return st == ST_OK ? folder_open(dir, path, fd) : st;
}

uint64_t folder_free_bytes(const char *path)
{
    struct statvfs disk;

    return statvfs(path, &disk) == 0 ? (uint64_t)disk.f_bavail * disk.f_frsize : 0;
}

enum status folder_sync(const struct env *env, int dir, const char *name)
{
    int fd;
    enum status st = folder_open(dir, name, &fd);

    if (st == ST_OK)
        st = sync_entries(env, fd, name);
    file_close(&fd);
    return st;
}

enum status folder_list(int dir, const char *name, folder_visitor *visit, void *context)
{
    _Alignas(struct dirent64) char room[16 * KIB];
    int fd;
    enum status st = folder_open(dir, name, &fd);

    for (ssize_t size = 1; st == ST_OK && size > 0;) {
        size = getdents64(fd, room, sizeof room);
        if (size < 0)
            st = fail_errno("cannot list the folder");
        for (ssize_t at = 0; st == ST_OK && at < size;) {
            const struct dirent64 *entry = (const struct dirent64 *)(room + at);

            if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
                st = visit(context, entry->d_name, entry->d_type);
            at += entry->d_reclen;
        }
    }
    file_close(&fd);
    return st;
}

static enum status refuse_any(void *context, const char *name, unsigned char type)
{
    (void)context, (void)name, (void)type;
    return ST_CONFLICT;
}

bool folder_is_empty(const char *path)
{
    enum status st = folder_list(AT_FDCWD, path, refuse_any, NULL);

    return st == ST_OK || st == ST_MISSING;
}

struct removal {
    int dir;
    char *subfolder; /* One that could not be removed because it is not empty. */
};

static enum status remove_entry(void *context, const char *name, unsigned char type)
{
    struct removal *removal = context;

    (void)type;
    if (unlinkat(removal->dir, name, 0) == 0 || errno == ENOENT ||
        (errno == EISDIR && unlinkat(removal->dir, name, AT_REMOVEDIR) == 0))
        return ST_OK;
    if (errno != ENOTEMPTY)
        return fail_errno("cannot remove %s", name);
    removal->subfolder = memory_string(name);
    return ST_CONFLICT;
}

/* Moves to a subfolder, or to ".." if that still is `*inode`. */
static enum status step(int *dir, const char *name, dev_t device, const ino_t *inode)
{
    struct stat info;
    int next = openat(*dir, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

    file_close(dir);
    *dir = next;
    if (next < 0 || fstat(next, &info) != 0)
        return fail_errno("cannot remove %s", name);
    if (info.st_dev != device || (inode && info.st_ino != *inode))
        return fail(ST_IO, "cannot remove %s: it is a mount point or was moved", name);
    if (!inode && (info.st_mode & S_IRWXU) != S_IRWXU)
        fchmod(next, info.st_mode | S_IRWXU); /* If this fails, the removal says why. */
    return ST_OK;
}

/* Climbs back through "..", so that any depth takes one descriptor and no stack. */
enum status file_remove_tree(int dir, const char *name)
{
    struct removal top = {dir, NULL};
    enum status st = remove_entry(&top, name, DT_UNKNOWN);

    if (st != ST_CONFLICT)
        return st;

    struct removal here = {fcntl(dir, F_DUPFD_CLOEXEC, 0), top.subfolder};
    ino_t *above = NULL;
    size_t depth = 0;

    do {
        struct stat info;

        if (fstat(here.dir, &info) != 0) {
            st = fail_errno("cannot remove %s", name);
        } else if (here.subfolder) {
            above = memory_grow(above, depth, sizeof *above);
            above[depth++] = info.st_ino;
            st = step(&here.dir, here.subfolder, info.st_dev, NULL);
        } else {
            st = step(&here.dir, "..", info.st_dev, &above[--depth]);
        }
        memory_replace(&here.subfolder, NULL);
        if (st == ST_OK && depth)
            st = folder_list(here.dir, ".", remove_entry, &here);
    } while (depth && (st == ST_OK || st == ST_CONFLICT));
    file_close(&here.dir);
    free(above);
    if (st == ST_OK && unlinkat(dir, name, AT_REMOVEDIR) != 0)
        st = fail_errno("cannot remove %s", name);
    return st;
}

enum status file_lock(const struct env *env, int dir, const char *name, int how, int *fd)
{
    enum status st = ST_OK;

    *fd = file_create(env, dir, name, O_RDWR);
    if (*fd < 0)
        return fail_errno("cannot open %s", name);
    while (st == ST_OK && flock(*fd, how) != 0) {
        if (errno == EWOULDBLOCK)
            st = fail(ST_CONFLICT, "%s is locked by another process", name);
        else
            st = errno == EINTR ? env_check_stop(env) : fail_errno("cannot lock %s", name);
    }
    if (st != ST_OK)
        file_close(fd);
    return st;
}

/* Waiting in flock() could be neither limited nor cut short from another thread. */
enum status file_lock_within(const struct env *env, int dir, const char *name, int64_t wait_ms,
                             int *fd)
{
    for (;; wait_ms -= LOCK_STEP_MS) {
        enum status st = file_lock(env, dir, name, LOCK_EX | LOCK_NB, fd);

        if (st != ST_CONFLICT || wait_ms <= 0 || (st = env_check_stop(env)) != ST_OK)
            return st;
        poll(NULL, 0, LOCK_STEP_MS);
    }
}
