/* Fast-forwarding and merging catalogs. */
#include "store/disk/absorb.h"

#include "base/memory.h"
#include "store/disk/holders.h"

bool absorb_knows(struct catalog *catalog, const struct log *log, bool *saved)
{
    const struct version *tip = log_tip(log);
    struct entry entry = {0};
    bool known = !tip || catalog_get(catalog, KIND_COMMIT, bytes_at(tip, VERSION_BYTES), &entry);

    *saved = known && entry.sequence != SEQUENCE_UNSAVED;
    return known;
}

static enum status apply(void *catalog, const struct entry *entry)
{
    catalog_apply(catalog, entry);
    return catalog_status(catalog);
}

struct merge {
    const struct circle *circle;
    struct catalog *ours, *theirs;
    bool distrusts;
    int64_t forked_at; /* The sequence of their first commit that we do not know. */
};

static enum status find_fork(void *context, const struct entry *commit)
{
    struct merge *merge = context;
    struct entry known;

    if (commit->key.size == VERSION_BYTES &&
        !catalog_get(merge->ours, KIND_COMMIT, commit->key, &known))
        merge->forked_at = MIN(merge->forked_at, (int64_t)load_be(commit->key.data, 4));
    return ST_OK;
}

/* Of a stripe that either side lists. */
static int margin_of(const struct merge *merge, const struct stripe_id *id, enum holders_rule rule)
{
    struct stripe stripe;
    bool listed = catalog_find_stripe(merge->ours, id, &stripe) ||
                  catalog_find_stripe(merge->theirs, id, &stripe);

    return listed ? holders_margin(merge->circle, &stripe, rule) : -1;
}

/* One side may have moved something to a stripe just as the other swept that away. Only the
 * partners can tell which place is left. They might lie, so they are not asked without cause. */
static bool is_safer(const struct merge *merge, const struct stripe_id *other,
                     const struct stripe_id *usual)
{
    bool doomed =
        catalog_is_released(merge->theirs, usual); /* They may be deleting it right now. */
    bool released = doomed || catalog_is_released(merge->ours, usual);
    bool gone = margin_of(merge, usual, HOLDERS_KNOWN) < 0;

    if (!released && !gone)
        return false;
    if (released && gone && margin_of(merge, other, HOLDERS_KNOWN) >= 0)
        return true; /* Even if its holders are away (invariant 8). */

    int margin = margin_of(merge, other, HOLDERS_ONLINE);

    return margin >= 0 && margin + doomed > margin_of(merge, usual, HOLDERS_ONLINE);
}

/* The only reason to believe a catalog that may be an intruder's. A release is not one. */
static bool only_theirs_is_left(const struct merge *merge, const struct entry *ours,
                                const struct entry *theirs)
{
    return ours->extent.size && theirs->extent.size &&
           margin_of(merge, &ours->extent.stripe, HOLDERS_KNOWN) < 0 &&
           margin_of(merge, &theirs->extent.stripe, HOLDERS_KNOWN) >= 0;
}

/* Where they moved something, its old place may be gone. */
static bool prefers_theirs(const struct merge *merge, const struct entry *ours,
                           const struct entry *theirs)
{
    const struct stripe_id *here = &ours->extent.stripe, *there = &theirs->extent.stripe;
    bool they_moved = theirs->sequence >= merge->forked_at && ours->sequence < merge->forked_at;

    if (merge->distrusts && ours->sequence == SEQUENCE_UNSAVED)
        return only_theirs_is_left(merge, ours, theirs);
    if (!theirs->extent.size || stripe_id_equal(here, there))
        return theirs->extent.size && they_moved;
    return they_moved ? !is_safer(merge, here, there) : is_safer(merge, there, here);
}

/* Their new anchors may rest on anything that they have, however old, so all of that comes along.
 * An old anchor that we lack is one that we removed. Their removals are ignored: prune repeats
 * them. */
static enum status unite(void *context, const struct entry *theirs)
{
    struct merge *merge = context;
    struct entry entry = *theirs, ours;
    /* It counts even if we have an older one: see crossing.c. */
    bool is_new_release = theirs->kind == KIND_RELEASED && theirs->sequence >= merge->forked_at;

    if (theirs->removed || (theirs->kind & KIND_ANCHOR && theirs->sequence < merge->forked_at))
        return ST_OK;
    if (!is_new_release && catalog_get(merge->ours, theirs->kind, theirs->key, &ours) &&
        !prefers_theirs(merge, &ours, theirs))
        return ST_OK;
    entry.sequence = SEQUENCE_UNSAVED;
    catalog_put(merge->ours, &entry);
    return catalog_status(merge->ours);
}

struct succession {
    struct catalog *theirs;
    bool includes_merges;
};

static enum status check_included(void *context, const struct entry *commit)
{
    struct succession *succession = context;
    struct entry known;

    if (commit->sequence == SEQUENCE_UNSAVED)
        succession->includes_merges &=
            catalog_get(succession->theirs, KIND_COMMIT, commit->key, &known);
    return catalog_status(succession->theirs);
}

/* Our unsaved entries, which may be a revival's, outlast theirs. */
static enum status take_over(void *context, const struct entry *theirs)
{
    struct merge *merge = context;
    struct entry ours;

    if (theirs->extent.size && catalog_get(merge->ours, theirs->kind, theirs->key, &ours) &&
        only_theirs_is_left(merge, &ours, theirs)) {
        catalog_put(merge->ours, theirs);
        return catalog_status(merge->ours);
    }
    return apply(merge->ours, theirs);
}

/* If they have merged all that we have, our unsaved entries are out of date: they may have moved
 * those chunks since, and deleted the old stripes. */
static enum status adopt(struct merge *merge, const struct log *log)
{
    struct catalog *ours = merge->ours, *theirs = merge->theirs;
    struct succession succession = {theirs, true};
    enum status st = catalog_each(ours, KIND_COMMIT, check_included, &succession);

    if (succession.includes_merges)
        catalog_stamp(ours, 0);
    catalog_clear(ours);
    catalog_state(ours)->log = *log;
    if (st != ST_OK)
        return st;
    return succession.includes_merges ? catalog_each_since(theirs, 0, apply, ours)
                                      : catalog_each_since(theirs, 0, take_over, merge);
}

enum status absorb_privately(struct circle *circle, const struct log *log, size_t first,
                             struct catalog **out)
{
    struct catalog *catalog;
    enum status st = catalog_open(circle->env, NULL, &catalog);

    for (size_t i = first; st == ST_OK && i < log->count; i++)
        st = segment_each(circle, &log->segments[i], apply, catalog);
    *out = st == ST_OK ? catalog : NULL;
    if (st != ST_OK)
        catalog_close(catalog);
    return st;
}

static enum status compare_whole(struct circle *circle, struct catalog *ours, const struct log *log,
                                 bool distrusts)
{
    struct catalog *theirs;
    enum status st = absorb_privately(circle, log, 0, &theirs);
    struct merge merge = {circle, ours, theirs, distrusts, INT64_MAX};
    bool saved;

    if (st == ST_OK && absorb_knows(theirs, &catalog_state(ours)->log, &saved)) {
        st = adopt(&merge, log);
    } else if (st == ST_OK) {
        catalog_state(ours)->changes++; /* Even if all that they did was release. */
        env_note(
            circle->env, NOTE_INFO,
            "another machine with this key has made commits of its own; merging them with ours");
        st = catalog_each(theirs, KIND_COMMIT, find_fork, &merge);
        if (st == ST_OK)
            st = catalog_each_since(theirs, 0, unite, &merge);
    }
    catalog_close(theirs);
    return st;
}

/* Another process may have done some of this while we waited for the lock. */
static enum status step(struct circle *circle, struct catalog *catalog, const struct log *log,
                        bool distrusts)
{
    struct log *ours = &catalog_state(catalog)->log;
    bool saved;

    if (absorb_knows(catalog, log, &saved))
        return ST_OK;
    if (!log_is_prefix(ours, log) || ours->count == log->count || catalog_state(catalog)->unsaved)
        return compare_whole(circle, catalog, log, distrusts);

    const struct segment *next = &log->segments[ours->count];

    ours->segments[ours->count++] = *next;
    return segment_each(circle, next, apply, catalog);
}

enum status absorb(struct circle *circle, struct catalog *catalog, const struct log *log,
                   bool distrusts)
{
    enum status st = ST_OK;
    bool saved;

    for (size_t steps = 0; st == ST_OK && !absorb_knows(catalog, log, &saved); steps++) {
        if (steps > log->count)
            return fail(ST_MALFORMED, "a catalog does not name its own commit");
        catalog_begin(catalog);
        st = catalog_status(catalog);
        st = catalog_end(catalog, st == ST_OK ? step(circle, catalog, log, distrusts) : st);
    }
    return st == ST_OK ? catalog_status(catalog) : st;
}
