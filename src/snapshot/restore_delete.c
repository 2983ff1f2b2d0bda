/* `restore --delete`. Only a name that the backup looked for and did not find is deleted: not one
 * that was excluded or unreadable, and nothing in a folder that was not listed or had a marker. */
#include "src/snapshot/restorer.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "src/snapshot/names.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A folder that is being emptied name by name, since the exclude patterns may spare some. */
struct sieve_level {
    struct names *names;
    size_t path_size;
    mode_t mode;
    bool has_spared;
};

struct sieve {
    struct restorer *restorer;
    struct buffer path; /* As the snapshot would have it. */
    struct sieve_level *levels;
    size_t depth;
};

static enum status read_names(struct restorer *restorer, const char *path, int *dir,
                              struct names **out)
{
    enum status st = restorer_open_folder(restorer, path, dir);

    return st == ST_OK ? names_read(*dir, disk_home(library_disk(restorer->library))->dir, out)
                       : st;
}

/* `name` may be ".". Older kernels do not say, and there only another device gives it away. */
static bool is_mount_point(int dir, const char *name)
{
    struct statx around, info;

    return statx(dir, name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, 0, &info) != 0 ||
           info.stx_attributes & STATX_ATTR_MOUNT_ROOT ||
           statx(dir, strcmp(name, ".") ? "." : "..", 0, 0, &around) != 0 ||
           info.stx_dev_major != around.stx_dev_major || info.stx_dev_minor != around.stx_dev_minor;
}

/* A source that is not in the snapshot could not be reached. */
static bool leads_to_source(const struct restorer *restorer, const char *path)
{
    for (size_t i = 0; i < restorer->sources->count; i++)
        if (path_is_within(restorer->sources->items[i], path))
            return true;
    return false;
}

static void spare(struct sieve *sieve)
{
    for (size_t i = 0; i < sieve->depth; i++)
        sieve->levels[i].has_spared = true;
}

static enum status delete_whole(struct sieve *sieve)
{
    struct restorer *restorer = sieve->restorer;
    const char *path = buffer_text(&sieve->path);
    struct bytes folder = restorer_locate(restorer, path, SIZE_MAX);
    int dir;
    enum status st = site_folder(&restorer->site, 0, folder, &dir);

    if (st == ST_OK && !restorer->options->dry_run)
        st = file_remove_tree(dir, strrchr(path, '/') + 1);
    if (st == ST_OK) {
        restorer->totals->deleted++;
        restorer->observer->item(restorer->observer->context, "deleted", path);
    }
    return st;
}

/* Deletes what is at the sieve's path, or goes into it if something in it may have to stay. */
static enum status sift(struct sieve *sieve)
{
    struct restorer *restorer = sieve->restorer;
    const struct patterns *exclude = &restorer->options->exclude;
    const char *path = buffer_text(&sieve->path), *name = strrchr(path, '/') + 1;
    struct sieve_level level = {.path_size = sieve->path.size};
    struct stat info;
    int dir;
    enum status st =
        site_folder(&restorer->site, 0, restorer_locate(restorer, path, SIZE_MAX), &dir);

    if (st != ST_OK || restorer_matches(restorer, exclude, path)) {
        spare(sieve);
        return st;
    }
    if (!restorer_reaches_below(restorer, exclude, path))
        return delete_whole(sieve);
    if (fstatat(dir, name, &info, AT_SYMLINK_NOFOLLOW) != 0)
        return fail_errno("cannot look at it");
    if (!S_ISDIR(info.st_mode))
        return delete_whole(sieve);
    if (is_mount_point(dir, name))
        return fail(ST_IO, "cannot remove it: it is a mount point");
    level.mode = info.st_mode;
    if (!restorer->options->dry_run)
        site_open_up(&restorer->site, dir, name, level.mode);
    if ((st = read_names(restorer, path, &dir, &level.names)) == ST_OK) {
        sieve->levels = memory_grow(sieve->levels, sieve->depth, sizeof level);
        sieve->levels[sieve->depth++] = level;
    }
    return st;
}

static void leave_level(struct sieve *sieve)
{
    struct restorer *restorer = sieve->restorer;
    const struct sieve_level *level = &sieve->levels[--sieve->depth];
    struct buffer path = {0};
    int dir;

    names_free(level->names);
    buffer_add(&path, sieve->path.data, level->path_size);
    if (!restorer->options->dry_run &&
        restorer_open_folder(restorer, buffer_text(&path), &dir) == ST_OK)
        site_shut_again(&restorer->site, dir, ".", level->mode);
    buffer_free(&path);
}

static enum status sift_next(struct sieve *sieve)
{
    struct sieve_level *level = &sieve->levels[sieve->depth - 1];
    const char *name;
    unsigned char type;
    enum status st = names_next(level->names, &name, &type);

    sieve->path.size = level->path_size;
    if (st == ST_OK && name) {
        path_append(&sieve->path, bytes_of_text(name));
        return sift(sieve);
    }
    leave_level(sieve);
    return st != ST_OK || level->has_spared ? st : delete_whole(sieve);
}

static enum status delete_extra(struct sieve *sieve, bool only_included)
{
    struct restorer *restorer = sieve->restorer;
    const char *path = buffer_text(&sieve->path);
    const char *place = restorer_place(restorer, path);
    enum status st;

    if (site_is_own(&restorer->site, place) || leads_to_source(restorer, path) ||
        (only_included && !restorer_matches(restorer, &restorer->options->include, path)))
        return ST_OK;
    if (site_check_removal(&restorer->site, place) != ST_OK) {
        env_note(restorer->site.env, NOTE_INFO, "%s", status_text());
        return ST_OK;
    }
    for (st = sift(sieve); st == ST_OK && sieve->depth;)
        if ((st = env_check_stop(restorer->site.env)) == ST_OK)
            st = sift_next(sieve);
    st = restorer_judge(restorer, buffer_text(&sieve->path), st);
    while (sieve->depth)
        leave_level(sieve);
    return st;
}

/* Where case or accents do not count, a restored file may be listed under another spelling, and
 * would pass for an extra one. */
static enum status check_spelling(struct restorer *restorer, const struct node *folder,
                                  const char *path)
{
    struct listing listing = listing_of(restorer->library, &folder->content);
    struct names *names = NULL;
    struct buffer known = {0};
    const char *present = "";
    unsigned char type;
    int dir;
    enum status st = read_names(restorer, path, &dir, &names);

    while (st == ST_OK && (st = listing_next(&listing)) == ST_OK && listing.has_node) {
        buffer_set(&known, listing.node.name);
        while (st == ST_OK && present && strcmp(present, buffer_text(&known)) < 0)
            st = names_next(names, &present, &type);
        if (st == ST_OK && (!present || strcmp(present, buffer_text(&known)) != 0) &&
            faccessat(dir, buffer_text(&known), F_OK, AT_SYMLINK_NOFOLLOW) == 0)
            st = fail(ST_CONFLICT, "deleted nothing in it, since it has %s under another spelling",
                      buffer_text(&known));
    }
    names_free(names);
    listing_free(&listing);
    buffer_free(&known);
    return st;
}

enum status restore_delete_extras(struct restorer *restorer, const struct node *folder,
                                  const char *path, bool only_included)
{
    struct listing listing = listing_of(restorer->library, &folder->content);
    struct sieve sieve = {.restorer = restorer};
    struct names *names = NULL;
    int dir;

    if (folder->flags & (NODE_UNLISTED | NODE_MARKED) ||
        restorer_open_folder(restorer, path, &dir) != ST_OK)
        return ST_OK;
    if (folder->content.type == PIECE_EMPTY && is_mount_point(dir, ".")) {
        env_note(restorer->site.env, NOTE_INFO,
                 "deleted nothing in %s: it is a mount point, and was empty when it was backed up",
                 restorer_place(restorer, path));
        return ST_OK;
    }

    enum status st = read_names(restorer, path, &dir, &names);
    struct failure stop = {0};
    unsigned char type;
    bool known, checked = false;

    for (const char *name; st == ST_OK && stop.status == ST_OK &&
                           (st = names_next(names, &name, &type)) == ST_OK && name;) {
        if ((st = listing_seek(&listing, bytes_of_text(name), &known)) != ST_OK || known ||
            (!checked && (st = check_spelling(restorer, folder, path)) != ST_OK))
            continue;
        checked = true;
        buffer_set(&sieve.path, bytes_of_text(path));
        path_append(&sieve.path, bytes_of_text(name));
        failure_keep(&stop, delete_extra(&sieve, only_included));
        failure_keep(&stop, env_check_stop(restorer->site.env));
    }
    failure_keep(&stop, restorer_judge(restorer, path, st));
    names_free(names);
    listing_free(&listing);
    buffer_free(&sieve.path);
    free(sieve.levels);
    return failure_raise(&stop);
}

/* To roll back from a file system's own snapshot, the user excludes the folder that holds those.
 * A pattern that merely matches it, such as one repeated from the backup, is no such choice. */
static bool is_excluded_by_name(const struct restorer *restorer, const char *name)
{
    const struct patterns *exclude = &restorer->options->exclude;
    char *extra = memory_printf("%s/%s", restorer->options->path, name);
    bool is_excluded = restorer_matches(restorer, exclude, extra);

    free(extra);
    for (const struct pattern *each = exclude->items;
         is_excluded && each < exclude->items + exclude->count; each++)
        if (each->anchored && each->parts.count == 1 && strcmp(each->parts.items[0], name) == 0)
            return true;
    return false;
}

static enum status check_not_above(const struct restorer *restorer, const char *origin)
{
    const char *path = restorer->options->path, *target = restorer->site.path;
    enum status st = ST_OK;

    for (const char *slash = origin; st == ST_OK && slash && slash[1];
         slash = strchr(slash + 1, '/')) {
        char *folder = memory_substring(origin, (size_t)(slash - origin) + 1);
        char *name = memory_substring(slash + 1, strcspn(slash + 1, "/"));

        if (path_is_same(folder, target) && !is_excluded_by_name(restorer, name))
            st = fail(ST_USAGE,
                      "the contents of %s would land directly in %s, and --delete would remove all "
                      "else there; to restore in place, give --target %s, and if you do mean this, "
                      "--exclude /%s",
                      path, target, path, name);
        free(name);
        free(folder);
    }
    return st;
}

enum status restore_check_target(const struct restorer *restorer)
{
    const char *path = restorer->options->path;

    if (restorer->site.fresh || path_is_same(path, restorer->site.path))
        return ST_OK;

    char *real = path_resolve(path);
    enum status st = check_not_above(restorer, path);

    if (st == ST_OK)
        st = check_not_above(restorer, real);
    free(real);
    return st;
}
