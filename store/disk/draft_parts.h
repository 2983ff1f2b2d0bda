/* The inside of a draft, shared by the code that fills it and the code that commits it. */
#pragma once

#include "store/disk/draft.h"
#include "store/disk/journal.h"
#include "store/disk/parts.h"
#include "store/disk/tenancy.h"
#include "store/disk/writer.h"

/* The stripe that a lane is filling. */
struct open_stripe {
    struct stripe stripe;
    struct buffer plain;
    struct buffer entries; /* Those that refer to it, for the journal. */
    size_t extents;
};

struct draft {
    struct disk *disk;
    unsigned flags;
    struct tenant tenant;
    tenancy_guard *guard; /* NULL unless it has a tenant. */
    void *guard_context;
    struct shape shape;
    struct writer *writer;
    struct open_stripe lanes[LANE_COUNT];
    struct catalog *entries;
    struct journal journal;
    struct draft_totals totals;

    /* What the draft has relied on so far. */
    struct inventory weak;   /* Stripes that it must not build on, each at position 0. */
    struct inventory doomed; /* Of those, the ones that another machine may be deleting. */
    uint32_t first_sequence; /* The lowest of any commit since it began. */
    uint64_t setbacks, changes, removals;
    bool distrusts_some; /* Some of the weak stripes may be committed ones. */
    bool removes, releases, undermined;
    bool was_sure;  /* To have seen the newest commit, when it began its own. */
    bool left_weak; /* The commit has kept an entry on a weak stripe, though it was sent again. */
    /* The commit is to fail unless each new stripe survives this many losses. */
    int least_margin;
};

/* Opens a draft that starts as a copy of `plan`. */
MUST_CHECK enum status draft_begin(const struct draft *plan, struct draft **out);
uint8_t draft_stripe_kind(const struct draft *draft);
void draft_mark_weak(struct draft *draft, const struct stripe_id *stripe);
bool draft_is_weak(const struct draft *draft, const struct stripe_id *stripe);
/* Looks for weak stripes, committed and drafted. `found` says whether there are new ones. */
MUST_CHECK enum status draft_find_weak(struct draft *draft, bool *found);
/* Looks for doomed stripes in the merges that any process here has made since the draft began. */
MUST_CHECK enum status draft_weigh_merges(struct draft *draft);
/* The same after a commit, in whatever has crossed it. ST_NO_QUORUM if that cannot be read. */
MUST_CHECK enum status draft_weigh_crossing(struct draft *draft, bool *found);
/* Catches up, and waits within the disk's patience until a quorum of partners is online. */
MUST_CHECK enum status draft_muster(struct disk *disk, struct shape *shape);
