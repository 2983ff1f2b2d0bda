/* A stripe is rewritten for one of four reasons: dead bytes, current chunks that are spread thinly
 * among old ones, a shape that no longer suits the circle, or being one of many tiny ones. */
#include "src/snapshot/repack.h"

#include "base/memory.h"
#include "store/disk/replace.h"

#include <stdlib.h>

/* Restoring the newest snapshots should fetch at most this much more than they hold. */
#define OVERFETCH_MAX 0.15
#define TINY_STRIPE_BYTES (128 * KIB)

enum {
    TINY_STRIPES_MAX = 16,
    /* Bounds the memory of one run. The rest waits for the next. */
    CANDIDATES_MAX = 1 << 18,
};

struct candidate {
    struct stripe_use use;
    bool chosen;
};

struct choice {
    const struct draft *draft;
    struct candidate *candidates;
    size_t count, tiny;
    uint64_t live, unused, hot, overfetch;
};

static uint64_t unused_in(const struct stripe_use *use)
{
    return use->stripe.bytes - use->live_bytes;
}

static uint64_t overfetch_in(const struct stripe_use *use)
{
    return use->hot_frame_bytes - use->hot_bytes;
}

static enum status consider(void *context, const struct stripe_use *use)
{
    struct choice *choice = context;
    bool tiny = use->stripe.bytes < TINY_STRIPE_BYTES;

    if (!use->live_bytes)
        return ST_OK;
    choice->live += use->live_bytes;
    choice->unused += unused_in(use);
    choice->hot += use->hot_bytes;
    choice->overfetch += overfetch_in(use);

    bool misshapen = !draft_shape_suits(choice->draft, &use->stripe);

    if (choice->count < CANDIDATES_MAX &&
        (misshapen || tiny || unused_in(use) || overfetch_in(use)) &&
        draft_may_replace(choice->draft, &use->stripe)) {
        choice->candidates =
            memory_grow(choice->candidates, choice->count, sizeof *choice->candidates);
        choice->candidates[choice->count++] = (struct candidate){*use, misshapen};
        choice->tiny += tiny;
    }
    return ST_OK;
}

typedef uint64_t waste_measure(const struct stripe_use *use);

/* The most gained for each byte that has to be moved comes first. */
static int best_gain_first(const void *first, const void *second, void *measure)
{
    const struct stripe_use *a = first, *b = second;
    waste_measure *waste = *(waste_measure **)measure;
    double gain_a = (double)waste(a) / (double)a->live_bytes,
           gain_b = (double)waste(b) / (double)b->live_bytes;

    return gain_a != gain_b ? (gain_a < gain_b) - (gain_a > gain_b)
                            : stripe_id_compare(&a->stripe.id, &b->stripe.id);
}

static void choose_until(struct choice *choice, waste_measure *waste, uint64_t total,
                         double allowed)
{
    qsort_r(choice->candidates, choice->count, sizeof *choice->candidates, best_gain_first, &waste);
    for (size_t i = 0; i < choice->count; i++)
        total -= choice->candidates[i].chosen ? waste(&choice->candidates[i].use) : 0;
    for (size_t i = 0; i < choice->count && (double)total > allowed; i++) {
        struct candidate *candidate = &choice->candidates[i];

        if (!candidate->chosen && waste(&candidate->use)) {
            candidate->chosen = true;
            total -= waste(&candidate->use);
        }
    }
}

/* Ends sorted by dead bytes, so that on a full quota the first batches make room for the later. */
enum status repack_choose(struct census *census, const struct draft *draft,
                          const struct prune_options *options, struct repack_plan *out,
                          struct prune_totals *totals)
{
    struct choice choice = {.draft = draft};
    enum status st = census_each_stripe(census, consider, &choice);
    uint64_t budget = options->max_repack_bytes;

    if (choice.count) {
        choose_until(&choice, overfetch_in, choice.overfetch, OVERFETCH_MAX * (double)choice.hot);
        choose_until(&choice, unused_in, choice.unused, options->max_unused * (double)choice.live);
    }
    for (size_t i = 0; i < choice.count; i++) {
        const struct stripe_use *use = &choice.candidates[i].use;
        bool crowded = choice.tiny > TINY_STRIPES_MAX && use->stripe.bytes < TINY_STRIPE_BYTES;

        if ((choice.candidates[i].chosen || crowded) && use->live_bytes <= budget) {
            out->stripes = memory_grow(out->stripes, out->count, sizeof *use);
            out->stripes[out->count++] = *use;
            budget -= use->live_bytes;
        }
    }
    totals->bytes_live = choice.live;
    totals->bytes_unused = choice.unused;
    free(choice.candidates);
    return st;
}

struct cargo {
    struct live_chunk *chunks;
    size_t count, prefetched;
};

static void prefetch(struct library *library, struct cargo *cargo)
{
    while (cargo->prefetched < cargo->count &&
           library_prefetch(library, &cargo->chunks[cargo->prefetched].location))
        cargo->prefetched++;
}

static enum status move_stripe(struct library *library, struct packer *packer, enum lane lane,
                               struct cargo *cargo, struct cargo *next)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < cargo->count; i++) {
        const struct live_chunk *chunk = &cargo->chunks[i];
        struct bytes bytes;

        cargo->prefetched = MAX(cargo->prefetched, i);
        prefetch(library, cargo);
        if (cargo->prefetched == cargo->count)
            prefetch(library, next);
        st = library_chunk_at(library, &chunk->id, &chunk->location, &bytes);
        if (st == ST_OK)
            st = packer_move(packer,
                             lane == LANE_METADATA ? BIN_TREE
                             : chunk->hot          ? BIN_DATA
                                                   : BIN_COLD,
                             &chunk->id, bytes);
        else if (is_unreadable(st))
            return fail_within(ST_MISSING, "a stripe stays as it is");
    }
    return st;
}

static enum status load_cargo(struct census *census, const struct stripe_use *use,
                              struct cargo *out)
{
    enum status st = census_chunks_in(census, &use->stripe.id, &out->chunks, &out->count);

    out->prefetched =
        use->stripe.lane == LANE_METADATA ? out->count : 0; /* Those are cached here. */
    return st;
}

enum status repack_move(struct census *census, struct library *library, struct packer *packer,
                        struct draft *draft, struct stripe_use *stripes, size_t count)
{
    struct cargo cargo = {0};
    enum status st = load_cargo(census, stripes, &cargo);

    for (size_t i = 0; st == ST_OK && i < count; i++) {
        struct cargo next = {0};

        draft_match_margin(draft, &stripes[i].stripe); /* Even if only some chunks move. */
        if (i + 1 < count)
            st = load_cargo(census, &stripes[i + 1], &next);
        if (st == ST_OK &&
            (st = move_stripe(library, packer, stripes[i].stripe.lane, &cargo, &next)) == ST_OK)
            st = draft_replace(draft, &stripes[i].stripe);
        if (st == ST_MISSING) {
            env_note(disk_env(library_disk(library)), NOTE_WARNING, "%s", status_text());
            library_forget(library);
            stripes[i].live_bytes = 0;
            st = ST_OK;
        }
        free(cargo.chunks);
        cargo = next;
    }
    free(cargo.chunks);
    library_forget(library);
    return st;
}
