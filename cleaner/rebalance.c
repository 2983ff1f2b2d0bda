/* Giving a new partner its share of the old stripes.
 *
 * Weights wander, and moving blocks is not free. So a partner is owed only the smaller of its
 * weighted and its even share, is fed only once it has fallen below half of that, and takes only
 * from those that have more than they are owed. */
#include "cleaner/pass.h"

#include "base/file.h"
#include "base/memory.h"
#include "cleaner/workshop.h"
#include "store/disk/dispatch.h"
#include "store/disk/holders.h"
#include "store/disk/placement.h"

#include <stdlib.h>

#define HUNGRY_BELOW 0.5
#define SATED_FROM 0.9
#define EVEN_BAND_STRIPES_MIN 16

struct share {
    double held, owed;
    bool hungry;
};

struct rebalance {
    struct pass *pass;
    struct share *shares; /* One for each seat. */
    struct workshop workshop;
    struct orders copied; /* For each seat, what has been copied from it. */
    uint64_t budget_bytes;
};

static enum status weigh_stripe(void *context, const struct stripe *stripe)
{
    struct rebalance *work = context;
    const struct circle *circle = work->pass->circle;

    for (size_t i = 0; i < circle->count; i++)
        if (seat_is_giver(circle->seats[i]) && seat_sound_positions(circle->seats[i], &stripe->id))
            work->shares[i].held += stripe_block_bytes(stripe);
    return ST_OK;
}

/* Each stripe of a long band counts as their mean. A short one may be too uneven for that. */
static void weigh_band(void *context, const struct band *band, struct swath *left)
{
    struct rebalance *work = context;
    const struct circle *circle = work->pass->circle;
    unsigned stripes = swath_size(left);

    if (stripes < EVEN_BAND_STRIPES_MIN)
        return;
    for (size_t i = 0; i < circle->count; i++) {
        struct swath part = holders_part(circle->seats[i], left);

        if (seat_is_giver(circle->seats[i]))
            work->shares[i].held += (double)band->block_bytes * swath_size(&part) / stripes;
    }
    swath_exclude(left, &band->stripes);
}

static bool is_feeding(const struct circle *circle)
{
    for (size_t i = 0; i < circle->count; i++)
        if (seat_is_online_giver(circle->seats[i]) && circle->seats[i]->report.hungry)
            return true;
    return false;
}

/* Means would flatter a hungry partner: the end of each pass's budget goes to the smallest blocks.
 */
static enum status weigh(struct rebalance *work)
{
    struct disk *disk = work->pass->disk;

    if (is_feeding(work->pass->circle))
        return disk_each_stripe(disk, weigh_stripe, work);

    enum status st = disk_each_own_stripe(disk, weigh_stripe, work);

    return st == ST_OK ? disk_sift_stripes(disk, weigh_band, weigh_stripe, work) : st;
}

static bool find_hungry(struct rebalance *work)
{
    struct circle *circle = work->pass->circle;
    double bytes = 0, weights = 0;
    bool any = false;

    for (size_t i = 0; i < circle->count; i++) {
        bytes += work->shares[i].held;
        weights += seat_is_giver(circle->seats[i])
                       ? placement_weight(circle, circle->seats[i], DIRECTION_UP)
                       : 0;
    }
    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];
        struct share *share = &work->shares[i];

        if (!seat_is_online_giver(seat))
            continue;
        share->owed = bytes * MIN(placement_weight(circle, seat, DIRECTION_UP) / weights,
                                  1.0 / (double)circle_givers(circle));
        share->owed = MIN(share->owed, share->held + (double)seat_room(seat, false) / 2);
        share->hungry =
            share->held < share->owed * (seat->report.hungry ? SATED_FROM : HUNGRY_BELOW);
        if (share->hungry != seat->report.hungry) {
            seat->report.hungry = share->hungry;
            report_save_pings(circle->reports, &seat->member.card.key, &seat->report);
        }
        any |= share->hungry;
    }
    return any;
}

static double surplus(const struct share *share)
{
    return share->held - share->owed;
}

/* Finds the hungriest partner that can take a block of the stripe, and the fullest that has one. */
static bool pair_up(const struct rebalance *work, const struct stripe *stripe, size_t *from,
                    size_t *to)
{
    const struct circle *circle = work->pass->circle;
    double bytes = stripe_block_bytes(stripe), most = bytes, least = -bytes / 2;

    *from = *to = SIZE_MAX;
    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        double over = surplus(&work->shares[i]);

        if (work->shares[i].hungry && over < least && plan_may_receive(seat, stripe)) {
            least = over;
            *to = i;
        } else if (seat_is_online_giver(seat) && over >= most &&
                   seat_sound_positions(seat, &stripe->id)) {
            most = over;
            *from = i;
        }
    }
    return *from != SIZE_MAX && *to != SIZE_MAX;
}

static enum status move_one(void *context, const struct stripe *stripe)
{
    struct rebalance *work = context;
    struct circle *circle = work->pass->circle;
    uint32_t bytes = stripe_block_bytes(stripe);
    size_t from, to;

    if (work->budget_bytes < bytes || !pair_up(work, stripe, &from, &to) ||
        holders_margin(circle, stripe, HOLDERS_ONLINE) < stripe->shape.parity)
        return ST_OK;

    unsigned position =
        (unsigned)__builtin_ctz(seat_sound_positions(circle->seats[from], &stripe->id));
    struct plan plan = {*stripe, 1, {{position, circle->seats[to], circle->seats[from], false}}};
    enum status st = pass_give_way(work->pass);

    if (st == ST_OK)
        st = workshop_await_room(&work->workshop);
    if (st != ST_OK)
        return st;
    workshop_start(&work->workshop, &plan);
    inventory_add(&work->copied.sets[from], &(struct block_address){stripe->id, (uint8_t)position});
    work->shares[from].held -= bytes;
    work->shares[to].held += bytes;
    work->budget_bytes -= bytes;
    return ST_OK;
}

/* The old copy goes only if a partner that holds nothing else of the stripe now reports the new. */
static bool is_doubled(const struct circle *circle, const struct seat *from,
                       const struct block_address *address)
{
    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];

        if (seat != from && seat_is_online_giver(seat) &&
            seat_sound_positions(seat, &address->stripe) == 1U << address->position)
            return true;
    }
    return false;
}

static enum status delete_originals(struct rebalance *work)
{
    struct pass *pass = work->pass;
    struct block_address address;
    int lock = -1;
    enum status st = pass_clear_to_delete(pass, &lock); /* If not, a later pass trims them. */

    for (size_t i = 0; i < work->copied.count; i++)
        for (uint64_t at = 0; inventory_next(&work->copied.sets[i], &at, &address);)
            if (!is_doubled(pass->circle, pass->circle->seats[i], &address))
                inventory_remove(&work->copied.sets[i], &address);
    if (st == ST_OK)
        st = dispatch(pass->disk, OP_DELETE, &work->copied, &pass->totals->blocks_moved);
    file_close(&lock);
    return st;
}

enum status pass_rebalance(struct pass *pass)
{
    struct rebalance work = {
        .pass = pass,
        .shares = memory_zeroed(pass->circle->count, sizeof *work.shares),
        .workshop.circle = pass->circle,
        .copied = orders_new(pass->circle),
        .budget_bytes = (uint64_t)pass->disk->home->settings.rebalance_bytes,
    };
    enum status st = weigh(&work);

    if (st == ST_OK && roots_check_sure(pass->disk->roots) == ST_OK && find_hungry(&work))
        st = workshop_finish(&work.workshop, disk_each_stripe(pass->disk, move_one, &work));
    if (st == ST_OK && work.workshop.blocks)
        st = delete_originals(&work);
    orders_free(&work.copied);
    free(work.shares);
    return st;
}
