/* The order of a claim is fence, survey, commit. Whatever an older writer has had acknowledged is
 * then in the survey, and it can have nothing more acknowledged. */
#include "src/volume/tenure.h"

#include "src/volume/history.h"
#include "src/volume/revision.h"

#include <stdio.h>

bool log_mark_is_within(const struct log_mark *mark, const struct volume *volume, uint32_t end)
{
    int order = version_compare(&mark->version, &volume->log.version);

    return order < 0 || (order == 0 && mark->end <= end);
}

/* A copy of this home has the same holder, and shows itself by an epoch that we never drew. */
enum status tenure_check(const struct station *station, const struct volume *volume)
{
    struct binding binding = station_binding(station);

    if (station_is_holder(station) && holder_equal(&binding.holder, &volume->holder) &&
        version_counter(&volume->log.version) <= binding.epoch)
        return ST_OK;
    return fail(ST_CONFLICT,
                "volume %s has been taken over by %s, so this machine's image is out of date; run "
                "`kith volume failback %s` to bring it up to date and take it back",
                volume->name, volume->machine, volume->name);
}

struct claiming {
    struct station *station;
    struct tenure_claim *claim;
};

/* A holder that knows what was acknowledged need not wait to hear about anything else. And what
 * is lost for good, its image has. */
static bool is_in_doubt(const struct tenure_claim *claim, enum status doubt, bool has_all_placed)
{
    if (claim->takes_over)
        return doubt != ST_OK;
    return doubt == ST_NO_QUORUM && !(claim->is_exact && has_all_placed);
}

static enum status roll_forward(struct revision *revision, const struct claiming *claiming)
{
    const struct tenure_claim *claim = claiming->claim;
    const struct env *env = disk_env(revision->disk);
    struct volume *volume = &revision->volume;
    struct failure doubt = {0};
    enum status st = map_open_newest(revision->disk, volume, &doubt, &revision->map);

    if (st != ST_OK)
        return st;

    bool has_all_placed = log_mark_is_within(&claim->placed, volume, map_log_end(revision->map));

    if (is_in_doubt(claim, doubt.status, has_all_placed)) {
        if (!claim->accepts_loss)
            return fail(doubt.status,
                        "volume %s cannot go on: %s; %s --accept-loss to do without them",
                        volume->name, doubt.text,
                        doubt.status == ST_LOST ? "give" : "wait for them, or give");
        env_note(env, NOTE_WARNING, "volume %s goes on from an earlier moment: %s", volume->name,
                 doubt.text);
        volume->lossy_epoch = version_counter(&volume->log.version);
    }
    if (has_all_placed)
        return ST_OK;
    env_note(env, NOTE_WARNING,
             "the partners have lost writes to volume %s; comparing the whole image", volume->name);
    return station_note_suspect(claiming->station, true);
}

static enum status fence_off(struct revision *revision, const struct claiming *claiming,
                             struct chain_name *next)
{
    struct volume now = {0};
    enum status st = chain_fence(revision->disk, &revision->volume.log, next);

    if (st == ST_OK && !claiming->claim->takes_over)
        st = station_note_epoch(claiming->station, version_counter(&next->version));
    if (st == ST_OK)
        st = disk_catch_up(revision->disk, DISK_WRITE);
    if (st == ST_OK)
        st = volume_load(revision->disk, &revision->id, &now);
    if (st == ST_OK && !volume_is_same(&now, &revision->volume))
        st = fail(ST_STALE, "another machine is still changing volume %s", now.name);
    volume_free(&now);
    return st;
}

static enum status check_may_claim(const struct claiming *claiming, const struct volume *volume)
{
    if (!claiming->claim->takes_over)
        return tenure_check(claiming->station, volume);
    if (claiming->claim->needs_closed && volume->is_open)
        return fail(ST_DENIED, "%s is serving volume %s", volume->machine, volume->name);
    return ST_OK;
}

/* What the partners have is about to be replaced by something that we did not see being written. */
static enum status keep_if_suspect(struct revision *revision, const struct claiming *claiming)
{
    struct strings tags = {0};
    struct snapshot_name name;

    if (claiming->claim->takes_over || !revision->volume.is_whole ||
        !station_binding(claiming->station).is_suspect)
        return ST_OK;
    strings_add(&tags, "before-resync");

    enum status st = history_add(revision, &tags, &name);

    strings_free(&tags);
    return st;
}

static enum status claim_once(struct revision *revision, void *context)
{
    const struct claiming *claiming = context;
    struct tenure_claim *claim = claiming->claim;
    const struct home *home = disk_home(revision->disk);
    struct volume *volume = &revision->volume;
    struct chain_name next;
    enum status st = check_may_claim(claiming, volume);

    if (st == ST_OK)
        st = fence_off(revision, claiming, &next);
    if (st == ST_OK)
        st = roll_forward(revision, claiming);
    if (st == ST_OK)
        st = revision_store_map(revision);
    if (st == ST_OK)
        st = keep_if_suspect(revision, claiming);
    if (st == ST_OK)
        st = tenancy_set_chain(revision->draft, claim->stays_closed ? NULL : &next.version);
    if (st != ST_OK)
        return st;
    if (claim->takes_over)
        env_random(home->env, &volume->holder, HOLDER_BYTES);
    snprintf(volume->machine, sizeof volume->machine, "%s", home->settings.name);
    volume->log = next;
    volume->log_first = 0;
    volume->is_open = !claim->stays_closed;
    if ((st = revision_commit(revision)) == ST_OK) {
        volume_free(&claim->volume);
        claim->volume = *volume;
        *volume = (struct volume){0};
    }
    return st;
}

enum status tenure_claim(struct disk *disk, struct station *station, struct tenure_claim *claim)
{
    return revision_run_at(disk, station, claim_once, &(struct claiming){station, claim});
}

struct reporting {
    const struct station *station;
    const struct tenure_report *report;
};

static enum status checkpoint_once(struct revision *revision, void *context)
{
    const struct reporting *reporting = context;
    const struct tenure_report *report = reporting->report;
    struct volume *volume = &revision->volume;
    struct failure doubt = {0};
    enum status st = tenure_check(reporting->station, volume);

    if (st == ST_OK)
        st = map_open_newest(revision->disk, volume, &doubt, &revision->map);
    if (st != ST_OK)
        return st;
    if (!log_mark_is_within(&report->placed, volume, map_log_end(revision->map)))
        return fail(doubt.status == ST_NO_QUORUM ? ST_NO_QUORUM : ST_LOST,
                    "the partners do not have all the writes to volume %s that they acknowledged",
                    volume->name);
    heat_copy(&volume->heat, report->heat);
    volume->is_whole |= report->closes;
    st = revision_store_map(revision);
    if (st == ST_OK && report->closes) {
        volume->is_open = false;
        st = tenancy_set_chain(revision->draft, NULL);
    }
    return st == ST_OK ? revision_commit(revision) : st;
}

enum status tenure_checkpoint(struct disk *disk, struct station *station,
                              const struct tenure_report *report)
{
    return revision_run_at(disk, station, checkpoint_once, &(struct reporting){station, report});
}
