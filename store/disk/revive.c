/* Making the snapshots of an earlier moment live again. */
#include "store/disk/revive.h"

#include "base/file.h"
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
    if (st == ST_OK)
        st = disk_each_stripe(disk, order_stripe, &revival);
    if (st == ST_OK)
        st = disk_each(disk, KIND_CHAIN, order_chain, &revival);
    if (st == ST_OK)
        st = dispatch(disk, OP_REVIVE, &revival.orders, &revived);
    orders_free(&revival.orders);
    return st;
}

/* Unsaved entries outlive whatever later roots say, and the commit stores them all. A commit
 * that no root can know goes with them, or a later root would be taken to include them. */
static enum status commit_past(struct disk *disk)
{
    struct version unknown = version_draw(disk->env, catalog_state(disk->catalog)->sequence);
    struct draft *draft = NULL;

    catalog_begin(disk->catalog);
    catalog_put(disk->catalog,
                &(struct entry){.kind = KIND_COMMIT, .key = bytes_at(&unknown, VERSION_BYTES)});
    catalog_unsave(disk->catalog);

    enum status st = catalog_end(disk->catalog, ST_OK);

    roots_distrust(disk->roots);
    if (st == ST_OK)
        st = draft_open(disk, DRAFT_RESERVE, &draft);
    if (st == ST_OK)
        st = draft_commit(draft);
    draft_close(draft);
    return st;
}

static enum status mark_cache(const struct home *home)
{
    int dir = -1;
    enum status st = folder_make(home->env, home->dir, HOME_CACHE, 0700, &dir);

    if (st == ST_OK)
        st = file_replace(home->env, dir, REVIVING_FILE, bytes_at(NULL, 0), FILE_DURABLE);
    file_close(&dir);
    return st;
}

/* The pin on disk goes last, so that a failure leaves a home on which this can be tried again. */
enum status disk_revive(struct disk *disk)
{
    struct home *home = disk->home;
    int64_t as_of_ms = home->as_of_ms;

    if (!as_of_ms)
        return fail(ST_USAGE,
                    "there is nothing to revive: this home was not recovered with --as-of");

    enum status st = take_off_hold(disk);

    if (st == ST_OK)
        st = mark_cache(home);
    home->as_of_ms = 0;
    if (st == ST_OK)
        st = commit_past(disk);
    home->as_of_ms = as_of_ms;
    if (st == ST_OK)
        st = home_set_as_of(home, 0);
    return st == ST_OK ? file_remove(home->env, home->dir, HOME_CACHE "/" REVIVING_FILE) : st;
}
