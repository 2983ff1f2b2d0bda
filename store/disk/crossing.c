/* A commit that has crossed another machine's, at a partner that cannot keep the two apart.
 *
 * A peer refuses a deletion that does not name its newest roots. At a folder or bucket the deleter
 * looks for itself, and our root may arrive just after that. But its own root was there before it
 * looked, so the survey behind our commit shows that one, and tells what may be about to go. */
#include "store/disk/draft_parts.h"

#define FOLDER_PATIENCE_US (3 * STALL_US)

static bool any_unguarded(const struct disk *disk,
                          bool (*test)(const struct disk *disk, const struct seat *seat))
{
    for (size_t i = 0; i < disk->circle->count; i++) {
        const struct seat *seat = disk->circle->seats[i];

        if (seat->member.card.kind != PARTNER_PEER && test(disk, seat))
            return true;
    }
    return false;
}

static bool is_callable(const struct disk *disk, const struct seat *seat)
{
    (void)disk;
    return seat_is_callable(seat);
}

/* An unknown root makes a bucket list all its blocks, so the slow survey is the one that tells.
 * Its requests have time limits, but a folder may hang for ever. */
static bool has_yet_to_tell(const struct disk *disk, const struct seat *seat)
{
    return seat->took_root && seat->presence == PRESENCE_ONLINE && seat->inquiry.open &&
           (seat->member.card.kind == PARTNER_BUCKET ||
            seat_quiet_us(seat, env_steady_us(disk->env)) < FOLDER_PATIENCE_US);
}

static bool has_crossed(const struct disk *disk, const struct seat *seat)
{
    return seat->presence == PRESENCE_ONLINE && roots_are_news_at(disk->roots, seat);
}

static void doom(struct draft *draft, struct stripe_id stripe)
{
    inventory_add(&draft->doomed, &(struct block_address){.stripe = stripe});
    draft_mark_weak(draft, &stripe);
}

struct releases {
    struct draft *draft;
    int64_t from_sequence;
};

/* Of the stripes that others wrote, only those matter that the draft may build on. */
static enum status weigh_release(void *context, const struct entry *release)
{
    const struct releases *releases = context;
    struct draft *draft = releases->draft;
    struct catalog *catalog = draft->disk->catalog;
    bool builds_on_all = draft->flags & (DRAFT_REUSE | DRAFT_REVIVE) || draft->guard;
    struct cursor key = cursor_over(release->key);
    struct stripe_id id = stripe_id_read(&key);
    struct entry listing;

    if (release->sequence >= releases->from_sequence &&
        (log_find_segment(&catalog_state(catalog)->log, &id) ||
         catalog_get(builds_on_all ? catalog : draft->entries, draft_stripe_kind(draft),
                     release->key, &listing)))
        doom(draft, id);
    return ST_OK;
}

static enum status weigh_releases(struct draft *draft, int64_t from_sequence)
{
    return catalog_each(draft->disk->catalog, KIND_RELEASED, weigh_release,
                        &(struct releases){draft, from_sequence});
}

/* Only a merge leaves a stripe both listed and released. */
enum status draft_weigh_merges(struct draft *draft)
{
    const struct catalog_state *state = catalog_state(draft->disk->catalog);
    bool has_news = state->unsaved || state->sequence >= draft->first_sequence;

    return draft->flags & DRAFT_REUSE && has_news && any_unguarded(draft->disk, is_callable)
               ? weigh_releases(draft, draft->first_sequence)
               : ST_OK;
}

/* The other side may have merged away the segments on which our last one builds. */
static void weigh_segments(struct draft *draft)
{
    const struct log *ours = &catalog_state(draft->disk->catalog)->log;

    for (size_t i = roots_shared_with_merged(draft->disk->roots); i + 1 < ours->count; i++)
        doom(draft, segment_stripe(&ours->segments[i], 0).id);
}

/* A root that was unreadable before the commit may stay so, and must not fail every later one. */
static enum status check_all_read(const struct draft *draft)
{
    if (!draft->was_sure || draft_check_sure(draft) == ST_OK)
        return ST_OK;
    return fail_within(ST_NO_QUORUM, "the commit is stored, but another machine may have pruned "
                                     "just then; run `kith check` later");
}

enum status draft_weigh_crossing(struct draft *draft, bool *found)
{
    struct disk *disk = draft->disk;
    uint64_t before = inventory_size(&draft->doomed);
    enum status st = ST_OK;

    *found = false;
    while (st == ST_OK && any_unguarded(disk, has_yet_to_tell))
        st = circle_pump(disk->circle, true);
    if (st != ST_OK || !any_unguarded(disk, has_crossed))
        return st;
    st = disk_catch_up(disk, DISK_WRITE);
    if (st == ST_OK) /* Our commit has saved every entry, so these have come with the merge. */
        st = weigh_releases(draft, SEQUENCE_UNSAVED);
    weigh_segments(draft);
    *found = inventory_size(&draft->doomed) > before;
    return st == ST_OK ? check_all_read(draft) : st;
}
