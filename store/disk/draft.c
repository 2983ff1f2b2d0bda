/* Filling stripes and collecting entries, up to the commit. */
#include "store/disk/draft_parts.h"

#include "base/memory.h"
#include "store/disk/holders.h"

#include <assert.h>
#include <stdlib.h>

/* Bounds the memory of a stripe full of tiny or very compressible things. */
#define LANE_ENTRY_BYTES_MAX (1 * MIB)
/* While we wait for partners, the user may give some up, or add others. */
#define MUSTER_AGAIN_US INT64_C(10000000)
#define LONG_RUN_BYTES (32 * MIB)
#define LARGE_EXTENT_BYTES (384 * KIB)

static enum status check_quorum(struct disk *disk, struct shape *shape)
{
    size_t online = circle_givers_online(disk->circle);
    struct buffer absent = {0};
    enum status st = disk_shape(disk, shape);

    if (st != ST_OK || online >= shape->quorum)
        return st;
    circle_describe_absent(disk->circle, &absent);
    status_explain("too few partners are reachable: %zu of %zu answered, and writing %u+%u needs "
                   "%u (%s); try again later",
                   online, circle_givers(disk->circle), shape->data, shape->parity, shape->quorum,
                   buffer_text(&absent));
    buffer_free(&absent);
    return ST_NO_QUORUM;
}

/* The writer of a later root may have deleted what we would build on (invariant 7). */
static enum status check_up_to_date(const struct disk *disk)
{
    enum status st = roots_check_read(disk->roots);

    return st == ST_OK ? st
                       : fail_within(st, "wait for the absent partners, or give one up with `kith "
                                         "partner remove NAME --lost`");
}

enum status draft_muster(struct disk *disk, struct shape *shape)
{
    for (bool told = false;; told = true) {
        enum status st = disk_catch_up(disk, DISK_WRITE);
        size_t online = circle_givers_online(disk->circle);

        if (st == ST_OK)
            st = check_quorum(disk, shape);
        if (st == ST_OK)
            st = check_up_to_date(disk);
        if (st != ST_NO_QUORUM || online == circle_givers(disk->circle) ||
            env_steady_us(disk->env) >= disk->patient_until_us)
            return st;
        if (!told)
            env_note(disk->env, NOTE_INFO, "waiting for more partners to answer");

        int64_t until_us = MIN(disk->patient_until_us, env_steady_us(disk->env) + MUSTER_AGAIN_US);

        for (st = ST_OK; st == ST_OK && circle_givers_online(disk->circle) <= online &&
                         env_steady_us(disk->env) < until_us;)
            st = circle_pump(disk->circle, true);
        if (st != ST_OK)
            return st;
    }
}

uint8_t draft_stripe_kind(const struct draft *draft)
{
    return draft->guard ? KIND_TENANT_STRIPE : KIND_STRIPE;
}

void draft_mark_weak(struct draft *draft, const struct stripe_id *stripe)
{
    inventory_add(&draft->weak, &(struct block_address){.stripe = *stripe});
}

bool draft_is_weak(const struct draft *draft, const struct stripe_id *stripe)
{
    return inventory_positions(&draft->weak, stripe) != 0;
}

static enum status weigh_stripe(void *context, const struct stripe *stripe)
{
    struct draft *draft = context;

    if (holders_are_too_few(draft->disk->circle, stripe))
        draft_mark_weak(draft, &stripe->id);
    return ST_OK;
}

/* Earlier snapshots follow a chunk that is sent again. If the old stripe only seemed weak, they
 * would lose by that (invariant 2). */
static enum status weigh_committed(void *context, const struct stripe *stripe)
{
    const struct draft *draft = context;

    return holders_are_surely_too_few(draft->disk->circle, stripe) ? weigh_stripe(context, stripe)
                                                                   : ST_OK;
}

/* Another machine's prune may have taken it for the remains of a failed run. */
static enum status weigh_uncommitted(struct draft *draft, const struct stripe *stripe)
{
    if (!catalog_is_released(draft->disk->catalog, &stripe->id))
        return weigh_stripe(draft, stripe);
    draft_mark_weak(draft, &stripe->id);
    return ST_OK;
}

static enum status weigh_entry(void *draft, const struct entry *entry)
{
    struct stripe stripe;
    enum status st = entry_to_stripe(entry, &stripe);

    return st == ST_OK ? weigh_uncommitted(draft, &stripe) : st;
}

/* What a tenant keeps is nothing that a draft could reuse. */
static void pass_over_strong(void *context, const struct band *band, struct swath *left)
{
    const struct draft *draft = context;
    struct swath strong = band->kind == KIND_STRIPE
                              ? holders_plain(draft->disk->circle, left, HOLDERS_KNOWN,
                                              band->shape.quorum, POSITIONS_MAX)
                              : *left;

    swath_exclude(left, &strong);
}

enum status draft_find_weak(struct draft *draft, bool *found)
{
    uint64_t before = inventory_size(&draft->weak);
    enum status st = draft->guard
                         ? ST_OK
                         : disk_sift_stripes(draft->disk, pass_over_strong, weigh_committed, draft);

    if (st == ST_OK)
        st = catalog_each(draft->entries, KIND_STRIPE, weigh_entry, draft);
    if (st == ST_OK)
        st = draft_weigh_merges(draft);
    draft->setbacks = draft->disk->circle->setbacks;
    *found = inventory_size(&draft->weak) > before;
    return st;
}

static enum status note_entry(void *context, const struct entry *entry)
{
    struct draft *draft = context;

    catalog_put(draft->entries, entry);
    return catalog_status(draft->entries);
}

static enum status on_placed(void *context, const struct stripe *stripe, struct bytes entries)
{
    struct draft *draft = context;
    struct buffer room = {0}, record = {0};
    struct entry entry = entry_for_stripe(stripe, draft->guard ? &draft->tenant : NULL, &room);
    enum status st = note_entry(draft, &entry);

    if (draft->flags & DRAFT_RESUME) {
        entry_write(&record, &entry);
        buffer_add_bytes(&record, entries);
        journal_add(&draft->journal, buffer_bytes(&record));
    }
    buffer_free(&room);
    buffer_free(&record);
    return st;
}

/* A journal is no proof: a stripe is resumed only if the partners have just reported it. */
static enum status resume_entry(void *context, const struct entry *entry)
{
    struct draft *draft = context;
    struct stripe stripe;

    if (entry->kind != KIND_STRIPE)
        return draft_is_weak(draft, &entry->extent.stripe) ? ST_OK : note_entry(draft, entry);

    enum status st = entry_to_stripe(entry, &stripe);

    if (st == ST_OK)
        st = weigh_uncommitted(draft, &stripe);
    return st == ST_OK && !draft_is_weak(draft, &stripe.id) ? note_entry(draft, entry) : st;
}

static enum status prepare(struct draft *draft)
{
    struct disk *disk = draft->disk;
    const struct catalog_state *state = catalog_state(disk->catalog);
    enum status st = home_check_writable(disk->home);
    bool found;

    if (st == ST_OK)
        st = draft_muster(disk, &draft->shape);
    draft->first_sequence = state->sequence + 1;
    if (st == ST_OK)
        st = catalog_open(disk->env, NULL, &draft->entries);
    if (st == ST_OK)
        st = draft_find_weak(draft, &found);
    draft->distrusts_some = draft->weak.count > 0;
    if (st == ST_OK && draft->flags & DRAFT_RESUME)
        st = journal_inherit(&draft->journal, resume_entry, draft);
    if (st != ST_OK)
        return st;
    draft->removals = state->removals;
    draft->changes = state->changes;
    draft->writer =
        writer_new(disk->circle, &draft->shape, draft->first_sequence, on_placed, draft);
    if (draft->distrusts_some) /* What is sent again replaces the old only if it is as safe. */
        writer_be_thorough(draft->writer);
    disk->drafted = draft->entries;
    return ST_OK;
}

enum status draft_begin(const struct draft *plan, struct draft **out)
{
    struct draft *draft = memory_copy(plan, sizeof *plan);

    assert(!draft->disk->drafted);
    draft->journal.home = draft->disk->home;

    enum status st = prepare(draft);

    *out = st == ST_OK ? draft : NULL;
    if (st != ST_OK)
        draft_close(draft);
    return st;
}

enum status draft_open(struct disk *disk, unsigned flags, struct draft **out)
{
    return draft_begin(&(struct draft){.disk = disk, .flags = flags}, out);
}

void draft_close(struct draft *draft)
{
    if (!draft)
        return;
    draft->disk->drafted = NULL;
    writer_free(draft->writer);
    for (size_t i = 0; i < LANE_COUNT; i++) {
        buffer_free(&draft->lanes[i].plain);
        buffer_free(&draft->lanes[i].entries);
    }
    journal_close(&draft->journal, true);
    catalog_close(draft->entries);
    inventory_free(&draft->weak);
    inventory_free(&draft->doomed);
    free(draft);
}

struct draft_totals draft_totals(const struct draft *draft)
{
    struct draft_totals totals = draft->totals;

    totals.bytes_sent += writer_bytes_sent(draft->writer);
    totals.incomplete_stripes = writer_incomplete(draft->writer);
    totals.shape = draft->shape;
    return totals;
}

static enum status send_lane(struct draft *draft, struct open_stripe *lane)
{
    enum status st = ST_OK;

    if (lane->plain.size)
        st = writer_send(draft->writer, lane->stripe, buffer_bytes(&lane->plain),
                         buffer_bytes(&lane->entries), draft->flags & DRAFT_RESERVE);
    lane->plain.size = lane->entries.size = lane->extents = 0;
    return st;
}

/* Each block costs its host a file and two syncs. So a long run of large extents, as photos and
 * films make, gets larger blocks. It has the memory for them, since it has few entries. */
static size_t stripe_bytes_wanted(const struct draft *draft, const struct open_stripe *lane)
{
    size_t usual = stripe_bytes_usual(&draft->shape);
    bool is_bulk = draft->totals.bytes_added > LONG_RUN_BYTES &&
                   lane->plain.size >= lane->extents * LARGE_EXTENT_BYTES;

    return is_bulk ? usual / 8 * 11 : usual;
}

/* A stripe ends where an extent does, at about the size wanted. Blocks are only as long as their
 * stripe needs, so nothing is padded, and every extent can be freed with one stripe. */
enum status draft_append(struct draft *draft, enum lane which, struct bytes first,
                         struct bytes second, struct extent *out)
{
    struct open_stripe *lane = &draft->lanes[which];
    size_t wanted = stripe_bytes_wanted(draft, lane);
    size_t most = (size_t)draft->shape.data * BLOCK_PAGE_BYTES_MAX;
    size_t size = first.size + second.size;
    enum status st;

    assert(size > 0 && size <= EXTENT_BYTES_MAX);
    if (lane->plain.size + size / 2 > wanted || lane->plain.size + size > most ||
        lane->entries.size > LANE_ENTRY_BYTES_MAX)
        st = send_lane(draft, lane);
    else
        st = writer_poll(draft->writer);
    if (!lane->plain.size)
        lane->stripe = writer_open_stripe(draft->writer, which);
    *out = (struct extent){lane->stripe.id, (uint32_t)lane->plain.size, (uint32_t)size};
    buffer_add_bytes(&lane->plain, first);
    buffer_add_bytes(&lane->plain, second);
    lane->extents++;
    draft->totals.bytes_added += size;
    return st;
}

enum status draft_put(struct draft *draft, const struct entry *entry)
{
    assert(entry->kind >= KIND_USER && entry->key.size <= ENTRY_KEY_MAX &&
           entry->value.size <= ENTRY_VALUE_MAX);
    for (size_t i = 0; entry->extent.size && i < LANE_COUNT; i++)
        if (stripe_id_equal(&draft->lanes[i].stripe.id, &entry->extent.stripe))
            entry_write(&draft->lanes[i].entries, entry);
    return note_entry(draft, entry);
}

enum status draft_remove(struct draft *draft, uint8_t kind, struct bytes key)
{
    draft->removes = true;
    return note_entry(draft, &(struct entry){.kind = kind, .key = key, .removed = true});
}

enum status draft_release(struct draft *draft, const struct stripe_id *stripe)
{
    uint8_t packed[STRIPE_ID_BYTES];

    stripe_id_pack(stripe, packed);
    draft->releases = true;

    struct bytes key = bytes_at(packed, sizeof packed);
    enum status st = draft_remove(draft, draft_stripe_kind(draft), key);

    return st == ST_OK ? note_entry(draft, &(struct entry){.kind = KIND_RELEASED, .key = key}) : st;
}

enum status draft_poll(struct draft *draft)
{
    return writer_poll(draft->writer);
}

enum status draft_flush(struct draft *draft)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < LANE_COUNT; i++) {
        st = send_lane(draft, &draft->lanes[i]);
        buffer_free(&draft->lanes[i].plain);
    }
    return st == ST_OK ? writer_drain(draft->writer) : st;
}

enum status draft_can_reuse(struct draft *draft, uint8_t kind, struct bytes key, bool *out)
{
    struct entry entry;
    enum status st = disk_get(draft->disk, kind, key, &entry);

    *out = st == ST_OK && !draft_is_weak(draft, &entry.extent.stripe);
    return st == ST_MISSING ? ST_OK : st;
}

bool draft_trusts_all(const struct draft *draft)
{
    return !draft->distrusts_some;
}

enum status draft_check_sure(const struct draft *draft)
{
    return roots_check_sure(draft->disk->roots);
}
