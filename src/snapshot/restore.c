/* The passes of a restore. Entries come in up to three, by urgency. Hard links follow, and folders
 * get their own attributes last, innermost first, when nothing more will be written into them. */
#include "src/snapshot/restorer.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/path.h"
#include "base/sql.h"

#include <string.h>
#include <unistd.h>

enum {
    ATTEMPTS_MAX = 4
};

/* Within a batch the haul puts recent files first by itself. Larger trees get a pass for them. */
#define RECENT_SECONDS (30 * DAY_MS / SECOND_MS)
#define ONE_BATCH_FILES 20000
#define ONE_BATCH_BYTES (UINT64_C(32) << 30)

enum pass {
    PASS_FIRST, /* What --first names. */
    PASS_RECENT,
    PASS_REST,
    PASS_FOLDERS, /* Their attributes, and --delete. */
};

/* What is noted on each folder of a walk. The first two hold for all that is in it. */
enum {
    LEVEL_INCLUDED = 1,
    LEVEL_FIRST = 2,
    LEVEL_USED = 4, /* It exists in the target, for its own sake or an entry's. */
    LEVEL_EXCLUDED = 8,
};

struct tour {
    struct restorer *restorer;
    struct walk walk;
    enum pass pass;
    int64_t recent_from; /* Seconds; INT64_MAX if there is no pass for recent files. */
    bool deletes;
    uint64_t selected;
    struct sql *broken; /* The folders that have been named as unreadable. NULL before the first. */
};

/* Folders are made only once something is to go in them. The outermost is the target itself. */
static enum status use_folders(struct tour *tour)
{
    struct walk *walk = &tour->walk;
    bool makes = tour->pass != PASS_FOLDERS && !tour->restorer->options->dry_run;
    size_t index = walk->depth;
    enum status st = ST_OK;

    while (index > 1 && !(walk->levels[index - 1].note & LEVEL_USED))
        index--;
    for (; st == ST_OK && index < walk->depth; index++) {
        st = makes ? restore_folder_make(tour->restorer, walk->path, &walk->levels[index]) : ST_OK;
        walk->levels[index].note |= st == ST_OK ? LEVEL_USED : 0;
    }
    return st;
}

static bool wants_all(const struct restore_options *options)
{
    return !options->include.count && !options->only.count;
}

static unsigned classify(const struct tour *tour)
{
    const struct restorer *restorer = tour->restorer;
    const struct restore_options *options = restorer->options;
    const struct walk *walk = &tour->walk;
    size_t around = walk->depth - (walk->step == STEP_ENTER);
    unsigned note = around ? walk->levels[around - 1].note & (LEVEL_INCLUDED | LEVEL_FIRST) : 0;

    if (restorer_matches(restorer, &options->exclude, walk->path))
        return LEVEL_EXCLUDED;
    if (wants_all(options) || restore_choice_has(&options->only, walk->path) ||
        (!(note & LEVEL_INCLUDED) && restorer_matches(restorer, &options->include, walk->path)))
        note |= LEVEL_INCLUDED;
    return note | (restorer_matches(restorer, &options->first, walk->path) ? LEVEL_FIRST : 0);
}

static enum status on_entry(struct tour *tour)
{
    const struct walk *walk = &tour->walk;
    unsigned note = classify(tour);
    enum pass pass = note & LEVEL_FIRST                                 ? PASS_FIRST
                     : walk->node.modified.seconds >= tour->recent_from ? PASS_RECENT
                                                                        : PASS_REST;

    if (!(note & LEVEL_INCLUDED) || (tour->pass != pass && tour->pass != PASS_FOLDERS))
        return ST_OK;

    enum status st = use_folders(tour);

    tour->selected++;
    if (st != ST_OK || tour->pass == PASS_FOLDERS)
        return restorer_judge(tour->restorer, walk->path, st);
    return restore_entry(tour->restorer, &walk->node, walk->path);
}

/* Could this pass have anything to do in the folder, which has this note? */
static bool is_worth_entering(const struct tour *tour, unsigned note)
{
    const struct restorer *restorer = tour->restorer;
    const struct restore_options *options = restorer->options;
    const char *path = tour->walk.path;

    if (note & LEVEL_EXCLUDED)
        return false;
    if (tour->pass == PASS_FIRST && !(note & LEVEL_FIRST) &&
        !restorer_reaches_below(restorer, &options->first, path))
        return false;
    return note & LEVEL_INCLUDED || restore_choice_reaches_below(&options->only, path) ||
           restorer_reaches_below(restorer, &options->include, path);
}

static enum status on_enter(struct tour *tour)
{
    struct restorer *restorer = tour->restorer;
    struct walk *walk = &tour->walk;
    const char *place = restorer_place(restorer, walk->path);
    bool is_own = site_is_own(&restorer->site, place);
    unsigned note = is_own ? LEVEL_EXCLUDED : classify(tour);

    if (is_own && tour->pass == PASS_REST)
        env_note(restorer->site.env, NOTE_WARNING, "left %s alone: Kith is using it", place);
    walk->levels[walk->depth - 1].note = note;
    if (!is_worth_entering(tour, note)) {
        walk_skip(walk);
        return ST_OK;
    }

    bool is_wanted = note & LEVEL_INCLUDED && tour->pass >= PASS_REST;
    enum status st =
        is_wanted && tour->pass == PASS_REST ? restore_folder_announce(restorer, walk) : ST_OK;

    if (st == ST_OK && is_wanted)
        st = use_folders(tour);
    tour->selected += note & LEVEL_INCLUDED;
    if (st != ST_OK) {
        walk_skip(walk);
        return restorer_judge(restorer, walk->path, st);
    }
    if (tour->pass == PASS_FOLDERS && tour->deletes)
        return restore_delete_extras(restorer, &walk->node, walk->path, !(note & LEVEL_INCLUDED));
    return ST_OK;
}

/* A target that had other things in it keeps its own attributes. */
static enum status on_leave(struct tour *tour)
{
    struct restorer *restorer = tour->restorer;
    const struct walk *walk = &tour->walk;
    bool is_restored = walk->depth == 1 ? restorer->site.fresh && restorer->strip
                                        : (walk->levels[walk->depth - 1].note & LEVEL_USED) != 0;

    if (tour->pass != PASS_FOLDERS || restorer->options->dry_run || !is_restored)
        return ST_OK;
    return restorer_judge(restorer, walk->path, restore_folder_finish(restorer, walk));
}

/* Each pass has entries of its own, and partners come and go. So a folder is a problem if any pass
 * cannot read it (invariant 9), though it is named only once. */
static enum status on_broken(struct tour *tour)
{
    static const struct sql_schema schema = {
        .cache_bytes = MIB,
        .tables = "CREATE TABLE broken(path BLOB PRIMARY KEY) WITHOUT ROWID",
    };
    struct bytes path = bytes_of_text(tour->walk.path);
    struct failure why = {0};

    failure_keep(&why, tour->walk.broken);

    enum status st = tour->broken ? ST_OK : sql_open_scratch(&schema, &tour->broken);

    if (st != ST_OK || sql_number(tour->broken, "SELECT 1 FROM broken WHERE path = ?", "b", path))
        return st;
    sql_run(tour->broken, "INSERT INTO broken VALUES(?)", "b", path);
    return restorer_judge(tour->restorer, tour->walk.path, failure_raise(&why));
}

static enum status take_step(struct tour *tour)
{
    switch (tour->walk.step) {
    case STEP_ENTRY:
        return on_entry(tour);
    case STEP_ENTER:
        return on_enter(tour);
    case STEP_BROKEN:
        return on_broken(tour);
    default:
        return on_leave(tour);
    }
}

static enum status make_pass(struct tour *tour, enum pass pass, const struct node *start)
{
    struct walk *walk = &tour->walk;
    enum status st;

    tour->pass = pass;
    *walk = walk_from(tour->restorer->library, start, tour->restorer->options->path);
    while ((st = walk_next(walk)) == ST_OK && walk->step != STEP_END &&
           (st = take_step(tour)) == ST_OK)
        continue;
    walk_free(walk);
    return st == ST_OK ? haul_flush(tour->restorer->haul) : st;
}

static void on_written(void *context, uint64_t bytes)
{
    struct restorer *restorer = context;

    restorer->totals->bytes_fetched += bytes;
    restorer_advance(restorer, bytes);
}

static enum status on_linked(void *restorer, const char *path, uint64_t size, enum status outcome)
{
    if (outcome == ST_OK)
        restorer_count(restorer, size);
    return restorer_judge(restorer, path, outcome);
}

static enum status make_durable(const struct site *site)
{
    int fd = open(site->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    enum status st =
        fd >= 0 && syncfs(fd) != 0 ? fail_errno("cannot write to %s", site->path) : ST_OK;

    file_close(&fd);
    return st;
}

static enum status make_passes(struct restorer *restorer, const struct snapshot *snapshot,
                               const struct node *start)
{
    const struct restore_options *options = restorer->options;
    bool is_large =
        snapshot->total.files > ONE_BATCH_FILES || snapshot->total.bytes > ONE_BATCH_BYTES;
    struct tour tour = {restorer,
                        .recent_from =
                            is_large ? snapshot->time_ms / SECOND_MS - RECENT_SECONDS : INT64_MAX};
    enum status st = options->first.count ? make_pass(&tour, PASS_FIRST, start) : ST_OK;

    if (st == ST_OK && is_large)
        st = make_pass(&tour, PASS_RECENT, start);
    if (st == ST_OK)
        st = make_pass(&tour, PASS_REST, start);
    if (st == ST_OK && !tour.selected && !restorer->totals->problems)
        st = fail(ST_MISSING,
                  "nothing in the snapshot matches; `kith ls` and `kith find` show what it has");
    if (st == ST_OK)
        st = hard_links_make(restorer->links, &restorer->site, on_linked, restorer);
    tour.deletes = options->delete_extras && !restorer->site.fresh && !restorer->totals->problems;
    if (st == ST_OK && options->delete_extras && restorer->totals->problems)
        env_note(restorer->site.env, NOTE_WARNING,
                 "deleted nothing, since not everything could be restored");
    if (st == ST_OK)
        st = make_pass(&tour, PASS_FOLDERS, start);
    sql_close(tour.broken);
    return st == ST_OK && !options->dry_run ? make_durable(&restorer->site) : st;
}

/* Known without a walk when a whole source, or all of them, is wanted. */
static struct tally expect(const struct snapshot *snapshot, const struct restore_options *options)
{
    struct tally sum = {0};

    for (size_t i = 0; wants_all(options) && i < snapshot->paths.count; i++)
        if (path_is_within(snapshot->paths.items[i], options->path)) {
            sum.files += snapshot->tallies[i].files;
            sum.bytes += snapshot->tallies[i].bytes;
        }
    return sum;
}

static enum status restore_once(struct disk *disk, const struct snapshot *snapshot,
                                const struct restore_options *options,
                                const struct observer *observer, struct restore_totals *out)
{
    struct restorer restorer = {options,
                                observer,
                                out,
                                expect(snapshot, options),
                                .sources = &snapshot->paths,
                                .library = library_new(disk)};
    struct node root = snapshot_root(snapshot), start;
    struct pool *pool = pool_new();
    struct buffer room = {0};
    enum status st = walk_to(restorer.library, &root, options->path, &room, &start);

    *out = (struct restore_totals){0};
    if (st == ST_OK && options->path[1])
        restorer.strip =
            strlen(options->path) - (start.type == NODE_FOLDER ? 0 : start.name.size + 1);
    if (st == ST_OK)
        st = restore_choice_weigh(&restorer, &root);
    if (st == ST_OK)
        st = site_open(&restorer.site, disk_home(disk), options->target, options->dry_run);
    if (st == ST_OK && options->delete_extras && start.type == NODE_FOLDER)
        st = restore_check_target(&restorer);
    if (st == ST_OK && !options->dry_run)
        site_prepare(&restorer.site, options->path[1] && start.type == NODE_FOLDER ? &start : NULL);
    /* A snapshot may hold the leftovers of an earlier restore, but none that its own id names. */
    restorer.site.salt = checksum_of(bytes_of_text(snapshot->id), 0);
    if (st == ST_OK)
        st = hard_links_new(&restorer.links);
    chunker_init(&restorer.chunker, disk);
    restorer.haul = haul_new(disk, pool, &restorer.site,
                             &(struct haul_listener){&restorer, restore_file_finished, on_written});
    if (st == ST_OK)
        st = make_passes(&restorer, snapshot, &start);

    struct failure outcome = {0};

    failure_keep(&outcome, st);
    haul_free(restorer.haul);
    namer_free(&restorer.namer);
    out->kept_owner = atomic_load(&restorer.site.kept_owner);
    hard_links_free(restorer.links);
    sql_close(restorer.met);
    site_close(&restorer.site);
    library_free(restorer.library);
    shared_release(restorer.folder);
    buffer_free(&restorer.place);
    buffer_free(&room);
    pool_free(pool);
    return failure_raise(&outcome);
}

/* Our pin does not reach another machine with the key, whose prune may have moved the data. */
static bool has_been_overtaken(struct disk *disk)
{
    uint64_t removals = disk_removals(disk);

    return disk_catch_up(disk, DISK_READ) == ST_OK && disk_removals(disk) != removals;
}

/* A second attempt must meet every problem of the first again, and skip nothing that is left. */
static bool is_worth_repeating(const struct restore_options *options, enum status outcome,
                               const struct restore_totals *totals)
{
    bool compares =
        options->overwrite == OVERWRITE_ALWAYS || options->overwrite == OVERWRITE_IF_CHANGED;

    return compares && !options->keep_damaged && totals->problems == totals->unfetched &&
           (outcome == ST_OK ? totals->unfetched > 0 : is_unreadable(outcome));
}

enum status restore(struct disk *disk, const struct snapshot *snapshot,
                    const struct restore_options *options, const struct observer *observer,
                    struct restore_totals *out)
{
    for (unsigned attempt = 1;; attempt++) {
        struct failure outcome = {0};

        failure_keep(&outcome, restore_once(disk, snapshot, options, observer, out));
        if (attempt == ATTEMPTS_MAX || !is_worth_repeating(options, outcome.status, out) ||
            !has_been_overtaken(disk))
            return failure_raise(&outcome);
        env_note(disk_env(disk), NOTE_INFO,
                 "a prune has moved data meanwhile; trying again for what is missing");
    }
}
