/* Reading files, links and attributes so that what is saved belongs together. */
#include "src/snapshot/capture.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/snapshot/chunker.h"
#include "src/snapshot/xattrs.h"

#include <errno.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

/* A file's times move in steps. A write in the same step as the last one would not show. */
#define FINE_STEP_MS 20
#define COARSE_STEP_MS 2100
/* A longer file that has changed is not read again: it would most likely change again. */
#define REREAD_BYTES_MAX (256 * MIB)

enum {
    ATTEMPTS = 3,
    LEASE_STEP_MS = 20,
    LEASE_WAIT_MS = 60 * 1000, /* The kernel takes a lease away after 45 s, by default. */
};

/* A file server holds leases on the files that its clients have open. The first attempt asks it to
 * let go; a blocking one could hang on whatever pipe has taken the file's place. */
static int open_leased(const struct env *env, int dir, const char *name, int flags)
{
    int fd = openat(dir, name, flags);

    for (int waited_ms = 0; fd < 0 && errno == EWOULDBLOCK && waited_ms < LEASE_WAIT_MS &&
                            env_check_stop(env) == ST_OK;
         waited_ms += LEASE_STEP_MS) {
        nanosleep(&(struct timespec){.tv_nsec = LEASE_STEP_MS * 1000000L}, NULL);
        fd = openat(dir, name, flags);
    }
    return fd;
}

static int open_file(const struct env *env, struct beneath *beneath, struct sighting *sighting)
{
    int dir = beneath_open(beneath, shared_bytes(sighting->folder), sighting->trusted);
    int flags =
        O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC | (sighting->followed ? 0 : O_NOFOLLOW);
    int fd = dir < 0 ? -1 : open_leased(env, dir, buffer_text(&sighting->name), flags | O_NOATIME);

    if (dir >= 0 && fd < 0 && errno == EPERM)
        fd = open_leased(env, dir, buffer_text(&sighting->name), flags);
    if (fd < 0)
        sighting_fail(sighting, "open it");
    return fd;
}

static void give_up(struct sighting *sighting, const char *why)
{
    sighting->sight = SIGHT_FAILED;
    memory_replace(&sighting->why, why);
}

/* Waits out a fine step, so that any write from here on changes the times. Returns the flag for a
 * node whose times cannot be trusted even so. */
static unsigned let_times_settle(const struct env *env, const struct stat *info)
{
    const struct timespec *changed = &info->st_ctim;
    int64_t age_ms =
        env_wall_ms(env) - (MAX(MIN(changed->tv_sec, INT32_MAX * INT64_C(8)), 0) * SECOND_MS +
                            changed->tv_nsec / 1000000);
    bool coarse = changed->tv_nsec % 10000000 == 0;

    if (age_ms <= -COARSE_STEP_MS || age_ms >= (coarse ? COARSE_STEP_MS : FINE_STEP_MS))
        return 0;
    if (coarse || age_ms < 0)
        return NODE_UNSURE;
    nanosleep(&(struct timespec){.tv_nsec = (FINE_STEP_MS - age_ms) * 1000000}, NULL);
    return 0;
}

static bool is_unchanged(const struct stat *before, const struct stat *after)
{
    return before->st_dev == after->st_dev && before->st_ino == after->st_ino &&
           before->st_size == after->st_size && before->st_mtim.tv_sec == after->st_mtim.tv_sec &&
           before->st_mtim.tv_nsec == after->st_mtim.tv_nsec &&
           before->st_ctim.tv_sec == after->st_ctim.tv_sec &&
           before->st_ctim.tv_nsec == after->st_ctim.tv_nsec;
}

/* Attributes that cannot be read do not cost the content, but the entry is then not whole. */
static void finish_node(struct sighting *sighting, struct node *node, struct handle handle,
                        struct buffer *out)
{
    struct buffer xattrs = {0};

    if (xattrs_read(handle, &xattrs) != ST_OK && sighting->source != NO_SOURCE && !sighting->why) {
        memory_replace(&sighting->why, status_text());
        node->flags |= NODE_UNSURE;
    }
    if (node->flags & NODE_TORN)
        memory_replace(&sighting->why,
                       "it changed while it was being read, and may be inconsistent");
    node->xattrs = buffer_bytes(&xattrs);
    out->size = 0;
    node_write(out, node);
    buffer_free(&xattrs);
}

static void capture_other(struct beneath *beneath, struct sighting *sighting, struct buffer *out)
{
    struct node node = node_from_stat(buffer_bytes(&sighting->name), &sighting->info);
    struct handle handle = {
        beneath_open(beneath, shared_bytes(sighting->folder), sighting->trusted),
        sighting->sight == SIGHT_ENTER ? "." : (const char *)sighting->name.data};
    char target[NODE_TARGET_MAX + 1];

    if (node.type == NODE_SYMLINK) {
        ssize_t size =
            handle.fd < 0 ? -1 : readlinkat(handle.fd, handle.name, target, NODE_TARGET_MAX);

        if (size < 0) {
            sighting_fail(sighting, "read the link");
            return;
        }
        node.target = bytes_at(target, (size_t)size);
    }

    /* By its name, an entry's attributes can be reached only where /proc is mounted. */
    int folder =
        node.type == NODE_FOLDER ? openat(handle.fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;

    finish_node(sighting, &node, folder >= 0 ? (struct handle){folder, NULL} : handle, out);
    file_close(&folder);
}

/* If the file is not all in memory, this has the kernel fetch it, and returns false. Otherwise
 * `count` is as from pread(). Many file systems cannot tell, and are simply read. */
static bool read_at_hand(int fd, uint8_t *room, size_t size, ssize_t *count)
{
    *count = preadv2(fd, &(struct iovec){room, size + 1}, 1, 0, RWF_NOWAIT);
    if (*count < 0 && errno != EAGAIN) {
        *count = pread(fd, room, size + 1, 0);
    } else if (*count < (ssize_t)size) {
        posix_fadvise(fd, 0, (off_t)size, POSIX_FADV_WILLNEED);
        return false;
    }
    return true;
}

/* Returns the flags that the node needs, and leaves in `info` the status that goes with the bytes.
 * The first attempt starts from the status that the scan saw, which saves a call for each file. */
static unsigned read_short(const struct env *env, int fd, struct sighting *sighting,
                           struct buffer *content, bool *postponed)
{
    struct stat *info = &sighting->info, after;
    size_t start = content->size;

    for (unsigned attempt = 0; info->st_size <= CHUNK_BYTES_MIN; attempt++) {
        unsigned flags = let_times_settle(env, info);
        size_t size = (size_t)info->st_size;

        content->size = start;

        uint8_t *room = buffer_reserve(content, size + 1);
        ssize_t count;

        if (!postponed)
            count = pread(fd, room, size + 1, 0);
        else if ((*postponed = !read_at_hand(fd, room, size, &count)))
            break;
        if (count >= 0 && (size_t)count < size) /* Network file systems may stop short. */
            count = file_read_at(fd, room, size + 1, 0);

        bool has_status = fstat(fd, &after) == 0;

        if (has_status && !S_ISREG(after.st_mode)) {
            give_up(sighting, "it changed its type during the backup");
            break;
        }
        if (count < 0 || !has_status) {
            sighting_fail(sighting, "read it");
            break;
        }
        content->size += MIN((size_t)count, size);

        bool is_whole = (size_t)count <= size && is_unchanged(info, &after);

        if (!is_whole && attempt == ATTEMPTS)
            return NODE_TORN | NODE_UNSURE;
        *info = after;
        if (is_whole)
            return flags;
    }
    return 0;
}

enum capture capture_short(const struct env *env, struct beneath *beneath,
                           struct sighting *sighting, bool may_postpone, struct buffer *out,
                           struct buffer *content)
{
    struct stat *info = &sighting->info;
    size_t start = content->size;

    buffer_text(&sighting->name);
    if (!S_ISREG(info->st_mode)) {
        capture_other(beneath, sighting, out);
        return CAPTURE_DONE;
    }

    int fd = open_file(env, beneath, sighting);
    bool postponed = false;
    unsigned flags =
        fd >= 0 ? read_short(env, fd, sighting, content, may_postpone ? &postponed : NULL) : 0;
    bool is_long = sighting->sight == SIGHT_ENTRY && info->st_size > CHUNK_BYTES_MIN;

    if (sighting->sight == SIGHT_ENTRY && !is_long && !postponed) {
        struct node node = node_from_stat(buffer_bytes(&sighting->name), info);

        node.flags |= flags;
        if (content->size > start)
            node.content = (struct piece){.type = PIECE_CHUNK, .size = content->size - start};
        finish_node(sighting, &node, (struct handle){fd, NULL}, out);
    } else {
        content->size = start;
    }
    file_close(&fd);
    return postponed ? CAPTURE_POSTPONED : is_long ? CAPTURE_LONG : CAPTURE_DONE;
}

/* A device's times say nothing about its content, and its node is that of a plain file. */
static enum status read_device(int fd, struct cutter *cutter, struct node *node, struct cut *cut)
{
    off_t size = lseek(fd, 0, SEEK_END);
    enum status st = size < 0 ? ST_OK : cutter_take_file(cutter, fd, (uint64_t)size, false, cut);

    if (size < 0 || (!cut->error && cut->content.size != (uint64_t)size))
        cut->error = size < 0 ? errno : EIO;
    node->type = NODE_FILE;
    node->flags = NODE_SPARSE | NODE_UNSURE;
    node->mode &= S_IRWXU;
    return st;
}

static enum status read_long(const struct env *env, int fd, struct cutter *cutter,
                             struct sighting *sighting, struct node *node, struct cut *cut)
{
    struct stat *info = &sighting->info, after;

    for (unsigned attempt = 1;; attempt++) {
        *node = node_from_stat(buffer_bytes(&sighting->name), info);
        if (S_ISBLK(info->st_mode))
            return read_device(fd, cutter, node, cut);
        node->flags |= let_times_settle(env, info);

        enum status st =
            cutter_take_file(cutter, fd, (uint64_t)info->st_size, node->flags & NODE_SPARSE, cut);

        if (st == ST_OK && !cut->error && fstat(fd, &after) != 0)
            cut->error = errno;
        if (st != ST_OK || cut->error ||
            (is_unchanged(info, &after) && cut->content.size == (uint64_t)info->st_size))
            return st;
        if (attempt == ATTEMPTS || (uint64_t)after.st_size > REREAD_BYTES_MAX) {
            node->flags |= NODE_TORN | NODE_UNSURE;
            return ST_OK;
        }
        *info = after;
    }
}

enum status capture_long(const struct env *env, struct beneath *beneath, struct cutter *cutter,
                         bool image, struct sighting *sighting, struct buffer *out)
{
    struct stat *info = &sighting->info;
    int fd = open_file(env, beneath, sighting);
    struct cut cut = {0};
    struct node node;
    enum status st = ST_OK;

    if (fd >= 0 &&
        (fstat(fd, info) != 0 || !(S_ISREG(info->st_mode) || (image && S_ISBLK(info->st_mode)))))
        give_up(sighting, "it changed its type during the backup");
    if (sighting->sight == SIGHT_ENTRY &&
        (st = read_long(env, fd, cutter, sighting, &node, &cut)) == ST_OK) {
        errno = cut.error;
        node.content = cut.content;
        if (cut.error)
            sighting_fail(sighting, "read it");
        else
            finish_node(sighting, &node, (struct handle){fd, NULL}, out);
    }
    file_close(&fd);
    return st;
}
