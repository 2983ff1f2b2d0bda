/* Keeping the change bitmap true: noticing other writers, syncing the image, and clearing marks. */
#include "src/volume/mirror_parts.h"

#include "base/file.h"

enum status mirror_mark_all(struct mirror *mirror)
{
    struct backlog *backlog = &mirror->backlog;
    enum status st = changes_mark(mirror->replica.changes, mirror_all(mirror));

    backlog_add(backlog, mirror_all(mirror));
    bitset_remove_all(&backlog->fresh, changes_absent(mirror->replica.changes));
    return st;
}

enum status mirror_suspect(struct mirror *mirror, const char *why)
{
    env_note(mirror->env, NOTE_WARNING,
             "%s %s; comparing all of it, and keeping what the partners had as a snapshot",
             mirror->replica.image.path, why);
    mirror->must_claim = true;
    backlog_tear(&mirror->backlog);

    enum status st = station_note_suspect(mirror->replica.station, true);

    if (st == ST_OK)
        st = mirror_mark_all(mirror);
    sender_hurry(mirror);
    return st;
}

enum status mirror_watch_image(struct mirror *mirror)
{
    struct replica *replica = &mirror->replica;

    /* Removing it changes its times too. The next tick deals with that, as a failure. */
    if (!changes_are_at_rest(replica->changes) ||
        changes_vouch_for(replica->changes, &replica->image) ||
        image_check_closely(&replica->image) != ST_OK)
        return ST_OK;

    enum status st = mirror_suspect(mirror, replica_state_text(REPLICA_CHANGED));

    return st == ST_OK ? changes_stir(replica->changes) : st;
}

enum status mirror_stir(struct mirror *mirror)
{
    enum status st = mirror_watch_image(mirror);

    return st == ST_OK ? changes_stir(mirror->replica.changes) : st;
}

enum status mirror_rest(struct mirror *mirror)
{
    for (const struct span *span = mirror->spans; span; span = span->next)
        if (span->is_exclusive)
            return ST_OK;
    return changes_rest(mirror->replica.changes, &mirror->replica.image);
}

/* An image that is replaced stays open, so a copy of its handle outlasts that. */
static void sync_image(struct mirror *mirror)
{
    enum status st = ST_OK;

    mirror->syncs_begun++;
    for (bool again = true; again;) {
        struct image image = mirror->replica.image;
        unsigned generation = mirror->generation;

        pthread_mutex_unlock(&mirror->lock);
        st = image_sync(&image);
        pthread_mutex_lock(&mirror->lock);
        again = mirror_survive(mirror, generation, st);
    }
    failure_keep(&mirror->end, st);
    mirror->syncs_ended++;
    pthread_cond_broadcast(&mirror->changed);
}

/* The kernel reports a failure to just one caller, and may have dropped the pages. So a failure is
 * final, and there is one sync at a time, which serves all who came before it began. */
enum status mirror_sync_image(struct mirror *mirror)
{
    uint64_t needed = mirror->syncs_begun + 1;

    while (mirror->end.status != ST_IO && mirror->syncs_ended < needed)
        if (mirror->syncs_begun > mirror->syncs_ended)
            pthread_cond_wait(&mirror->changed, &mirror->lock);
        else
            sync_image(mirror);
    return mirror->end.status == ST_IO ? failure_raise(&mirror->end) : ST_OK;
}

static enum status begin_tidying(struct mirror *mirror)
{
    struct changes *changes = mirror->replica.changes;
    struct span span;

    span_take(mirror, &span, mirror_all(mirror), false);

    enum status st = changes_begin_tidying(changes, &mirror->placed);

    changes_keep_marked(changes, &mirror->backlog.fresh);
    changes_keep_marked(changes, &mirror->backlog.batch);
    span_drop(mirror, &span);
    return st;
}

static enum status sync_changes(struct mirror *mirror)
{
    pthread_mutex_unlock(&mirror->lock);

    enum status st = changes_sync(mirror->replica.changes);

    pthread_mutex_lock(&mirror->lock);
    return st;
}

static enum status note_if_whole(struct mirror *mirror)
{
    struct replica *replica = &mirror->replica;

    if (!station_binding(replica->station).is_partial || !changes_are_whole(replica->changes))
        return ST_OK;
    env_note(mirror->env, NOTE_INFO, "volume %s has been rebuilt in %s", mirror_name(mirror),
             replica->image.path);
    return station_bind(replica->station, replica->image.path, false);
}

enum status mirror_tidy(struct mirror *mirror)
{
    pthread_mutex_lock(&mirror->tidying);
    pthread_mutex_lock(&mirror->lock);

    enum status st = begin_tidying(mirror);
    uint64_t gains = mirror->gains += changes_have_gains(mirror->replica.changes);
    bool is_mended = mirror->losses && !mirror->spoiled.count;

    if (st == ST_OK)
        st = mirror_sync_image(mirror);
    if (st == ST_OK)
        st = sync_changes(mirror);
    if (st == ST_OK)
        st = changes_end_tidying(mirror->replica.changes);
    if (st == ST_OK && gains != mirror->gains_durable && (st = sync_changes(mirror)) == ST_OK)
        mirror->gains_durable = gains;
    if (st == ST_OK && is_mended)
        st = file_remove(mirror->env, station_dir(mirror->replica.station), SPOILED_LIST);
    if (st == ST_OK)
        st = note_if_whole(mirror);
    pthread_mutex_unlock(&mirror->lock);
    pthread_mutex_unlock(&mirror->tidying);
    return st;
}
