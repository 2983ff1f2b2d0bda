/* The thread that tends a mirror: it looks at the image, tidies when that is due, fills the cache,
 * and answers other processes. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"

#include <poll.h>
#include <stdlib.h>

enum {
    TICK_MS = 100,
    TIDY_INTERVAL_MS = 5000,
    BULLETIN_INTERVAL_MS = 200,
};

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

static enum outage outage_of(enum status status)
{
    switch (status) {
    case ST_OK:
        return OUTAGE_NONE;
    case ST_NO_QUORUM:
        return OUTAGE_AWAY;
    case ST_FULL:
        return OUTAGE_FULL;
    default:
        return OUTAGE_OTHER;
    }
}

static struct bulletin take_bulletin(const struct mirror *mirror)
{
    return (struct bulletin){
        .mode = mirror->options.mode,
        .outage = outage_of(mirror->outage.status),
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
    return a->outage == b->outage && a->is_degraded == b->is_degraded &&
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

/* An image that is cut short or removed has failed, which is not the same as being changed. */
static enum status look_at_image(struct mirror *mirror)
{
    enum status st = image_check_closely(&mirror->replica.image);

    if (st != ST_OK)
        return mirror_survive(mirror, mirror->generation, st) ? ST_OK : st;
    st = mirror_watch_image(mirror);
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
