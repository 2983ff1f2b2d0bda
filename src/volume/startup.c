/* Deciding what a start means: going on with the image that we hold, or taking the volume over
 * into a new one. Nothing is overwritten, here or with the partners, on a guess. */
#include "src/volume/mirror_parts.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The old image stays as it is, and lends the new one whatever blocks it has right. */
static void set_old_image_aside(struct mirror *mirror)
{
    struct replica *replica = &mirror->replica;
    struct binding old = station_binding(replica->station);
    uint32_t marked = 0, absent;

    if (*old.image && strcmp(old.image, replica->image.path) != 0 &&
        image_open(mirror->env, old.image, &mirror->former) != ST_OK)
        env_note(mirror->env, NOTE_DETAIL, "%s", status_text());
    if (changes_peek(replica->station, &mirror->geometry, &marked, &absent) && marked)
        env_note(mirror->env, NOTE_WARNING,
                 "up to %s written to %s may never have reached the partners; the new image has "
                 "only what did",
                 units_size(geometry_bytes_of(&mirror->geometry, marked)).text, old.image);
}

/* Until the last step the station holds nothing, so a crash leaves no image that is trusted. */
static enum status take_over(struct mirror *mirror)
{
    struct replica *replica = &mirror->replica;

    mirror->claim.takes_over = true;

    enum status st = tenure_claim(mirror->sender.disk, replica->station, &mirror->claim);

    mirror->claim.takes_over = false;
    mirror->claim.is_exact = true;
    if (st != ST_OK)
        return st;
    set_old_image_aside(mirror);
    st = station_unbind(replica->station);
    if (st == ST_OK)
        st = changes_create(mirror->env, replica->station, &mirror->geometry, true,
                            &replica->changes);
    if (st == ST_OK)
        st = image_fit(&replica->image, mirror->geometry.bytes);
    if (st == ST_OK)
        st = station_bind(replica->station, replica->image.path, true);
    return st == ST_OK ? station_hold(replica->station, &mirror->claim.volume) : st;
}

static enum status take_over_into_new(struct mirror *mirror, const char *path)
{
    struct image *image = &mirror->replica.image;
    enum status st = image_create(mirror->env, path, mirror->geometry.bytes, image);

    if (st == ST_OK && (st = take_over(mirror)) != ST_OK && !mirror->replica.changes)
        unlink(image->path);
    return st;
}

static enum status refuse_stranger(const struct mirror *mirror)
{
    const struct replica *replica = &mirror->replica;

    if (*station_binding(replica->station).image)
        return tenure_check(replica->station, &replica->volume);
    return fail(ST_USAGE,
                "%s exists, and this machine has no record of it; `kith volume failback %s --image "
                "FILE` brings an old image up to date, and --rebuild overwrites it",
                replica->image.path, mirror_name(mirror));
}

static enum status check_usable(const struct mirror *mirror, enum replica_state state)
{
    const struct replica *replica = &mirror->replica;
    struct binding binding = station_binding(replica->station);
    bool is_trusted = mirror->options.trusts_image || !replica->volume.is_whole;

    if (state == REPLICA_OTHER && !is_trusted)
        return fail(
            ST_USAGE,
            "the image of volume %s is %s, and not %s; give --rebuild to overwrite the latter, or "
            "--trust-image to make it the volume",
            mirror_name(mirror), binding.image, replica->image.path);
    if (station_is_half_restored(replica->station) && !is_trusted)
        return fail(
            ST_USAGE,
            "a restore onto %s did not finish; run it again, or give --rebuild to go back to the "
            "newest state of volume %s, or --trust-image to make the mixture the volume",
            replica->image.path, mirror_name(mirror));
    if (state == REPLICA_FOREIGN && !is_trusted)
        return fail(
            ST_USAGE,
            "%s has been changed so much that it looks like another disk; give --rebuild to "
            "overwrite it with volume %s, or --trust-image to make it the volume",
            replica->image.path, mirror_name(mirror));
    if (!replica->changes && binding.is_partial)
        return fail(
            ST_USAGE,
            "volume %s was being rebuilt, and nothing says how much of it %s has; run `kith "
            "volume failback %s --method compare --image FILE`",
            mirror_name(mirror), replica->image.path, mirror_name(mirror));
    return ST_OK;
}

static enum status distrust_image(struct mirror *mirror, enum replica_state state)
{
    struct replica *replica = &mirror->replica;

    env_note(mirror->env, NOTE_WARNING, "%s %s; comparing all of it%s", replica->image.path,
             replica_state_text(state),
             replica->volume.is_whole ? ", and keeping what the partners had as a snapshot" : "");

    enum status st = station_note_suspect(replica->station, true);

    if (st == ST_OK && !replica->changes)
        st = changes_create(mirror->env, replica->station, &mirror->geometry, false,
                            &replica->changes);
    if (st == ST_OK)
        st = changes_stir(replica->changes);
    return st == ST_OK ? station_bind(replica->station, replica->image.path,
                                      station_binding(replica->station).is_partial)
                       : st;
}

/* Without the partners, the cache is the best word there is on who holds the volume. */
static enum status claim_as_holder(struct mirror *mirror)
{
    struct replica *replica = &mirror->replica;
    struct volume cached = {0};

    mirror->placed = mirror->claim.placed = changes_placed(replica->changes);
    mirror->claim.is_exact = changes_were_sealed(replica->changes);

    enum status st = tenure_claim(mirror->sender.disk, replica->station, &mirror->claim);

    if (st == ST_CONFLICT) {
        mirror_depose(mirror, st);
        return failure_raise(&mirror->end);
    }
    if ((st != ST_NO_QUORUM && st != ST_FULL) || mirror->options.seeds)
        return st;
    failure_keep(&mirror->outage, st);
    st = volume_load(mirror->sender.disk, station_id(replica->station), &cached);
    if (st == ST_OK && (st = tenure_check(replica->station, &cached)) == ST_OK)
        env_note(mirror->env, NOTE_WARNING, "volume %s is not being mirrored yet: %s",
                 mirror_name(mirror), mirror->outage.text);
    volume_free(&cached);
    return st;
}

static enum status go_on(struct mirror *mirror)
{
    struct replica *replica = &mirror->replica;
    enum replica_state state;
    enum status st =
        station_is_holder(replica->station) ? replica_check_size(replica) : refuse_stranger(mirror);

    if (st == ST_OK)
        st = replica_judge(replica, &state, &(uint64_t){0});
    if (st == ST_OK)
        st = check_usable(mirror, state);
    if (st == ST_OK && state != REPLICA_AS_LEFT)
        st = distrust_image(mirror, state);
    return st == ST_OK ? claim_as_holder(mirror) : st;
}

static enum status open_image(struct mirror *mirror)
{
    const struct mirror_options *options = &mirror->options;
    struct replica *replica = &mirror->replica;
    struct binding binding = station_binding(replica->station);
    const char *path = options->image ? options->image : binding.image;

    if (!*path)
        return fail(ST_USAGE,
                    "this machine has no image of volume %s; to take the volume over from %s, give "
                    "--image and a file that does not exist yet",
                    mirror_name(mirror), replica->volume.machine);

    enum status st = options->image
                         ? replica_check_unshared(mirror->sender.disk, &replica->volume, path)
                         : ST_OK;

    if (st != ST_OK)
        return st;
    st = image_open(mirror->env, path, &replica->image);
    if (st == ST_MISSING && (options->image || options->rebuilds) && !options->seeds)
        return take_over_into_new(mirror, path);
    if (st == ST_MISSING)
        return fail(ST_IO,
                    "%s is not there; if its disk is not just unmounted, give --image and a new "
                    "file, and volume %s is rebuilt into that",
                    path, mirror_name(mirror));
    if (st == ST_OK && options->rebuilds && replica->image.is_device)
        st = replica_check_size(replica);
    if (st != ST_OK)
        return st;
    return options->rebuilds ? take_over(mirror) : go_on(mirror);
}

/* Only the run that saw the image fail knows to refuse those blocks. */
static enum status check_nothing_spoiled(const struct mirror *mirror)
{
    char *list = station_file(mirror->replica.station, SPOILED_LIST);
    enum status st = ST_OK;

    if (access(list, F_OK) == 0)
        st = fail(
            ST_USAGE,
            "volume %s lost writes when its image failed, in the stretches that %s lists; give "
            "--accept-loss to serve their older content",
            mirror_name(mirror), list);
    free(list);
    return st;
}

static enum status fill_backlog(struct mirror *mirror)
{
    const struct changes *changes = mirror->replica.changes;
    struct backlog *backlog = &mirror->backlog;

    bitset_add_all(&backlog->fresh, changes_marked(changes));
    bitset_remove_all(&backlog->fresh, changes_absent(changes));
    backlog->written = backlog->fresh.count > 0;
    return station_binding(mirror->replica.station).is_suspect ? mirror_mark_all(mirror) : ST_OK;
}

enum status mirror_start_up(struct mirror *mirror, const char *name)
{
    const struct mirror_options *options = &mirror->options;
    struct replica *replica = &mirror->replica;
    enum status st = worker_connect(mirror, &mirror->sender);

    if (st == ST_OK)
        st = replica_open(mirror->sender.disk, name, replica);
    if (st == ST_OK && !options->seeds)
        st = volume_check_whole(&replica->volume);
    if (st == ST_OK && !options->accepts_loss)
        st = check_nothing_spoiled(mirror);
    if (st != ST_OK)
        return st;
    mirror->claim.accepts_loss = options->accepts_loss;
    mirror->geometry = replica->volume.geometry;
    mirror->hopeless = bitset_new(mirror->geometry.blocks);
    mirror->spoiled = bitset_new(mirror->geometry.blocks);
    st = backlog_open(&mirror->backlog, mirror->env, station_dir(replica->station),
                      &mirror->geometry);
    if (st == ST_OK && options->cache)
        mirror->flash =
            flash_open(mirror->env, options->cache, options->cache_bytes, &replica->volume);
    if (st == ST_OK)
        st = open_image(mirror);
    if (st == ST_OK)
        st = file_remove(mirror->env, station_dir(replica->station), SPOILED_LIST);
    heat_copy(&mirror->heat,
              mirror->claim.volume.heat.count ? &mirror->claim.volume.heat : &replica->volume.heat);
    return st == ST_OK ? fill_backlog(mirror) : st;
}
