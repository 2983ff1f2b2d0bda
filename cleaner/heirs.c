/* Ranking heirs by the time to copy and the time to restore. */
#include "cleaner/heirs.h"

#include "base/memory.h"
#include "store/disk/holders.h"
#include "store/disk/placement.h"

#include <math.h>
#include <stdlib.h>

/* What one partner leaves to be taken over. `from` is NULL for the unowned blocks. */
struct estate {
    const struct seat *from;
    double bytes;
    const struct seat *first_choice;
};

struct heirs {
    const struct circle *circle;
    struct estate *estates;
    size_t count;
    double *held; /* For each seat, as the pass began: what it inherits must not put it off. */
    size_t seats;
};

static double cost(const struct heirs *heirs, const struct estate *estate, const struct seat *heir)
{
    const struct circle *circle = heirs->circle;
    double path = placement_weight(circle, heir, DIRECTION_UP), held = 0;

    if (estate->from && holders_include(circle, estate->from, HOLDERS_ONLINE))
        path = MIN(path, placement_weight(circle, estate->from, DIRECTION_DOWN));
    for (size_t i = 0; i < heirs->seats; i++)
        if (circle->seats[i] == heir)
            held = heirs->held[i];
    return hypot(estate->bytes / path,
                 (estate->bytes + held) / placement_weight(circle, heir, DIRECTION_DOWN));
}

static struct seat *cheapest(const struct heirs *heirs, const struct estate *estate,
                             struct seat *const *candidates, size_t count)
{
    struct seat *best = NULL;

    for (size_t i = 0; i < count; i++)
        if (candidates[i] &&
            (!best || cost(heirs, estate, candidates[i]) < cost(heirs, estate, best)))
            best = candidates[i];
    return best;
}

static int largest_first(const void *a, const void *b)
{
    double first = ((const struct estate *)a)->bytes, second = ((const struct estate *)b)->bytes;

    return (first < second) - (first > second);
}

static size_t list_heirs(const struct circle *circle, struct seat **out)
{
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        out[i] = seat_is_online_giver(seat) ? seat : NULL;
        count += out[i] != NULL;
    }
    return count;
}

static void hold_rounds(struct heirs *heirs)
{
    struct seat **unchosen = memory_zeroed(heirs->seats, sizeof(struct seat *));
    size_t left = 0;

    for (struct estate *estate = heirs->estates; estate < heirs->estates + heirs->count; estate++) {
        if (!left && !(left = list_heirs(heirs->circle, unchosen)))
            break;
        estate->first_choice = cheapest(heirs, estate, unchosen, heirs->seats);
        for (size_t i = 0; i < heirs->seats; i++)
            if (unchosen[i] == estate->first_choice)
                unchosen[i] = NULL;
        left--;
    }
    free(unchosen);
}

struct heirs *heirs_new(const struct circle *circle, uint64_t unowned_bytes)
{
    struct heirs *heirs = memory_zeroed(1, sizeof *heirs);

    heirs->circle = circle;
    heirs->seats = circle->count;
    heirs->held = memory_zeroed(circle->count, sizeof *heirs->held);
    heirs->estates = memory_zeroed(circle->count + 1, sizeof *heirs->estates);
    heirs->estates[heirs->count++].bytes = (double)unowned_bytes;
    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];

        heirs->held[i] = (double)seat->report.usage.stored_bytes;
        if (heirs->held[i] > 0 && !holders_include(circle, seat, HOLDERS_STAYING))
            heirs->estates[heirs->count++] = (struct estate){.from = seat, .bytes = heirs->held[i]};
    }
    qsort(heirs->estates, heirs->count, sizeof *heirs->estates, largest_first);
    hold_rounds(heirs);
    return heirs;
}

void heirs_free(struct heirs *heirs)
{
    if (!heirs)
        return;
    free(heirs->estates);
    free(heirs->held);
    free(heirs);
}

/* The first choice may hold a block of this stripe already, or be full. */
struct seat *heirs_choose(const struct heirs *heirs, const struct seat *from,
                          struct seat *const *candidates, size_t count)
{
    const struct estate *estate = heirs->estates;

    for (size_t i = 0; i < heirs->count; i++)
        if (heirs->estates[i].from == from || (!heirs->estates[i].from && estate->from != from))
            estate = &heirs->estates[i];
    for (size_t i = 0; i < count; i++)
        if (candidates[i] == estate->first_choice)
            return candidates[i];
    return cheapest(heirs, estate, candidates, count);
}
