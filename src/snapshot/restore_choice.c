/* `restore --only`: entries that are named exactly, as a file browser chooses them. */
#include "src/snapshot/restorer.h"

#include "base/path.h"

#include <stdlib.h>
#include <string.h>

static int by_path(const void *path, const void *item)
{
    return strcmp(path, *(char *const *)item);
}

bool restore_choice_has(const struct strings *choice, const char *path)
{
    return choice->count &&
           bsearch(path, choice->items, choice->count, sizeof *choice->items, by_path);
}

bool restore_choice_reaches_below(const struct strings *choice, const char *folder)
{
    for (size_t i = 0; i < choice->count; i++)
        if (path_is_within(choice->items[i], folder))
            return true;
    return false;
}

static bool is_implied(const struct strings *choice, size_t index)
{
    for (size_t i = 0; i < index; i++) /* A folder sorts before what is in it. */
        if (path_is_within(choice->items[index], choice->items[i]))
            return true;
    return false;
}

static enum status weigh(struct restorer *restorer, const struct node *start, const char *path)
{
    struct walk walk = walk_from(restorer->library, start, path);
    enum status st;

    while ((st = walk_next(&walk)) == ST_OK && walk.step != STEP_END)
        if (walk.step == STEP_ENTRY) {
            restorer->expected.files++;
            restorer->expected.bytes += walk.node.type == NODE_FILE ? walk.node.content.size : 0;
        }
    walk_free(&walk);
    return st;
}

enum status restore_choice_weigh(struct restorer *restorer, const struct node *root)
{
    const struct restore_options *options = restorer->options;
    struct buffer room = {0};
    struct node node;
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < options->only.count; i++) {
        const char *path = options->only.items[i];

        st = path_is_within(path, options->path)
                 ? walk_to(restorer->library, root, path, &room, &node)
                 : fail(ST_USAGE, "%s is not in the folder %s", path, options->path);
        if (st == ST_OK && !is_implied(&options->only, i))
            st = weigh(restorer, &node, path);
    }
    buffer_free(&room);
    return st;
}
