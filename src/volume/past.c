/* A snapshot leaves the volume's record as it is, so any machine can take one at any time. */
#include "src/volume/past.h"

#include "base/file.h"
#include "base/memory.h"
#include "src/volume/replica.h"
#include "src/volume/volumes.h"
#include "store/disk/revive.h"

#include <stdlib.h>

static enum status place_backlog(struct disk *disk, const struct replica *replica,
                                 struct failure *doubt)
{
    const struct station *station = replica->station;

    if (tenure_check(station, &replica->volume) != ST_OK)
        return ST_OK;
    disk_unpin(disk);

    enum status st = station_is_occupied(station) ? station_ask_to_settle(station) : ST_MISSING;

    if (st == ST_MISSING)
        st = volumes_send_image(disk, &replica->volume, NULL);
    if (st != ST_IO && st != ST_USAGE && st != ST_CONFLICT)
        return st;
    failure_keep(
        doubt, fail_within(st, "the snapshot is of what the partners have, and not of the image"));
    return ST_OK;
}

struct snapshotting {
    const struct volume *record; /* NULL for the newest. */
    int64_t until_ms;
    const struct strings *tags;
    struct snapshot_name *name;
    struct failure doubt;
};

static enum status take_snapshot(struct revision *revision, void *context)
{
    struct snapshotting *snapshotting = context;

    if (snapshotting->record)
        volume_copy(&revision->volume, snapshotting->record);

    enum status st = map_open_until(revision->disk, &revision->volume, snapshotting->until_ms,
                                    &snapshotting->doubt, &revision->map);

    if (st == ST_OK)
        st = revision_store_map(revision);
    if (st == ST_OK)
        st = history_add(revision, snapshotting->tags, snapshotting->name);
    return st == ST_OK ? draft_commit(revision->draft) : st;
}

enum status past_snapshot(struct disk *disk, const char *name, const struct strings *tags,
                          const struct observer *observer, struct snapshot_name *out)
{
    struct snapshotting snapshotting = {.until_ms = INT64_MAX, .tags = tags, .name = out};
    struct replica replica = {0};
    enum status st = snapshot_check_tags(tags);

    if (st == ST_OK)
        st = home_check_writable(disk_home(disk));
    if (st == ST_OK)
        st = replica_look_up(disk, name, &replica);
    if (st == ST_OK)
        st = volume_check_whole(&replica.volume);
    if (st == ST_OK)
        st = place_backlog(disk, &replica, &snapshotting.doubt);
    if (st == ST_OK)
        st = revision_run_at(disk, replica.station, take_snapshot, &snapshotting);
    if (st == ST_OK && snapshotting.doubt.status != ST_OK)
        observer->problem(observer->context, name, snapshotting.doubt.text);
    replica_close(&replica);
    return st;
}

enum status past_list(struct disk *disk, const char *name, struct snapshots *out)
{
    struct replica replica;
    enum status st = replica_look_up(disk, name, &replica);

    if (st == ST_OK)
        st = history_list(disk, &replica.volume, out);
    replica_close(&replica);
    return st;
}

enum status past_forget(struct disk *disk, const char *name, const struct forget_options *options,
                        struct forget_result *out)
{
    struct replica replica;
    int lock = -1;
    enum status st = replica_look_up(disk, name, &replica);

    if (st == ST_OK)
        st = station_lock_revisions(replica.station, replica.env, &lock);
    if (st == ST_OK)
        st = history_forget(disk, &replica.volume, options, out);
    file_close(&lock);
    replica_close(&replica);
    return st;
}

struct records {
    struct volume *items;
    size_t count;
};

static enum status keep_record(void *context, const struct volume *volume)
{
    struct records *records = context;

    records->items = memory_grow(records->items, records->count, sizeof *volume);
    volume_copy(&records->items[records->count++], volume);
    return ST_OK;
}

static enum status keep_as_snapshot(struct disk *disk, const struct volume *record,
                                    int64_t as_of_ms)
{
    struct strings tags = {0};
    struct snapshot_name name;
    struct snapshotting snapshotting = {record, as_of_ms, &tags, &name, {0}};

    strings_add(&tags, "revived");

    enum status st = revision_run(disk, &record->log.tenant, take_snapshot, &snapshotting);

    strings_free(&tags);
    if (st != ST_OK)
        return fail_within(
            st,
            "volume %s is not revived; to try again, recover as of the same time into "
            "another home",
            record->name);
    env_note(disk_env(disk), NOTE_INFO, "volume %s as it was then is its snapshot %.8s",
             record->name, name.id);
    if (snapshotting.doubt.status != ST_OK)
        env_note(disk_env(disk), NOTE_WARNING, "that may be of an earlier instant: %s",
                 snapshotting.doubt.text);
    return ST_OK;
}

/* A later record outranks the revived one, so without a snapshot that would count as dead. Taking
 * one needs more partners than reviving does, and this home is no longer of the past by then. */
enum status past_revive(struct disk *disk)
{
    int64_t as_of_ms = disk_home(disk)->as_of_ms;
    struct records records = {0};
    struct failure outcome = {0};
    enum status st = as_of_ms ? disk_catch_up(disk, DISK_READ) : ST_OK;

    if (st == ST_OK)
        st = volume_each(disk, keep_record, &records);
    if (st == ST_OK && as_of_ms && records.count && disk_check_sure(disk) == ST_NO_QUORUM)
        st = fail_within(ST_NO_QUORUM,
                         "volumes cannot be revived until more partners are reachable, or are "
                         "given up with `kith partner remove NAME --lost`");
    if (st == ST_OK)
        st = disk_revive(disk);
    failure_keep(&outcome, st);
    for (size_t i = 0; i < records.count; i++) {
        if (disk_home(disk)->as_of_ms != as_of_ms && records.items[i].is_whole)
            failure_keep(&outcome, keep_as_snapshot(disk, &records.items[i], as_of_ms));
        volume_free(&records.items[i]);
    }
    free(records.items);
    return failure_raise(&outcome);
}
