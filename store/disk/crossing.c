/* A commit that has crossed another machine's, at a partner that cannot keep the two apart.
 *
 * A peer refuses a deletion that does not name its newest roots. At a folder or bucket the deleter
 * looks for itself, and our root may arrive just after that. But its own root was there before it
 * looked, so the survey behind our commit shows that one, and tells what may be about to go. */
#include "store/disk/absorb.h"
#include "store/disk/draft_parts.h"
#include "store/disk/roots_parts.h"

static bool has_crossed(const struct disk *disk)
{
    for (size_t i = 0; i < disk->circle->count; i++) {
        const struct seat *seat = disk->circle->seats[i];

        if (seat->member.card.kind == PARTNER_PEER || seat->presence != PRESENCE_ONLINE)
            continue;
        for (size_t j = 0; j < seat->root_count; j++)
            if (seat->roots[j].newest && !roots_find(disk->roots, &seat->roots[j].id) &&
                !root_set_has(&seat->damaged_roots, &seat->roots[j].id))
                return true;
    }
    return false;
}

static void count_as_weak(struct draft *draft, struct stripe_id stripe)
{
    inventory_add(&draft->weak, &(struct block_address){.stripe = stripe});
}

static bool is_in_log(const struct log *log, const struct stripe_id *stripe)
{
    for (size_t i = 0; i < log->count; i++)
        if (version_equal(&log->segments[i].version, &stripe->version))
            return true;
    return false;
}

/* Our commit has saved every entry, so one that is unsaved has come with the merge. Only backups
 * and tenants build on stripes that they did not write. */
static enum status weigh_release(void *context, const struct entry *release)
{
    struct draft *draft = context;
    struct catalog *catalog = draft->disk->catalog;
    bool reuses = draft->flags & DRAFT_RESUME || draft->guard;
    struct cursor key = cursor_over(release->key);
    struct stripe_id id = stripe_id_read(&key);
    struct entry listing;

    if (release->sequence == SEQUENCE_UNSAVED &&
        (is_in_log(&catalog_state(catalog)->log, &id) ||
         catalog_get(reuses ? catalog : draft->entries, draft_stripe_kind(draft), release->key,
                     &listing)))
        count_as_weak(draft, id);
    return ST_OK;
}

/* The other side may have merged away the segments on which our last one builds. */
static void weigh_segments(struct draft *draft, const struct log *ours, const struct log *theirs)
{
    for (size_t i = log_shared(ours, theirs); i + 1 < ours->count; i++)
        count_as_weak(draft, segment_stripe(&ours->segments[i], 0).id);
}

enum status draft_weigh_crossing(struct draft *draft, bool *found)
{
    struct disk *disk = draft->disk;
    const struct catalog_state *state = catalog_state(disk->catalog);
    uint64_t before = inventory_size(&draft->weak);

    *found = false;
    if (!has_crossed(disk))
        return ST_OK;

    enum status st = disk_catch_up(disk, DISK_READ);

    if (st == ST_OK)
        st = catalog_each(disk->catalog, KIND_RELEASED, weigh_release, draft);
    for (size_t i = 0; i < disk->roots->count; i++) {
        const struct known_root *known = disk->roots->known[i];
        bool saved;

        if (absorb_knows(disk->catalog, &known->root.log, &saved) && !saved)
            weigh_segments(draft, &state->log, &known->root.log);
    }
    *found = inventory_size(&draft->weak) > before;
    return st;
}
