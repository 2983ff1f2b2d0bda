/* Choosing the positions to make, and the partners to give them to. */
#include "cleaner/plan.h"

#include "base/memory.h"
#include "store/disk/holders.h"
#include "store/shelf/locker.h"

#include <stdlib.h>

static uint32_t damaged_positions(const struct seat *seat, const struct stripe *stripe)
{
    uint32_t damaged = inventory_positions(&seat->report.damaged, &stripe->id);

    return damaged && seat_is_online_giver(seat)
               ? damaged & inventory_positions(&seat->report.held, &stripe->id)
               : 0;
}

/* What would be lacking even with everyone back who is still within the grace period. */
static unsigned lacking_for_good(const struct circle *circle, const struct stripe *stripe,
                                 unsigned parity_wanted)
{
    int spare = (int)holders_wanted(&stripe->shape, parity_wanted) - stripe->shape.data;
    int lacking = spare - holders_margin(circle, stripe, HOLDERS_STAYING);

    return (unsigned)MAX(lacking, 0);
}

unsigned plan_lacking(const struct circle *circle, const struct stripe *stripe,
                      unsigned parity_wanted)
{
    unsigned lacking = lacking_for_good(circle, stripe, parity_wanted);

    if (!lacking && holders_wanted(&stripe->shape, parity_wanted) > stripe->shape.data &&
        holders_margin(circle, stripe, HOLDERS_RECENT) == 0)
        return 1;
    return lacking;
}

bool plan_has_damage(const struct circle *circle, const struct stripe *stripe)
{
    for (size_t i = 0; i < circle->count; i++)
        if (damaged_positions(circle->seats[i], stripe))
            return true;
    return false;
}

bool plan_may_receive(const struct seat *seat, const struct stripe *stripe)
{
    return seat_is_online_giver(seat) && !seat->refuses &&
           !inventory_positions(&seat->report.held, &stripe->id) &&
           seat_room(seat, false) >= locker_block_charge(stripe_block_bytes(stripe));
}

/* Positions that it would be no use, or might be no use, to make again. */
static uint32_t positions_taken(const struct circle *circle, const struct stripe *stripe)
{
    uint32_t taken = 0;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];

        if (!holders_include(circle, seat, HOLDERS_STAYING))
            continue;
        taken |= seat_sound_positions(seat, &stripe->id) | damaged_positions(seat, stripe);
        /* With no report of it, a partner that is away may have any of the first positions. */
        if (seat_is_giver(seat) && seat->presence != PRESENCE_ONLINE && !seat->report.asked_ms &&
            shape_width(&stripe->shape) < POSITIONS_MAX)
            taken |= positions_below(shape_width(&stripe->shape));
    }
    return taken;
}

/* Fills in a position that someone who no longer counts had, if there is one, and returns who. */
static const struct seat *choose_position(const struct circle *circle, const struct stripe *stripe,
                                          uint32_t free_positions, struct delivery *out)
{
    const struct seat *before = NULL;

    out->position = (unsigned)__builtin_ctz(free_positions);
    for (size_t i = 0; !out->from && i < circle->count; i++) {
        struct seat *seat = circle->seats[i];
        uint32_t had = seat_sound_positions(seat, &stripe->id) & free_positions;

        if (had) {
            before = seat;
            out->position = (unsigned)__builtin_ctz(had);
            out->from = holders_include(circle, seat, HOLDERS_ONLINE) ? seat : NULL;
        }
    }
    return before;
}

/* A shelf that has lost a block gets the same one back, which keeps its bitmaps dense. */
static bool refill(const struct stripe *stripe, uint32_t free_positions,
                   struct seat *const *candidates, size_t count, struct delivery *out)
{
    for (size_t i = 0; i < count; i++) {
        uint32_t lost =
            inventory_positions(&candidates[i]->report.vanished, &stripe->id) & free_positions;

        if (lost) {
            *out =
                (struct delivery){.position = (unsigned)__builtin_ctz(lost), .to = candidates[i]};
            return true;
        }
    }
    return false;
}

/* Holders of a second copy come in only if the others are too few for the `lasting` gaps. */
static size_t list_candidates(const struct circle *circle, const struct stripe *stripe,
                              unsigned lasting, struct seat **out)
{
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++)
        if (plan_may_receive(circle->seats[i], stripe))
            out[count++] = circle->seats[i];
    for (size_t i = 0; i < circle->count && count < lasting; i++) {
        struct seat *seat = circle->seats[i];

        if (seat_is_online_giver(seat) && !seat->refuses &&
            seat_sound_positions(seat, &stripe->id) && holders_has_place(circle, seat, stripe))
            out[count++] = seat;
    }
    return count;
}

static void plan_new_blocks(const struct circle *circle, const struct heirs *heirs,
                            unsigned lacking, unsigned lasting, struct plan *plan)
{
    const struct stripe *stripe = &plan->stripe;
    struct seat **candidates = memory_zeroed(circle->count, sizeof(struct seat *));
    uint32_t free_positions = ~positions_taken(circle, stripe);
    size_t count = list_candidates(circle, stripe, lasting, candidates);

    for (; lacking && count && free_positions && plan->count < POSITIONS_MAX; lacking--) {
        struct delivery *delivery = &plan->deliveries[plan->count++];

        *delivery = (struct delivery){0};
        if (!refill(stripe, free_positions, candidates, count, delivery))
            delivery->to =
                heirs_choose(heirs, choose_position(circle, stripe, free_positions, delivery),
                             candidates, count);
        free_positions &= ~(1U << delivery->position);
        for (size_t i = 0; i < count; i++)
            if (candidates[i] == delivery->to)
                candidates[i] = candidates[--count];
    }
    free(candidates);
}

void plan_repair(const struct circle *circle, const struct heirs *heirs,
                 const struct stripe *stripe, unsigned parity_wanted, struct plan *out)
{
    unsigned lacking = plan_lacking(circle, stripe, parity_wanted);

    out->stripe = *stripe;
    out->count = 0;
    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];
        uint32_t damaged = seat->refuses ? 0 : damaged_positions(seat, stripe);

        lacking -= lacking && damaged && !seat_sound_positions(seat, &stripe->id);
        for (; damaged && out->count < POSITIONS_MAX; damaged &= damaged - 1)
            out->deliveries[out->count++] = (struct delivery){
                .position = (unsigned)__builtin_ctz(damaged), .to = seat, .condemns = true};
    }
    if (lacking)
        plan_new_blocks(circle, heirs, lacking,
                        MIN(lacking, lacking_for_good(circle, stripe, parity_wanted)), out);
}
