/* Partners list only a few superseded roots. So while the segment that has replaced a root's own
 * lacks blocks, that root stays beside the newest, as the safer way to the past (invariant 2). */
#include "base/memory.h"
#include "store/disk/holders.h"
#include "store/disk/roots_parts.h"

/* Are all our segments complete, up to the one that has this commit? */
static bool holds_safely(const struct roots *roots, const struct version *version)
{
    const struct log *log = &roots->current->root.log;
    struct entry commit;

    if (!catalog_get(roots->catalog, KIND_COMMIT, bytes_at(version, VERSION_BYTES), &commit))
        return true; /* It has been given up. */
    for (const struct segment *segment = log->segments; segment < log->segments + log->count;
         segment++) {
        if (holders_segment_margin(roots->circle, segment, HOLDERS_KNOWN) < segment->shape.parity)
            return false;
        if (version_counter(&segment->version) >= commit.sequence)
            break;
    }
    return true;
}

/* The margin of its first segment that ours have replaced. Negative if it is not needed. */
static int worth_of(const struct roots *roots, const struct known_root *known)
{
    const struct log *ours = &roots->current->root.log, *theirs = &known->root.log;
    size_t shared = log_shared(theirs, ours);

    if (shared == theirs->count || holds_safely(roots, log_tip(theirs)))
        return -1;
    return holders_segment_margin(roots->circle, &theirs->segments[shared], HOLDERS_KNOWN);
}

/* Of the worthiest, two stay: the latest, which has most, and the earliest, which may be safer than
 * it looks, since we may have no report from a partner that is away. */
void roots_spare_fallbacks(const struct roots *roots, const struct seat *seat,
                           struct root_set *superseded)
{
    struct root_set all = *superseded;
    size_t latest = SIZE_MAX, earliest = SIZE_MAX;
    int best = -1;

    for (size_t i = 0; i < all.count; i++) {
        const struct known_root *known = roots_find(roots, &all.ids[i]);
        bool is_sound = known && !root_set_has(&seat->damaged_roots, &known->id);
        int worth = is_sound ? worth_of(roots, known) : -1;

        if (worth > best)
            latest = i;
        if (worth >= MAX(best, 0))
            earliest = i;
        best = MAX(best, worth);
    }
    superseded->count = 0;
    for (size_t i = 0; i < all.count; i++)
        if (i != latest && i != earliest)
            root_set_add(superseded, &all.ids[i]);
}
