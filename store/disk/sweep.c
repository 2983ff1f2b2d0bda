/* Finding the blocks that may go, and the moment at which they may. */
#include "store/disk/sweep.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/disk/dispatch.h"
#include "store/disk/draft_parts.h"
#include "store/disk/holders.h"

#include <limits.h>
#include <stdlib.h>

enum {
    /* A partner can list any number of stripes, and must not fill the catalog with them. */
    STRAYS_RELEASED_MAX = 4096
};

struct sweep {
    struct disk *disk;
    struct draft *draft; /* NULL unless it takes strays, which the catalog does not know at all. */
    struct inventory strays; /* The first few, each at position 0. */
    size_t stray_count;
    int log_margin; /* That of the weakest stripe of the catalog, among those online. */
};

static enum status weigh_log(void *context, const struct stripe *stripe)
{
    struct sweep *sweep = context;
    int margin = holders_margin(sweep->disk->circle, stripe, HOLDERS_ONLINE);

    /* A complete stripe is as redundant as the settings ask, whatever it replaced. */
    if (margin < stripe->shape.parity)
        sweep->log_margin = MIN(sweep->log_margin, margin);
    return ST_OK;
}

static enum status clear_band(void *context, const struct band *band)
{
    struct orders *suspects = context;

    for (size_t i = 0; i < suspects->count; i++) {
        struct inventory around = inventory_around(&suspects->sets[i], &band->stripes.first.stripe);

        for (size_t j = 0; j < around.count; j++)
            swath_exclude(&around.swaths[j], &band->stripes);
    }
    return ST_OK;
}

static void note_stray(struct sweep *sweep, const struct stripe_id *stripe)
{
    struct block_address address = {.stripe = *stripe};

    if (sweep->stray_count < STRAYS_RELEASED_MAX && !inventory_has(&sweep->strays, &address)) {
        inventory_add(&sweep->strays, &address);
        sweep->stray_count++;
    }
}

/* The stripe is not in the catalog. */
static bool may_go(struct sweep *sweep, const struct stripe_id *stripe)
{
    struct catalog *catalog = sweep->disk->catalog;
    uint8_t key[STRIPE_ID_BYTES];
    struct entry entry;

    stripe_id_pack(stripe, key);
    /* A segment that was replaced stays until its replacement is complete (invariant 2). */
    if (catalog_get(catalog, KIND_COMMIT, bytes_at(key, VERSION_BYTES), &entry))
        return sweep->log_margin == INT_MAX;
    if (catalog_is_released(catalog, stripe))
        return true;
    if (!sweep->draft || catalog_is_chained(catalog, stripe))
        return false;
    note_stray(sweep, stripe);
    return true;
}

/* The bands have cleared nearly all. For the rest, the entries themselves are asked. */
static enum status keep_doomed(struct sweep *sweep, struct inventory *suspects)
{
    struct inventory doomed = {0};
    struct block_address address;
    struct stripe stripe;
    enum status st = ST_OK;

    for (uint64_t at = 0; st == ST_OK && inventory_next(suspects, &at, &address);) {
        st = disk_stripe(sweep->disk, &address.stripe, &stripe);
        if (st == ST_MISSING && may_go(sweep, &address.stripe))
            inventory_add(&doomed, &address);
        st = st == ST_MISSING ? ST_OK : st;
    }
    inventory_free(suspects);
    *suspects = doomed;
    return st;
}

/* Keeps those of the suspects that may go, by the catalog as it is now. */
static enum status narrow(struct sweep *sweep, struct orders *suspects, uint64_t *count)
{
    sweep->log_margin = INT_MAX;
    sweep->stray_count = 0;
    inventory_free(&sweep->strays);

    enum status st = disk_each_own_stripe(sweep->disk, weigh_log, sweep);

    if (st == ST_OK)
        st = catalog_each_band(sweep->disk->catalog, clear_band, suspects);
    *count = 0;
    for (size_t i = 0; st == ST_OK && i < suspects->count; i++) {
        st = keep_doomed(sweep, &suspects->sets[i]);
        *count += inventory_size(&suspects->sets[i]);
    }
    return st == ST_OK ? catalog_status(sweep->disk->catalog) : st;
}

/* Our own pin is dropped meanwhile, or two sweeps would wait for each other. */
static enum status outlast_pins(struct disk *disk, int64_t wait_ms, bool *outlasted)
{
    int64_t until_ms = env_steady_ms(disk->env) + wait_ms;
    struct strings older = {0};
    enum status st = disk_other_pins(disk, &older);

    disk_unpin(disk);
    *outlasted = !older.count;
    while (st == ST_OK && !*outlasted && env_steady_ms(disk->env) < until_ms) {
        struct strings now = {0};

        st = circle_pump(disk->circle, true);
        if (st == ST_OK)
            st = disk_other_pins(disk, &now);
        *outlasted = true;
        for (size_t i = 0; i < now.count; i++)
            *outlasted &= !strings_contain(&older, now.items[i]);
        strings_free(&now);
    }
    strings_free(&older);
    return st;
}

/* Takes the lock, which is the caller's to close. */
static enum status narrow_afresh(struct sweep *sweep, struct orders *suspects, int *lock,
                                 uint64_t *count)
{
    enum status st = disk_lock(sweep->disk, lock);

    if (st == ST_OK)
        st = dispatch_clear_to_delete(sweep->disk);
    return st == ST_OK ? narrow(sweep, suspects, count) : st;
}

/* Our pins do not reach another machine with this key, which may be about to commit the strays and
 * move older snapshots' chunks there. Once they are released, its commit either sees that, or forks
 * from ours, and the merge still has the chunks' old places (invariant 7). */
static enum status release_strays(struct sweep *sweep, struct orders *suspects, bool *overtaken)
{
    struct block_address stray;
    uint64_t count = 0;
    int lock = -1;
    enum status st = narrow_afresh(sweep, suspects, &lock, &count);

    file_close(&lock);
    if (!catalog_state(sweep->disk->catalog)->log.count)
        return st; /* There is nothing to move. */
    for (uint64_t at = 0; st == ST_OK && inventory_next(&sweep->strays, &at, &stray);)
        st = draft_release(sweep->draft, &stray.stripe);
    if (st != ST_OK || !sweep->stray_count)
        return st;
    st = draft_commit(sweep->draft);
    *overtaken = st == ST_STALE;
    return st == ST_FULL ? ST_OK : st; /* Then only deleting can make room for any commit. */
}

static enum status delete_suspects(struct sweep *sweep, struct orders *suspects, uint64_t *deleted)
{
    uint64_t count = 0;
    int lock = -1;
    enum status st = narrow_afresh(sweep, suspects, &lock, &count);

    if (st == ST_OK && count)
        st = dispatch(sweep->disk, OP_DELETE, suspects, deleted);
    file_close(&lock);
    return st;
}

/* The suspects are fixed before the pins are listed. Whoever wrote one of them, or could still read
 * one, had its pin by then; once those pins have gone, the catalog has the last word. */
static enum status run(struct disk *disk, struct draft *draft, int64_t wait_ms,
                       struct sweep_totals *totals)
{
    struct sweep work = {.disk = disk, .draft = draft};
    struct orders suspects = orders_new(disk->circle);
    enum status st = home_check_writable(disk->home);
    uint64_t count = 0;
    bool outlasted = true;

    for (size_t i = 0; i < suspects.count; i++)
        if (holders_include(disk->circle, disk->circle->seats[i], HOLDERS_ONLINE))
            inventory_copy(&suspects.sets[i], &disk->circle->seats[i]->report.held);
    if (st == ST_OK)
        st = narrow(&work, &suspects, &count);
    if (st == ST_OK && count)
        st = outlast_pins(disk, wait_ms, &outlasted);
    totals->deferred = disk->owes_sweep = !outlasted;
    if (st == ST_OK && count && outlasted && draft)
        st = journal_inherit(&(struct journal){.home = disk->home}, NULL, NULL);
    if (st == ST_OK && work.stray_count && outlasted)
        st = release_strays(&work, &suspects, &totals->overtaken);
    if (st == ST_OK && count && outlasted)
        st = delete_suspects(&work, &suspects, &totals->blocks);
    orders_free(&suspects);
    inventory_free(&work.strays);
    return st;
}

enum status sweep(struct disk *disk, int64_t wait_ms, struct sweep_totals *totals)
{
    return run(disk, NULL, wait_ms, totals);
}

enum status sweep_unknown(struct draft *draft, int64_t wait_ms, struct sweep_totals *totals)
{
    return run(draft->disk, draft, wait_ms, totals);
}

void sweep_held(const struct disk *disk, uint64_t *bytes, int64_t *frees_in_ms)
{
    for (size_t i = 0; i < disk->circle->count; i++) {
        const struct seat *seat = disk->circle->seats[i];

        *bytes += seat_is_giver(seat) ? seat->report.usage.held_bytes : 0;
        *frees_in_ms = MAX(*frees_in_ms, seat_is_giver(seat) ? seat->report.usage.frees_in_ms : 0);
    }
}

enum status sweep_abandon_unreadable(struct disk *disk)
{
    roots_abandon_unreadable(disk->roots);
    return disk_publish(disk);
}

struct tidying {
    struct draft *draft;
    uint64_t *dropped;
};

static enum status tidy_one(void *context, const struct entry *released)
{
    struct tidying *tidying = context;
    const struct circle *circle = tidying->draft->disk->circle;
    struct cursor key = cursor_over(released->key);
    struct stripe_id stripe = stripe_id_read(&key);

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        bool unheard = seat_may_hold_blocks(seat) && seat->presence != PRESENCE_ONLINE;

        if (unheard || (seat_is_callable(seat) && inventory_positions(&seat->report.held, &stripe)))
            return ST_OK;
    }
    ++*tidying->dropped;
    return draft_remove(tidying->draft, KIND_RELEASED, released->key);
}

enum status sweep_tidy(struct disk *disk, struct draft *draft, uint64_t *dropped)
{
    return disk_each(disk, KIND_RELEASED, tidy_one, &(struct tidying){draft, dropped});
}
