/* Listing, finding, comparing and dumping, each a walk. */
#include "src/snapshot/browse.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "base/sql.h"
#include "src/snapshot/content.h"
#include "src/snapshot/tar.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A walk with the node that it starts from. */
struct excursion {
    struct buffer room;
    struct walk walk;
    const struct observer *observer;
    char *unread; /* NULL, or the last folder whose rest could not be read. */
};

static enum status set_out(struct excursion *excursion, struct library *library,
                           const struct observer *observer, struct subtree from)
{
    struct node root = snapshot_root(from.snapshot), start;

    *excursion = (struct excursion){.observer = observer};

    enum status st = walk_to(library, &root, from.path, &excursion->room, &start);

    if (st == ST_OK)
        excursion->walk = walk_from(library, &start, from.path);
    return st;
}

static void come_back(struct excursion *excursion)
{
    walk_free(&excursion->walk);
    buffer_free(&excursion->room);
    free(excursion->unread);
}

static enum status step(struct excursion *excursion)
{
    enum status st = walk_next(&excursion->walk);

    if (st == ST_OK && excursion->walk.step == STEP_BROKEN) {
        excursion->observer->problem(excursion->observer->context, excursion->walk.path,
                                     status_text());
        memory_replace(&excursion->unread, excursion->walk.path);
    }
    return st;
}

/* To the next entry or folder, or the end. */
static enum status step_to_node(struct excursion *excursion)
{
    enum status st;

    while ((st = step(excursion)) == ST_OK &&
           (excursion->walk.step == STEP_LEAVE || excursion->walk.step == STEP_BROKEN))
        continue;
    return st;
}

enum status browse_list(const struct browser *browser, const struct snapshot *snapshot,
                        const char *path, bool recursive)
{
    struct excursion excursion;
    struct walk *walk = &excursion.walk;
    enum status st =
        set_out(&excursion, browser->library, browser->observer, (struct subtree){snapshot, path});

    while (st == ST_OK && (st = step_to_node(&excursion)) == ST_OK && walk->step != STEP_END) {
        if (walk->path[1])
            st = browser->visit(browser->context, snapshot, walk->path, &walk->node);
        if (walk->step == STEP_ENTER && walk->depth > 1 && !recursive)
            walk_skip(walk);
    }
    come_back(&excursion);
    return st;
}

enum status browse_page(const struct browser *browser, const struct snapshot *snapshot,
                        const char *path, const char *after, uint64_t limit)
{
    struct excursion excursion;
    struct walk *walk = &excursion.walk;
    enum status st =
        set_out(&excursion, browser->library, browser->observer, (struct subtree){snapshot, path});

    if (st == ST_OK && (st = step(&excursion)) == ST_OK && walk->step != STEP_ENTER)
        st = fail(ST_USAGE, "%s is not a folder", path);
    while (st == ST_OK && limit && (st = step_to_node(&excursion)) == ST_OK &&
           walk->step != STEP_END) {
        if (bytes_compare(walk->node.name, bytes_of_text(after)) > 0) {
            st = browser->visit(browser->context, snapshot, walk->path, &walk->node);
            limit--;
        }
        if (walk->step == STEP_ENTER)
            walk_skip(walk);
    }
    come_back(&excursion);
    return st;
}

/* Snapshots share most of their folders, so one that had no match is not searched again. */
static const struct sql_schema barren_schema = {
    .cache_bytes = 4 * MIB,
    .tables = "CREATE TABLE barren(id BLOB, path INT, PRIMARY KEY(id, path)) WITHOUT ROWID",
};

static int64_t path_sum(const struct walk *walk)
{
    return (int64_t)checksum_of(bytes_of_text(walk->path), 0);
}

/* A level's note says that something was found in it. */
static enum status find_step(const struct browser *browser, const struct snapshot *snapshot,
                             const struct patterns *patterns, struct sql *barren, struct walk *walk)
{
    struct bytes id = digest_bytes(&walk->node.content.id);
    bool matches =
        walk->step <= STEP_ENTER && walk->path[1] && patterns_match(patterns, walk->path, 0);

    for (size_t i = 0; (matches || walk->step == STEP_BROKEN) && i < walk->depth; i++)
        walk->levels[i].note = true;
    if (walk->step == STEP_LEAVE && !walk->levels[walk->depth - 1].note)
        sql_run(barren, "REPLACE INTO barren VALUES(?, ?)", "bi", id, path_sum(walk));
    if (walk->step == STEP_ENTER &&
        (!patterns_reach_below(patterns, walk->path) ||
         sql_number(barren, "SELECT 1 FROM barren WHERE id = ? AND path = ?", "bi", id,
                    path_sum(walk))))
        walk_skip(walk);
    return matches ? browser->visit(browser->context, snapshot, walk->path, &walk->node) : ST_OK;
}

enum status browse_find(const struct browser *browser, const struct snapshots *snapshots,
                        const struct snapshot_filter *filter, const struct snapshot *only,
                        const struct patterns *patterns)
{
    struct sql *barren;
    enum status st = sql_open_scratch(&barren_schema, &barren);

    for (size_t i = 0; st == ST_OK && i < snapshots->count; i++) {
        const struct snapshot *snapshot = &snapshots->items[i];
        struct excursion excursion;

        if (only ? snapshot != only : !snapshot_matches(snapshot, filter))
            continue;
        st = set_out(&excursion, browser->library, browser->observer,
                     (struct subtree){snapshot, "/"});
        while (st == ST_OK && (st = step(&excursion)) == ST_OK && excursion.walk.step != STEP_END)
            st = find_step(browser, snapshot, patterns, barren, &excursion.walk);
        come_back(&excursion);
    }
    sql_close(barren);
    return st;
}

/* 0 for none. Inodes and change times differ for reasons that are no change to the user. */
static enum change change_between(const struct node *a, const struct node *b)
{
    if (a->type != b->type)
        return CHANGE_TYPE;
    if ((a->type == NODE_FILE && !piece_equal(&a->content, &b->content)) ||
        !bytes_equal(a->target, b->target) || a->major != b->major || a->minor != b->minor)
        return CHANGE_CONTENT;
    if (a->mode != b->mode || a->uid != b->uid || a->gid != b->gid ||
        !bytes_equal(a->xattrs, b->xattrs) || moment_compare(a->modified, b->modified) != 0)
        return CHANGE_METADATA;
    return 0;
}

static const char *below(const char *path, const struct subtree *side)
{
    return path + (side->path[1] ? strlen(side->path) : path[1] ? 0 : 1);
}

/* Whether that side has it is not known. `name` is as from below(). */
static bool is_unread(const struct excursion *excursion, const struct subtree *side,
                      const char *name)
{
    const char *folder = excursion->unread ? below(excursion->unread, side) : NULL;

    return folder && strncmp(name, folder, strlen(folder)) == 0 && name[strlen(folder)] == '/';
}

enum status browse_diff(struct library *library, const struct observer *observer,
                        struct subtree before, struct subtree after, change_visitor *visit,
                        void *context)
{
    struct excursion old, new = {0};
    const struct walk *a = &old.walk, *b = &new.walk;
    enum status st = set_out(&old, library, observer, before);

    if (st == ST_OK)
        st = set_out(&new, library, observer, after);
    for (int order = 0; st == ST_OK;) {
        if ((order <= 0 && (st = step_to_node(&old)) != ST_OK) ||
            (order >= 0 && (st = step_to_node(&new)) != ST_OK) ||
            (a->step == STEP_END && b->step == STEP_END))
            break;
        order = a->step == STEP_END ? 1
                : b->step == STEP_END
                    ? -1
                    : path_compare(below(a->path, &before), below(b->path, &after));

        enum change change = order < 0   ? CHANGE_REMOVED
                             : order > 0 ? CHANGE_ADDED
                                         : change_between(&a->node, &b->node);
        const struct walk *shown = order < 0 ? a : b;
        bool is_unknown = order < 0 ? is_unread(&new, &after, below(a->path, &before))
                                    : order > 0 && is_unread(&old, &before, below(b->path, &after));

        if (change && !is_unknown && shown->path[1])
            st = visit(context, change, shown->path, &shown->node);
        if (!order && a->step == STEP_ENTER && b->step == STEP_ENTER &&
            piece_equal(&a->node.content, &b->node.content)) {
            walk_skip(&old.walk);
            walk_skip(&new.walk);
        }
    }
    come_back(&old);
    come_back(&new);
    return st;
}

static enum status dump_file(const struct walk *walk, const char *path, int fd)
{
    const struct env *env = disk_env(library_disk(walk->library));
    struct content content = content_of(walk->library, &walk->node.content);
    enum status st = ST_OK;
    struct bytes some;

    node_warn_if_torn(&walk->node, env, path);
    for (uint64_t offset = 0; st == ST_OK && offset < content.whole.size; offset += some.size) {
        if ((st = content_read(&content, offset, &some)) != ST_OK)
            status_prefix("cannot read all of %s", path);
        else
            st = file_write_stream(env, fd, some, "the output");
    }
    content_free(&content);
    return st;
}

enum status browse_dump(struct library *library, const struct observer *observer,
                        struct subtree what, const char *base, int fd)
{
    struct excursion excursion;
    struct walk *walk = &excursion.walk;
    enum status st = set_out(&excursion, library, observer, what);

    if (st == ST_OK && walk->node.type == NODE_FILE)
        st = dump_file(walk, what.path, fd);
    else if (st == ST_OK && walk->node.type != NODE_FOLDER)
        st =
            fail(ST_USAGE, "%s is neither a plain file nor a folder; `kith restore` brings it back",
                 what.path);
    else if (st == ST_OK && isatty(fd))
        st = fail(ST_USAGE,
                  "%s is a folder, which makes a tar archive; send that to a file or a pipe",
                  what.path);
    else if (st == ST_OK)
        st = tar_write(walk, path_is_within(what.path, base) ? strlen(base) : 0, observer, fd);
    come_back(&excursion);
    return st;
}
