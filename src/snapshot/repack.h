/* Choosing the stripes that are worth rewriting, and moving their live chunks to new ones. */
#pragma once

#include "src/snapshot/census.h"
#include "src/snapshot/packer.h"
#include "src/snapshot/prune.h"

/* Zeroed means empty. */
struct repack_plan {
    struct stripe_use *stripes;
    size_t count;
};

/* Adds to the live and unused bytes in `totals`. */
MUST_CHECK enum status repack_choose(struct census *census, const struct draft *draft,
                                     const struct prune_options *options, struct repack_plan *out,
                                     struct prune_totals *totals);

/* Hands the live chunks of these stripes to the packer, and gives the stripes up in the draft.
 * One that cannot be read whole stays as it is, and its `live_bytes` is set to 0. */
MUST_CHECK enum status repack_move(struct census *census, struct library *library,
                                   struct packer *packer, struct draft *draft,
                                   struct stripe_use *stripes, size_t count);
