/* The order of a prune: take the census; sweep what the catalog does not know;
 * drop dead chunks and stripes; then repack in batches that fit, sweeping after each. */
#include "src/snapshot/prune.h"

#include "base/memory.h"
#include "src/snapshot/repack.h"
#include "src/snapshot/tree_cache.h"
#include "store/disk/replace.h"
#include "store/disk/sweep.h"

#include <stdlib.h>

#define BATCH_BYTES_MAX (256 * MIB)

enum {
    /* Long enough for a cleaner pass to give way. */
    PIN_WAIT_MS = 3000,
    ATTEMPTS = 5,
};

struct pruning {
    struct disk *disk;
    const struct prune_options *options;
    const struct observer *observer;
    struct prune_totals *totals;
    struct draft *draft;
    struct library *library;
    struct pool *pool;
    struct census *census;
    struct prune_totals pending; /* Counted once it is committed. */
};

/* A partner that drops out or has an unknown root is swept another time. */
static enum status sweep_now(struct pruning *pruning, bool unknown_too)
{
    struct sweep_totals swept = {0};
    int64_t wait_ms = pruning->totals->deferred ? 0 : PIN_WAIT_MS;
    enum status st = unknown_too ? sweep_unknown(pruning->draft, wait_ms, &swept)
                                 : sweep(pruning->disk, wait_ms, &swept);

    pruning->totals->blocks_deleted += swept.blocks;
    pruning->totals->deferred = swept.deferred;
    if (st == ST_UNREACHABLE || (st == ST_STALE && !swept.overtaken)) {
        env_note(disk_env(pruning->disk), NOTE_WARNING, "some blocks will be deleted later: %s",
                 status_text());
        st = ST_OK;
    }
    return st == ST_OK ? disk_pin(pruning->disk) : st;
}

static enum status drop_chunk(void *context, const struct digest *id)
{
    struct pruning *pruning = context;

    pruning->pending.chunks_removed++;
    return draft_remove(pruning->draft, KIND_CHUNK, digest_bytes(id));
}

static enum status drop_if_dead(void *context, const struct stripe_use *use)
{
    struct pruning *pruning = context;

    if (use->live_bytes)
        return ST_OK;
    pruning->pending.stripes_freed++;
    pruning->pending.bytes_freed += use->stripe.bytes;
    return draft_release(pruning->draft, &use->stripe.id);
}

static enum status commit_and_sweep(struct pruning *pruning)
{
    const struct prune_totals *pending = &pruning->pending;
    struct prune_totals *totals = pruning->totals;
    enum status st = pruning->options->dry_run ? ST_OK : draft_commit(pruning->draft);

    if (st == ST_OK) {
        totals->stripes_freed += pending->stripes_freed;
        totals->stripes_repacked += pending->stripes_repacked;
        totals->bytes_freed += pending->bytes_freed;
        totals->bytes_repacked += pending->bytes_repacked;
        totals->bytes_unused -= MIN(totals->bytes_unused, pending->bytes_unused);
    }
    pruning->pending = (struct prune_totals){0};
    return st == ST_OK && !pruning->options->dry_run ? sweep_now(pruning, false) : st;
}

static enum status drop_dead(struct pruning *pruning)
{
    uint64_t notes = 0;
    enum status st = census_each_dead(pruning->census, drop_chunk, pruning);

    if (st == ST_OK)
        st = census_each_stripe(pruning->census, drop_if_dead, pruning);
    if (st != ST_OK || (!pruning->pending.chunks_removed && !pruning->pending.stripes_freed))
        return st;
    st = sweep_tidy(pruning->disk, pruning->draft, &notes);
    return st == ST_OK ? commit_and_sweep(pruning) : st;
}

static enum status repack_batch(struct pruning *pruning, struct stripe_use *stripes, size_t count)
{
    struct packer *packer = packer_new(pruning->disk, pruning->draft, pruning->pool);
    enum status st = ST_OK;

    if (!pruning->options->dry_run && (st = repack_move(pruning->census, pruning->library, packer,
                                                        pruning->draft, stripes, count)) == ST_OK)
        st = packer_flush(packer);
    packer_free(packer);
    for (const struct stripe_use *use = stripes; use < stripes + count; use++)
        if (use->live_bytes) {
            pruning->pending.stripes_repacked++;
            pruning->pending.bytes_repacked += use->live_bytes;
            pruning->pending.bytes_freed += use->stripe.bytes - use->live_bytes;
            pruning->pending.bytes_unused += use->stripe.bytes - use->live_bytes;
        }
    return st == ST_OK ? commit_and_sweep(pruning) : st;
}

static enum status repack_all(struct pruning *pruning, const struct repack_plan *plan)
{
    struct progress progress = {0};
    enum status st = ST_OK;
    size_t first = 0;

    for (size_t i = 0; i < plan->count; i++)
        progress.total_bytes += plan->stripes[i].live_bytes;
    for (size_t end = 0; st == ST_OK && first < plan->count; first = end) {
        uint64_t room = pruning->options->dry_run
                            ? UINT64_MAX
                            : MIN(draft_room(pruning->draft), BATCH_BYTES_MAX);

        for (; end < plan->count && plan->stripes[end].live_bytes <= room; end++) {
            room -= plan->stripes[end].live_bytes;
            progress.bytes += plan->stripes[end].live_bytes;
        }
        if (end == first)
            break;
        st = repack_batch(pruning, &plan->stripes[first], end - first);
        pruning->observer->progress(pruning->observer->context, &progress);
    }
    pruning->totals->stripes_waiting = plan->count - first;
    return st;
}

/* ST_STALE: someone has committed since the census, which is then worth nothing. */
static enum status attempt(struct pruning *pruning)
{
    struct repack_plan plan = {0};
    enum status st = draft_open(pruning->disk, DRAFT_RESERVE, &pruning->draft);

    if (st == ST_OK)
        st = draft_check_sure(pruning->draft);
    if (st == ST_OK)
        st = census_take(pruning->library, pruning->observer, &pruning->census);
    if (st == ST_OK)
        st = repack_choose(pruning->census, pruning->draft, pruning->options, &plan,
                           pruning->totals);
    if (st == ST_OK && !pruning->options->dry_run)
        st = sweep_now(pruning, true);
    if (st == ST_OK)
        st = drop_dead(pruning);
    if (st == ST_OK)
        st = repack_all(pruning, &plan);
    if (st == ST_OK && draft_first_misshapen_segment(pruning->draft) != SIZE_MAX)
        st = commit_and_sweep(pruning); /* Any commit rewrites it, even an empty one. */
    free(plan.stripes);
    census_free(pruning->census);
    draft_close(pruning->draft);
    pruning->census = NULL;
    pruning->draft = NULL;
    pruning->pending = (struct prune_totals){0};
    return st;
}

enum status prune(struct disk *disk, const struct prune_options *options,
                  const struct observer *observer, struct prune_totals *out)
{
    struct pruning pruning = {
        disk, options, observer, out, .library = library_new(disk), .pool = pool_new()};
    enum status st =
        options->abandon_unreadable && !options->dry_run ? sweep_abandon_unreadable(disk) : ST_OK;

    *out = (struct prune_totals){0};
    if (st == ST_OK)
        st = attempt(&pruning);
    for (unsigned count = 1; st == ST_STALE && count < ATTEMPTS; count++)
        st = attempt(&pruning);
    if (st == ST_OK && !options->dry_run)
        tree_cache_tidy(disk);
    sweep_held(disk, &out->held_bytes, &out->frees_in_ms);
    library_free(pruning.library);
    pool_free(pruning.pool);
    return st;
}
