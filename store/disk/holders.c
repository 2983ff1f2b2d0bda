/* Counting a stripe's blocks so that no partner and no position counts twice. */
#include "store/disk/holders.h"

#include "base/memory.h"

static bool is_past_grace(const struct circle *circle, const struct seat *seat)
{
    int64_t since_ms = seat->report.away_since_ms;

    return since_ms && env_wall_ms(circle->env) - since_ms >= circle->home->settings.grace_ms;
}

bool holders_include(const struct circle *circle, const struct seat *seat, enum holders_rule rule)
{
    if (!seat_is_callable(seat))
        return false;
    if (rule == HOLDERS_ONLINE)
        return seat->presence == PRESENCE_ONLINE;
    if (rule == HOLDERS_STAYING && seat->member.standing != STANDING_ACTIVE)
        return false;
    return rule == HOLDERS_KNOWN || !is_past_grace(circle, seat);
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
            const struct seat *seat = circle->seats[i];
            uint32_t held =
                holders_include(circle, seat, rule) ? seat_sound_positions(seat, stripe) : 0;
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

/* The quorum falls with the partners that are being replaced, as it does for new stripes. */
bool holders_are_too_few(const struct circle *circle, const struct stripe *stripe)
{
    int margin = holders_margin(circle, stripe, HOLDERS_KNOWN);
    int wanted = stripe->shape.quorum - stripe->shape.data;

    return margin < 0 || (margin < wanted && margin < wanted - (int)circle_leaving(circle));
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

unsigned holders_wanted(const struct stripe *stripe, unsigned parity_wanted)
{
    return MIN(stripe->shape.data + MAX(stripe->shape.parity, parity_wanted), POSITIONS_MAX);
}
