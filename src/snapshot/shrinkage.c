/* Comparing a new snapshot's sources with what they held before. */
#include "src/snapshot/shrinkage.h"

#include "base/units.h"

#include <inttypes.h>
#include <string.h>

enum {
    /* A source that has less than this part of its files and of its bytes left has all but
     * vanished. */
    VANISHED_DIVISOR = 10,
};

struct comparison {
    const struct env *env;
    const struct snapshots *earlier;
    const struct snapshot *ours;
};

static bool has_vanished(const struct tally *then, const struct tally *now)
{
    if (then->files == 1 && now->files == 1) /* A dump that came out empty. */
        return then->bytes > 0 && now->bytes == 0;
    return now->files * VANISHED_DIVISOR < then->files &&
           now->bytes * VANISHED_DIVISOR <= then->bytes;
}

static bool warn_if_vanished(const struct comparison *with, const char *what,
                             const struct tally *then, const struct tally *now)
{
    if (!has_vanished(then, now))
        return false;
    env_note(with->env, NOTE_WARNING,
             "%s has all but vanished: %" PRIu64 " files and %s, down from %" PRIu64
             " and %s. Is its disk mounted? This suspect snapshot pushes no other out. If that is "
             "as it should be, %s once with --accept-shrinkage",
             what, now->files, units_size(now->bytes).text, then->files,
             units_size(then->bytes).text, *with->ours->job ? "use `kith job run`" : "back up");
    return true;
}

static bool is_yardstick(const struct snapshot *ours, const struct snapshot *other)
{
    return !other->depleted && strcmp(other->host, ours->host) == 0;
}

/* Against the last snapshot of this machine that had the source and was not itself depleted. */
static bool is_depleted(const struct comparison *with, size_t source)
{
    const struct snapshot *ours = with->ours;
    const char *path = ours->paths.items[source];

    for (size_t i = with->earlier->count; i > 0; i--) {
        const struct snapshot *other = &with->earlier->items[i - 1];
        const struct tally *then = snapshot_tally(other, path);

        if (then && is_yardstick(ours, other))
            return warn_if_vanished(with, path, then, &ours->tallies[source]);
    }
    return false;
}

/* A list that is made anew for each run may lose its lines, while no source that is
 * left shrinks. */
static bool is_job_depleted(const struct comparison *with)
{
    const struct snapshot *ours = with->ours;

    for (size_t i = with->earlier->count; i > 0; i--) {
        const struct snapshot *other = &with->earlier->items[i - 1];

        if (is_yardstick(ours, other) &&
            (snapshot_same_series(ours, other) ||
             (!*other->job && snapshot_tally(other, ours->paths.items[0]))))
            return warn_if_vanished(with, "what the job backs up", &other->total, &ours->total);
    }
    return false;
}

/* A glob for all mounted disks just stops matching one that is unplugged. Single files come
 * and go in lists as a matter of course, and do not count. */
static bool has_list_lost_a_folder(const struct comparison *with)
{
    const struct snapshot *ours = with->ours;
    const struct snapshot *last = NULL;

    for (size_t i = 0; i < with->earlier->count; i++)
        if (is_yardstick(ours, &with->earlier->items[i]) &&
            strcmp(ours->job, with->earlier->items[i].job) == 0)
            last = &with->earlier->items[i];
    for (size_t i = 0; last && i < last->paths.count; i++)
        if (last->tallies[i].files > 1 && !snapshot_touches(ours, last->paths.items[i]))
            return warn_if_vanished(with, last->paths.items[i], &last->tallies[i],
                                    &(struct tally){0});
    return false;
}

bool shrinkage_is_suspect(const struct env *env, const struct snapshots *earlier,
                          const struct snapshot *ours, bool has_lists)
{
    struct comparison with = {env, earlier, ours};

    for (size_t i = 0; i < ours->paths.count; i++)
        if (is_depleted(&with, i))
            return true;
    return *ours->job && has_lists && (is_job_depleted(&with) || has_list_lost_a_folder(&with));
}
