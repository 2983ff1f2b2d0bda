/* One owner's roots, as files whose names say when each arrived and when it was superseded.
 * Both times are the host's own, so nothing that the owner sends can change them.
 * `dir` is the owner's folder. The caller keeps other writers out. */
#pragma once

#include "proto/survey.h"
#include "store/shelf/stored.h"

/* Fills in the survey's roots, as they stood at `as_of_ms`, or now for 0. */
MUST_CHECK enum status root_rack_list(int dir, int64_t as_of_ms, struct survey *out);
MUST_CHECK enum status root_rack_get(int dir, const struct root_id *id, struct shared **out);
/* What the roots that can be listed count against a quota. */
uint64_t root_rack_charge(int dir);
/* ST_OK: the root survives a power cut. All roots together may take `room_bytes`. */
MUST_CHECK enum status root_rack_put(const struct env *env, int dir, struct bytes root,
                                     const struct root_set *supersedes, uint64_t room_bytes);
/* ST_STALE unless `known` has all the newest roots (invariant 7). */
MUST_CHECK enum status root_rack_check_known(int dir, const struct root_set *known);
/* Removes the roots superseded up to `until_ms`, but for a few spares. */
MUST_CHECK enum status root_rack_expire(const struct env *env, int dir, int64_t until_ms);

/* A bucket keeps its roots in another way, and by these same two rules. */

/* Lists the root if it had arrived by `as_of_ms`, or 0 for now, and the survey has room for another
 * of its kind. Offer the latest arrival first. */
void root_rack_offer(struct survey *survey, const struct root_file *file, int64_t as_of_ms);
/* The time to give a new root. `last_ms` is that of the latest arrival, or 0. */
int64_t root_rack_arrival_ms(int64_t now_ms, int64_t last_ms);
