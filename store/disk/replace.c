/* What a draft needs to know in order to rewrite stripes without making them less safe. */
#include "store/disk/replace.h"

#include "base/memory.h"
#include "store/disk/draft_parts.h"
#include "store/disk/holders.h"
#include "store/disk/placement.h"

#include <limits.h>
#include <stdlib.h>

/* A shape that takes this much more space than the present one is worth rewriting. */
#define OVERHEAD_TOLERATED 1.15
/* Kept free on each partner for the catalog, and for the rounding of blocks. */
#define COMMIT_ROOM_BYTES (64 * KIB)

/* That of a new stripe, if everyone took part who is still within the grace period. */
static int margin_to_be_had(const struct draft *draft)
{
    const struct circle *circle = draft->disk->circle;
    int margin = -draft->shape.data;

    for (size_t i = 0; i < circle->count; i++)
        margin += seat_is_giver(circle->seats[i]) &&
                  holders_include(circle, circle->seats[i], HOLDERS_COUNTED);
    return MIN(margin, draft->shape.parity);
}

/* Parity beyond what the stripe should have is a leftover of an outage, and need not be kept up.
 *
 * A stripe may be safer than it looks: an absent partner's report may be older than its block, and
 * a partner that lies may have lowered the count. So only the best that can be had replaces it. */
int draft_margin_to_keep(const struct draft *draft, const struct stripe *stripe)
{
    int margin = MIN(holders_margin(draft->disk->circle, stripe, HOLDERS_COUNTED),
                     MAX(stripe->shape.parity, draft->shape.parity));

    return MAX(margin, margin_to_be_had(draft));
}

/* A complete stripe is as redundant as the settings ask, whatever it replaced. */
static int offer_of(const struct draft *draft, int margin)
{
    return margin < draft->shape.parity ? margin : INT_MAX;
}

int draft_margin_offered(const struct draft *draft, const struct stripe *stripe)
{
    return offer_of(draft, holders_margin(draft->disk->circle, stripe, HOLDERS_COUNTED));
}

int draft_margin_of_log(const struct draft *draft)
{
    const struct log *log = &catalog_state(draft->disk->catalog)->log;
    int least = INT_MAX;

    for (size_t i = 0; i < log->count; i++)
        least = MIN(
            least, holders_segment_margin(draft->disk->circle, &log->segments[i], HOLDERS_COUNTED));
    return offer_of(draft, least);
}

/* Blocks on a disk that is yet to be carried over are no match for those that a partner has. */
bool draft_may_replace(const struct draft *draft, const struct stripe *stripe)
{
    size_t reachable = MIN(circle_givers_online(draft->disk->circle), shape_width(&draft->shape));

    return !circle_shipped_to(draft->disk->circle) &&
           holders_margin(draft->disk->circle, stripe, HOLDERS_ONLINE) >= 0 &&
           draft_margin_to_keep(draft, stripe) <= (int)reachable - draft->shape.data;
}

void draft_match_margin(struct draft *draft, const struct stripe *stripe)
{
    draft->least_margin = MAX(draft->least_margin, draft_margin_to_keep(draft, stripe));
    writer_be_thorough(draft->writer);
}

enum status draft_replace(struct draft *draft, const struct stripe *stripe)
{
    draft_match_margin(draft, stripe);
    return draft_release(draft, &stripe->id);
}

/* Counting blocks is not enough: those who have lost the old stripe may well lose the new one. */
static bool outlasts(const struct circle *circle, const struct stripe *fresh,
                     const struct stripe *old)
{
    bool covers = fresh->shape.data <= old->shape.data;

    for (size_t i = 0; covers && i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        bool has_old = seat_sound_positions(seat, &old->id) ||
                       holders_may_have_unreported(circle, seat, &old->id);

        covers = !holders_include(circle, seat, HOLDERS_STAYING) || !has_old ||
                 seat_sound_positions(seat, &fresh->id);
    }
    return covers || holders_margin(circle, fresh, HOLDERS_KNOWN) >= fresh->shape.parity;
}

bool draft_would_endanger(const struct draft *draft, const struct entry *drafted,
                          struct stripe_id *kept)
{
    const struct disk *disk = draft->disk;
    struct stripe old, fresh;
    struct entry committed;

    if (!drafted->extent.size ||
        !catalog_get(disk->catalog, drafted->kind, drafted->key, &committed))
        return false;
    *kept = committed.extent.stripe;
    return !inventory_positions(&draft->doomed, kept) &&
           catalog_find_stripe(disk->catalog, kept, &old) &&
           catalog_find_stripe(draft->entries, &drafted->extent.stripe, &fresh) &&
           holders_margin(disk->circle, &old, HOLDERS_COUNTED) >= 0 &&
           !outlasts(disk->circle, &fresh, &old);
}

/* Partners that are being replaced do not count: without an heir, only a rewrite lets them go. */
bool draft_shape_suits(const struct draft *draft, const struct stripe *stripe)
{
    const struct circle *circle = draft->disk->circle;
    unsigned wanted = holders_wanted(&stripe->shape, draft->shape.parity);
    double overhead = (double)shape_width(&draft->shape) / draft->shape.data;

    return wanted <= circle_givers(circle) &&
           (double)wanted / stripe->shape.data <= overhead * OVERHEAD_TOLERATED;
}

/* Where deleted blocks go on hold, a batch frees nothing yet, so the reserve is not for it. */
uint64_t draft_room(const struct draft *draft)
{
    const struct circle *circle = draft->disk->circle;
    uint64_t *room = memory_zeroed(circle->count, sizeof *room);
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        uint64_t usual = seat_room(seat, false),
                 reserve = seat_room(seat, true) - MIN(usual, seat_room(seat, true));
        bool may_borrow = !seat->report.usage.hold_ms && reserve <= seat_quota(seat) / 16 &&
                          !draft->disk->owes_sweep;
        uint64_t bytes = usual + (may_borrow ? reserve / 4 * 3 : 0);

        if (seat_is_online_giver(seat))
            room[count++] = bytes - MIN(bytes, COMMIT_ROOM_BYTES + bytes / 32);
    }

    uint64_t level = placement_level(room, count, MIN(count, shape_width(&draft->shape)));

    free(room);
    return MIN(level, UINT32_MAX) * draft->shape.data;
}

/* On a full quota, a rewrite that does not fit would fail the very commits that make room. */
size_t draft_first_misshapen_segment(const struct draft *draft)
{
    const struct log *log = &catalog_state(draft->disk->catalog)->log;
    uint64_t room = draft_room(draft) / 2, bytes = 0;
    size_t first = SIZE_MAX;

    if (circle_givers_online(draft->disk->circle) < shape_width(&draft->shape))
        return first;
    for (size_t i = log->count; i > 0 && (bytes += log->segments[i - 1].bytes) <= room; i--) {
        struct stripe stripe = segment_stripe(&log->segments[i - 1], 0);

        if (!draft_shape_suits(draft, &stripe) && draft_may_replace(draft, &stripe))
            first = i - 1;
    }
    return first;
}
