/* Opening, replacing and dressing entries below a restore's target. */
#include "src/snapshot/site.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "src/snapshot/rules.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void protect(struct site *site, const struct home *home)
{
    struct strings own = {0};

    strings_add(&own, home->path);
    rules_list_block_stores(home, true, &own); /* The user's files there may all be lost. */
    for (size_t i = 0; i < own.count; i++) {
        char *real = realpath(own.items[i], NULL);

        /* A target chosen inside one of these is a new folder of the user's own. */
        if (real && (!path_is_within(site->path, real) || strcmp(site->path, real) == 0))
            strings_add(&site->own, real);
        free(real);
    }
    strings_free(&own);
}

enum status site_open(struct site *site, const struct home *home, const char *target, bool dry_run)
{
    int dir = -1;
    enum status st = dry_run ? ST_OK : folder_make(home->env, AT_FDCWD, target, 0777, &dir);

    file_close(&dir);
    site->env = home->env;
    site->privileged = geteuid() == 0;
    if (st == ST_OK && !(site->path = realpath(target, NULL)))
        st = dry_run ? path_absolute(target, &site->path) : fail_errno("cannot open %s", target);
    if (st != ST_OK)
        return fail_within(ST_IO, "cannot restore into %s", target);
    site->fresh = folder_is_empty(site->path);
    protect(site, home);
    return ST_OK;
}

static void set_mode_if_shut(const struct site *site, int dir, const char *name, mode_t mode,
                             mode_t added)
{
    if (!site->privileged && (mode & S_IRWXU) != S_IRWXU &&
        fchmodat(dir, name, (mode & ALLPERMS) | added, AT_SYMLINK_NOFOLLOW) != 0)
        env_note(site->env, NOTE_DETAIL, "cannot change the mode of %s: %s", name, strerror(errno));
}

void site_open_up(const struct site *site, int dir, const char *name, mode_t mode)
{
    set_mode_if_shut(site, dir, name, mode, S_IRWXU);
}

void site_shut_again(const struct site *site, int dir, const char *name, mode_t mode)
{
    set_mode_if_shut(site, dir, name, mode, 0);
}

/* An empty site gets the folder's attributes at the end. But if that never comes, the next restore
 * finds it in use and leaves it alone, so a private folder is made private now. */
void site_prepare(struct site *site, const struct node *folder)
{
    struct stat info;

    if (stat(site->path, &info) != 0)
        return;
    if (site->fresh && folder && !node_is_invented(folder)) {
        chmod(site->path,
              (info.st_mode & ALLPERMS & (folder->mode | ~(mode_t)ACCESSPERMS)) | S_IRWXU);
    } else {
        site->found_mode = info.st_mode;
        site_open_up(site, AT_FDCWD, site->path, info.st_mode);
    }
}

void site_close(struct site *site)
{
    if (site->found_mode)
        site_shut_again(site, AT_FDCWD, site->path, site->found_mode);
    for (size_t i = 0; i < POOL_WORKERS_MAX; i++)
        beneath_free(&site->beneath[i]);
    strings_free(&site->own);
    memory_replace(&site->path, NULL);
}

enum status site_folder(struct site *site, unsigned worker, struct bytes path, int *dir)
{
    *dir = beneath_open(&site->beneath[worker], path, strlen(site->path));
    return *dir >= 0 ? ST_OK : fail_errno("cannot open its folder");
}

bool site_is_own(const struct site *site, const char *path)
{
    for (size_t i = 0; i < site->own.count; i++)
        if (path_is_within(path, site->own.items[i]))
            return true;
    return false;
}

enum status site_check_removal(const struct site *site, const char *path)
{
    for (size_t i = 0; i < site->own.count; i++)
        if (path_is_within(site->own.items[i], path))
            return fail(ST_CONFLICT, "%s stays, because Kith's own %s is in it", path,
                        site->own.items[i]);
    return ST_OK;
}

static enum status remove_folder(const struct site *site, int dir, const char *name,
                                 const char *path)
{
    enum status st = site_check_removal(site, path);

    if (st == ST_OK && (st = file_remove_tree(dir, name)) == ST_OK)
        env_note(site->env, NOTE_WARNING,
                 "removed the folder %s with all in it: the snapshot has a file or link there",
                 path);
    return st;
}

enum status site_replace(const struct site *site, int dir, const char *from, struct bytes folder,
                         const char *name)
{
    struct buffer path = {0};
    enum status st = ST_OK;

    /* In an empty target, only a name that differs in case or accents can be in the way. */
    if (site->fresh && faccessat(dir, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
        return fail(ST_CONFLICT, "the target's file system takes its name for another's");
    if (renameat(dir, from, dir, name) == 0)
        return ST_OK;
    buffer_set(&path, folder);
    path_append(&path, bytes_of_text(name));
    if (errno != EISDIR || (st = remove_folder(site, dir, name, buffer_text(&path))) != ST_OK ||
        renameat(dir, from, dir, name) != 0)
        st = st == ST_OK ? fail_errno("cannot put it in place") : st;
    buffer_free(&path);
    return st;
}

/* Returns the mode to set. A set-id bit is never handed to an owner that it was not meant for. */
static mode_t set_owner(struct site *site, struct handle handle, const struct node *node,
                        struct failure *first)
{
    const char *name = handle.name ? handle.name : "";
    int flags = AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW;

    if (fchownat(handle.fd, name, node->uid, node->gid, flags) == 0)
        return node->mode;
    if (site->privileged || errno != EPERM)
        failure_keep(first, fail_errno("cannot set its owner"));
    else if (!(node->flags & NODE_UNLISTED))
        atomic_store(&site->kept_owner, true);

    bool has_group = fchownat(handle.fd, name, (uid_t)-1, node->gid, flags) == 0;

    if (node->type == NODE_FOLDER)
        return node->mode;
    return node->mode &
           ~(mode_t)((node->uid == geteuid() ? 0 : S_ISUID) | (has_group ? 0 : S_ISGID));
}

enum status site_dress(struct site *site, struct handle handle, const struct node *node)
{
    struct timespec times[] = {{.tv_nsec = UTIME_OMIT},
                               {(time_t)node->modified.seconds, node->modified.nanoseconds}};
    struct failure first;

    first.status = ST_OK;

    mode_t mode = set_owner(site, handle, node, &first);

    failure_keep(&first, xattrs_apply(handle, node->xattrs));
    if (node->type != NODE_SYMLINK &&
        (handle.name ? fchmodat(handle.fd, handle.name, mode, AT_SYMLINK_NOFOLLOW)
                     : fchmod(handle.fd, mode)) != 0)
        failure_keep(&first, fail_errno("cannot set its mode"));
    if ((handle.name ? utimensat(handle.fd, handle.name, times, AT_SYMLINK_NOFOLLOW)
                     : futimens(handle.fd, times)) != 0)
        failure_keep(&first, fail_errno("cannot set its times"));
    return failure_raise(&first);
}

struct temporary_name site_temporary_name(const struct site *site, const struct node *node)
{
    struct temporary_name name;

    snprintf(name.text, sizeof name.text, ".kith-%016" PRIx64 ".part",
             checksum_of(node->name, site->salt ^ load_be(node->content.id.bytes, 8)));
    return name;
}

enum status site_classify(enum status status)
{
    return status == ST_IO && (errno == ENOSPC || errno == EDQUOT || errno == EROFS) ? ST_FULL
                                                                                     : status;
}
