/* Restoring one file, link or device, over whatever is in its place. */
#include "src/snapshot/restorer.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/snapshot/donor.h"

#include <stdlib.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* The entry at hand and its place. */
struct spot {
    const struct node *node;
    const char *path, *name;
    struct bytes folder;
    int dir;
    bool occupied;
    struct stat info;
};

enum status restore_file_finished(void *context, struct outfile *file)
{
    struct restorer *restorer = context;
    const struct failure *trouble = atomic_load(&file->trouble);
    struct node node = node_of(file->encoded);
    enum status st = trouble ? restorer_judge(restorer, file->path, failure_raise(trouble)) : ST_OK;

    if (atomic_load(&file->lacks_content))
        hard_links_spoil(restorer->links, &node);
    else
        restorer_count(restorer, file->size);
    outfile_free(file);
    return st;
}

static enum status make_special(struct restorer *restorer, const struct spot *spot)
{
    const struct node *node = spot->node;
    struct temporary_name temporary = site_temporary_name(&restorer->site, node);
    char *target = memory_substring(node->target.data, node->target.size);
    struct failure dressing = {0};
    enum status st = ST_OK;

    if (!restorer->site.fresh)
        unlinkat(spot->dir, temporary.text, 0);
    if ((node->type == NODE_SYMLINK ? symlinkat(target, spot->dir, temporary.text)
                                    : mknodat(spot->dir, temporary.text, node_format(node) | 0600,
                                              makedev(node->major, node->minor))) != 0)
        st = site_classify(fail_errno("cannot create it"));
    free(target);
    if (st == ST_OK) {
        failure_keep(&dressing,
                     site_dress(&restorer->site, (struct handle){spot->dir, temporary.text}, node));
        st = site_replace(&restorer->site, spot->dir, temporary.text, spot->folder, spot->name);
    }
    if (st != ST_OK) {
        unlinkat(spot->dir, temporary.text, 0);
        hard_links_spoil(restorer->links, node);
        return st;
    }
    restorer_count(restorer, 0);
    return failure_raise(&dressing);
}

/* What an interrupted restore left. Anything else under that name could be a trap. */
static struct donor open_leftover(struct restorer *restorer, const struct spot *spot)
{
    struct temporary_name temporary = site_temporary_name(&restorer->site, spot->node);
    struct donor leftover = {.fd = -1};

    if (restorer->site.fresh)
        return leftover;
    leftover = donor_open(spot->dir, temporary.text, &restorer->namer);
    if (leftover.fd >= 0 &&
        (spot->node->content.type != PIECE_LIST || leftover.info.st_nlink != 1 ||
         leftover.info.st_uid != geteuid() || (leftover.info.st_mode & ALLPERMS) != 0600))
        donor_close(&leftover);
    if (leftover.fd < 0)
        unlinkat(spot->dir, temporary.text, 0);
    return leftover;
}

struct donors {
    struct donor old, leftover;
};

static enum status plan_piece(struct restorer *restorer, struct outfile *file,
                              struct donors *donors, const struct piece *piece, uint64_t offset)
{
    struct bytes local = {0};

    if (piece->type == PIECE_HOLE || donor_has_at(&donors->leftover, piece, offset, &local)) {
        restorer_advance(restorer, piece->size);
        return ST_OK;
    }
    atomic_fetch_add(&file->holds, 1);
    if (!donor_has(&donors->old, &restorer->chunker, piece, offset, &local))
        return haul_want(restorer->haul, file, offset, piece);
    outfile_write(file, &restorer->site, 0, offset, local);
    restorer_advance(restorer, piece->size);
    return env_check_stop(restorer->site.env);
}

static enum status plan_pieces(struct restorer *restorer, struct outfile *file,
                               struct donors *donors, const struct piece *content)
{
    struct pieces pieces = pieces_of(restorer->library, content);
    struct failure stop = {0};
    struct piece piece;
    enum status st;

    while ((st = pieces_next(&pieces, &piece)) == ST_OK && piece.type != PIECE_EMPTY &&
           (st = plan_piece(restorer, file, donors, &piece, pieces.offset - piece.size)) == ST_OK)
        continue;
    pieces_free(&pieces);
    failure_keep(&stop, is_unreadable(st) ? ST_OK : st);
    if (st == ST_OK
            ? outfile_write(file, &restorer->site, 0, 0, bytes_at(NULL, 0))
            : outfile_lose(file, &restorer->site, 0, is_unreadable(st) ? st : ST_INTERRUPTED))
        failure_keep(&stop, restore_file_finished(restorer, file));
    return failure_raise(&stop);
}

static const char *action_on(const struct spot *spot)
{
    return !spot->occupied                                            ? "restored"
           : (spot->info.st_mode & S_IFMT) == node_format(spot->node) ? "updated"
                                                                      : "replaced";
}

static enum status is_right_already(struct restorer *restorer, const struct spot *spot,
                                    struct donor *old, bool *out)
{
    struct node present = node_from_stat(spot->node->name, &old->info);
    bool is_untouched = present.inode == spot->node->inode && !(spot->node->flags & NODE_UNSURE) &&
                        !moment_compare(present.changed, spot->node->changed);

    /* A file with other names is never changed in place: they may be none of our business. */
    *out = old->fd >= 0 && (old->info.st_nlink == 1 || is_untouched);
    if (*out && restorer->options->overwrite == OVERWRITE_IF_CHANGED &&
        (uint64_t)old->info.st_size == spot->node->content.size &&
        !moment_compare(present.modified, spot->node->modified))
        return ST_OK;
    return *out ? donor_equals(old, restorer->library, &spot->node->content, out) : ST_OK;
}

static enum status keep_in_place(struct restorer *restorer, const struct spot *spot,
                                 const struct donor *old)
{
    restorer->totals->files_unchanged++;
    restorer_count(restorer, spot->node->content.size);
    restorer_advance(restorer, spot->node->content.size);
    if (old->info.st_nlink > 1)
        return ST_OK;
    if (!restorer->site.privileged && !(old->info.st_mode & S_IWUSR))
        fchmod(old->fd, (old->info.st_mode & ALLPERMS) | S_IWUSR); /* Attributes need that. */
    return restorer_judge(restorer, spot->path,
                          site_dress(&restorer->site, (struct handle){old->fd, NULL}, spot->node));
}

static enum status make_file(struct restorer *restorer, const struct spot *spot)
{
    const struct piece *content = &spot->node->content;
    struct donors donors = {spot->occupied ? donor_open(spot->dir, spot->name, &restorer->namer)
                                           : (struct donor){.fd = -1},
                            {.fd = -1}};
    bool right;
    enum status st = is_right_already(restorer, spot, &donors.old, &right);

    if (st == ST_OK && right) {
        st = keep_in_place(restorer, spot, &donors.old);
    } else if (st == ST_OK) {
        restorer->observer->item(restorer->observer->context, action_on(spot), spot->path);
        if (!bytes_equal(shared_bytes(restorer->folder), spot->folder)) {
            shared_release(restorer->folder);
            restorer->folder = shared_copy(spot->folder);
        }

        struct outfile *file =
            outfile_new(&restorer->site, restorer->folder, spot->node, spot->path);

        donors.leftover = open_leftover(restorer, spot);
        file->keep_damaged = restorer->options->keep_damaged;
        file->skips_zeros &= donors.leftover.fd < 0; /* A power cut may have left anything there. */
        st = file->direct && content->type == PIECE_CHUNK
                 ? haul_want(restorer->haul, file, 0, content)
                 : plan_pieces(restorer, file, &donors, content);
    }
    donor_close(&donors.old);
    donor_close(&donors.leftover);
    return st;
}

static bool is_to_stay(const struct restorer *restorer, const struct spot *spot)
{
    enum overwrite overwrite = restorer->options->overwrite;
    struct node present = node_from_stat(spot->node->name, &spot->info);

    return spot->occupied && (overwrite == OVERWRITE_NEVER ||
                              (overwrite == OVERWRITE_IF_NEWER &&
                               moment_compare(spot->node->modified, present.modified) <= 0));
}

/* For a link, a device and the like: all but its attributes is as the snapshot has it. */
static bool is_special_right(const struct spot *spot)
{
    const struct node *node = spot->node;
    char target[NODE_TARGET_MAX + 1];

    if (!spot->occupied || node->type == NODE_FILE ||
        (spot->info.st_mode & S_IFMT) != node_format(node))
        return false;
    if (node->type != NODE_SYMLINK)
        return spot->info.st_rdev == makedev(node->major, node->minor);

    ssize_t size = readlinkat(spot->dir, spot->name, target, sizeof target);

    return size >= 0 && bytes_equal(bytes_at(target, (size_t)size), node->target);
}

/* It is made anew all the same, which costs nothing and leaves its other names alone. */
static enum status renew_special(struct restorer *restorer, const struct spot *spot)
{
    if (is_special_right(spot))
        restorer->totals->files_unchanged++;
    else
        restorer->observer->item(restorer->observer->context, action_on(spot), spot->path);
    return restorer_judge(restorer, spot->path, make_special(restorer, spot));
}

static enum status pretend(struct restorer *restorer, const struct spot *spot)
{
    bool same = is_special_right(spot);
    enum status st = ST_OK;

    if (spot->occupied && spot->node->type == NODE_FILE) {
        struct donor old = donor_open(spot->dir, spot->name, &restorer->namer);

        st = is_right_already(restorer, spot, &old, &same);
        donor_close(&old);
    }
    restorer->totals->files_unchanged += same;
    restorer_count(restorer, spot->node->content.size);
    restorer_advance(restorer, spot->node->content.size);
    if (st == ST_OK && !same)
        restorer->observer->item(restorer->observer->context, action_on(spot), spot->path);
    return st;
}

enum status restore_entry(struct restorer *restorer, const struct node *node, const char *path)
{
    struct spot spot = {node, path, .folder = restorer_locate(restorer, path, SIZE_MAX), .dir = -1};
    const char *place = buffer_text(&restorer->place);
    bool dry_run = restorer->options->dry_run, is_first = true;
    bool needs_folder = !restorer->site.fresh || (node->type != NODE_FILE && !dry_run);
    enum status st = needs_folder ? site_folder(&restorer->site, 0, spot.folder, &spot.dir) : ST_OK;

    if (st != ST_OK && !dry_run)
        return restorer_judge(restorer, path, st);
    spot.name = place + restorer->place.size - node->name.size;
    spot.occupied =
        !restorer->site.fresh && fstatat(spot.dir, spot.name, &spot.info, AT_SYMLINK_NOFOLLOW) == 0;
    if (is_to_stay(restorer, &spot) || site_is_own(&restorer->site, place)) {
        restorer->totals->files_skipped++;
        return ST_OK;
    }
    /* A folder's time says nothing about the age of what is in it. */
    if (spot.occupied && S_ISDIR(spot.info.st_mode) &&
        restorer->options->overwrite == OVERWRITE_IF_NEWER)
        return restorer_judge(
            restorer, path,
            fail(ST_CONFLICT, "a folder is in the way, and is not to be overwritten"));
    if (dry_run)
        return pretend(restorer, &spot);
    node_warn_if_torn(node, restorer->site.env, path);
    if (node->flags & NODE_LINKED &&
        (st = hard_links_note(restorer->links, node, place, path, &is_first)) != ST_OK)
        return st;
    if (!is_first) {
        restorer_advance(restorer, node->content.size);
        return ST_OK;
    }
    return node->type == NODE_FILE ? make_file(restorer, &spot) : renew_special(restorer, &spot);
}
