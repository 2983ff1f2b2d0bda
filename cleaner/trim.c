/* Deleting the blocks that a stripe has beyond what it should have. They are left when a partner
 * returns after its blocks were made again, and when rebalancing has had to give way. */
#include "cleaner/pass.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/disk/dispatch.h"
#include "store/disk/holders.h"

#include <stdlib.h>

struct holding {
    uint32_t positions; /* Of the stripe at hand. */
    bool keeps_one;
    uint64_t stored_bytes; /* Once the surplus found so far has gone. */
};

struct trim {
    const struct circle *circle;
    unsigned parity_wanted;
    struct holding *holdings; /* One for each seat. */
    struct orders *surplus;
    bool any;
};

/* One with no other position to offer goes first, and then the emptier. */
static bool is_better_keeper(const struct holding *a, const struct holding *b)
{
    unsigned first = positions_count(a->positions), second = positions_count(b->positions);

    return first != second ? first < second : a->stored_bytes < b->stored_bytes;
}

/* Takes one copy of the position out of the holdings, on a partner that keeps nothing else
 * (invariant 5). The word of one that has just failed a check is not relied on. */
static bool keep(struct trim *trim, unsigned position)
{
    struct holding *best = NULL;

    for (size_t i = 0; i < trim->surplus->count; i++) {
        struct holding *holding = &trim->holdings[i];

        if (holding->positions >> position & 1 && !holding->keeps_one &&
            !trim->circle->seats[i]->faults && (!best || is_better_keeper(holding, best)))
            best = holding;
    }
    if (best) {
        best->keeps_one = true;
        best->positions &= ~(1U << position);
    }
    return best != NULL;
}

/* Only partners that stay and have just answered count, so what is kept is whole by itself. */
static enum status weigh_stripe(void *context, const struct stripe *stripe)
{
    struct trim *trim = context;
    unsigned wanted = holders_wanted(&stripe->shape, trim->parity_wanted), blocks = 0, kept = 0;

    for (size_t i = 0; i < trim->surplus->count; i++) {
        const struct seat *seat = trim->circle->seats[i];
        bool counts = seat_is_online_giver(seat);

        trim->holdings[i].positions = counts ? seat_sound_positions(seat, &stripe->id) : 0;
        trim->holdings[i].keeps_one = false;
        blocks += positions_count(trim->holdings[i].positions);
    }
    for (unsigned position = 0; blocks > wanted && kept < wanted && position < POSITIONS_MAX;
         position++)
        kept += keep(trim, position);
    for (size_t i = 0; kept == wanted && i < trim->surplus->count; i++) {
        struct holding *holding = &trim->holdings[i];

        for (uint32_t left = holding->positions; left; left &= left - 1) {
            inventory_add(&trim->surplus->sets[i],
                          &(struct block_address){stripe->id, (uint8_t)__builtin_ctz(left)});
            holding->stored_bytes -= MIN(holding->stored_bytes, stripe_block_bytes(stripe));
            trim->any = true;
        }
    }
    return ST_OK;
}

static void pass_over_lean(void *context, const struct band *band, struct swath *left)
{
    const struct trim *trim = context;
    struct swath lean = holders_plain(trim->circle, left, HOLDERS_KNOWN, 1,
                                      holders_wanted(&band->shape, trim->parity_wanted));

    swath_exclude(left, &lean);
}

/* ST_MISSING if there is none. */
static enum status find_surplus(struct pass *pass, struct orders *surplus)
{
    struct trim trim = {
        .circle = pass->circle,
        .parity_wanted = holders_parity_wanted(pass->circle),
        .holdings = memory_zeroed(pass->circle->count, sizeof *trim.holdings),
        .surplus = surplus,
    };

    orders_free(surplus);
    *surplus = orders_new(pass->circle);
    for (size_t i = 0; i < surplus->count; i++)
        trim.holdings[i].stored_bytes = pass->circle->seats[i]->report.usage.stored_bytes;

    enum status st = disk_each_own_stripe(pass->disk, weigh_stripe, &trim);

    if (st == ST_OK)
        st = disk_sift_stripes(pass->disk, pass_over_lean, weigh_stripe, &trim);
    free(trim.holdings);
    return st == ST_OK && !trim.any ? ST_MISSING : st;
}

enum status pass_trim(struct pass *pass)
{
    struct orders surplus = {0};
    int lock = -1;
    enum status st = find_surplus(pass, &surplus);

    if (st == ST_OK)
        st = pass_clear_to_delete(pass, &lock);
    if (st == ST_OK) /* Again, by what the partners have said under the lock. */
        st = find_surplus(pass, &surplus);
    if (st == ST_OK)
        st = dispatch(pass->disk, OP_DELETE, &surplus, &pass->totals->blocks_deleted);
    file_close(&lock);
    orders_free(&surplus);
    return st == ST_MISSING ? ST_OK : st;
}
