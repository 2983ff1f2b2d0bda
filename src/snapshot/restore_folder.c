/* Restoring one folder, over whatever is in its place. */
#include "src/snapshot/restorer.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/sql.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* Private, and unusual enough for a restore that is run again to know its own folders by. */
#define UNFINISHED_MODE (S_ISVTX | S_IRWXU)

/* A link on the way to a source, as /lib or /home may be, also leads to much that the snapshot does
 * not have. Replacing one that is a source would leave the real folder out of later backups. */
static enum status check_replaceable(const struct restorer *restorer, const struct node *folder,
                                     const struct stat *present, const char *place)
{
    if (restorer->options->overwrite >= OVERWRITE_IF_NEWER || restorer->site.fresh)
        return fail(ST_CONFLICT, "%s is in the way, and is not to be overwritten", place);
    if (S_ISLNK(present->st_mode) && folder->flags & (NODE_UNLISTED | NODE_FOLLOWED))
        return fail(ST_CONFLICT,
                    "%s is a link, which is not followed; to restore behind it, give SNAP:PATH and "
                    "that folder as --target",
                    place);
    return ST_OK;
}

static bool keeps_folders(const struct restorer *restorer)
{
    return restorer->options->overwrite >= OVERWRITE_IF_NEWER && !restorer->site.fresh;
}

/* Only the first time counts, since a later pass finds what an earlier one has made. */
static enum status remember(struct restorer *restorer, struct bytes path, mode_t found_mode)
{
    static const struct sql_schema schema = {
        .cache_bytes = MIB,
        .tables = "CREATE TABLE met(path BLOB PRIMARY KEY, mode INTEGER) WITHOUT ROWID",
    };
    enum status st = restorer->met ? ST_OK : sql_open_scratch(&schema, &restorer->met);

    if (st != ST_OK)
        return st;
    sql_run(restorer->met, "INSERT OR IGNORE INTO met VALUES(?, ?)", "bi", path,
            (int64_t)found_mode);
    return sql_status(restorer->met);
}

/* The mode of a folder that was there, and is to keep its attributes. Otherwise 0. */
static mode_t mode_to_keep(const struct restorer *restorer, const char *path)
{
    return restorer->met ? (mode_t)sql_number(restorer->met, "SELECT mode FROM met WHERE path = ?",
                                              "b", bytes_of_text(path))
                         : 0;
}

/* One that is there already is opened up for now, since it may be read-only. */
enum status restore_folder_make(struct restorer *restorer, const char *path,
                                const struct walk_level *level)
{
    struct bytes parent = restorer_locate(restorer, path, level->path_size);
    const char *place = buffer_text(&restorer->place), *name = strrchr(place, '/') + 1;
    mode_t mode = node_is_invented(&level->folder) ? 0777 : UNFINISHED_MODE;
    struct stat info;
    int dir;
    enum status st = site_folder(&restorer->site, 0, parent, &dir);

    if (st != ST_OK)
        return st;

    bool is_new = mkdirat(dir, name, mode) == 0;

    if (!is_new && (errno != EEXIST || fstatat(dir, name, &info, AT_SYMLINK_NOFOLLOW) != 0))
        return site_classify(fail_errno("cannot make the folder %s", place));
    if (keeps_folders(restorer))
        st = remember(restorer, bytes_at(path, level->path_size),
                      is_new || (info.st_mode & (S_ISVTX | ACCESSPERMS)) == UNFINISHED_MODE
                          ? 0
                          : info.st_mode);
    if (is_new || st != ST_OK)
        return st;
    if (S_ISDIR(info.st_mode)) {
        if (!node_is_invented(&level->folder))
            site_open_up(&restorer->site, dir, name, info.st_mode);
        return ST_OK;
    }
    if ((st = check_replaceable(restorer, &level->folder, &info, place)) != ST_OK)
        return st;
    if (unlinkat(dir, name, 0) != 0 || mkdirat(dir, name, mode) != 0)
        return fail_errno("cannot replace %s with a folder", place);
    return ST_OK;
}

enum status restore_folder_announce(struct restorer *restorer, const struct walk *walk)
{
    struct bytes parent = restorer_locate(restorer, walk->path, SIZE_MAX);
    const char *place = buffer_text(&restorer->place);
    struct stat info;
    int dir;

    if (restorer->site.fresh || walk->depth == 1 ||
        site_folder(&restorer->site, 0, parent, &dir) != ST_OK ||
        fstatat(dir, strrchr(place, '/') + 1, &info, AT_SYMLINK_NOFOLLOW) != 0 ||
        S_ISDIR(info.st_mode))
        return ST_OK;

    enum status st = check_replaceable(restorer, &walk->node, &info, place);

    if (st == ST_OK)
        restorer->observer->item(restorer->observer->context, "replaced", walk->path);
    return st;
}

/* The target, and a folder that only lies on the way to a source, may not be ours to change. */
enum status restore_folder_finish(struct restorer *restorer, const struct walk *walk)
{
    bool may_be_foreign =
        !restorer->site.privileged && (walk->depth == 1 || walk->node.flags & NODE_UNLISTED);
    mode_t kept = mode_to_keep(restorer, walk->path);
    int dir, fd = -1;

    if (node_is_invented(&walk->node))
        return ST_OK;
    if (restorer_open_folder(restorer, walk->path, &dir) != ST_OK)
        return ST_OK; /* It could not be made, which has been said. */

    enum status st = folder_open(dir, ".", &fd);

    if (st == ST_OK && kept)
        site_shut_again(&restorer->site, dir, ".", kept);
    else if (st == ST_OK)
        st = site_dress(&restorer->site, (struct handle){fd, NULL}, &walk->node);
    file_close(&fd);
    return may_be_foreign ? ST_OK : st;
}
