/* Making the snapshots of an earlier moment live again. */
#include "store/disk/revive.h"

#include "store/disk/absorb.h"
#include "store/disk/dispatch.h"
#include "store/disk/draft.h"
#include "store/disk/holders.h"

struct revival {
    const struct circle *circle;
    struct orders orders;
};

static enum status order_stripe(void *context, const struct stripe *stripe)
{
    struct revival *revival = context;

    if (holders_margin(revival->circle, stripe, HOLDERS_ONLINE) < 0 &&
        circle_givers_online(revival->circle) < circle_givers(revival->circle))
        return fail(ST_NO_QUORUM,
                    "too few partners are reachable to revive everything; try again later");
    for (size_t i = 0; i < revival->orders.count; i++)
        for (uint32_t held =
                 inventory_positions(&revival->circle->seats[i]->report.held, &stripe->id);
             held; held &= held - 1)
            inventory_add(&revival->orders.sets[i],
                          &(struct block_address){stripe->id, (uint8_t)__builtin_ctz(held)});
    return ST_OK;
}

static enum status order_chain(void *context, const struct entry *chain)
{
    struct revival *revival = context;
    struct block_address address;

    for (size_t i = 0; i < revival->orders.count; i++)
        for (uint64_t at = 0;
             inventory_next(&revival->circle->seats[i]->report.held, &at, &address);)
            if (bytes_equal(chain->key, bytes_at(&address.stripe.version, VERSION_BYTES)))
                inventory_add(&revival->orders.sets[i], &address);
    return ST_OK;
}

static enum status take_off_hold(struct disk *disk)
{
    enum status st = disk_catch_up(disk, DISK_EVERYONE);
    struct revival revival = {disk->circle, orders_new(disk->circle)};
    uint64_t revived = 0;

    /* An earlier root would leave the later snapshots on hold. */
    if (st == ST_OK && (st = roots_check_read(disk->roots)) != ST_OK)
        status_prefix("wait for the absent partners, or recover as of an earlier time");
    if (st == ST_OK && !catalog_state(disk->catalog)->log.count)
        st = fail(ST_LOST, "the partners have no list of snapshots from that time, or no longer; "
                           "recover as of a later one");
    if (st == ST_OK)
        st = disk_each_stripe(disk, order_stripe, &revival);
    if (st == ST_OK)
        st = disk_each(disk, KIND_CHAIN, order_chain, &revival);
    if (st == ST_OK)
        st = dispatch(disk, OP_REVIVE, &revival.orders, &revived);
    orders_free(&revival.orders);
    return st;
}

static enum status copy_unsaved(void *copy, const struct entry *original)
{
    struct entry entry = *original;

    if (!entry.removed)
        entry.sequence = SEQUENCE_UNSAVED;
    catalog_put(copy, &entry);
    return catalog_status(copy);
}

/* Unsaved entries outlive whatever later roots say, and the commit stores them all. A commit
 * that no root can know goes with them, or a later root would be taken to include them. */
static enum status copy_past(const struct disk *disk, struct catalog *copy)
{
    const struct catalog_state *past = catalog_state(disk->catalog);
    struct version unknown = version_draw(disk->env, past->sequence);

    catalog_begin(copy);
    *catalog_state(copy) = *past;

    enum status st = catalog_each_since(disk->catalog, INT64_MIN, copy_unsaved, copy);

    if (st == ST_OK)
        st = copy_unsaved(
            copy, &(struct entry){.kind = KIND_COMMIT, .key = bytes_at(&unknown, VERSION_BYTES)});
    return catalog_end(copy, st);
}

static void use_catalog(struct disk *disk, struct catalog *catalog)
{
    disk->catalog = catalog;
    roots_use_catalog(disk->roots, catalog);
}

/* Later commits are mixed into a copy. The cache may be the last record of the past, and has to
 * outlast a failure. */
static enum status commit_past(struct disk *disk, struct log *committed)
{
    struct catalog *cached = disk->catalog, *copy;
    struct draft *draft = NULL;
    enum status st = catalog_open(disk->env, NULL, &copy);

    if (st == ST_OK)
        st = copy_past(disk, copy);
    if (st == ST_OK) {
        use_catalog(disk, copy);
        roots_distrust(disk->roots);
        st = draft_open(disk, DRAFT_RESERVE | DRAFT_REVIVE, &draft);
    }
    if (st == ST_OK)
        st = draft_commit(draft);
    if (st == ST_OK)
        *committed = catalog_state(copy)->log;
    draft_close(draft);
    use_catalog(disk, cached);
    catalog_close(copy);
    return st;
}

static enum status catch_up_with(struct disk *disk, const struct log *committed)
{
    enum status st = disk_catch_up(disk, DISK_READ);
    bool saved;

    if (st == ST_OK && !absorb_knows(disk->catalog, committed, &saved))
        st = fail(ST_NO_QUORUM, "too few partners are reachable; run `kith check` later");
    return st == ST_OK ? st : fail_within(st, "the revival is stored, but cannot be read back");
}

/* The pin on disk goes last, so that a failure leaves a home on which this can be tried again. */
enum status disk_revive(struct disk *disk)
{
    struct home *home = disk->home;
    int64_t as_of_ms = home->as_of_ms;
    struct log committed;

    if (!as_of_ms)
        return fail(ST_USAGE,
                    "there is nothing to revive: this home was not recovered with --as-of");

    enum status st = take_off_hold(disk);

    home->as_of_ms = 0;
    if (st == ST_OK)
        st = commit_past(disk, &committed);
    home->as_of_ms = as_of_ms;
    if (st == ST_OK)
        st = home_set_as_of(home, 0);
    return st == ST_OK ? catch_up_with(disk, &committed) : st;
}
