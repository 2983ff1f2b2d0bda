/* The thread that brings absent blocks into the image: first those that requests wait for, and
 * behind them zone after zone. */
#include "src/volume/rebuilder_parts.h"

#include "base/memory.h"

#include <inttypes.h>
#include <stdlib.h>

/* The window is what the links carry in a round trip and one of these times. That is about how long
 * a request queues behind the rebuild. */
#define QUEUE_SECONDS_BUSY 0.015
#define QUEUE_SECONDS_IDLE 0.25
#define WINDOW_BYTES_LEAST (256 * KIB)
#define WINDOW_BYTES_MOST (12 * MIB)
#define SLICE_BYTES (512 * KIB)

enum {
    BUSY_FOR_MS = 3000,
    RATE_INTERVAL_MS = 200,
    REPIN_INTERVAL_MS = 1000,
    RETRY_SOON_MS = 1000,
    RETRY_LATER_MS = 30000,
    LOOK_MS = 100,
};

enum status rebuilder_await(struct mirror *mirror, struct range blocks)
{
    struct demand demand = {blocks, mirror->demands}, **link = &mirror->demands;
    int64_t began_ms = env_steady_ms(mirror->env);
    enum status st = ST_OK;

    mirror->demands = &demand;
    mirror->demands_ever++;
    pthread_cond_signal(&mirror->rebuilder.called);
    if (mirror->rebuilder.disk)
        disk_wake(mirror->rebuilder.disk);
    while (st == ST_OK && mirror_count_absent(mirror, blocks)) {
        if (bitset_count_in(&mirror->hopeless, blocks.first, blocks.end))
            st = fail(
                ST_LOST, "the data at offset %" PRIu64 " is damaged beyond repair",
                geometry_offset(&mirror->geometry, bitset_next(&mirror->hopeless, blocks.first)));
        else if (mirror->troubled_ms >= began_ms &&
                 (mirror->is_stopping ||
                  env_steady_ms(mirror->env) - began_ms >= mirror->options.wait_ms))
            st = fail(ST_NO_QUORUM, "a read has failed: %s", mirror->trouble.text);
        else if ((st = failure_raise(&mirror->end)) == ST_OK)
            mirror_wait(mirror, &mirror->changed, LOOK_MS);
    }
    while (*link != &demand)
        link = &(*link)->next;
    *link = demand.next;
    return st;
}

/* With the lock held. */
static void add_sought(struct rebuilder *rebuilder, struct range blocks)
{
    const struct bitset *absent = changes_absent(rebuilder->mirror->replica.changes);

    for (uint32_t block = bitset_next(absent, blocks.first); block < blocks.end;
         block = bitset_next(absent, block + 1))
        if (!bitset_has(&rebuilder->rushed, block))
            bitset_add(&rebuilder->sought, block, block + 1);
}

static enum status serve_demands(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;

    pthread_mutex_lock(&mirror->lock);
    for (const struct demand *demand = mirror->demands; demand; demand = demand->next)
        add_sought(rebuilder, demand->blocks);
    rebuilder->demands_seen = mirror->demands_ever;
    pthread_mutex_unlock(&mirror->lock);
    bitset_add_all(&rebuilder->rushed, &rebuilder->sought);

    struct wants wants = {0};
    enum status st = landing_seek(rebuilder, &wants);

    if (st == ST_OK)
        st = fetcher_rush(rebuilder->fetcher, &wants);
    wants_free(&wants);
    return st;
}

/* With the lock held. The counts go on rising, so the order follows what is being used now. */
static uint32_t choose_zone(const struct rebuilder *rebuilder)
{
    const struct mirror *mirror = rebuilder->mirror;
    uint32_t zones = mirror->geometry.zones, best = zones;

    for (uint32_t zone = 0; zone < zones; zone++)
        if (!bitset_has(&rebuilder->planned, zone) &&
            (best == zones || (!mirror->options.in_address_order &&
                               heat_of(&mirror->heat, zone) > heat_of(&mirror->heat, best))))
            best = zone;
    return best;
}

/* Goes through a zone a slice at a time, so that copying it from the cache holds up no request. */
static enum status plan_slice(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;
    struct range *rest = &rebuilder->unplanned;

    pthread_mutex_lock(&mirror->lock);
    if (rest->first == rest->end) {
        uint32_t zone = choose_zone(rebuilder);

        bitset_add(&rebuilder->planned, zone, zone + 1);
        *rest = geometry_zone(&mirror->geometry, zone);
    }

    uint32_t end =
        MIN(rest->first + (uint32_t)(SLICE_BYTES / mirror->geometry.block_bytes), rest->end);

    add_sought(rebuilder, (struct range){rest->first, end});
    rest->first = end;
    pthread_mutex_unlock(&mirror->lock);

    enum status st = landing_seek(rebuilder, &rebuilder->zone_wants);

    if (rest->first == rest->end)
        fetcher_queue(rebuilder->fetcher, &rebuilder->zone_wants);
    disk_wake(mirror->rebuilder.disk); /* There is more to do than wait. */
    return st;
}

static size_t window_bytes(struct rebuilder *rebuilder)
{
    int64_t now_ms = env_steady_ms(rebuilder->mirror->env),
            span_ms = now_ms - rebuilder->measured_ms;

    if (span_ms >= RATE_INTERVAL_MS) {
        rebuilder->rate =
            (rebuilder->rate + 1e3 * (double)rebuilder->fetched_bytes / (double)span_ms) / 2;
        rebuilder->fetched_bytes = 0;
        rebuilder->measured_ms = now_ms;
    }

    double seconds = (double)disk_round_trip_us(rebuilder->mirror->rebuilder.disk) / 1e6 +
                     (now_ms < rebuilder->busy_until_ms ? QUEUE_SECONDS_BUSY : QUEUE_SECONDS_IDLE);

    return MIN((size_t)(rebuilder->rate * seconds) + WINDOW_BYTES_LEAST, WINDOW_BYTES_MOST);
}

/* A sweep waits for older pins, so ours is never old. ST_STALE if the view is out of date. */
static enum status renew_pin(struct rebuilder *rebuilder)
{
    struct disk *disk = rebuilder->mirror->rebuilder.disk;
    struct volume now = {0};

    disk_unpin(disk);
    rebuilder->pinned_ms = env_steady_ms(rebuilder->mirror->env);

    enum status st = disk_pin(disk);

    if (st == ST_OK)
        st = volume_load(disk, &rebuilder->volume.log.tenant, &now);
    if (st == ST_OK && !volume_is_same(&now, &rebuilder->volume))
        st = ST_STALE;
    volume_free(&now);
    return st;
}

/* With the lock held. What has failed is tried again with a new view. */
static bool is_worn_out(const struct rebuilder *rebuilder, bool is_idle)
{
    const struct mirror *mirror = rebuilder->mirror;
    int64_t age_ms = env_steady_ms(mirror->env) - rebuilder->opened_ms;
    bool has_failed = mirror->troubled_ms >= rebuilder->opened_ms;

    if (mirror->demands)
        return has_failed && mirror->trouble.status != ST_LOST && age_ms > RETRY_SOON_MS;
    return is_idle && age_ms > RETRY_LATER_MS;
}

/* ST_MISSING when nothing is absent any more. */
static enum status take_step(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;
    int64_t now_ms = env_steady_ms(mirror->env);
    enum status st =
        now_ms - rebuilder->pinned_ms >= REPIN_INTERVAL_MS ? renew_pin(rebuilder) : ST_OK;

    if (st == ST_OK)
        st = serve_demands(rebuilder);
    pthread_mutex_lock(&mirror->lock);
    if (mirror->requests || rebuilder->requests_seen != mirror->requests_ever)
        rebuilder->busy_until_ms = now_ms + BUSY_FOR_MS;
    rebuilder->requests_seen = mirror->requests_ever;

    bool has_zones =
        mirror->rebuilds_all && (rebuilder->planned.count < rebuilder->planned.size ||
                                 rebuilder->unplanned.first < rebuilder->unplanned.end);
    bool is_idle = !has_zones && fetcher_is_idle(rebuilder->fetcher);

    if (st == ST_OK && !changes_absent(mirror->replica.changes)->count)
        st = ST_MISSING;
    else if (st == ST_OK &&
             (rebuilder->generation != mirror->generation || is_worn_out(rebuilder, is_idle)))
        st = ST_STALE;
    else if (st == ST_OK && is_idle && rebuilder->demands_seen == mirror->demands_ever)
        mirror_wait(mirror, &mirror->rebuilder.called, LOOK_MS);
    pthread_mutex_unlock(&mirror->lock);
    if (st == ST_OK && has_zones && !fetcher_has_queue(rebuilder->fetcher))
        st = plan_slice(rebuilder);
    return st == ST_OK ? fetcher_step(rebuilder->fetcher, window_bytes(rebuilder)) : st;
}

/* What was placed before the image was replaced must be in the view, or old content would pass for
 * new. What is placed later is not absent. */
static enum status open_view(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;
    struct failure doubt = {0};

    pthread_mutex_lock(&mirror->lock);

    struct log_mark placed = mirror->placed;
    bool is_exact = mirror->claim.is_exact;

    rebuilder->generation = mirror->generation;
    pthread_mutex_unlock(&mirror->lock);

    enum status st = worker_connect(mirror, &mirror->rebuilder);
    struct disk *disk = mirror->rebuilder.disk;

    if (st == ST_OK)
        st = disk_catch_up(disk, DISK_READ);
    if (st == ST_OK && (st = volume_load(disk, station_id(mirror->replica.station),
                                         &rebuilder->volume)) == ST_MISSING)
        st = ST_CONFLICT;
    if (st == ST_OK)
        st = tenure_check(mirror->replica.station, &rebuilder->volume);
    if (st == ST_OK)
        st = map_open_newest(disk, &rebuilder->volume, &doubt, &rebuilder->map);
    if (st == ST_OK &&
        !log_mark_is_within(&placed, &rebuilder->volume, map_log_end(rebuilder->map)))
        st = fail(ST_NO_QUORUM, "the partners that answer do not have its last writes");
    if (st == ST_OK && !is_exact && doubt.status == ST_NO_QUORUM)
        st = failure_raise(&doubt);
    if (st == ST_OK)
        rebuilder->fetcher = map_fetcher(
            rebuilder->map, (struct fetcher_client){.deliver = landing_take, .context = rebuilder});
    rebuilder->opened_ms = rebuilder->pinned_ms = env_steady_ms(mirror->env);
    return st;
}

static void close_view(struct rebuilder *rebuilder)
{
    fetcher_free(rebuilder->fetcher);
    map_close(rebuilder->map);
    rebuilder->fetcher = NULL;
    rebuilder->map = NULL;
    rebuilder->unplanned = (struct range){0};
    volume_free(&rebuilder->volume);
    wants_free(&rebuilder->zone_wants);
    bitset_clear(&rebuilder->planned);
    bitset_clear(&rebuilder->rushed);
}

/* Returns whether to pause before the next. */
static bool use_view(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;
    enum status st = open_view(rebuilder);

    while (st == ST_OK)
        st = take_step(rebuilder);

    bool failed = st != ST_STALE && st != ST_MISSING;

    if (failed)
        st = landing_fail(rebuilder, (struct range){0}, st);
    close_view(rebuilder);
    if (st == ST_STALE)
        disk_unpin(mirror->rebuilder.disk);
    else
        worker_disconnect(mirror, &mirror->rebuilder, st);
    return failed;
}

void *rebuilder_run(void *argument)
{
    struct mirror *mirror = argument;
    const struct geometry *geometry = &mirror->geometry;
    struct rebuilder rebuilder = {
        .mirror = mirror,
        .busy_until_ms = env_steady_ms(mirror->env) + BUSY_FOR_MS,
        .unpacker = unpacker_new(geometry),
        .content = memory_resize(NULL, geometry->block_bytes),
        .planned = bitset_new(geometry->zones),
        .rushed = bitset_new(geometry->blocks),
        .sought = bitset_new(geometry->blocks),
    };

    pthread_mutex_lock(&mirror->lock);
    while (!mirror->rebuilder.stop) {
        bool pauses = true;

        if (changes_absent(mirror->replica.changes)->count &&
            (mirror->rebuilds_all || mirror->demands)) {
            bitset_clear(&mirror->hopeless);
            pthread_mutex_unlock(&mirror->lock);
            pauses = use_view(&rebuilder);
            pthread_mutex_lock(&mirror->lock);
        }
        if (pauses && !mirror->rebuilder.stop)
            mirror_wait(mirror, &mirror->rebuilder.called, 2 * RETRY_SOON_MS);
    }
    pthread_mutex_unlock(&mirror->lock);
    unpacker_free(rebuilder.unpacker);
    free(rebuilder.content);
    bitset_free(&rebuilder.planned);
    bitset_free(&rebuilder.rushed);
    bitset_free(&rebuilder.sought);
    return NULL;
}
