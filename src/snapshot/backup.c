/* From options to a committed snapshot: choosing the baseline, judging the result,
 * and committing. */
#include "src/snapshot/backup.h"

#include "base/memory.h"
#include "base/path.h"
#include "src/snapshot/forget.h"
#include "src/snapshot/harvest.h"
#include "src/snapshot/shrinkage.h"
#include "src/snapshot/trace.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    HARVESTS_MAX = 3,
    COMMITS_MAX = 10,
};

struct run {
    struct disk *disk;
    struct draft *draft;
    struct library *library;
    struct pool *pool;
    const struct backup_options *options;
    const struct observer *observer;
    struct backup_result *result;
    struct snapshots earlier;
    /* Only an id, or none: that of a snapshot which we committed just as partners lost data. */
    struct snapshot undermined;
};

void backup_options_free(struct backup_options *options)
{
    sources_free(&options->sources);
    rules_free(&options->rules);
    strings_free(&options->command);
    strings_free(&options->tags);
    memory_replace(&options->stream_name, NULL);
}

void backup_take_stream(struct backup_options *options, const char *name,
                        const struct strings *command)
{
    memory_replace(&options->stream_name, name ? name : "stdin");
    strings_add_all(&options->command, command);
}

static enum status set_stream_source(struct sources *sources, const char *name)
{
    char *path = memory_printf("/%s", name);

    sources_free(sources);

    enum status st = sources_add(sources, path, false);

    if (st == ST_OK && (!sources->items[0].path[1] || strlen(path) > NODE_NAME_MAX))
        st = fail(ST_USAGE, "'%s' cannot be the name of a file", name);
    free(path);
    return st;
}

enum status backup_check_stream_name(const char *name)
{
    struct sources trial = {0};
    enum status st = set_stream_source(&trial, name);

    sources_free(&trial);
    return st;
}

/* A list too long to record is recorded as the folder that it has in common. */
static void record_paths(const struct sources *sources, struct strings *out)
{
    size_t bytes = 0;

    for (size_t i = 0; i < sources->count; i++)
        bytes += strlen(sources->items[i].path) + 24;
    for (size_t i = 0; bytes <= SOURCES_BYTES_MAX && i < sources->count; i++)
        strings_add(out, sources->items[i].path);
    if (out->count)
        return;
    strings_add(out, sources->items[0].path);
    for (char *common = out->items[0];
         strlen(common) > SOURCES_BYTES_MAX ||
         !path_is_within(sources->items[sources->count - 1].path, common);) {
        char *slash = strrchr(common, '/');

        slash[slash == common] = '\0';
    }
}

/* Any snapshot will do as a baseline, since all have full paths. The nearest saves the most. */
static const struct snapshot *choose_baseline(const struct snapshots *earlier,
                                              const struct snapshot *ours)
{
    const struct snapshot *best = NULL;
    int best_score = 0;

    for (size_t i = 0; i < earlier->count; i++) {
        const struct snapshot *other = &earlier->items[i];
        int score = snapshot_same_series(ours, other)               ? 3
                    : snapshot_touches(other, ours->paths.items[0]) ? 2
                                                                    : 0;

        if (score && other->depleted)
            score = 1;
        if (score && score >= best_score) {
            best = other;
            best_score = score;
        }
    }
    return best;
}

static void describe(const struct run *run, struct harvest *harvest, struct snapshot *snapshot)
{
    snapshot->tree = harvest->tree;
    snapshot->root_listed = harvest->root_listed;
    snapshot->total = (struct tally){harvest->totals.files, harvest->totals.bytes};
    free(snapshot->tallies);
    snapshot->tallies = harvest->tallies;
    harvest->tallies = NULL;
    if (snapshot->paths.count < run->options->sources.count)
        snapshot->tallies[0] = snapshot->total;
    snapshot->depleted =
        !run->options->accept_shrinkage &&
        shrinkage_is_suspect(disk_env(run->disk), &run->earlier, snapshot, run->options);
    if (snapshot->depleted && !harvest->sources_missing)
        snapshot->state = SNAPSHOT_SUSPECT;
    else
        snapshot->state = harvest->totals.problems ? SNAPSHOT_PARTIAL : SNAPSHOT_COMPLETE;
}

static void prepare_baseline(const struct run *run, struct harvest *harvest)
{
    const struct snapshot *ours = &run->result->snapshot,
                          *base = choose_baseline(&run->earlier, ours);

    harvest->baseline =
        (struct baseline){.library = run->library, .draft = run->draft, .options = run->options};
    if (base)
        harvest->baseline.tree = base->tree;
    if (base && snapshot_same_series(ours, base))
        harvest->expected = base->total;
    for (size_t i = 0; run->options->rotate && i < run->earlier.count; i++)
        if (strcmp(run->earlier.items[i].job, ours->job) == 0 && !run->earlier.items[i].depleted) {
            harvest->baseline.reread_from_ms = run->earlier.items[i].time_ms;
            harvest->baseline.reread_until_ms = ours->time_ms;
        }
}

static enum status gather(struct run *run)
{
    struct harvest harvest = {run->disk, run->draft, run->pool, run->options,
                              .observer = run->observer};
    enum status st = snapshots_load(run->disk, &run->earlier);

    prepare_baseline(run, &harvest);
    if (st == ST_OK)
        st = run->options->stream_name ? harvest_stream(&harvest) : harvest_sources(&harvest);
    if (st == ST_OK)
        describe(run, &harvest, &run->result->snapshot);
    run->result->totals = harvest.totals;
    baseline_free(&harvest.baseline);
    library_forget(run->library);
    free(harvest.tallies);
    return st;
}

static enum status still_there(void *draft, const struct digest *id, const char *path,
                               bool *troubled)
{
    bool reusable;
    enum status st = draft_can_reuse(draft, KIND_CHUNK, digest_bytes(id), &reusable);

    *troubled = !reusable;
    return st == ST_OK && !reusable
               ? fail(ST_STALE, "data of %s was lost or pruned meanwhile", path)
               : st;
}

static enum status gone(void *draft, const char *path, enum status why)
{
    (void)draft;
    return fail_within(why == ST_NO_QUORUM ? why : ST_STALE, "%s", path);
}

/* Most changes under a running backup touch nothing that it uses, and this costs no reading of
 * files. */
static enum status recheck(struct run *run)
{
    struct node root = snapshot_root(&run->result->snapshot);
    struct trace *trace;
    enum status st =
        trace_new(run->library, &(struct trace_listener){run->draft, still_there, gone}, &trace);

    if (st == ST_OK)
        st = trace_tree(trace, &root);
    trace_free(trace);
    return st;
}

/* A snapshot that was undermined counts as not committed, and the next takes its place. */
static enum status commit_once(struct run *run)
{
    struct snapshot *snapshot = &run->result->snapshot;
    enum status st = *run->undermined.id ? snapshot_remove(run->draft, &run->undermined) : ST_OK;

    if (st == ST_OK)
        st = snapshot_put(run->draft, snapshot);
    if (st != ST_OK || (st = draft_commit(run->draft)) != ST_LOST ||
        !draft_was_undermined(run->draft))
        return st;
    memcpy(run->undermined.id, snapshot->id, sizeof snapshot->id);
    return fail(ST_STALE, "partners lost data just as this run committed");
}

/* ST_STALE: some of the snapshot's data has to be sent again. */
static enum status commit(struct run *run)
{
    struct snapshot *snapshot = &run->result->snapshot;

    for (unsigned attempt = 1;; attempt++) {
        enum status st = snapshots_load(run->disk, &run->earlier);

        snapshot->sequence = snapshots_next_sequence(&run->earlier, disk_env(run->disk));
        if (st == ST_OK)
            st = commit_once(run);
        if (st != ST_STALE || attempt == COMMITS_MAX || (st = recheck(run)) != ST_OK)
            return st;
    }
}

static enum status gather_and_commit(struct run *run)
{
    for (unsigned attempt = 1;; attempt++) {
        enum status st = gather(run);

        if (st == ST_OK && run->draft)
            st = commit(run);
        if (st != ST_STALE)
            return st;
        if (attempt == HARVESTS_MAX || run->options->stream_name)
            return fail_within(st, "nothing was committed; run the backup again");
        env_note(disk_env(run->disk), NOTE_INFO, "%s; sending it again", status_text());
    }
}

/* If it stayed, it would pass for complete and push good snapshots out. Passes `why` on. */
static enum status withdraw(const struct run *run, enum status why)
{
    struct forget_options options = {0};
    struct forget_result result = {0};
    struct failure failure = {0};

    failure_keep(&failure, why);
    strings_add(&options.names, run->undermined.id);

    enum status st = forget(run->disk, &options, &result);

    if (st != ST_OK && st != ST_MISSING)
        env_note(disk_env(run->disk), NOTE_WARNING,
                 "snapshot %.*s may lack data, and could not be taken back (%s); run `kith check`",
                 SNAPSHOT_SHORT_ID, run->undermined.id, status_text());
    forget_result_free(&result);
    forget_options_free(&options);
    return failure_raise(&failure);
}

static enum status settle_options(struct backup_options *options)
{
    enum status st = snapshot_check_tags(&options->tags);

    if (st == ST_OK && options->stream_name)
        st = set_stream_source(&options->sources, options->stream_name);
    if (st == ST_OK && options->stream_name && options->dry_run)
        st = fail(ST_USAGE, "a stream cannot be backed up in a dry run");
    if (st == ST_OK && !options->sources.count)
        st = fail(ST_USAGE, "there is nothing to back up: name a file or folder");
    sources_settle(&options->sources);
    return st;
}

enum status backup(struct disk *disk, struct backup_options *options,
                   const struct observer *observer, struct backup_result *out)
{
    struct run run = {.disk = disk, .options = options, .observer = observer, .result = out};
    struct snapshot *snapshot = &out->snapshot;
    enum status st = settle_options(options);

    *out = (struct backup_result){0};
    if (st == ST_OK)
        st = options->dry_run ? disk_catch_up(disk, DISK_READ)
                              : draft_open(disk, DRAFT_RESUME | DRAFT_REUSE, &run.draft);
    if (st != ST_OK)
        return st;
    rules_spare_own(&options->rules, disk_home(disk));
    snapshot->time_ms = env_wall_ms(disk_env(disk));
    snprintf(snapshot->host, sizeof snapshot->host, "%s", disk_home(disk)->settings.name);
    snprintf(snapshot->job, sizeof snapshot->job, "%s", options->job ? options->job : "");
    strings_add_all(&snapshot->tags, &options->tags);
    record_paths(&options->sources, &snapshot->paths);
    run.library = library_new(disk);
    run.pool = pool_new();
    st = gather_and_commit(&run);
    if (run.draft)
        out->stored = draft_totals(run.draft);
    snapshots_free(&run.earlier);
    pool_free(run.pool);
    library_free(run.library);
    draft_close(run.draft);
    return st != ST_OK && *run.undermined.id ? withdraw(&run, st) : st;
}
