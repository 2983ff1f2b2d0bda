/* Which partners get the blocks of a new stripe.
 *
 * Each gets a share by its weight, rate times availability, and at most one block (invariant 5).
 * As the circle fills, a partner whose space would otherwise be stranded gets a block of every
 * stripe, whatever its weight. */
#pragma once

#include "store/disk/circle.h"

double placement_weight(const struct circle *circle, const struct seat *seat,
                        enum direction direction);

/* Moves the chosen to the front of `candidates`, and returns how many: `wanted`, or all. */
size_t placement_choose(struct circle *circle, struct seat **candidates, size_t count,
                        size_t wanted);

/* The most that can go on each of `width` distinct partners, given the `room` of each. A partner
 * with more room than that must take part in every stripe. Reorders `room`. */
uint64_t placement_level(uint64_t *room, size_t count, size_t width);
