/* Who holds a stripe, by the partners' own reports: fresh ones, and the last from those away. */
#pragma once

#include "store/disk/band.h"
#include "store/disk/circle.h"
#include "store/disk/segment.h"

enum holders_rule {
    /* Whoever may still hand its block over. */
    HOLDERS_KNOWN,
    /* Of those, the ones that have not been away for longer than the grace period. Under this
     * rule alone, a block on a disk that is being carried to its partner does not count. */
    HOLDERS_COUNTED,
    /* Of those, the ones that are not being replaced. */
    HOLDERS_STAYING,
    /* Those that have been away for less than a quarter of the grace period, staying or not. */
    HOLDERS_RECENT,
    /* Those that are answering now, staying or not. */
    HOLDERS_ONLINE,
};

bool holders_include(const struct circle *circle, const struct seat *seat, enum holders_rule rule);

/* Intact blocks at distinct positions on distinct partners (invariant 5), as a mask of positions.
 * If `assigned` is given, it gets the position that counts for each seat, or -1. */
uint32_t holders_match(const struct circle *circle, const struct stripe_id *stripe,
                       enum holders_rule rule, int *assigned);
/* How many more of them there are than it takes to read the stripe; negative if too few. */
int holders_margin(const struct circle *circle, const struct stripe *stripe,
                   enum holders_rule rule);
/* The partner has room for a block of the stripe, and none that counts or is to be replaced. */
bool holders_has_place(const struct circle *circle, const struct seat *seat,
                       const struct stripe *stripe);
/* It has fallen below its quorum, so new snapshots must not rest on it. */
bool holders_are_too_few(const struct circle *circle, const struct stripe *stripe);
/* The partner is away or has yet to answer, and its last report has nothing that was written after
 * the stripe. */
bool holders_may_have_unreported(const struct circle *circle, const struct seat *seat,
                                 const struct stripe_id *stripe);
/* It has too few even if, being readable, it gets the benefit of the doubt about such partners. */
bool holders_are_surely_too_few(const struct circle *circle, const struct stripe *stripe);

/* As holders_margin() and holders_are_too_few(), for the weakest of a segment's stripes. */
int holders_segment_margin(const struct circle *circle, const struct segment *segment,
                           enum holders_rule rule);
bool holders_segment_has_too_few(const struct circle *circle, const struct segment *segment);

/* Those of the swath's stripes of which the seat has a block, as far as we know intact. */
struct swath holders_part(const struct seat *seat, const struct swath *stripes);
/* Those that are plain: each has from `least` to `most` blocks, all intact, at distinct positions,
 * on distinct active partners that the rule includes; and no partner that can be called has another
 * block of it. Both bounds are from 1 to POSITIONS_MAX. */
struct swath holders_plain(const struct circle *circle, const struct swath *stripes,
                           enum holders_rule rule, unsigned least, unsigned most);

/* The parity that the settings ask for now, and the blocks that a stripe should therefore have. */
unsigned holders_parity_wanted(const struct circle *circle);
unsigned holders_wanted(const struct shape *shape, unsigned parity_wanted);
