/* The commit: under a short lock, catch up, check what the draft relied on, store a segment of the
 * catalog, and publish a root. The home's copy changes in one transaction around the last two, so a
 * crash leaves it either up to date or behind, and then the next run catches up. */
#include "store/disk/draft_parts.h"
#include "store/disk/replace.h"

#include "base/file.h"
#include "base/memory.h"
#include "store/disk/absorb.h"
#include "store/disk/holders.h"

#include <stdlib.h>

enum {
    /* Segments in the log before small ones are merged, if every partner is there to take that. */
    LOG_SEGMENTS_USUAL = 16,
    MERGE_SLACK_BYTES = 16 << 10,
    /* Segments are fetched for a merge if the catalog is this many times as large as they are. */
    FETCH_ADVANTAGE = 64,
};

struct commit {
    struct draft *draft;
    struct catalog *catalog;
    struct segment_writer *segment;
    uint32_t sequence;
    bool is_checkpoint;
    bool from_draft;        /* The segment holds nothing but what this commit changes. */
    bool weighs_moves;      /* Some new stripes are incomplete, and the old ones stay. */
    struct catalog *merged; /* The segments that this one replaces, if they have been fetched. */
    struct inventory needed;
};

static enum status refuse_replacement(void)
{
    return fail(ST_NO_QUORUM, "too few partners took the new stripes for them to be as safe as the "
                              "old ones; try again later");
}

/* Is that less redundancy than the stripes have that the draft gives up? */
static bool falls_short(const struct draft *draft, int margin)
{
    return draft->least_margin > 0 && margin < draft->least_margin;
}

static bool segment_is_weak(const struct draft *draft, const struct segment *segment)
{
    for (uint32_t number = 0; number < segment_stripe_count(segment); number++)
        if (draft_is_weak(draft, &(struct stripe_id){segment->version, number}))
            return true;
    return holders_segment_has_too_few(draft->disk->circle, segment);
}

static bool segment_falls_short(const struct draft *draft, const struct segment *segment)
{
    return falls_short(draft, holders_segment_margin(draft->disk->circle, segment, HOLDERS_ONLINE));
}

static enum status check_margin(void *context, const struct entry *entry)
{
    const struct draft *draft = context;
    struct stripe stripe;
    enum status st = entry_to_stripe(entry, &stripe);

    if (st == ST_OK &&
        falls_short(draft, holders_margin(draft->disk->circle, &stripe, HOLDERS_ONLINE)))
        return refuse_replacement();
    return st;
}

/* ST_STALE if what the draft has reused or decided may no longer hold. */
static enum status check_footing(struct draft *draft)
{
    const struct catalog_state *state = catalog_state(draft->disk->catalog);
    bool moved = state->changes != draft->changes;
    bool stale = state->removals != draft->removals || (draft->removes && moved), weakened = false;
    enum status st = ST_OK;

    if (moved || draft->setbacks != draft->disk->circle->setbacks)
        st = draft_find_weak(draft, &weakened);
    draft->distrusts_some |= weakened;
    if (st == ST_OK && (stale || weakened))
        return fail(ST_STALE, "%s",
                    weakened ? "a partner lost data during this run"
                             : "another run changed the backup during this one");
    return st;
}

static enum status check_still_there(void *context, const struct entry *entry)
{
    const struct draft *draft = context;
    struct catalog *catalog = draft->disk->catalog;
    struct stripe stripe;
    enum status st = entry_to_stripe(entry, &stripe);

    /* Prune releases nothing of an open chain. Such a release is one that a revival has undone. */
    if (st == ST_OK && catalog_is_released(catalog, &stripe.id) &&
        !catalog_is_chained(catalog, &stripe.id))
        return fail(ST_STALE, "another machine's prune has given up what this run wrote");
    if (st == ST_OK && holders_margin(draft->disk->circle, &stripe, HOLDERS_KNOWN) < 0)
        return fail(ST_STALE, "a partner lost data during this run");
    return st;
}

/* Another machine's prune may take what a tenant has written for the remains of a failed run. */
static enum status check_tenancy(struct draft *draft)
{
    return catalog_each(draft->entries, KIND_TENANT_STRIPE, check_still_there, draft);
}

static enum status check_draft(struct draft *draft)
{
    enum status st = draft->guard ? draft->guard(draft->guard_context) : check_footing(draft);

    if (st == ST_OK && draft->guard)
        st = check_tenancy(draft);
    if (st == ST_OK && (draft->removes || draft->guard))
        st = draft_check_sure(draft);
    if (st == ST_OK && draft->least_margin > 0)
        st = catalog_each(draft->entries, draft_stripe_kind(draft), check_margin, draft);
    return st;
}

/* How many of the log's segments stay. Merging each with those after it, once they are together
 * half its size, rewrites an entry only a logarithmic number of times. */
static size_t segments_to_keep(const struct draft *draft, const struct log *log)
{
    const struct circle *circle = draft->disk->circle;
    bool all_there = circle_givers_online(circle) >= shape_width(&draft->shape);
    size_t keep = log->count;

    if (keep == LOG_SEGMENTS_MAX || (keep >= LOG_SEGMENTS_USUAL && all_there)) {
        uint64_t later = 0;

        keep--;
        for (size_t i = log->count; i > 0; later += log->segments[--i].bytes)
            if (log->segments[i - 1].bytes <= 2 * later + MERGE_SLACK_BYTES)
                keep = i - 1;
    }
    keep = MIN(keep, draft_first_misshapen_segment(draft));
    /* What has been moved can be found only through the whole log, so each segment must be as safe
     * as the stripes that are given up (invariant 2). */
    for (size_t i = 0; i < keep; i++)
        if (segment_is_weak(draft, &log->segments[i]) ||
            segment_falls_short(draft, &log->segments[i]))
            return i;
    return keep;
}

static enum status record(struct commit *commit, struct entry entry)
{
    entry.sequence = commit->sequence;
    catalog_put(commit->catalog, &entry);
    if (commit->merged)
        catalog_put(commit->merged, &entry);
    return commit->from_draft ? segment_writer_add(commit->segment, &entry) : ST_OK;
}

static struct stripe_id stripe_under(const struct entry *entry)
{
    struct cursor key = cursor_over(entry->key);

    return entry->kind == KIND_STRIPE ? stripe_id_read(&key) : entry->extent.stripe;
}

static enum status note_incomplete(void *context, const struct entry *entry)
{
    struct commit *commit = context;
    struct stripe stripe;
    enum status st = entry_to_stripe(entry, &stripe);

    commit->weighs_moves |= st == ST_OK && holders_margin(commit->draft->disk->circle, &stripe,
                                                          HOLDERS_KNOWN) < stripe.shape.parity;
    return st;
}

static enum status record_drafted(void *context, const struct entry *entry)
{
    struct commit *commit = context;
    struct stripe_id stripe = stripe_under(entry), kept;

    if (!entry->removed && draft_is_weak(commit->draft, &stripe))
        return ST_OK;
    if (!commit->weighs_moves || !draft_would_endanger(commit->draft, entry, &kept))
        return record(commit, *entry);
    commit->draft->left_weak |= draft_is_weak(commit->draft, &kept);
    return ST_OK;
}

static enum status note_needed(void *context, const struct entry *entry)
{
    struct commit *commit = context;

    if (entry->extent.size && draft_is_weak(commit->draft, &entry->extent.stripe))
        inventory_add(&commit->needed, &(struct block_address){.stripe = entry->extent.stripe});
    return ST_OK;
}

/* A weak stripe whose content has all been sent again no longer bears on the backup's health. */
static enum status release_replaced(struct commit *commit)
{
    enum status st = catalog_each_since(commit->catalog, 0, note_needed, commit);
    struct block_address weak;

    for (uint64_t at = 0; st == ST_OK && inventory_next(&commit->draft->weak, &at, &weak);) {
        uint8_t packed[STRIPE_ID_BYTES];
        struct entry entry = {.kind = KIND_STRIPE, .key = bytes_at(packed, sizeof packed)}, found;

        stripe_id_pack(&weak.stripe, packed);
        if (inventory_has(&commit->needed, &weak) ||
            !catalog_get(commit->catalog, KIND_STRIPE, entry.key, &found))
            continue;
        entry.removed = true;
        st = record(commit, entry);
        if (st == ST_OK)
            st = record(commit, (struct entry){.kind = KIND_RELEASED, .key = entry.key});
    }
    return st;
}

static enum status export_entry(void *context, const struct entry *entry)
{
    struct commit *commit = context;

    return entry->removed && commit->is_checkpoint ? ST_OK
                                                   : segment_writer_add(commit->segment, entry);
}

static enum status fill_segment(struct commit *commit, const struct log *kept)
{
    struct draft *draft = commit->draft;
    struct bytes name = bytes_at(segment_writer_version(commit->segment), VERSION_BYTES);
    uint32_t last_kept = kept->count ? version_counter(log_tip(kept)) : 0;

    catalog_stamp(commit->catalog, commit->sequence);

    enum status st = draft->releases
                         ? ST_OK
                         : catalog_each(draft->entries, KIND_STRIPE, note_incomplete, commit);

    if (st == ST_OK)
        st = catalog_each_since(draft->entries, 0, record_drafted, commit);
    if (st == ST_OK && draft->distrusts_some)
        st = release_replaced(commit);
    if (st == ST_OK)
        st = record(commit, (struct entry){.kind = KIND_COMMIT, .key = name});
    if (st == ST_OK && commit->merged)
        st = catalog_each_since(commit->merged, 0, export_entry, commit);
    else if (st == ST_OK && !commit->from_draft)
        st = catalog_each_since(commit->catalog, MIN((int64_t)last_kept + 1, commit->sequence),
                                export_entry, commit);
    if (commit->is_checkpoint && !commit->from_draft)
        catalog_purge(commit->catalog);
    return st == ST_OK ? catalog_status(commit->catalog) : st;
}

/* Finding the entries of a few small segments in our own copy would take reading all of it. NULL if
 * that is the better way, or the only one. */
static struct catalog *fetch_merged(const struct draft *draft, size_t keep)
{
    struct disk *disk = draft->disk;
    const struct catalog_state *state = catalog_state(disk->catalog);
    struct catalog *merged = NULL;
    uint64_t bytes = 0;

    for (size_t i = keep; i < state->log.count; i++) {
        if (segment_is_weak(draft, &state->log.segments[i]))
            return NULL;
        bytes += state->log.segments[i].bytes;
    }
    if (!bytes || state->unsaved || bytes * FETCH_ADVANTAGE > disk_catalog_bytes(disk))
        return NULL;
    if (absorb_privately(disk->circle, &state->log, keep, &merged) != ST_OK)
        env_note(disk->env, NOTE_DETAIL, "merging from the cache: %s", status_text());
    return merged;
}

static enum status store_catalog(struct draft *draft, const struct shape *shape)
{
    struct disk *disk = draft->disk;
    struct catalog_state *state = catalog_state(disk->catalog);
    size_t keep = segments_to_keep(draft, &state->log);
    struct commit commit = {
        .draft = draft,
        .catalog = disk->catalog,
        .sequence = state->sequence + (state->sequence < UINT32_MAX),
        .is_checkpoint = keep == 0,
        .from_draft = keep == state->log.count && !state->unsaved,
        .merged = fetch_merged(draft, keep),
    };

    state->log.count = keep;
    commit.segment = segment_writer_new(disk->circle, shape, commit.sequence);
    if (draft->least_margin > 0 || draft->distrusts_some)
        segment_writer_be_thorough(commit.segment);

    bool from_cache = !commit.from_draft && !commit.merged;
    enum status st = draft->removes || from_cache ? catalog_verify(disk->catalog) : ST_OK;

    if (st == ST_OK)
        st = fill_segment(&commit, &state->log);
    if (st == ST_OK)
        st = segment_writer_finish(commit.segment, &state->log.segments[state->log.count++],
                                   &draft->totals.bytes_sent);
    if (st == ST_OK && segment_falls_short(draft, &state->log.segments[keep]))
        st = refuse_replacement();
    segment_writer_free(commit.segment);
    catalog_close(commit.merged);
    inventory_free(&commit.needed);
    return st;
}

static enum status commit_locked(struct draft *draft)
{
    struct disk *disk = draft->disk;
    struct catalog_state *state = catalog_state(disk->catalog);
    struct shape shape;
    enum status st = draft_muster(disk, &shape);

    if (st != ST_OK)
        return st;
    draft->was_sure = draft_check_sure(draft) == ST_OK;
    catalog_begin(disk->catalog);
    st = catalog_status(disk->catalog);
    if (st == ST_OK)
        st = check_draft(draft);
    if (st == ST_OK)
        st = store_catalog(draft, &shape);
    if (st == ST_OK)
        st = roots_publish(disk->roots, shape.quorum);
    state->synced = true;
    if (st == ST_OK || st == ST_STALE) {
        draft->changes = state->changes;
        draft->removals = state->removals;
    }
    return catalog_end(disk->catalog, st);
}

/* Our lock does not reach another machine with this key, whose prune may have crossed
 * the commit. */
static enum status check_afterwards(struct draft *draft)
{
    const struct circle *circle = draft->disk->circle;
    const struct log *log = &catalog_state(draft->disk->catalog)->log;
    bool doomed, weakened = false;
    enum status st = draft_weigh_crossing(draft, &doomed);

    if (!doomed && draft->setbacks == circle->setbacks)
        return st;
    if (st == ST_OK)
        st = draft_find_weak(draft, &weakened);
    weakened |= doomed;
    weakened |= draft->guard && check_tenancy(draft) != ST_OK;
    for (size_t i = 0; i < log->count; i++)
        weakened |= holders_segment_has_too_few(circle, &log->segments[i]);
    draft->distrusts_some |= weakened;
    draft->undermined = weakened;
    return weakened ? fail(ST_LOST, "%s just as this run committed; run it again",
                           doomed ? "another machine pruned" : "partners lost data")
                    : st;
}

static enum status carry_over(void *context, const struct entry *entry)
{
    if (!entry->removed && (entry->extent.size || entry->kind == KIND_STRIPE))
        catalog_put(context, entry);
    return ST_OK;
}

/* Starts the draft's entries afresh, with those that stand for placed data if `keep_placed`. */
static enum status renew(struct draft *draft, bool keep_placed)
{
    struct catalog *fresh;
    enum status st = catalog_open(draft->disk->env, NULL, &fresh);

    if (st == ST_OK && keep_placed)
        st = catalog_each_since(draft->entries, 0, carry_over, fresh);
    if (st != ST_OK) {
        catalog_close(fresh);
        return st;
    }
    catalog_close(draft->entries);
    draft->disk->drafted = draft->entries = fresh;
    draft->removes = draft->releases = false;
    draft->least_margin = 0;
    if (!keep_placed) /* What has been sent in vain need not be sent again by the next run. */
        journal_close(&draft->journal, draft->left_weak);
    return catalog_status(fresh);
}

enum status draft_commit(struct draft *draft)
{
    struct failure outcome = {0};
    int lock = -1;
    enum status st = draft_flush(draft);

    draft->undermined = draft->left_weak = draft->totals.saved_at_risk = false;
    if (st == ST_OK)
        st = disk_lock(draft->disk, &lock);
    if (st == ST_OK)
        st = commit_locked(draft);
    failure_keep(&outcome, st == ST_OK ? check_afterwards(draft) : st);
    file_close(&lock);
    if (st != ST_OK && st != ST_STALE)
        return st;
    if (st == ST_OK && draft->left_weak)
        failure_keep(
            &outcome,
            fail(ST_NO_QUORUM,
                 "the snapshot is saved, but partners have lost blocks that it shares with older "
                 "ones, and too few took them again; run `kith clean` when they are all there"));
    draft->totals.saved_at_risk = outcome.status == ST_NO_QUORUM;
    st = renew(draft, st == ST_STALE);
    return st == ST_OK ? failure_raise(&outcome) : st;
}

bool draft_was_undermined(const struct draft *draft)
{
    return draft->undermined;
}
