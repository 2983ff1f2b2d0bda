/* Who takes over blocks that have no place: those of a partner R that leaves, and new parity.
 *
 * The best heir T has the least sqrt((N_R / W_RT)^2 + ((N_R + N_T) / W_TL)^2), where N is bytes
 * held, W_RT the weight of the path from R to T through us, and W_TL that from T to us. That
 * balances the time to copy against the time of a later restore. The largest R chooses first, and
 * each T is the first choice of only one R in a round. */
#pragma once

#include "store/disk/circle.h"

struct heirs;

/* `unowned_bytes` is what is lacking that no partner is known to have had. */
struct heirs *heirs_new(const struct circle *circle, uint64_t unowned_bytes);
void heirs_free(struct heirs *heirs);

/* The best of the candidates to follow `from`, which is NULL for unowned blocks. */
struct seat *heirs_choose(const struct heirs *heirs, const struct seat *from,
                          struct seat *const *candidates, size_t count);
