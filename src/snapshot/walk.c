/* The stack of open folders. */
#include "src/snapshot/walk.h"

#include "base/memory.h"
#include "base/path.h"

#include <stdlib.h>
#include <string.h>

struct walk walk_from(struct library *library, const struct node *start, const char *path)
{
    struct walk walk = {.library = library, .node = *start};

    buffer_add_text(&walk.whole_path, path);
    return walk;
}

void walk_free(struct walk *walk)
{
    while (walk->depth)
        listing_free(&walk->levels[--walk->depth].listing);
    free(walk->levels);
    buffer_free(&walk->whole_path);
    *walk = (struct walk){0};
}

static void arrive(struct walk *walk)
{
    walk->step = walk->node.type == NODE_FOLDER ? STEP_ENTER : STEP_ENTRY;
    if (walk->step == STEP_ENTER) {
        walk->levels = memory_grow(walk->levels, walk->depth, sizeof *walk->levels);
        walk->levels[walk->depth++] = (struct walk_level){
            walk->node, listing_of(walk->library, &walk->node.content), walk->whole_path.size, 0};
    }
}

static enum status advance(struct walk *walk)
{
    struct walk_level *level = &walk->levels[walk->depth - 1];
    enum status st;

    while ((st = listing_next(&level->listing)) == ST_OK && level->listing.has_node &&
           level->listing.node.type == NODE_OMITTED)
        continue;
    if (st == ST_OK && level->listing.has_node && walk->depth > TREE_DEPTH_MAX) {
        st = fail(ST_MALFORMED, "it is nested too deeply");
        walk_skip(walk);
    }
    walk->whole_path.size = level->path_size;
    walk->node = level->listing.has_node ? level->listing.node : level->folder;
    walk->broken = st;
    if (level->listing.has_node) {
        path_append(&walk->whole_path, walk->node.name);
        arrive(walk);
    } else {
        walk->step = st == ST_OK ? STEP_LEAVE : STEP_BROKEN;
    }
    return is_unreadable(st) ? ST_OK : st;
}

enum status walk_next(struct walk *walk)
{
    enum status st = env_check_stop(disk_env(library_disk(walk->library)));

    if (walk->step == STEP_LEAVE)
        listing_free(&walk->levels[--walk->depth].listing);
    if (!walk->begun)
        arrive(walk);
    else if (!walk->depth)
        walk->step = STEP_END;
    else if (st == ST_OK)
        st = advance(walk);
    else
        walk->step = STEP_BROKEN;
    walk->begun = true;
    walk->path = buffer_text(&walk->whole_path);
    return st;
}

void walk_skip(struct walk *walk)
{
    listing_free(&walk->levels[walk->depth - 1].listing);
}

enum status walk_to(struct library *library, const struct node *root, const char *path,
                    struct buffer *room, struct node *out)
{
    enum status st = ST_OK;

    *out = *root;
    for (const char *at = path; st == ST_OK && *(at += strspn(at, "/"));) {
        struct bytes name = bytes_at(at, strcspn(at, "/"));
        struct piece folder = out->content;

        st =
            out->type == NODE_FOLDER ? listing_find(library, &folder, name, room, out) : ST_MISSING;
        at += name.size;
        if (st == ST_MISSING)
            status_explain("the snapshot has no %.*s; `kith find NAME` looks in all of them",
                           (int)(at - path), path);
        else if (st != ST_OK)
            status_prefix("cannot look for %.*s", (int)(at - path), path);
    }
    return st;
}
