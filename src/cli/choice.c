/* Reading SNAP[:PATH]. */
#include "src/cli/choice.h"

#include "base/memory.h"
#include "base/path.h"

#include <stdlib.h>
#include <string.h>

enum status choice_load(struct cli *cli, struct choice *out)
{
    enum status st = flag_filter(cli, &out->filter);

    out->env = cli->env;
    if (st == ST_OK)
        st = disk_catch_up(cli->disk, DISK_READ);
    return st == ST_OK ? snapshots_load(cli->disk, &out->all) : st;
}

char *choice_path(const char *operand, const char *within)
{
    const char *colon = strchrnul(operand, ':');

    return path_normalise(colon + (*colon == ':'), within ? within : "");
}

enum status choice_make(struct choice *choice, const char *operand, const char *within)
{
    char *name = memory_substring(operand, strcspn(operand, ":"));
    const struct snapshot *before = choice->snapshot;

    free(choice->path);
    choice->path = choice_path(operand, within);

    enum status st = snapshots_find(&choice->all, name, &choice->filter,
                                    choice->path[1] ? choice->path : NULL, &choice->snapshot);

    if (st == ST_OK && choice->snapshot != before && choice->snapshot->state != SNAPSHOT_COMPLETE)
        env_note(choice->env, NOTE_WARNING,
                 "snapshot %.8s is %s; `kith snapshots` shows the complete ones",
                 choice->snapshot->id, snapshot_state_name(choice->snapshot->state));
    free(name);
    return st;
}

void choice_free(struct choice *choice)
{
    snapshots_free(&choice->all);
    snapshot_filter_free(&choice->filter);
    free(choice->path);
}
