/* libfuse's path interface over the snapshots, on one thread. */
#define FUSE_USE_VERSION 31

#include "src/snapshot/mount.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "src/snapshot/content.h"
#include "src/snapshot/snapshot.h"
#include "src/snapshot/walk.h"
#include "src/snapshot/xattrs.h"

#include <errno.h>
#include <fuse.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define IDS "/ids"
#define LATEST "/latest"

enum {
    /* An idle mount gives up its pin, so that it does not hold up prune or the cleaner. */
    IDLE_MS = 1000,
    /* So does one that a file manager keeps asking, and with that it sees new snapshots. While
     * files are being read it does not, since that would waste what it has fetched ahead. */
    BROWSING_MS = 2000,
    OPEN_READERS_MAX = 8,
};

/* Files are read through a few shared readers, so any number may be open. */
struct mount {
    struct disk *disk;
    struct library *library;
    struct snapshots snapshots;
    bool pinned;
    int64_t renew_at_ms;
    struct buffer room;
    struct content readers[OPEN_READERS_MAX];
    size_t next_reader;
};

static struct mount *current(void)
{
    return fuse_get_context()->private_data;
}

static int error_of(const struct mount *mount, const char *path, enum status st)
{
    if (st == ST_OK || st == ST_MISSING || st == ST_USAGE)
        return st == ST_OK ? 0 : -ENOENT;
    env_note(disk_env(mount->disk), NOTE_WARNING, "%s: %s", path, status_text());
    return -EIO;
}

static struct node plain_node(enum node_type type)
{
    return (struct node){
        .type = type, .mode = type == NODE_FOLDER ? 0555 : 0777, .uid = getuid(), .gid = getgid()};
}

/* `out` borrows until the next call. `salt` tells snapshots apart, and is 0 outside them. */
static enum status resolve(struct mount *mount, const char *path, struct node *out, uint64_t *salt)
{
    const struct snapshots *snapshots = &mount->snapshots;

    *salt = 0;
    *out = plain_node(NODE_FOLDER);
    if (strcmp(path, "/") == 0 || strcmp(path, IDS) == 0)
        return ST_OK;
    if (strcmp(path, LATEST) == 0 && snapshots->count) {
        mount->room.size = 0;
        buffer_printf(&mount->room, "ids/%s", snapshots->items[snapshots->count - 1].id);
        *out = plain_node(NODE_SYMLINK);
        out->target = buffer_bytes(&mount->room);
        return ST_OK;
    }
    if (strncmp(path, IDS "/", sizeof IDS) != 0)
        return ST_MISSING;

    const char *rest = strchrnul(path + sizeof IDS, '/');
    char *id = memory_substring(path + sizeof IDS, (size_t)(rest - path) - sizeof IDS);
    const struct snapshot *snapshot;
    enum status st = strcasecmp(id, "latest") == 0
                         ? ST_MISSING
                         : snapshots_find(snapshots, id, NULL, NULL, &snapshot);

    free(id);
    if (st != ST_OK)
        return st;

    struct node root = snapshot_root(snapshot);

    *salt = checksum_of(bytes_of_text(snapshot->id), 0) | 1;
    return walk_to(mount->library, &root, rest, &mount->room, out);
}

static int look_up(const char *path, struct node *out)
{
    uint64_t salt;

    return error_of(current(), path, resolve(current(), path, out, &salt));
}

static int on_getattr(const char *path, struct stat *out, struct fuse_file_info *file)
{
    struct node node;
    uint64_t salt;
    enum status st = resolve(current(), path, &node, &salt);
    uint64_t identity[] = {node.device, node.inode};
    bool linked = node.flags & NODE_LINKED;
    struct bytes name = linked ? bytes_at(identity, sizeof identity) : bytes_of_text(path);

    (void)file;
    *out = (struct stat){
        .st_ino = path[1] ? checksum_of(name, salt) : MOUNT_ROOT_INODE,
        .st_mode = node_format(&node) | node.mode,
        .st_nlink = linked ? 2 : 1,
        .st_uid = node.uid,
        .st_gid = node.gid,
        .st_rdev = makedev(node.major, node.minor),
        .st_size = (off_t)(node.type == NODE_FILE ? node.content.size : node.target.size),
        .st_mtim = {(time_t)node.modified.seconds, node.modified.nanoseconds},
        .st_ctim = {(time_t)node.changed.seconds, node.changed.nanoseconds},
    };
    out->st_atim = out->st_mtim;
    out->st_blocks = out->st_size / 512 + (out->st_size % 512 != 0);
    return error_of(current(), path, st);
}

static int on_readlink(const char *path, char *out, size_t room)
{
    struct node node;
    int error = look_up(path, &node);

    if (!error)
        snprintf(out, room, "%.*s", (int)node.target.size,
                 node.target.size ? (const char *)node.target.data : "");
    return error;
}

static int on_readdir(const char *path, void *out, fuse_fill_dir_t fill, off_t offset,
                      struct fuse_file_info *file, enum fuse_readdir_flags flags)
{
    struct mount *mount = current();
    struct buffer name = {0};
    struct node node;
    int error = look_up(path, &node);
    struct listing listing = listing_of(mount->library, &node.content);

    (void)offset, (void)file, (void)flags;
    fill(out, ".", NULL, 0, 0);
    fill(out, "..", NULL, 0, 0);
    if (strcmp(path, "/") == 0) {
        fill(out, &IDS[1], NULL, 0, 0);
        if (mount->snapshots.count)
            fill(out, &LATEST[1], NULL, 0, 0);
    }
    for (size_t i = 0; strcmp(path, IDS) == 0 && i < mount->snapshots.count; i++)
        fill(out, mount->snapshots.items[i].id, NULL, 0, 0);
    while (!error && !(error = error_of(mount, path, listing_next(&listing))) && listing.has_node) {
        buffer_set(&name, listing.node.name);
        if (listing.node.type != NODE_OMITTED && fill(out, buffer_text(&name), NULL, 0, 0) != 0)
            error = -ENOMEM;
    }
    listing_free(&listing);
    buffer_free(&name);
    return error;
}

static struct content *reader_for(struct mount *mount, const struct piece *content)
{
    for (size_t i = 0; i < OPEN_READERS_MAX; i++)
        if (piece_equal(&mount->readers[i].whole, content))
            return &mount->readers[i];

    struct content *reader = &mount->readers[mount->next_reader++ % OPEN_READERS_MAX];

    content_free(reader);
    *reader = content_of(mount->library, content);
    return reader;
}

/* The kernel takes a short read for the end of the file, so what cannot be had whole is
 * an error. */
static int on_read(const char *path, char *out, size_t size, off_t offset,
                   struct fuse_file_info *file)
{
    struct node node;
    int error = look_up(path, &node);
    size_t done = 0;

    (void)file;
    for (struct bytes some = {.size = 1}; !error && some.size && done < size; done += some.size) {
        error = error_of(
            current(), path,
            content_read(reader_for(current(), &node.content), (uint64_t)offset + done, &some));
        some.size = error ? 0 : MIN(some.size, size - done);
        memcpy(out + done, some.data, some.size);
    }
    current()->renew_at_ms = env_steady_ms(disk_env(current()->disk)) + BROWSING_MS;
    return error ? -EIO : (int)done;
}

static int hand_out(struct bytes value, char *out, size_t room)
{
    if (room && value.size > room)
        return -ERANGE;
    if (room && value.size)
        memcpy(out, value.data, value.size);
    return (int)value.size;
}

static int on_getxattr(const char *path, const char *name, char *out, size_t room)
{
    struct bytes value;
    struct node node;
    int error = look_up(path, &node);

    return error                                             ? error
           : xattrs_find(node.xattrs, name, &value) == ST_OK ? hand_out(value, out, room)
                                                             : -ENODATA;
}

static int on_listxattr(const char *path, char *out, size_t room)
{
    struct buffer names = {0};
    struct node node;
    int result = look_up(path, &node);

    if (!result) {
        xattrs_names(node.xattrs, &names);
        result = hand_out(buffer_bytes(&names), out, room);
    }
    buffer_free(&names);
    return result;
}

static void *on_init(struct fuse_conn_info *connection, struct fuse_config *config)
{
    connection->want &= ~(unsigned)FUSE_CAP_ASYNC_READ; /* In order, so that reading ahead works. */
    config->use_ino = 1;
    config->kernel_cache = 1;
    return current();
}

static void go_idle(struct mount *mount)
{
    for (size_t i = 0; i < OPEN_READERS_MAX; i++)
        content_free(&mount->readers[i]);
    library_forget(mount->library);
    disk_unpin(mount->disk);
    mount->pinned = false;
}

static enum status wake(struct mount *mount)
{
    int64_t now_ms = env_steady_ms(disk_env(mount->disk));

    if (mount->pinned && now_ms < mount->renew_at_ms)
        return ST_OK;
    go_idle(mount);

    enum status st = disk_pin(mount->disk);

    mount->pinned = true;
    mount->renew_at_ms = now_ms + BROWSING_MS;
    return st == ST_OK ? snapshots_load(mount->disk, &mount->snapshots) : st;
}

static enum status answer_requests(struct mount *mount, struct fuse_session *session)
{
    struct pollfd kernel = {.fd = fuse_session_fd(session), .events = POLLIN};
    struct fuse_buf request = {0};
    enum status st = ST_OK;

    while (st == ST_OK && !fuse_session_exited(session) &&
           env_check_stop(disk_env(mount->disk)) == ST_OK) {
        if (poll(&kernel, 1, IDLE_MS) <= 0) {
            go_idle(mount);
            continue;
        }

        int size = fuse_session_receive_buf(session, &request);

        if (size < 0 && size != -EINTR && size != -EAGAIN)
            st = fail(ST_IO, "the connection to the kernel broke (error %d)", -size);
        if (size > 0 && (st = wake(mount)) == ST_OK)
            fuse_session_process_buf(session, &request);
    }
    free(request.mem);
    return st;
}

/* A mount that hid the home would wait for itself the next time it opened something there. */
static enum status check_point(const struct home *home, const char *point)
{
    char *real = realpath(point, NULL), *real_home = realpath(home->path, NULL);
    enum status st = ST_OK;
    struct stat info;

    if (!real || stat(real, &info) != 0 || !S_ISDIR(info.st_mode))
        st = fail(ST_USAGE, "%s is not a folder; make an empty one to mount on", point);
    else if (real_home && path_is_within(real_home, real))
        st =
            fail(ST_USAGE, "%s has Kith's own home in it; make an empty folder to mount on", point);
    else if (!folder_is_empty(real))
        st =
            fail(ST_USAGE, "%s is not empty, and a mount would hide its files from backups", point);
    free(real);
    free(real_home);
    return st;
}

enum status mount_snapshots(struct disk *disk, const char *point, void (*ready)(void *context),
                            void *context)
{
    static const struct fuse_operations operations = {
        .init = on_init,
        .getattr = on_getattr,
        .readlink = on_readlink,
        .readdir = on_readdir,
        .read = on_read,
        .getxattr = on_getxattr,
        .listxattr = on_listxattr,
    };
    struct fuse_args arguments =
        FUSE_ARGS_INIT(2, ((char *[]){"kith", "-oro,nosuid,nodev,fsname=kith,subtype=kith", NULL}));
    struct mount mount = {.disk = disk, .library = library_new(disk)};
    struct fuse *fuse = fuse_new(&arguments, &operations, sizeof operations, &mount);
    enum status st = wake(&mount);

    if (st == ST_OK)
        st = check_point(disk_home(disk), point);
    if (st == ST_OK && (!fuse || fuse_mount(fuse, point) != 0))
        st = fail(ST_IO, "cannot mount on %s; is the fuse3 package installed, and /dev/fuse there?",
                  point);
    if (st == ST_OK) {
        ready(context);
        st = answer_requests(&mount, fuse_get_session(fuse));
        fuse_unmount(fuse);
    }
    if (fuse)
        fuse_destroy(fuse);
    fuse_opt_free_args(&arguments);
    go_idle(&mount);
    snapshots_free(&mount.snapshots);
    library_free(mount.library);
    buffer_free(&mount.room);
    return st;
}
