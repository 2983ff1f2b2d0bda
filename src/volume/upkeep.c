/* Housekeeping: syncing and tidying, watching the image for other writers, filling the cache, and
 * answering other processes. */
#include "src/volume/mirror_parts.h"

#include "base/file.h"
#include "base/memory.h"

#include <poll.h>
#include <stdlib.h>

enum {
    TICK_MS = 100,
    TIDY_INTERVAL_MS = 5000,
    BULLETIN_INTERVAL_MS = 200,
};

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

static enum status watch_image(struct mirror *mirror)
{
    struct replica *replica = &mirror->replica;

    if (!changes_are_at_rest(replica->changes) ||
        changes_vouch_for(replica->changes, &replica->image))
        return ST_OK;

    enum status st = mirror_suspect(mirror, replica_state_text(REPLICA_CHANGED));

    return st == ST_OK ? changes_stir(replica->changes) : st;
}

enum status mirror_stir(struct mirror *mirror)
{
    enum status st = watch_image(mirror);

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

/* While the image lacks some of a zone, the cache may be the nearest place that has it. */
static bool is_all_present(void *context, uint32_t zone)
{
    const struct mirror *mirror = context;

    return !mirror_count_absent(mirror, geometry_zone(&mirror->geometry, zone));
}

/* Fills one zone, and returns whether there was one to fill. */
static bool tend_cache(struct mirror *mirror)
{
    uint32_t zone, per_run = (uint32_t)(RUN_BYTES_MAX / mirror->geometry.block_bytes);

    if (!mirror->flash || !flash_recover(mirror->flash))
        return false;
    pthread_mutex_lock(&mirror->lock);

    bool is_due = flash_make_room(mirror->flash, &mirror->heat, is_all_present, mirror, &zone);

    pthread_mutex_unlock(&mirror->lock);
    if (!is_due)
        return false;

    struct range blocks = geometry_zone(&mirror->geometry, zone);
    uint8_t *content = memory_resize(NULL, RUN_BYTES_MAX);

    for (uint32_t first = blocks.first; first < blocks.end; first += per_run) {
        struct range run = {first, MIN(first + per_run, blocks.end)};

        if (mirror_read_present(mirror, run, content) == ST_OK)
            flash_write(mirror->flash, run, content);
    }
    free(content);
    flash_admit(mirror->flash, zone);
    return true;
}

struct tending {
    int64_t tidied_ms, posted_ms;
    struct bulletin posted;
    bool is_settling, has_warned;
    uint64_t settle_ticket;
};

static void answer_requests(struct mirror *mirror, struct tending *tending)
{
    const struct station *station = mirror->replica.station;

    if (station_take_request(station)) {
        tending->is_settling = true;
        tending->settle_ticket = mirror->backlog.written;
        sender_hurry(mirror);
    }
    if (tending->is_settling && mirror->backlog.placed >= tending->settle_ticket) {
        tending->is_settling = false;
        station_finish_request(station);
    }
}

static struct bulletin take_bulletin(const struct mirror *mirror)
{
    return (struct bulletin){
        .mode = mirror->options.mode,
        .is_connected = mirror->outage.status == ST_OK,
        .is_degraded = mirror->is_degraded,
        .backlog_bytes = backlog_bytes(&mirror->backlog),
        .absent_bytes =
            geometry_bytes_of(&mirror->geometry, changes_absent(mirror->replica.changes)->count),
        .cached_bytes = flash_bytes(mirror->flash),
        .safe_ms = mirror->safe_ms,
    };
}

static bool says_the_same(const struct bulletin *a, const struct bulletin *b)
{
    return a->is_connected == b->is_connected && a->is_degraded == b->is_degraded &&
           a->backlog_bytes == b->backlog_bytes && a->absent_bytes == b->absent_bytes &&
           a->cached_bytes == b->cached_bytes && a->safe_ms == b->safe_ms;
}

static void post(struct mirror *mirror, struct tending *tending, const struct bulletin *bulletin)
{
    int64_t now_ms = env_steady_ms(mirror->env);

    if (tending->posted_ms && (now_ms - tending->posted_ms < BULLETIN_INTERVAL_MS ||
                               says_the_same(bulletin, &tending->posted)))
        return;
    station_post(mirror->replica.station, bulletin);
    tending->posted = *bulletin;
    tending->posted_ms = now_ms;
}

/* An image that has been cut short has failed, which is another matter than having been changed. */
static enum status look_at_image(struct mirror *mirror)
{
    enum status st = image_check(&mirror->replica.image);

    if (st != ST_OK)
        return mirror_survive(mirror, mirror->generation, st) ? ST_OK : st;
    st = watch_image(mirror);
    return st == ST_OK ? mirror_rest(mirror) : st;
}

static bool is_tidying_due(const struct mirror *mirror, const struct tending *tending)
{
    const struct changes *changes = mirror->replica.changes;
    bool is_rebuilt = !changes_absent(changes)->count && !changes_are_whole(changes);

    return !changes_are_tidy(changes) &&
           (is_rebuilt || env_steady_ms(mirror->env) - tending->tidied_ms >= TIDY_INTERVAL_MS);
}

static struct bulletin tick(struct mirror *mirror, struct tending *tending)
{
    if (station_wants_bulletin(mirror->replica.station))
        tending->posted_ms = 0;
    pthread_mutex_lock(&mirror->lock);

    enum status st = look_at_image(mirror);
    struct bulletin bulletin = take_bulletin(mirror);
    bool tidies = is_tidying_due(mirror, tending);

    answer_requests(mirror, tending);
    pthread_mutex_unlock(&mirror->lock);
    post(mirror, tending, &bulletin);
    if (st == ST_OK && tidies) {
        st = mirror_tidy(mirror);
        tending->tidied_ms = env_steady_ms(mirror->env);
    }
    if (st != ST_OK && !tending->has_warned)
        env_note(mirror->env, NOTE_WARNING, "%s", status_text());
    tending->has_warned = st != ST_OK || (tending->has_warned && !tidies);
    return bulletin;
}

enum status mirror_tend(struct mirror *mirror, mirror_watcher *watch, void *context)
{
    /* A request that an earlier process took up is ours now. */
    struct tending tending = {.tidied_ms = env_steady_ms(mirror->env), .is_settling = true};
    enum status st = ST_OK;

    pthread_mutex_lock(&mirror->lock);
    tending.settle_ticket = mirror->backlog.written;
    pthread_mutex_unlock(&mirror->lock);
    while (st == ST_OK && env_check_stop(mirror->env) == ST_OK) {
        struct bulletin bulletin = tick(mirror, &tending);

        if (watch && watch(context, &bulletin))
            break;
        if (!tend_cache(mirror))
            poll(NULL, 0, TICK_MS);
        pthread_mutex_lock(&mirror->lock);
        st = failure_raise(&mirror->end);
        pthread_mutex_unlock(&mirror->lock);
    }
    return st;
}
