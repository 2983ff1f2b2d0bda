/* Writing to the logical disk: bytes and entries that take effect together, at a commit, or not at
 * all. Several processes may have drafts at once; a disk has one at a time. One thread at
 * a time. */
#pragma once

#include "store/disk/disk.h"

enum {
    /* The most that one append may add: what the narrowest stripe holds. */
    EXTENT_BYTES_MAX = BLOCK_PAGE_BYTES_MAX
};

enum draft_flags {
    DRAFT_RESUME = 1,  /* Takes over what interrupted runs placed, and journals for the next. */
    DRAFT_RESERVE = 2, /* It frees space, so it may use the part of each quota kept for that. */
    DRAFT_REUSE = 4,   /* It builds on what draft_can_reuse() allows, and sends the rest again. */
    DRAFT_REVIVE = 8,  /* It builds on every stripe in the catalog, and can send none again. */
};

struct draft;

struct draft_totals {
    uint64_t bytes_added; /* Before parity. */
    uint64_t bytes_sent;
    uint64_t incomplete_stripes; /* With their quorum, but not all their blocks. */
    bool saved_at_risk;          /* The last commit took effect, though it was ST_NO_QUORUM. */
    struct shape shape;
};

/* Catches up first. ST_NO_QUORUM if too few partners answer within the disk's patience. */
MUST_CHECK enum status draft_open(struct disk *disk, unsigned flags, struct draft **out);
/* What is not committed stays in the journal, if there is one, and is otherwise left to prune. */
void draft_close(struct draft *draft);
struct draft_totals draft_totals(const struct draft *draft);

/* Makes one extent of the two runs of bytes, of which the second may be empty. It is not placed,
 * and cannot be read, before draft_flush(). */
MUST_CHECK enum status draft_append(struct draft *draft, enum lane which, struct bytes first,
                                    struct bytes second, struct extent *out);
/* An entry with an extent follows the append that gave it, before any other to that lane. */
MUST_CHECK enum status draft_put(struct draft *draft, const struct entry *entry);
MUST_CHECK enum status draft_remove(struct draft *draft, uint8_t kind, struct bytes key);
/* Gives up a stripe that no entry will refer to after the commit. Its blocks go in a
 * later sweep. */
MUST_CHECK enum status draft_release(struct draft *draft, const struct stripe_id *stripe);
/* The same for a stripe whose content this draft holds again. The commit then fails unless the new
 * stripes are as redundant as this one is (invariant 2). */
MUST_CHECK enum status draft_replace(struct draft *draft, const struct stripe *stripe);
/* Could that succeed, with the partners that answer now? */
bool draft_may_replace(const struct draft *draft, const struct stripe *stripe);
/* False if the circle can no longer complete the stripe, or could keep it in much less space. */
bool draft_shape_suits(const struct draft *draft, const struct stripe *stripe);
/* The bytes that can be appended before the next sweep, leaving enough for commits. */
uint64_t draft_room(const struct draft *draft);
/* Keeps up with the partners' replies while the caller has nothing to append. */
MUST_CHECK enum status draft_poll(struct draft *draft);
/* ST_OK: all that was appended has its quorum. */
MUST_CHECK enum status draft_flush(struct draft *draft);

/* Fails unless the draft is sure to have seen the newest commit, as one that removes must be. */
MUST_CHECK enum status draft_check_sure(const struct draft *draft);
/* Is there such an entry, on a stripe that still has its quorum (invariant 6)? */
MUST_CHECK enum status draft_can_reuse(struct draft *draft, uint8_t kind, struct bytes key,
                                       bool *out);
/* True if that holds for every committed entry. */
bool draft_trusts_all(const struct draft *draft);

/* Stripes, then the catalog, then the root (invariant 2).
 *
 * ST_STALE: nothing is committed, because entries were removed or stripes lost since the draft last
 * caught up, or because the draft removes things and someone else has committed. Its entries with
 * extents stay, and the others are dropped. Check what was reused, and commit again.
 *
 * An entry that was sent again keeps its old place if the new one is less safe. If the old one is
 * below its quorum, the commit takes effect and is ST_NO_QUORUM. So is one that has crossed another
 * machine's, if that cannot be read. */
MUST_CHECK enum status draft_commit(struct draft *draft);
/* The last commit took effect, and was ST_LOST all the same: stripes went just then, as when
 * another machine prunes. The draft can go on, and another commit mends the catalog. */
bool draft_was_undermined(const struct draft *draft);
