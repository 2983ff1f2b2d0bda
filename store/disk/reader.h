/* Reads part of one stripe from any k good blocks. Several readings may be under way at once.
 *
 * It fetches only the rows needed, from the partners that will deliver soonest, and a lone page
 * from its own data block. Each page is verified before it is used (invariant 4); a bad one is an
 * erasure and its partner is blamed. A late reply is hedged by asking another partner. */
#pragma once

#include "store/disk/circle.h"

struct reading;

/* `offset` and `size` lie within the stripe, and `size` is not 0. */
struct reading *reading_start(struct circle *circle, const struct stripe *stripe, uint32_t offset,
                              uint32_t size);
void reading_free(struct reading *reading);

/* Deals with replies, or waits a moment for one, and hedges and retries for all readings. */
MUST_CHECK enum status reader_pump(struct circle *circle, bool wait);
/* It has succeeded or failed. */
bool reading_is_over(const struct reading *reading);
/* Pumps until it is over. ST_NO_QUORUM if absent partners might have the rest, ST_LOST if not. */
MUST_CHECK enum status reading_wait(struct reading *reading);
/* Waits, appends the bytes that it was started for, and frees and clears `*reading`. */
MUST_CHECK enum status reading_finish(struct reading **reading, struct buffer *out);
/* Waits for a reading of the whole stripe, and makes the blocks at these positions from it,
 * identical to any that were lost. */
MUST_CHECK enum status reading_rebuild(struct reading *reading, uint32_t positions,
                                       struct shared *blocks[POSITIONS_MAX]);
