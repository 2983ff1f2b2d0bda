/* One pull, or more if the machine that serves the volume compacts it meanwhile. */
#include "src/volume/volume_restore.h"

#include "base/memory.h"
#include "base/path.h"
#include "src/volume/history.h"
#include "src/volume/pull.h"
#include "src/volume/replica.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct restoring {
    struct disk *disk;
    struct volume volume;
    struct instant snapshot;
    bool skips_log, is_onto_its_image;
    struct env image_env; /* What root restores is root's, in any home. */
    struct image image;
    struct pull pull;
    struct failure doubt;
    uint8_t *content;
    uint64_t stretch_end; /* Of the hole, or the data, in which the block at hand starts. */
    bool is_hole;
    int64_t time_ms;
};

/* A block that cannot be read may still take a write. */
static enum status choose(void *context, uint32_t block, const struct slot *slot, bool *out)
{
    struct restoring *work = context;
    const struct geometry *geometry = &work->volume.geometry;
    uint64_t offset = geometry_offset(geometry, block);

    if (offset >= work->stretch_end)
        work->stretch_end = image_stretch(&work->image, offset, &work->is_hole);
    if (work->is_hole && geometry_bytes_of(geometry, block + 1) <= work->stretch_end)
        *out = slot->extent.size > 0;
    else
        *out = image_read_blocks(&work->image, geometry, range_of(block), work->content) != ST_OK ||
               !block_has_hash(bytes_at(work->content, geometry->block_bytes), &slot->hash);
    return ST_OK;
}

static enum status pull_once(struct restoring *work)
{
    struct map *map;

    work->doubt.status = ST_OK;
    work->stretch_end = 0;

    const struct instant *fixed = work->snapshot.leaves ? &work->snapshot
                                  : work->skips_log     ? &work->volume.checkpoint
                                                        : NULL;
    enum status st = fixed ? map_open_at(work->disk, &work->volume, fixed, &map)
                           : map_open_newest(work->disk, &work->volume, &work->doubt, &map);

    if (st == ST_OK) {
        work->time_ms = map_time_ms(map);
        st = pull_run(&work->pull, map);
    }
    map_close(map);
    return st;
}

/* Takes up the volume's newest record, if that is not the one that it has. */
static bool has_moved_on(struct restoring *work)
{
    struct volume now = {0};
    bool has_moved = !work->snapshot.leaves && disk_catch_up(work->disk, DISK_READ) == ST_OK &&
                     volume_load(work->disk, &work->volume.log.tenant, &now) == ST_OK &&
                     !volume_is_same(&now, &work->volume);

    volume_free(has_moved ? &work->volume : &now);
    if (has_moved)
        work->volume = now;
    return has_moved;
}

static enum status pull_all(struct restoring *work)
{
    struct failure outcome;

    do {
        outcome.status = ST_OK;
        failure_keep(&outcome, pull_once(work));
    } while ((outcome.status == ST_LOST || outcome.status == ST_NO_QUORUM ||
              (outcome.status == ST_OK && (work->pull.missed.count || work->doubt.status))) &&
             has_moved_on(work));
    return outcome.status == ST_OK ? image_sync(&work->image) : failure_raise(&outcome);
}

static void report_problems(const struct restoring *work, const struct observer *observer)
{
    const struct geometry *geometry = &work->volume.geometry;
    const struct bitset *missed = &work->pull.missed;

    if (work->doubt.status != ST_OK)
        observer->problem(observer->context, work->image.path, work->doubt.text);
    for (struct range run = {0}; bitset_next_run(missed, &run);) {
        char *why = memory_printf("bytes %" PRIu64 " to %" PRIu64 " are damaged beyond repair",
                                  geometry_offset(geometry, run.first),
                                  geometry_bytes_of(geometry, run.end) - 1);

        observer->problem(observer->context, work->image.path, why);
        free(why);
    }
}

static enum status check_rollback(const struct restoring *work, const struct station *station)
{
    uint32_t marked = 0, absent = 0;
    bool has_record = changes_peek(station, &work->volume.geometry, &marked, &absent);
    enum status st = ST_OK;

    if (has_record && marked)
        st = fail(ST_USAGE,
                  "%s is the volume's image, and may have writes that the partners lack; run "
                  "`kith volume snapshot` or `failback` first",
                  work->image.path);
    else if ((has_record && absent) || station_binding(station).is_partial)
        st = fail(ST_USAGE,
                  "%s is the volume's image, and is still being rebuilt; serve it until that is "
                  "done, or finish its `kith volume failback`",
                  work->image.path);
    return st;
}

/* What was on record of an image that has gone is not true of the one in its place. */
static enum status begin_rollback(const struct restoring *work, struct station *station,
                                  bool is_new)
{
    enum status st = is_new ? ST_OK : check_rollback(work, station);

    if (st == ST_OK)
        st = station_occupy(station);
    if (st == ST_OK)
        st = station_begin_restoring(station);
    if (st == ST_OK && is_new && (st = changes_discard(station)) == ST_OK)
        st = station_bind(station, work->image.path, false);
    return st;
}

static enum status open_target(struct restoring *work, const char *path, struct station *station)
{
    uint64_t bytes = work->volume.geometry.bytes;

    if (strcmp(path, "-") == 0)
        return fail(ST_USAGE,
                    "a volume is restored to a file or a device, and not to standard output");
    work->image_env = *disk_env(work->disk);
    work->image_env.owner = 0;

    enum status st = image_open(&work->image_env, path, &work->image);
    bool is_new = st == ST_MISSING;

    if (is_new)
        st = image_create(&work->image_env, path, bytes, &work->image);
    work->is_onto_its_image =
        st == ST_OK && path_is_same(work->image.path, station_binding(station).image);
    if (work->is_onto_its_image)
        st = begin_rollback(work, station, is_new);
    return st == ST_OK ? image_fit(&work->image, bytes) : st;
}

enum status volume_restore(struct disk *disk, const char *name,
                           const struct volume_restore_options *options,
                           const struct observer *observer, struct volume_restore_result *out)
{
    struct restoring work = {.disk = disk, .skips_log = options->skips_log};
    struct replica replica;
    enum status st = replica_look_up(disk, name, &replica);

    work.pull = (struct pull){
        .image = &work.image, .observer = observer, .context = &work, .choose = choose};
    if (st == ST_OK)
        st = volume_check_whole(&replica.volume);
    if (st == ST_OK)
        volume_copy(&work.volume, &replica.volume);
    if (st == ST_OK && options->snapshot)
        st = history_find(disk, &work.volume, options->snapshot, &work.snapshot);
    if (st == ST_OK)
        st = replica_check_unshared(disk, &work.volume, options->target);
    if (st == ST_OK)
        st = open_target(&work, options->target, replica.station);
    if (st == ST_OK) {
        work.content = memory_resize(NULL, work.volume.geometry.block_bytes);
        st = pull_all(&work);
    }
    if (st == ST_OK && work.is_onto_its_image && !work.pull.missed.count)
        st = station_end_restoring(replica.station);
    if (st == ST_OK)
        report_problems(&work, observer);
    *out = (struct volume_restore_result){work.time_ms, work.volume.geometry.bytes,
                                          work.pull.blocks_written, work.pull.bytes_fetched};
    bitset_free(&work.pull.missed);
    image_close(&work.image);
    replica_close(&replica);
    volume_free(&work.volume);
    free(work.snapshot.leaves);
    free(work.content);
    return st;
}
