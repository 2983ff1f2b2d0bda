/* The thread that brings absent blocks into the image: first those that requests wait for, and
 * behind them zone after zone. A block comes from the cache or an old image if one has it right,
 * and otherwise from the partners. */
#include "src/volume/mirror_parts.h"

#include "base/memory.h"
#include "src/volume/map.h"

#include <inttypes.h>
#include <stdlib.h>

/* The window is what the links carry in one of these times, so a request never queues for longer.
 */
#define WINDOW_SECONDS_BUSY 0.02
#define WINDOW_SECONDS_IDLE 0.5
#define WINDOW_BYTES_LEAST (256 * KIB)
#define WINDOW_BYTES_MOST (12 * MIB)

enum {
    BUSY_FOR_MS = 250,
    RATE_INTERVAL_MS = 200,
    REPIN_INTERVAL_MS = 1000,
    RETRY_SOON_MS = 1000,
    RETRY_LATER_MS = 30000,
    LOOK_MS = 100,
    /* A dying disk can take long over each. */
    DONOR_FAULTS_MAX = 16,
};

struct rebuilder {
    struct mirror *mirror;
    struct unpacker *unpacker;
    uint8_t *content;
    unsigned donor_faults;
    uint64_t demands_seen;

    /* A view of the volume, which lasts until its record or the image is replaced. */
    struct volume volume;
    struct map *map;
    struct fetcher *fetcher;
    unsigned generation;
    struct bitset planned; /* Zones. */
    struct bitset rushed, sought;
    struct wants wants;
    struct range zeros;
    int64_t opened_ms, pinned_ms;

    double rate;
    size_t fetched_bytes;
    int64_t measured_ms;
};

enum status rebuilder_await(struct mirror *mirror, struct range blocks)
{
    struct demand demand = {blocks, mirror->demands}, **link = &mirror->demands;
    int64_t began_ms = mirror->demanded_ms = env_steady_ms(mirror->env);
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

/* The rest of the volume is still worth having, so trouble with some blocks ends nothing. */
static enum status note_trouble(struct rebuilder *rebuilder, struct range blocks, enum status why)
{
    struct mirror *mirror = rebuilder->mirror;

    pthread_mutex_lock(&mirror->lock);
    if (why != mirror->trouble.status && why != ST_INTERRUPTED)
        env_note(mirror->env, NOTE_WARNING, "some of volume %s cannot be rebuilt%s: %s",
                 mirror_name(mirror), why == ST_LOST ? "" : " for now", status_text());
    mirror->trouble.status = ST_OK;
    failure_keep(&mirror->trouble, why);
    mirror->troubled_ms = env_steady_ms(mirror->env);
    for (uint32_t block = blocks.first; why == ST_LOST && block < blocks.end; block++)
        if (mirror_count_absent(mirror, range_of(block)))
            bitset_add(&mirror->hopeless, block, block + 1);
    pthread_cond_broadcast(&mirror->changed);
    pthread_mutex_unlock(&mirror->lock);
    return why == ST_LOST || why == ST_NO_QUORUM ? ST_OK : why;
}

/* With the lock and the span held. A spoiled block may be in the log with other content, so it is
 * sent again like a write. */
static enum status write_absent(struct mirror *mirror, struct range blocks, const uint8_t *content,
                                const struct block_hash *hash)
{
    struct replica *replica = &mirror->replica;
    bool is_spoiled = bitset_has(&mirror->spoiled, blocks.first);
    enum status st = mirror_stir(mirror);

    if (st == ST_OK && is_spoiled)
        st = changes_mark(replica->changes, blocks);
    pthread_mutex_unlock(&mirror->lock);
    if (st == ST_OK)
        st = image_write_blocks(&replica->image, &mirror->geometry, blocks, content);
    if (st == ST_OK && !is_spoiled)
        st = changes_set_hashes(replica->changes, blocks, hash);
    pthread_mutex_lock(&mirror->lock);
    if (st == ST_OK && is_spoiled)
        backlog_add(&mirror->backlog, blocks);
    return st == ST_OK ? changes_gain(replica->changes, blocks) : st;
}

/* One block, or with no content a run of zeros. A write that has come first wins. ST_STALE if the
 * image has been replaced, since the view may then be older than what that lacks. */
static enum status land(struct rebuilder *rebuilder, struct range blocks, const uint8_t *content,
                        const struct block_hash *hash)
{
    struct mirror *mirror = rebuilder->mirror;
    struct span span;

    pthread_mutex_lock(&mirror->lock);
    span_take(mirror, &span, blocks, true);

    const struct bitset *absent = changes_absent(mirror->replica.changes);
    enum status st = rebuilder->generation == mirror->generation ? ST_OK : ST_STALE;

    for (uint32_t first = blocks.first, end; st == ST_OK && first < blocks.end; first = end) {
        end = bitset_run_end(&mirror->spoiled, first, bitset_run_end(absent, first, blocks.end));
        if (bitset_has(absent, first))
            st = write_absent(mirror, (struct range){first, end}, content, hash);
    }
    span_drop(mirror, &span);
    if (mirror->demands)
        pthread_cond_broadcast(&mirror->changed);
    if (mirror_survive(mirror, rebuilder->generation, st))
        st = ST_STALE;
    pthread_mutex_unlock(&mirror->lock);
    return st;
}

static enum status land_fetched(void *context, const struct want *want, enum status outcome,
                                struct bytes stored)
{
    struct rebuilder *rebuilder = context;
    struct bytes content;

    rebuilder->fetched_bytes += stored.size;
    if (outcome == ST_OK &&
        (outcome = unpacker_open(rebuilder->unpacker, &want->slot, stored, &content)) == ST_OK)
        return land(rebuilder, range_of(want->number), content.data, &want->slot.hash);
    return note_trouble(rebuilder, range_of(want->number), outcome);
}

static enum status land_zeros(struct rebuilder *rebuilder)
{
    struct range zeros = rebuilder->zeros;

    rebuilder->zeros = (struct range){0};
    return zeros.first < zeros.end ? land(rebuilder, zeros, NULL, NULL) : ST_OK;
}

static bool find_nearby(struct rebuilder *rebuilder, uint32_t block, const struct slot *slot)
{
    struct mirror *mirror = rebuilder->mirror;
    const struct image *donor = rebuilder->generation ? &mirror->failed : &mirror->former;
    struct bytes content = bytes_at(rebuilder->content, mirror->geometry.block_bytes);

    if (flash_read(mirror->flash, block, rebuilder->content) &&
        block_has_hash(content, &slot->hash))
        return true;
    if (!donor->path || rebuilder->donor_faults >= DONOR_FAULTS_MAX)
        return false;
    if (image_read_blocks(donor, &mirror->geometry, range_of(block), rebuilder->content) == ST_OK)
        return block_has_hash(content, &slot->hash);
    rebuilder->donor_faults++;
    return false;
}

static enum status seek_block(void *context, uint32_t block, const struct slot *slot)
{
    struct rebuilder *rebuilder = context;

    if (!bitset_has(&rebuilder->sought, block))
        return ST_OK;
    if (!slot->extent.size) {
        enum status st = rebuilder->zeros.end == block ? ST_OK : land_zeros(rebuilder);

        rebuilder->zeros.first = rebuilder->zeros.end == block ? rebuilder->zeros.first : block;
        rebuilder->zeros.end = block + 1;
        return st;
    }
    if (find_nearby(rebuilder, block, slot))
        return land(rebuilder, range_of(block), rebuilder->content, &slot->hash);
    wants_add(&rebuilder->wants, block, slot);
    return ST_OK;
}

/* Lands what it can of the sought blocks, and turns the others into wants. */
static enum status seek(struct rebuilder *rebuilder)
{
    const struct geometry *geometry = &rebuilder->mirror->geometry;
    struct bitset *sought = &rebuilder->sought;
    enum status st = ST_OK;

    for (uint32_t first = bitset_next(sought, 0), end; st == ST_OK && first < sought->size;
         first = bitset_next(sought, end)) {
        end = bitset_run_end(sought, first,
                             geometry_leaf(geometry, first / geometry->leaf_blocks).end);
        st = map_each(rebuilder->map, (struct range){first, end}, seek_block, rebuilder);
        if (st == ST_LOST || st == ST_NO_QUORUM)
            st = note_trouble(rebuilder, (struct range){first, end}, st);
    }
    bitset_clear(sought);
    return st == ST_OK ? land_zeros(rebuilder) : st;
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

    enum status st = seek(rebuilder);

    return st == ST_OK ? fetcher_rush(rebuilder->fetcher, &rebuilder->wants) : st;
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

static enum status plan_zone(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;

    pthread_mutex_lock(&mirror->lock);

    uint32_t zone = choose_zone(rebuilder);

    bitset_add(&rebuilder->planned, zone, zone + 1);
    add_sought(rebuilder, geometry_zone(&mirror->geometry, zone));
    pthread_mutex_unlock(&mirror->lock);

    enum status st = seek(rebuilder);

    fetcher_queue(rebuilder->fetcher, &rebuilder->wants);
    return st;
}

static size_t window_bytes(struct rebuilder *rebuilder, bool is_busy)
{
    int64_t now_ms = env_steady_ms(rebuilder->mirror->env),
            span_ms = now_ms - rebuilder->measured_ms;

    if (span_ms >= RATE_INTERVAL_MS) {
        rebuilder->rate =
            (rebuilder->rate + 1e3 * (double)rebuilder->fetched_bytes / (double)span_ms) / 2;
        rebuilder->fetched_bytes = 0;
        rebuilder->measured_ms = now_ms;
    }

    size_t bytes =
        (size_t)(rebuilder->rate * (is_busy ? WINDOW_SECONDS_BUSY : WINDOW_SECONDS_IDLE));

    return MIN(bytes + WINDOW_BYTES_LEAST, WINDOW_BYTES_MOST);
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

/* With the lock held, and nothing under way. ST_STALE when it is time to try again what failed. */
static enum status rest(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;
    int64_t age_ms = env_steady_ms(mirror->env) - rebuilder->opened_ms;

    if (!mirror->rebuilds_all && !mirror->demands && age_ms > RETRY_LATER_MS)
        return ST_STALE;
    if (mirror->troubled_ms >= rebuilder->opened_ms &&
        age_ms > (mirror->demands ? RETRY_SOON_MS : RETRY_LATER_MS))
        return ST_STALE;
    if (rebuilder->demands_seen == mirror->demands_ever)
        mirror_wait(mirror, &mirror->rebuilder.called, LOOK_MS);
    return ST_OK;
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

    bool is_busy = mirror->demands || now_ms - mirror->demanded_ms < BUSY_FOR_MS;
    bool has_zones = mirror->rebuilds_all && rebuilder->planned.count < rebuilder->planned.size;

    if (st == ST_OK && rebuilder->generation != mirror->generation)
        st = ST_STALE;
    else if (st == ST_OK && !changes_absent(mirror->replica.changes)->count)
        st = ST_MISSING;
    else if (st == ST_OK && !has_zones && fetcher_is_idle(rebuilder->fetcher))
        st = rest(rebuilder);
    pthread_mutex_unlock(&mirror->lock);
    if (st == ST_OK && has_zones && !fetcher_has_queue(rebuilder->fetcher))
        st = plan_zone(rebuilder);
    return st == ST_OK ? fetcher_step(rebuilder->fetcher, window_bytes(rebuilder, is_busy)) : st;
}

/* What was placed before the image was replaced must be in the view, or old content would pass for
 * new. What is placed later is not absent. */
static enum status open_view(struct rebuilder *rebuilder)
{
    struct mirror *mirror = rebuilder->mirror;
    struct failure doubt = {0};

    pthread_mutex_lock(&mirror->lock);

    struct log_mark placed = mirror->placed;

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
    if (st == ST_OK)
        rebuilder->fetcher = map_fetcher(
            rebuilder->map, (struct fetcher_client){.deliver = land_fetched, .context = rebuilder});
    rebuilder->opened_ms = rebuilder->pinned_ms = env_steady_ms(mirror->env);
    return st;
}

static void close_view(struct rebuilder *rebuilder)
{
    fetcher_free(rebuilder->fetcher);
    map_close(rebuilder->map);
    rebuilder->fetcher = NULL;
    rebuilder->map = NULL;
    rebuilder->zeros = (struct range){0};
    volume_free(&rebuilder->volume);
    wants_free(&rebuilder->wants);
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
        st = note_trouble(rebuilder, (struct range){0}, st);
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
