/* Reading SNAP[:PATH]. */
#include "src/cli/choice.h"

#include "base/memory.h"
#include "base/path.h"

#include <stdlib.h>
#include <string.h>

enum status choice_load(struct cli *cli, struct choice *out)
{
    enum status st = flag_filter(cli, &out->filter);

    if (st == ST_OK)
        st = disk_catch_up(cli->disk, DISK_READ);
    return st == ST_OK ? snapshots_load(cli->disk, &out->all) : st;
}

enum status choice_path(const char *operand, const char *within, char **out)
{
    const char *colon = strchrnul(operand, ':');
    char *path = memory_printf("/%s/%s", colon + (*colon == ':'), within ? within : "");
    enum status st = path_absolute(path, out);

    free(path);
    return st;
}

enum status choice_make(struct choice *choice, const char *operand, const char *within)
{
    char *name = memory_substring(operand, strcspn(operand, ":"));

    memory_replace(&choice->path, NULL);

    enum status st = choice_path(operand, within, &choice->path);

    if (st == ST_OK)
        st = snapshots_find(&choice->all, name, &choice->filter,
                            choice->path[1] ? choice->path : NULL, &choice->snapshot);
    free(name);
    return st;
}

void choice_free(struct choice *choice)
{
    snapshots_free(&choice->all);
    snapshot_filter_free(&choice->filter);
    free(choice->path);
}
