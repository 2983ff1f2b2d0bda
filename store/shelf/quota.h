/* How much of its space an owner uses, and whether more fits. One thread at a time.
 * `pending_bytes` have been accepted, and are not in the stock yet. */
#pragma once

#include "proto/pairing.h"
#include "store/shelf/stock.h"

/* Roots beyond the room that every agreement has for them count as held. */
MUST_CHECK enum status quota_usage(struct stock *stock, const struct terms *terms,
                                   uint64_t pending_bytes, struct usage *out);
/* ST_FULL, with the reason, unless `charge` fits. With `reserve`, it may use the part that is kept
 * for PUT_RESERVE. */
MUST_CHECK enum status quota_check(struct stock *stock, const struct terms *terms,
                                   uint64_t pending_bytes, uint64_t charge, bool reserve);
/* The part of a quota that is only for PUT_RESERVE. */
uint64_t quota_reserve(uint64_t quota_bytes);
/* With the reserve, and with nothing pending. */
uint64_t quota_left(const struct usage *usage);
/* The most that all roots together may take. */
uint64_t quota_for_roots(const struct stock *stock, const struct usage *usage);
