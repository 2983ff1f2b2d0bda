/* Comparing a new snapshot's sources with what they held before. */
#include "src/snapshot/shrinkage.h"

#include "base/memory.h"
#include "base/path.h"
#include "base/units.h"

#include <inttypes.h>
#include <stdlib.h>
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
    const struct snapshot *confirmed; /* NULL, or a depleted one that the user says is right. */
    bool is_summary; /* Our list is so long that only the folder it has in common is recorded. */
    bool is_stream;
};

static bool has_vanished(const struct tally *then, const struct tally *now)
{
    if (then->files == 1 && now->files == 1) /* A dump that came out empty. */
        return then->bytes > 0 && now->bytes == 0;
    return now->files * VANISHED_DIVISOR < then->files &&
           now->bytes * VANISHED_DIVISOR <= then->bytes;
}

/* Takes `finding` over. */
static void warn_of(const struct comparison *with, char *finding)
{
    env_note(with->env, NOTE_WARNING,
             "%s. Is its disk mounted? This suspect snapshot pushes no sound one out. If that is "
             "as it should be, %s once with --accept-shrinkage",
             finding, *with->ours->job ? "use `kith job run`" : "back up");
    free(finding);
}

static bool warn_if_vanished(const struct comparison *with, const char *what,
                             const struct tally *then, const struct tally *now)
{
    if (!has_vanished(then, now))
        return false;
    warn_of(with, memory_printf("%s has all but vanished: %" PRIu64
                                " files and %s, down from %" PRIu64 " and %s",
                                what, now->files, units_size(now->bytes).text, then->files,
                                units_size(then->bytes).text));
    return true;
}

static bool is_yardstick(const struct comparison *with, const struct snapshot *other)
{
    return (!other->depleted || other == with->confirmed) &&
           strcmp(other->host, with->ours->host) == 0;
}

/* In the last snapshot of this machine that had the source and was not itself depleted. `job` is
 * NULL, or the one that must have made it. */
static const struct tally *former_tally(const struct comparison *with, size_t source,
                                        const char *job)
{
    for (size_t i = with->earlier->count; i > 0; i--) {
        const struct snapshot *other = &with->earlier->items[i - 1];
        const struct tally *then = snapshot_tally(other, with->ours->paths.items[source]);

        if (then && is_yardstick(with, other) && (!job || strcmp(other->job, job) == 0))
            return then;
    }
    return NULL;
}

/* The outputs of different jobs' commands may well have the same name. */
static bool is_depleted(const struct comparison *with, size_t source)
{
    const struct snapshot *ours = with->ours;
    const struct tally *own = with->is_stream ? former_tally(with, source, ours->job) : NULL;
    const struct tally *then = own ? own : former_tally(with, source, NULL);

    return then && warn_if_vanished(with, ours->paths.items[source], then, &ours->tallies[source]);
}

void shrinkage_name_vanished(const struct snapshots *all, const struct snapshot *ours,
                             struct strings *out)
{
    const struct snapshots earlier = {.items = all->items, .count = (size_t)(ours - all->items)};

    for (size_t i = 0; i < ours->paths.count; i++) {
        const struct tally *then =
            former_tally(&(struct comparison){.earlier = &earlier, .ours = ours}, i, NULL);

        if (then && has_vanished(then, &ours->tallies[i]))
            strings_add(out, ours->paths.items[i]);
    }
}

/* A list that is made anew for each run may lose its lines, while no source that is
 * left shrinks. */
static bool is_job_depleted(const struct comparison *with)
{
    const struct snapshot *ours = with->ours;

    for (size_t i = with->earlier->count; i > 0; i--) {
        const struct snapshot *other = &with->earlier->items[i - 1];

        if (is_yardstick(with, other) &&
            (snapshot_same_series(ours, other) ||
             (!*other->job && snapshot_tally(other, ours->paths.items[0]))))
            return warn_if_vanished(with, "what the job backs up", &other->total, &ours->total);
    }
    return false;
}

/* Single files come and go in lists as a matter of course. A tally cannot tell them from folders
 * with one file. */
static void name_dropped_folders(const struct comparison *with, const struct snapshot *other,
                                 struct strings *named)
{
    for (size_t i = 0; i < other->paths.count; i++) {
        const char *path = other->paths.items[i];

        if (other->tallies[i].files <= 1 || snapshot_tally(with->ours, path) ||
            (with->is_summary && path_is_within(path, with->ours->paths.items[0])) ||
            strings_contain(named, path))
            continue;
        strings_add(named, path);
        warn_of(with, memory_printf("%s is no longer among the job's sources", path));
    }
}

/* A glob for all mounted disks just stops matching one that is unplugged. */
static bool has_job_dropped_a_folder(const struct comparison *with)
{
    struct strings named = {0};

    for (size_t i = with->earlier->count; i > 0; i--) {
        const struct snapshot *other = &with->earlier->items[i - 1];

        if (strcmp(other->job, with->ours->job) != 0 || strcmp(other->host, with->ours->host) != 0)
            continue;
        name_dropped_folders(with, other, &named);
        if (is_yardstick(with, other))
            break;
    }

    bool has_dropped = named.count > 0;

    strings_free(&named);
    return has_dropped;
}

bool shrinkage_is_suspect(const struct env *env, const struct snapshots *earlier,
                          const struct snapshot *ours, const struct backup_options *options)
{
    struct comparison with = {
        env,
        earlier,
        ours,
        options->confirm_shrinkage ? snapshots_last_of_job(earlier, ours->job, ours->host) : NULL,
        ours->paths.count < options->sources.count,
        options->stream_name != NULL};
    bool has_job_lists = *ours->job && options->has_lists;
    bool is_suspect = has_job_lists && has_job_dropped_a_folder(&with);

    for (size_t i = 0; i < ours->paths.count; i++) /* Accepting one accepts all, so name all. */
        is_suspect |= is_depleted(&with, i);
    return is_suspect || (has_job_lists && is_job_depleted(&with));
}
