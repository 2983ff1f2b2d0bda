/* A tenant is a user of the logical disk that decides for itself which of its stripes are live, as
 * each volume does. The cleaner looks after them like any other, and prune passes them over. A
 * tenant's commits make no other draft stale, nor the other way round. One thread at a time. */
#pragma once

#include "store/disk/band.h"
#include "store/disk/chain.h"
#include "store/disk/draft.h"

/* Runs within the commit, after it has caught up. Anything but ST_OK cancels that. */
typedef enum status tenancy_guard(void *context);

/* Like draft_open(). The draft's commit must be sure of the newest root. It takes stripes only
 * through the calls below, and entries only of kinds with KIND_TENANT. */
MUST_CHECK enum status tenancy_open(struct disk *disk, const struct tenant *tenant,
                                    tenancy_guard *guard, void *context, struct draft **out);
/* Starts a whole stripe on its way. `bytes` are about stripe_bytes_usual(), or fewer. */
MUST_CHECK enum status tenancy_write(struct draft *draft, struct bytes bytes, uint8_t page_shift,
                                     enum lane lane, struct stripe_id *out);
/* Takes a chain's stripe into the catalog. */
MUST_CHECK enum status tenancy_adopt(struct draft *draft, const struct stripe *stripe);

/* Makes this the tenant's one open chain, whose stripes no sweep takes for the remains of a failed
 * run. Of those that were open, what is not adopted is released. NULL leaves none open. */
MUST_CHECK enum status tenancy_set_chain(struct draft *draft, const struct version *version);

/* Visits the tenant's committed stripes. */
MUST_CHECK enum status tenancy_each_stripe(struct disk *disk, const struct tenant *tenant,
                                           stripe_visitor *visit, void *context);
/* By the last surveys. If not, nothing new may rest on it. */
bool tenancy_has_quorum(const struct disk *disk, const struct stripe *stripe);
/* Too few have it for it to be read, even if all that are away come back. */
bool tenancy_has_lost(const struct disk *disk, const struct stripe *stripe);
