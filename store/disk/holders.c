/* Counting a stripe's blocks so that no partner and no position counts twice. */
#include "store/disk/holders.h"

#include "base/memory.h"
#include "store/shelf/locker.h"

#include <limits.h>
#include <stdlib.h>

/* The part of the grace period for which a stripe is left without margin. A night or a weekend
 * should be less than that, or partners that are switched off would cause repairs for ever. */
#define SHORT_ABSENCE_DIVISOR 4

static bool is_away_for(const struct circle *circle, const struct seat *seat, int64_t span_ms)
{
    int64_t since_ms = seat->report.away_since_ms;

    return since_ms && env_wall_ms(circle->env) - since_ms >= span_ms;
}

bool holders_include(const struct circle *circle, const struct seat *seat, enum holders_rule rule)
{
    int64_t grace_ms = circle->home->settings.grace_ms;

    if (!seat_is_callable(seat))
        return false;
    if (rule == HOLDERS_ONLINE)
        return seat->presence == PRESENCE_ONLINE;
    if (rule == HOLDERS_RECENT)
        return !is_away_for(circle, seat, grace_ms / SHORT_ABSENCE_DIVISOR);
    if (rule == HOLDERS_STAYING && seat->member.standing != STANDING_ACTIVE)
        return false;
    return rule == HOLDERS_KNOWN || !is_away_for(circle, seat, grace_ms);
}

static uint32_t positions_by_rule(const struct circle *circle, const struct seat *seat,
                                  const struct stripe_id *stripe, enum holders_rule rule)
{
    if (!holders_include(circle, seat, rule))
        return 0;
    return rule == HOLDERS_COUNTED ? seat_reported_positions(seat, stripe)
                                   : seat_sound_positions(seat, stripe);
}

/* Partners with one block, which is nearly always all of them, go first. The result is never more
 * than the best matching, so the health that follows from it is never overstated. */
uint32_t holders_match(const struct circle *circle, const struct stripe_id *stripe,
                       enum holders_rule rule, int *assigned)
{
    uint32_t matched = 0;
    bool any_with_more = false;

    for (int pass = 0; pass == 0 || (pass == 1 && any_with_more); pass++)
        for (size_t i = 0; i < circle->count; i++) {
            uint32_t held = positions_by_rule(circle, circle->seats[i], stripe, rule);
            bool has_more = held & (held - 1);

            any_with_more |= has_more;
            if (has_more != (pass == 1))
                continue;

            int position = held & ~matched ? __builtin_ctz(held & ~matched) : -1;

            matched |= position < 0 ? 0 : 1U << position;
            if (assigned)
                assigned[i] = position;
        }
    return matched;
}

int holders_margin(const struct circle *circle, const struct stripe *stripe, enum holders_rule rule)
{
    return (int)positions_count(holders_match(circle, &stripe->id, rule, NULL)) -
           stripe->shape.data;
}

/* A second copy of a position is left behind when a partner returns after its block was made again.
 * Its holder adds nothing to the stripe, so it is as good a place for a new block as any. */
bool holders_has_place(const struct circle *circle, const struct seat *seat,
                       const struct stripe *stripe)
{
    uint32_t held = inventory_positions(&seat->report.held, &stripe->id);
    bool counts = false;

    if (held != seat_sound_positions(seat, &stripe->id) ||
        seat_room(seat, false) < locker_block_charge(stripe_block_bytes(stripe)))
        return false;
    if (!held)
        return true;

    int *assigned = memory_zeroed(circle->count, sizeof *assigned);

    holders_match(circle, &stripe->id, HOLDERS_STAYING, assigned);
    for (size_t i = 0; i < circle->count; i++)
        counts |= circle->seats[i] == seat && assigned[i] >= 0;
    free(assigned);
    return !counts;
}

/* The quorum falls with the partners that are being replaced, as it does for new stripes. */
static bool is_too_little(const struct circle *circle, const struct shape *shape, int margin)
{
    int wanted = shape->quorum - shape->data;

    return margin < 0 || (margin < wanted && margin < wanted - (int)circle_leaving(circle));
}

bool holders_are_too_few(const struct circle *circle, const struct stripe *stripe)
{
    return is_too_little(circle, &stripe->shape, holders_margin(circle, stripe, HOLDERS_KNOWN));
}

bool holders_may_have_unreported(const struct circle *circle, const struct seat *seat,
                                 const struct stripe_id *stripe)
{
    const struct inventory *held = &seat->report.held;

    return seat_is_giver(seat) && (seat->presence != PRESENCE_ONLINE || seat->inquiry.open) &&
           holders_include(circle, seat, HOLDERS_COUNTED) && !inventory_positions(held, stripe) &&
           (!held->count || version_counter(&held->swaths[held->count - 1].first.stripe.version) <=
                                version_counter(&stripe->version));
}

bool holders_are_surely_too_few(const struct circle *circle, const struct stripe *stripe)
{
    int margin = holders_margin(circle, stripe, HOLDERS_KNOWN);

    for (size_t i = 0; margin >= 0 && i < circle->count; i++)
        margin += holders_may_have_unreported(circle, circle->seats[i], &stripe->id);
    return is_too_little(circle, &stripe->shape, margin);
}

int holders_segment_margin(const struct circle *circle, const struct segment *segment,
                           enum holders_rule rule)
{
    int least = INT_MAX;

    for (uint32_t number = 0; number < segment_stripe_count(segment); number++) {
        struct stripe stripe = segment_stripe(segment, number);
        int margin = holders_margin(circle, &stripe, rule);

        least = MIN(least, margin);
    }
    return least;
}

bool holders_segment_has_too_few(const struct circle *circle, const struct segment *segment)
{
    return is_too_little(circle, &segment->shape,
                         holders_segment_margin(circle, segment, HOLDERS_KNOWN));
}

struct swath holders_part(const struct seat *seat, const struct swath *stripes)
{
    struct inventory held = inventory_around(&seat->report.held, &stripes->first.stripe);
    struct swath part = {0};

    for (size_t i = 0; i < held.count; i++) {
        struct swath sound = held.swaths[i];
        struct swath damaged = inventory_swath(&seat->report.damaged, &sound.first);

        swath_exclude(&sound, &damaged);
        swath_include(&part, &sound);
    }
    return swath_common(stripes, &part);
}

/* For each of a swath's stripes, in bit planes, what blocks it has been seen to have so far. */
struct count {
    struct swath odd;
    struct swath at_position[POSITIONS_MAX];
    struct swath more_than[POSITIONS_MAX + 1];
    size_t seats;
};

/* Adds `stripes` to `seen`. Those that were there already are odd. */
static void see_once(struct count *count, struct swath *seen, const struct swath *stripes)
{
    struct swath again = swath_common(seen, stripes);

    swath_include(&count->odd, &again);
    swath_include(seen, stripes);
}

static void count_seat(struct count *count, const struct report *report,
                       const struct stripe_id *first, bool counts)
{
    struct inventory held = inventory_around(&report->held, first);
    struct inventory damaged = inventory_around(&report->damaged, first);
    struct swath has = {0};

    for (size_t i = 0; i < damaged.count; i++)
        swath_include(&count->odd, &damaged.swaths[i]);
    for (size_t i = 0; i < held.count; i++) {
        see_once(count, &has, &held.swaths[i]);
        see_once(count, &count->at_position[held.swaths[i].first.position], &held.swaths[i]);
    }
    if (!counts)
        swath_include(&count->odd, &has);
    if (!counts || !held.count)
        return;
    for (size_t blocks = MIN(count->seats, POSITIONS_MAX); blocks > 0; blocks--) {
        struct swath risen = swath_common(&count->more_than[blocks - 1], &has);

        swath_include(&count->more_than[blocks], &risen);
    }
    swath_include(&count->more_than[0], &has);
    count->seats++;
}

struct swath holders_plain(const struct circle *circle, const struct swath *stripes,
                           enum holders_rule rule, unsigned least, unsigned most)
{
    struct count count = {0};

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];

        if (seat_is_callable(seat))
            count_seat(&count, &seat->report, &stripes->first.stripe,
                       seat->member.standing == STANDING_ACTIVE && !seat->shipment &&
                           holders_include(circle, seat, rule));
    }

    struct swath plain = swath_common(stripes, &count.more_than[least - 1]);

    swath_exclude(&plain, &count.more_than[most]);
    swath_exclude(&plain, &count.odd);
    return plain;
}

unsigned holders_parity_wanted(const struct circle *circle)
{
    const struct settings *settings = &circle->home->settings;
    struct shape shape;

    if (settings->parity != SETTING_AUTO)
        return (unsigned)settings->parity;
    return shape_choose(settings, circle_givers(circle), circle_leaving(circle), &shape) == ST_OK
               ? shape.parity
               : 0;
}

unsigned holders_wanted(const struct shape *shape, unsigned parity_wanted)
{
    return MIN(shape->data + MAX(shape->parity, parity_wanted), POSITIONS_MAX);
}
