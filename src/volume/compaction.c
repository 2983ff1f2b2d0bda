/* A round takes the usage, releases what is dead, and moves some of what is not. What it has
 * emptied is then dead in the next round. */
#include "src/volume/compaction.h"

#include "base/memory.h"
#include "src/volume/history.h"
#include "src/volume/tenure.h"
#include "src/volume/usage.h"
#include "store/disk/replace.h"
#include "store/disk/stash.h"
#include "store/disk/sweep.h"

#include <stdlib.h>

/* Waste is tolerated up to half of what is live. Less would cost more in moving than it saves. */
#define WASTE_DIVISOR 2
#define WASTE_BYTES_IGNORED (4 * MIB)
/* What each of a stripe's blocks costs a partner beyond its bytes, roughly. */
#define BLOCK_OVERHEAD_BYTES (4 * KIB)
#define ROUND_BYTES_MAX (256 * MIB)

enum {
    ROUNDS_MAX = 64,
    /* Bound the memory of one round. The rest waits for the next. */
    CANDIDATES_MAX = 1 << 16,
    ROUND_BLOCKS_MAX = 1 << 18,
    PIN_WAIT_MS = 3000,
};

struct candidate {
    struct stripe stripe;
    uint64_t live_bytes, waste_bytes;
    bool must_move;
};

struct compaction {
    const struct station *station;
    const struct donor_source *donor;
    uint64_t budget_bytes;
    struct compaction_totals *totals;
    bool goes_on;
    bool was_moving; /* In the last round. */
};

struct round {
    struct revision *revision;
    struct usage_table *table;
    struct candidate *candidates;
    size_t count;
    uint64_t live_bytes, stored_bytes, waste_bytes, freed_bytes;
    int leaf_margin; /* The least that is offered by the live leaves and the catalog. */
};

static void consider(struct round *round, const struct stripe_usage *usage)
{
    const struct disk *disk = round->revision->disk;
    const struct draft *draft = round->revision->draft;
    const struct stripe *stripe = &usage->stripe;
    uint64_t cost = stripe->bytes + stripe->shape.data * BLOCK_OVERHEAD_BYTES;
    struct candidate candidate = {
        .stripe = *stripe,
        .live_bytes = usage->live_bytes,
        .waste_bytes = usage->is_pinned ? 0 : cost - MIN(cost, usage->live_bytes),
        .must_move = !tenancy_has_quorum(disk, stripe) || !draft_shape_suits(draft, stripe),
    };

    round->waste_bytes += candidate.waste_bytes;
    if (round->count == CANDIDATES_MAX ||
        (!tenancy_has_lost(disk, stripe) && !draft_may_replace(draft, stripe)) ||
        (!candidate.must_move && WASTE_DIVISOR * candidate.waste_bytes < candidate.live_bytes))
        return;
    round->candidates = memory_grow(round->candidates, round->count, sizeof candidate);
    round->candidates[round->count++] = candidate;
}

static enum status weigh(void *context, const struct stripe_usage *usage)
{
    struct round *round = context;

    round->stored_bytes += usage->stripe.bytes;
    if (!usage->live_bytes)
        return ST_OK;
    round->live_bytes += usage->live_bytes;
    if (usage->stripe.lane == LANE_METADATA)
        round->leaf_margin =
            MIN(round->leaf_margin, draft_margin_offered(round->revision->draft, &usage->stripe));
    consider(round, usage);
    return ST_OK;
}

/* A snapshot takes some of the log into the catalog before the checkpoint does. */
static bool is_in_log(const struct volume *volume, const struct stripe_id *stripe)
{
    return volume->is_open && version_equal(&stripe->version, &volume->log.version) &&
           stripe->number >= volume->log_first;
}

/* A checkpoint writes leaves again with whatever partners are there, so the old ones stay until the
 * new ones are as redundant (invariant 2). */
static bool outdoes_live_leaves(const struct round *round, const struct stripe *stripe)
{
    return stripe->lane == LANE_METADATA && !tenancy_has_lost(round->revision->disk, stripe) &&
           draft_margin_to_keep(round->revision->draft, stripe) > round->leaf_margin;
}

static enum status release_if_dead(void *context, const struct stripe_usage *usage)
{
    struct round *round = context;

    if (usage->live_bytes || usage->is_pinned ||
        is_in_log(&round->revision->volume, &usage->stripe.id) ||
        outdoes_live_leaves(round, &usage->stripe))
        return ST_OK;
    round->freed_bytes += usage->stripe.bytes;
    return draft_release(round->revision->draft, &usage->stripe.id);
}

static int most_pressing_first(const void *first, const void *second)
{
    const struct candidate *a = first, *b = second;
    uint64_t gain_a = a->waste_bytes * b->live_bytes, gain_b = b->waste_bytes * a->live_bytes;

    if (a->must_move != b->must_move)
        return b->must_move - a->must_move;
    return (gain_a < gain_b) - (gain_a > gain_b);
}

static int by_id(const void *a, const void *b)
{
    return stripe_id_compare(&((const struct stripe *)a)->id, &((const struct stripe *)b)->id);
}

/* Returns how many it has put in `out`. */
static size_t choose(struct round *round, uint64_t budget_bytes, struct stripe *out)
{
    uint64_t tolerated = MAX(round->live_bytes / WASTE_DIVISOR, WASTE_BYTES_IGNORED);
    uint64_t block_bytes = round->revision->volume.geometry.block_bytes;
    uint64_t room = MIN(MIN(budget_bytes, ROUND_BYTES_MAX), draft_room(round->revision->draft));
    size_t count = 0;

    /* Blocks that compress very well would otherwise be too many to list. */
    room = MIN(room, ROUND_BLOCKS_MAX * block_bytes / 16);
    if (round->count)
        qsort(round->candidates, round->count, sizeof *round->candidates, most_pressing_first);
    for (size_t i = 0; i < round->count; i++) {
        const struct candidate *candidate = &round->candidates[i];

        if (candidate->live_bytes > room ||
            (!candidate->must_move && round->waste_bytes <= tolerated))
            continue;
        room -= candidate->live_bytes;
        round->waste_bytes -= candidate->waste_bytes;
        if (!tenancy_has_lost(round->revision->disk, &candidate->stripe))
            draft_match_margin(round->revision->draft, &candidate->stripe);
        out[count++] = candidate->stripe;
    }
    qsort(out, count, sizeof *out, by_id);
    return count;
}

static bool is_worth_stashing(void *context, const struct extent *extent)
{
    const struct round *round = context;
    const struct volume *volume = &round->revision->volume;

    return extent->size ? usage_has_leaf(round->table, extent) : is_in_log(volume, &extent->stripe);
}

static enum status move_some(struct round *round, struct compaction *compaction,
                             uint64_t *moved_bytes)
{
    struct stripe *chosen = memory_zeroed(round->count, sizeof *chosen);
    size_t count = choose(round, compaction->budget_bytes, chosen);
    enum status st =
        count ? mover_move(round->revision, chosen, count, compaction->donor, moved_bytes) : ST_OK;

    compaction->was_moving = count > 0;
    free(chosen);
    return st;
}

/* A machine that is taking the volume over reads the catalog after it has raised the fence. So if
 * that still stands after our commit, it will not rely on what we have released. */
static enum status commit_within_fence(struct revision *revision)
{
    enum status st = chain_check_fence(revision->disk, &revision->volume.log);

    if (st == ST_OK)
        st = sweep_tidy(revision->disk, revision->draft, &(uint64_t){0});
    if (st == ST_OK)
        st = revision_commit(revision);
    if (st == ST_OK)
        st = chain_check_fence(revision->disk, &revision->volume.log);
    return st;
}

static enum status run_round(struct revision *revision, void *context)
{
    struct compaction *compaction = context;
    struct compaction_totals *totals = compaction->totals;
    struct round round = {.revision = revision,
                          .leaf_margin = draft_margin_of_log(revision->draft)};
    uint64_t moved_bytes = 0;
    enum status st = tenure_check(compaction->station, &revision->volume);

    if (st == ST_OK)
        st = map_open_at(revision->disk, &revision->volume, &revision->volume.checkpoint,
                         &revision->map);
    if (st == ST_OK)
        st = usage_take(revision, &round.table);
    if (st == ST_OK) {
        stash_thin(disk_home(revision->disk), &revision->id, is_worth_stashing, &round);
        st = usage_each(round.table, weigh, &round);
    }
    if (st == ST_OK)
        st = usage_each(round.table, release_if_dead, &round);
    if (st == ST_OK)
        st = move_some(&round, compaction, &moved_bytes);
    if (st == ST_OK && (moved_bytes || round.freed_bytes))
        st = commit_within_fence(revision);
    if (st == ST_OK) {
        compaction->goes_on = moved_bytes > 0;
        compaction->budget_bytes -= MIN(compaction->budget_bytes, moved_bytes);
        totals->live_bytes = round.live_bytes;
        totals->stored_bytes = round.stored_bytes - round.freed_bytes + moved_bytes;
        totals->moved_bytes += moved_bytes;
        totals->freed_bytes += round.freed_bytes;
    }
    usage_free(round.table);
    free(round.candidates);
    return st;
}

/* What cannot be deleted now is left to the cleaner. */
static enum status sweep_now(struct disk *disk)
{
    enum status st = sweep(disk, PIN_WAIT_MS, &(struct sweep_totals){0});

    disk_unpin(disk);
    if (st != ST_UNREACHABLE && st != ST_STALE && st != ST_NO_QUORUM)
        return st;
    env_note(disk_env(disk), NOTE_DETAIL, "some blocks will be deleted later: %s", status_text());
    return ST_OK;
}

static enum status run_and_sweep(struct disk *disk, struct compaction *compaction)
{
    compaction->was_moving = false;

    enum status st = revision_run_at(disk, compaction->station, run_round, compaction);

    return st == ST_OK ? sweep_now(disk) : st;
}

enum status compact(struct disk *disk, struct station *station, const struct donor_source *donor,
                    uint64_t most_bytes, struct compaction_totals *out)
{
    struct compaction compaction = {station, donor, most_bytes, out, .goes_on = true};
    struct failure outcome = {0};

    *out = (struct compaction_totals){0};
    for (unsigned round = 0; !outcome.status && compaction.goes_on && round < ROUNDS_MAX; round++)
        failure_keep(&outcome, run_and_sweep(disk, &compaction));
    /* A partner that answers but takes nothing fails every move. What is dead can still go. */
    if (outcome.status == ST_NO_QUORUM && compaction.was_moving) {
        compaction.budget_bytes = 0;
        failure_keep(&outcome, run_and_sweep(disk, &compaction));
    }
    return failure_raise(&outcome);
}

static enum status release_stripe(void *draft, const struct stripe *stripe)
{
    return draft_release(draft, &stripe->id);
}

static enum status remove_all(struct revision *revision, void *unused)
{
    struct chain_name fence;
    enum status st = chain_fence(revision->disk, &revision->volume.log, &fence);

    (void)unused;
    if (st == ST_OK)
        st = tenancy_each_stripe(revision->disk, &revision->id, release_stripe, revision->draft);
    if (st == ST_OK)
        st = tenancy_set_chain(revision->draft, NULL);
    if (st == ST_OK)
        st = history_erase(revision);
    if (st == ST_OK)
        st = volume_replace(revision->disk, revision->draft, &revision->id, NULL);
    return st == ST_OK ? draft_commit(revision->draft) : st;
}

enum status compact_away(struct disk *disk, const struct tenant *id)
{
    enum status st = revision_run(disk, id, remove_all, NULL);

    if (st != ST_OK)
        return st;
    stash_thin(disk_home(disk), id, NULL, NULL);
    return sweep_now(disk);
}
