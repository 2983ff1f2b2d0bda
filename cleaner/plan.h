/* What should be done for one stripe: (wanted AND NOT held) OR failed verification. */
#pragma once

#include "cleaner/heirs.h"

struct delivery {
    unsigned position;
    struct seat *to;
    struct seat *from; /* Has the block and answers, so it need not be decoded. Or NULL. */
    bool condemns;     /* It replaces a damaged block at the same address. */
};

struct plan {
    struct stripe stripe;
    size_t count;
    struct delivery deliveries[POSITIONS_MAX];
};

/* How many blocks the stripe lacks. A partner that is away counts until its grace ends, or for a
 * part of that if the stripe has no margin left without it. */
unsigned plan_lacking(const struct circle *circle, const struct stripe *stripe,
                      unsigned parity_wanted);
/* Does a partner that stays and answers hold a damaged block of it? */
bool plan_has_damage(const struct circle *circle, const struct stripe *stripe);
/* Plans every improvement that can be made now, even if it does not complete the stripe. */
void plan_repair(const struct circle *circle, const struct heirs *heirs,
                 const struct stripe *stripe, unsigned parity_wanted, struct plan *out);
/* It stays, answers, has room for a block of the stripe, and has none yet. */
bool plan_may_receive(const struct seat *seat, const struct stripe *stripe);
