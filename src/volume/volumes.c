/* Each of these finds the volume and its station, and hands the work on. */
#include "src/volume/volumes.h"

#include "base/memory.h"
#include "src/volume/mirror.h"
#include "src/volume/replica.h"

#include <string.h>

struct sending {
    const struct observer *observer; /* May be NULL. */
    uint64_t total_bytes;
};

static bool is_sent_or_stuck(void *context, const struct bulletin *bulletin)
{
    const struct sending *sending = context;

    if (sending->observer)
        sending->observer->progress(
            sending->observer->context,
            &(struct progress){.bytes = sending->total_bytes - bulletin->backlog_bytes,
                               .total_bytes = sending->total_bytes});
    return !bulletin->backlog_bytes || bulletin->outage != OUTAGE_NONE;
}

enum status volumes_send_image(struct disk *disk, const struct volume *volume,
                               const struct observer *observer)
{
    const struct env *env = disk_env(disk);
    struct mirror_options options = mirror_options_default();
    struct failure outcome = {0};
    struct mirror *mirror;

    options.seeds = !volume->is_whole;
    disk_unpin(disk);

    enum status st =
        mirror_open(env, disk_home(disk)->path, volume_digits(volume).text, &options, &mirror);

    if (st != ST_OK)
        return st;
    failure_keep(&outcome, mirror_tend(mirror, is_sent_or_stuck,
                                       &(struct sending){observer, volume->geometry.bytes}));
    failure_keep(&outcome, env_check_stop(env));
    failure_keep(&outcome, mirror_stop(mirror, outcome.status == ST_OK ? DRAIN_UNTIL_STOPPED
                                                                       : DRAIN_NOTHING));
    mirror_free(mirror);
    return failure_raise(&outcome);
}

/* The station comes first, so that a volume in the catalog always has a machine to finish it. */
static enum status create(struct disk *disk, struct replica *replica)
{
    struct volume *volume = &replica->volume;
    struct failure outcome = {0};

    env_random(replica->env, &volume->holder, HOLDER_BYTES);

    enum status st = station_open(disk_home(disk), volume, &replica->station);

    if (st == ST_OK)
        st = changes_create(replica->env, replica->station, &volume->geometry, false,
                            &replica->changes);
    if (st == ST_OK)
        st = replica_hold(replica, volume);
    failure_keep(&outcome, st == ST_OK ? revision_create(disk, volume) : st);
    if (outcome.status == ST_USAGE && station_demolish(replica->station) != ST_OK)
        env_note(replica->env, NOTE_DETAIL, "%s", status_text());
    return failure_raise(&outcome);
}

static enum status check_resumable(struct disk *disk, struct replica *replica, uint64_t block_bytes)
{
    const struct volume *volume = &replica->volume;
    enum status st = station_open(disk_home(disk), volume, &replica->station);

    if (st == ST_OK && volume->is_whole)
        return fail(ST_USAGE,
                    "there is a volume called %s already; `kith volume serve` keeps it up to date",
                    volume->name);
    if (st == ST_OK && (strcmp(station_binding(replica->station).image, replica->image.path) != 0 ||
                        (block_bytes && block_bytes != volume->geometry.block_bytes)))
        return fail(
            ST_USAGE,
            "a volume called %s was begun with another image or block size; finish that, or "
            "run `kith volume remove %s`",
            volume->name, volume->name);
    return st;
}

static enum status begin_adding(struct disk *disk, const char *name, uint64_t block_bytes,
                                struct replica *replica)
{
    struct geometry geometry;
    enum status st = geometry_make(
        replica->image.bytes, block_bytes ? block_bytes : 1 << VOLUME_SHIFT_DEFAULT, &geometry);

    if (st != ST_OK)
        return fail_within(st, "cannot add %s", replica->image.path);
    if ((st = disk_catch_up(disk, DISK_WRITE)) == ST_OK &&
        (st = volume_find(disk, name, &replica->volume)) == ST_OK)
        return check_resumable(disk, replica, block_bytes);
    if (st == ST_MISSING &&
        (st = volume_make(replica->env, name, &geometry, &replica->volume)) == ST_OK &&
        (st = replica_check_unshared(disk, &replica->volume, replica->image.path)) == ST_OK)
        st = create(disk, replica);
    return st;
}

enum status volumes_add(struct disk *disk, const char *name, const char *image,
                        uint64_t block_bytes, const struct observer *observer, struct geometry *out)
{
    struct replica replica = {.env = disk_env(disk)};
    enum status st = home_check_writable(disk_home(disk));

    if (st == ST_OK)
        st = image_open(replica.env, image, &replica.image);
    if (st == ST_OK)
        st = begin_adding(disk, name, block_bytes, &replica);
    image_close(&replica.image);
    *out = replica.volume.geometry;
    if (st == ST_OK)
        st = volumes_send_image(disk, &replica.volume, observer);
    replica_close(&replica);
    return st;
}

const char *volume_state_name(enum volume_state state)
{
    static const char *const names[] = {"unfinished", "elsewhere", "stale", "stopped", "serving"};

    return names[state];
}

static enum volume_state assess(const struct station *station, const struct volume *volume,
                                struct bulletin *bulletin)
{
    bool is_ours = tenure_check(station, volume) == ST_OK;
    bool is_served =
        is_ours && station_is_occupied(station) && station_read_bulletin(station, bulletin);
    uint32_t marked, absent;

    if (!is_served)
        *bulletin = (struct bulletin){0};
    if (!is_served && changes_peek(station, &volume->geometry, &marked, &absent)) {
        bulletin->backlog_bytes = geometry_bytes_of(&volume->geometry, marked);
        bulletin->absent_bytes = geometry_bytes_of(&volume->geometry, absent);
    }
    if (!volume->is_whole)
        return VOLUME_UNFINISHED;
    if (!is_ours)
        return *station_binding(station).image ? VOLUME_STALE : VOLUME_ELSEWHERE;
    return is_served ? VOLUME_SERVING : VOLUME_STOPPED;
}

struct listing {
    struct disk *disk;
    volume_reporter *report;
    void *context;
    bool asks;
};

static enum status list_one(void *context, const struct volume *volume)
{
    const struct listing *listing = context;
    struct snapshots snapshots = {0};
    struct station *station;
    enum status st = station_open(disk_home(listing->disk), volume, &station);

    if (st == ST_OK)
        st = history_list(listing->disk, volume, &snapshots);
    if (st == ST_OK) {
        struct binding binding = station_binding(station);
        struct volume_report report = {volume, .image = binding.image,
                                       .snapshots = snapshots.count};

        if (listing->asks)
            station_ask_for_bulletin(station);
        report.state = assess(station, volume, &report.bulletin);
        listing->report(listing->context, &report);
    }
    snapshots_free(&snapshots);
    station_close(station);
    return st;
}

enum status volumes_report(struct disk *disk, volume_reporter *report, void *context)
{
    return volume_each(disk, list_one, &(struct listing){disk, report, context, false});
}

enum status volumes_list(struct disk *disk, volume_reporter *report, void *context)
{
    enum status st = disk_catch_up(disk, DISK_READ);

    return st == ST_OK ? volume_each(disk, list_one, &(struct listing){disk, report, context, true})
                       : st;
}

enum status volumes_compact(struct disk *disk, const char *name, struct compaction_totals *out)
{
    struct replica replica;
    enum status st = replica_look_up(disk, name, &replica);

    if (st == ST_OK && tenure_check(replica.station, &replica.volume) != ST_OK)
        st = fail(ST_CONFLICT, "volume %s is compacted by the machine that holds it, which is %s",
                  replica.volume.name, replica.volume.machine);
    if (st == ST_OK)
        st = compact(disk, replica.station, &(struct donor_source){0}, UINT64_MAX, out);
    replica_close(&replica);
    return st;
}

static bool has_current_image(struct replica *replica)
{
    struct binding binding = station_binding(replica->station);
    enum replica_state state;

    return tenure_check(replica->station, &replica->volume) == ST_OK && !binding.is_partial &&
           !binding.is_suspect &&
           image_open(replica->env, binding.image, &replica->image) == ST_OK &&
           replica_check_size(replica) == ST_OK &&
           replica_judge(replica, &state, &(uint64_t){0}) == ST_OK && state == REPLICA_AS_LEFT;
}

static enum status check_dispensable(struct disk *disk, struct replica *replica)
{
    const struct volume *volume = &replica->volume;
    struct snapshots snapshots = {0};
    enum status st = disk_check_sure(disk);

    if (st == ST_OK && (st = history_list(disk, volume, &snapshots)) == ST_OK && snapshots.count)
        st = fail(ST_USAGE, "volume %s has %zu snapshot%s; give --force to remove it all the same",
                  volume->name, snapshots.count, text_plural(snapshots.count));
    snapshots_free(&snapshots);
    if (st == ST_OK && volume->is_whole && !has_current_image(replica))
        return fail(ST_USAGE,
                    "this machine has no whole and current image of volume %s; give --force to "
                    "remove it all the same",
                    volume->name);
    return st;
}

enum status volumes_remove(struct disk *disk, const char *name, bool forces)
{
    struct replica replica;
    enum status st = replica_look_up(disk, name, &replica);

    if (st == ST_OK)
        st = station_occupy(replica.station);
    if (st == ST_OK && !forces)
        st = check_dispensable(disk, &replica);
    if (st == ST_OK)
        st = compact_away(disk, station_id(replica.station));
    if (st == ST_OK)
        st = station_demolish(replica.station);
    replica_close(&replica);
    return st;
}
