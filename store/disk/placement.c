/* Weighted placement: each partner comes due again after the inverse of its share. */
#include "store/disk/placement.h"

#include "base/memory.h"

#include <stdlib.h>

/* Below this use of the circle, speed alone decides; that strands as much space at most. */
#define FULLNESS_IGNORED 0.03

double placement_weight(const struct circle *circle, const struct seat *seat,
                        enum direction direction)
{
    if (circle->home->settings.placement == PLACEMENT_EVEN)
        return 1;
    return circle_rate(circle, seat, direction) * seat_availability(seat);
}

static int descending(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;

    return (first < second) - (first > second);
}

uint64_t placement_level(uint64_t *room, size_t count, size_t width)
{
    double total = 0;

    if (count < width || width == 0)
        return 0;
    qsort(room, count, sizeof *room, descending);
    for (size_t i = width - 1; i < count; i++)
        total += (double)room[i];
    /* Take in the larger partners, smallest first, for as long as each is below the level. */
    size_t shared = 1;

    for (; shared < width && (double)room[width - 1 - shared] * (double)shared < total; shared++)
        total += (double)room[width - 1 - shared];
    return (uint64_t)MIN(total / (double)shared, (double)INT64_MAX);
}

/* The room from which a partner must be chosen. */
static uint64_t critical_room(struct seat *const *candidates, size_t count, size_t wanted)
{
    uint64_t *room = memory_zeroed(count, sizeof *room);
    double used = 0;

    for (size_t i = 0; i < count; i++) {
        room[i] = seat_room(candidates[i], false);
        used += (double)candidates[i]->report.usage.stored_bytes;
    }

    uint64_t level = placement_level(room, count, wanted);

    free(room);
    if (used < FULLNESS_IGNORED * (used + (double)level * (double)wanted))
        return UINT64_MAX;
    return level;
}

static bool comes_before(const struct seat *a, const struct seat *b, uint64_t critical)
{
    bool a_must = seat_room(a, false) >= critical, b_must = seat_room(b, false) >= critical;

    return a_must != b_must ? a_must : a->due < b->due;
}

size_t placement_choose(struct circle *circle, struct seat **candidates, size_t count,
                        size_t wanted)
{
    if (count <= wanted)
        return count;

    uint64_t critical = critical_room(candidates, count, wanted);
    double total = 0;

    for (size_t i = 0; i < count; i++)
        total += placement_weight(circle, candidates[i], DIRECTION_UP);
    for (size_t i = 0; i < count; i++) {
        struct seat *seat = candidates[i];
        double period = total / placement_weight(circle, seat, DIRECTION_UP);

        /* A random start keeps the shares right over many runs of one stripe each. */
        if (seat->due == 0)
            seat->due = circle->due_floor +
                        period * (double)(1 + env_random_below(circle->env, 1000)) / 1000;
        /* Neither an absence nor an early, wrong weight earns a long run of turns, or of none. */
        seat->due = MIN(MAX(seat->due, circle->due_floor - period), circle->due_floor + 2 * period);
    }
    for (size_t chosen = 0; chosen < wanted; chosen++) {
        size_t best = chosen;

        for (size_t i = chosen + 1; i < count; i++)
            if (comes_before(candidates[i], candidates[best], critical))
                best = i;

        struct seat *seat = candidates[best];

        candidates[best] = candidates[chosen];
        candidates[chosen] = seat;
        if (seat_room(seat, false) < critical)
            circle->due_floor = MAX(circle->due_floor, seat->due);
        seat->due += total / placement_weight(circle, seat, DIRECTION_UP);
    }
    return wanted;
}
