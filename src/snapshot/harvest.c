/* The pipeline of a backup. This thread compares each sighting with the baseline and gathers them
 * in parcels; the pool reads and hashes the parcels' short files; this thread then takes the
 * parcels in order, reads long files through the cutter, and hands all to the packer and the
 * assembly. */
#include "src/snapshot/harvest.h"

#include "base/memory.h"
#include "src/snapshot/assembly.h"
#include "src/snapshot/capture.h"
#include "src/snapshot/chunker.h"
#include "src/snapshot/forecast.h"
#include "src/snapshot/scan.h"

#include <stdlib.h>

#define PARCEL_BYTES (512 * KIB)

enum {
    PARCEL_ITEMS = 128,
    /* A shorter run is over before a forecast would be of use. */
    FORECAST_AFTER_MS = 1000,
};

struct item {
    struct sighting sighting;
    enum likeness likeness;
    bool is_long;
    struct buffer node;
    size_t content_at, content_size; /* Of a short file, in the parcel's content. */
    struct digest content_id;
};

struct parcel {
    struct task task;
    struct pipeline *pipeline;
    struct item items[PARCEL_ITEMS];
    size_t count;
    struct buffer content;
};

struct pipeline {
    struct harvest *harvest;
    const struct env *env;
    struct scan *scan;
    struct forecast *forecast;
    struct packer *packer;
    struct cutter *cutter;
    struct assembly assembly;
    struct beneath beneath[POOL_WORKERS_MAX];
    struct namer namers[POOL_WORKERS_MAX];
    struct buffer path, node;
    uint64_t long_bytes; /* Of the long file that is being read. */
    int64_t began_ms;
};

static struct explorer *explore(const struct harvest *harvest)
{
    const struct backup_options *options = harvest->options;

    return explorer_new(&options->sources, &options->rules, options->images,
                        disk_home(harvest->disk)->dir);
}

static enum status report_progress(void *context, uint64_t long_bytes)
{
    struct pipeline *pipeline = context;
    struct harvest *harvest = pipeline->harvest;
    struct tally total = forecast_total(pipeline->forecast);

    if (!pipeline->forecast && harvest->options->wants_forecast &&
        env_steady_ms(pipeline->env) - pipeline->began_ms > FORECAST_AFTER_MS)
        pipeline->forecast = forecast_start(explore(harvest), &harvest->options->rules);
    if (!total.files)
        total = harvest->expected;
    pipeline->long_bytes += long_bytes;
    harvest->observer->progress(harvest->observer->context,
                                &(struct progress){harvest->totals.files,
                                                   harvest->totals.bytes + pipeline->long_bytes,
                                                   total.files, total.bytes});
    return harvest->draft ? draft_poll(harvest->draft) : env_check_stop(pipeline->env);
}

static bool needs_capture(const struct item *item)
{
    enum sight sight = item->sighting.sight;

    return (sight == SIGHT_ENTRY || sight == SIGHT_ENTER) && item->likeness != LIKENESS_SAME;
}

/* False if it was postponed. */
static bool capture_item(struct parcel *parcel, struct item *item, unsigned worker,
                         bool may_postpone)
{
    struct pipeline *pipeline = parcel->pipeline;

    item->content_at = parcel->content.size;

    enum capture outcome = capture_short(pipeline->env, &pipeline->beneath[worker], &item->sighting,
                                         may_postpone, &item->node, &parcel->content);

    item->content_size = parcel->content.size - item->content_at;
    item->is_long = outcome == CAPTURE_LONG;
    return outcome != CAPTURE_POSTPONED;
}

static struct bytes item_content(const struct parcel *parcel, const struct item *item)
{
    return bytes_slice(buffer_bytes(&parcel->content), item->content_at, item->content_size);
}

static void name_contents(struct parcel *parcel, struct namer *namer)
{
    for (struct item *item = parcel->items; item < parcel->items + parcel->count; item++)
        if (item->content_size)
            namer_add(namer, item_content(parcel, item), &item->content_id);
    namer_finish(namer);
}

/* Files that are not in memory come last, so that the disk fetches them all at once. */
static void capture_parcel(struct task *task, unsigned worker)
{
    struct parcel *parcel = (struct parcel *)task;
    struct item *postponed[PARCEL_ITEMS];
    size_t count = 0;

    for (struct item *item = parcel->items; item < parcel->items + parcel->count; item++)
        if (needs_capture(item) && !item->is_long && !capture_item(parcel, item, worker, true))
            postponed[count++] = item;
    for (size_t i = 0; i < count; i++)
        capture_item(parcel, postponed[i], worker, false);
    name_contents(parcel, &parcel->pipeline->namers[worker]);
}

static bool is_image(const struct pipeline *pipeline, const struct sighting *sighting)
{
    return pipeline->harvest->options->images && sighting->is_source &&
           S_ISBLK(sighting->info.st_mode);
}

/* Leaves the parcel empty at the end of the scan. */
static enum status fill_parcel(struct pipeline *pipeline, struct parcel *parcel)
{
    struct harvest *harvest = pipeline->harvest;
    enum status st = ST_OK;
    bool has_work = false;

    parcel->count = parcel->content.size = 0;
    for (size_t bytes = 0; st == ST_OK && parcel->count < PARCEL_ITEMS && bytes < PARCEL_BYTES;
         parcel->count++) {
        struct item *item = &parcel->items[parcel->count];
        const struct stat *info = &item->sighting.info;

        scan_next(pipeline->scan, &item->sighting);
        if (item->sighting.sight == SIGHT_END)
            break;
        item->content_size = 0;
        st = baseline_compare(&harvest->baseline, &item->sighting, &item->node, &item->likeness);
        if (is_image(pipeline, &item->sighting) && item->likeness == LIKENESS_SAME)
            item->likeness = LIKENESS_CHANGED;
        item->is_long =
            needs_capture(item) && (is_image(pipeline, &item->sighting) ||
                                    (S_ISREG(info->st_mode) && info->st_size > CHUNK_BYTES_MIN));
        if (needs_capture(item) && !item->is_long) {
            bytes += S_ISREG(info->st_mode) ? (size_t)info->st_size : 0;
            has_work = true;
        }
    }
    parcel->task.run = capture_parcel;
    parcel->pipeline = pipeline;
    if (has_work && harvest->draft)
        pool_submit(harvest->pool, &parcel->task);
    return st;
}

static void count_entry(struct harvest *harvest, const struct item *item, uint64_t size)
{
    struct backup_totals *totals = &harvest->totals;
    struct tally *tally = &harvest->tallies[item->sighting.source];

    totals->files++;
    totals->files_new += item->likeness == LIKENESS_NEW;
    totals->files_changed += item->likeness == LIKENESS_CHANGED;
    totals->files_unchanged += item->likeness == LIKENESS_SAME;
    totals->bytes += size;
    totals->bytes_read += item->likeness == LIKENESS_SAME ? 0 : size;
    tally->files++;
    tally->bytes += size;
}

/* Whoever names a device, a pipe or a link most likely means what can be read from it. */
static void warn_of_hollow_source(struct pipeline *pipeline, const struct sighting *sighting)
{
    mode_t mode = sighting->info.st_mode;

    if (sighting->sight != SIGHT_ENTRY || !sighting->is_source || S_ISREG(mode) ||
        is_image(pipeline, sighting) ||
        !pipeline->harvest->options->sources.items[sighting->source].follow)
        return;
    env_note(pipeline->env, NOTE_WARNING, "%s is %s", sighting_path(sighting, &pipeline->path),
             S_ISLNK(mode) ? "a link, and only the link is saved; name what it leads to as a source"
             : S_ISBLK(mode)
                 ? "a device, and its content is not saved; --image saves that"
                 : "not a plain file, and nothing is read from it; --stdin saves a stream");
}

static void tell(struct pipeline *pipeline, const struct item *item)
{
    struct harvest *harvest = pipeline->harvest;
    const struct observer *observer = harvest->observer;
    const struct sighting *sighting = &item->sighting;
    const char *action = NULL;

    if (sighting->sight == SIGHT_ENTRY && item->likeness != LIKENESS_SAME)
        action = item->likeness == LIKENESS_NEW ? "new" : "changed";
    if (sighting->sight == SIGHT_VANISHED)
        action = "vanished";
    if (sighting->sight == SIGHT_EXCLUDED || sighting->sight == SIGHT_OWN || sighting->fenced) {
        action = "excluded";
        harvest->totals.excluded++;
    }
    if (action)
        observer->item(observer->context, action, sighting_path(sighting, &pipeline->path));
    if (sighting->why && sighting->sight != SIGHT_VANISHED) {
        observer->problem(observer->context, sighting_path(sighting, &pipeline->path),
                          sighting->why);
        harvest->totals.problems++;
    }
    if (sighting->sight == SIGHT_OWN)
        env_note(pipeline->env, NOTE_INFO, "left out %s: it is Kith's own shelf, cache or mount",
                 sighting_path(sighting, &pipeline->path));
    if (sighting->sight == SIGHT_ENTER && sighting->is_source && sighting->followed &&
        sighting->folder->size > 1)
        env_note(pipeline->env, NOTE_INFO, "%s is a link; saving the folder that it leads to",
                 sighting_path(sighting, &pipeline->path));
    warn_of_hollow_source(pipeline, sighting);
    harvest->sources_missing += sighting->is_source && sighting->sight == SIGHT_FAILED;
    harvest->sources_missing += sighting->sight == SIGHT_MISSING;
    harvest->totals.folders += sighting->sight == SIGHT_ENTER && sighting->source != NO_SOURCE;
}

static enum status store_entry(struct pipeline *pipeline, const struct parcel *parcel,
                               const struct item *item)
{
    struct node node = node_of(buffer_bytes(&item->node));

    count_entry(pipeline->harvest, item, node.content.size);
    if (!item->content_size)
        return assembly_add(&pipeline->assembly, buffer_bytes(&item->node));
    node.content.id = item->content_id;
    pipeline->node.size = 0;
    node_write(&pipeline->node, &node);

    enum status st =
        packer_add(pipeline->packer, BIN_DATA, &item->content_id, item_content(parcel, item));

    return st == ST_OK ? assembly_add(&pipeline->assembly, buffer_bytes(&pipeline->node)) : st;
}

static enum status store_item(struct pipeline *pipeline, const struct parcel *parcel,
                              const struct item *item)
{
    const struct sighting *sighting = &item->sighting;

    if (sighting->sight == SIGHT_ENTER)
        assembly_enter(&pipeline->assembly, buffer_bytes(&item->node));
    if (sighting->sight == SIGHT_ENTER && sighting->followed)
        assembly_mark(&pipeline->assembly, NODE_FOLLOWED);
    if (sighting->marked)
        assembly_mark(&pipeline->assembly, NODE_MARKED);
    if (sighting->unlisted)
        assembly_mark(&pipeline->assembly, NODE_UNLISTED);
    switch (sighting->sight) {
    case SIGHT_ENTRY:
        return store_entry(pipeline, parcel, item);
    case SIGHT_LEAVE:
        return assembly_leave(&pipeline->assembly);
    case SIGHT_EXCLUDED:
    case SIGHT_OWN:
    case SIGHT_FAILED:
        return assembly_omit(&pipeline->assembly, buffer_bytes(&sighting->name));
    default:
        return ST_OK;
    }
}

static enum status take_parcel(struct pipeline *pipeline, struct parcel *parcel)
{
    struct harvest *harvest = pipeline->harvest;
    enum status st = ST_OK;

    pool_wait(harvest->pool, &parcel->task);
    for (struct item *item = parcel->items; st == ST_OK && item < parcel->items + parcel->count;
         item++) {
        struct sighting *sighting = &item->sighting;

        if (harvest->draft && item->is_long)
            st = capture_long(pipeline->env, &pipeline->beneath[0], pipeline->cutter,
                              is_image(pipeline, sighting), sighting, &item->node);
        pipeline->long_bytes = 0;
        sighting_confirm_source(sighting);
        if (st == ST_OK)
            tell(pipeline, item);
        if (st == ST_OK && harvest->draft)
            st = store_item(pipeline, parcel, item);
        else if (sighting->sight == SIGHT_ENTRY)
            count_entry(harvest, item,
                        S_ISREG(sighting->info.st_mode) ? (uint64_t)sighting->info.st_size : 0);
    }
    return st == ST_OK ? report_progress(pipeline, 0) : st;
}

static void free_parcel(struct pool *pool, struct parcel *parcel)
{
    pool_wait(pool, &parcel->task);
    for (size_t i = 0; i < PARCEL_ITEMS; i++) {
        sighting_free(&parcel->items[i].sighting);
        buffer_free(&parcel->items[i].node);
    }
    buffer_free(&parcel->content);
}

static enum status run(struct pipeline *pipeline)
{
    struct pool *pool = pipeline->harvest->pool;
    size_t count = pool_size(pool) + 2;
    struct parcel *ring = memory_zeroed(count, sizeof *ring);
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < count; i++)
        st = fill_parcel(pipeline, &ring[i]);
    for (size_t i = 0; st == ST_OK && ring[i].count; i = i + 1 < count ? i + 1 : 0) {
        st = take_parcel(pipeline, &ring[i]);
        if (st == ST_OK)
            st = fill_parcel(pipeline, &ring[i]);
    }
    for (size_t i = 0; i < count; i++)
        free_parcel(pool, &ring[i]);
    free(ring);
    return st;
}

enum status harvest_sources(struct harvest *harvest)
{
    struct pipeline pipeline = {.harvest = harvest, .env = disk_env(harvest->disk)};

    harvest->tallies = memory_zeroed(harvest->options->sources.count, sizeof *harvest->tallies);
    pipeline.began_ms = env_steady_ms(pipeline.env);
    pipeline.scan = scan_new(explore(harvest), &harvest->options->rules, harvest->pool);
    pipeline.assembly.packer = pipeline.packer =
        packer_new(harvest->disk, harvest->draft, harvest->pool);
    pipeline.cutter =
        cutter_new(harvest->disk, pipeline.packer, harvest->pool, report_progress, &pipeline);

    enum status st = run(&pipeline);

    if (st == ST_OK && harvest->sources_missing == harvest->options->sources.count)
        st = fail(ST_IO, "nothing was backed up: %s",
                  harvest->sources_missing > 1 ? "none of the sources can be read"
                                               : "the source cannot be read");
    if (st == ST_OK)
        st = packer_flush(pipeline.packer);
    harvest->tree = pipeline.assembly.tree;
    harvest->root_listed = pipeline.assembly.listed;
    forecast_free(pipeline.forecast);
    scan_free(pipeline.scan);
    cutter_free(pipeline.cutter);
    packer_free(pipeline.packer);
    assembly_free(&pipeline.assembly);
    for (size_t i = 0; i < POOL_WORKERS_MAX; i++) {
        beneath_free(&pipeline.beneath[i]);
        namer_free(&pipeline.namers[i]);
    }
    buffer_free(&pipeline.node);
    buffer_free(&pipeline.path);
    memory_give_back(); /* The commit has needs of its own. */
    return st;
}
