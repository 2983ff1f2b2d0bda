/* The end of a partner's replacement. */
#include "cleaner/pass.h"

#include "base/file.h"
#include "base/memory.h"
#include "base/units.h"
#include "store/disk/dispatch.h"
#include "store/disk/holders.h"

/* A chain's writer holds no pin, and reads the list of partners about twice a minute. */
#define WRITERS_LEARN_MS (2 * MINUTE_MS)

static bool is_being_replaced(const struct seat *seat)
{
    return seat->member.standing == STANDING_LEAVING || seat->member.standing == STANDING_LOST;
}

struct reliance {
    const struct circle *circle;
    const struct seat *seat;
};

/* The report of a partner that is away is no proof that it still has its block (invariant 6). So a
 * block is deleted only if those that answer now have its twin, or are enough by themselves. */
static bool is_provably_spare(const struct circle *circle, const struct seat *leaving,
                              const struct stripe *stripe)
{
    uint32_t proven = 0;
    unsigned holders = 0;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        uint32_t held = seat_sound_positions(seat, &stripe->id);

        if (!is_being_replaced(seat) && holders_include(circle, seat, HOLDERS_ONLINE)) {
            proven |= held;
            holders += held != 0;
        }
    }
    return !holders_include(circle, leaving, HOLDERS_ONLINE) ||
           !(seat_sound_positions(leaving, &stripe->id) & ~proven) ||
           MIN(holders, positions_count(proven)) >= shape_width(&stripe->shape);
}

/* ST_CONFLICT: this stripe is not whole without the partner. One that is unreadable keeps even a
 * lost partner, unless that had no block of it: the user may yet take the removal back. */
static enum status check_stripe(void *context, const struct stripe *stripe)
{
    const struct reliance *reliance = context;
    const struct seat *seat = reliance->seat;
    int margin = holders_margin(reliance->circle, stripe, HOLDERS_STAYING);
    bool had_none = seat->report.asked_ms && !inventory_positions(&seat->report.held, &stripe->id);

    if ((margin >= stripe->shape.parity && is_provably_spare(reliance->circle, seat, stripe)) ||
        (had_none && seat->presence == PRESENCE_ONLINE) ||
        (had_none && margin < 0 && seat->member.standing == STANDING_LOST))
        return ST_OK;
    return ST_CONFLICT;
}

static enum status mark_gone(void *context, struct roster *roster)
{
    const struct reliance *reliance = context;
    struct member *member = roster_find(roster, &reliance->seat->member.card.key);

    /* The user may have taken it back meanwhile. */
    if (!member || member->standing != reliance->seat->member.standing)
        return fail(ST_STALE, "the list of partners has changed");
    member->standing = STANDING_GONE;
    crypto_wipe(&member->credentials, sizeof member->credentials);
    member_revise(member, reliance->circle->env);
    return ST_OK;
}

/* The catalog lists a chain's stripes only from its tenant's next checkpoint on. Until then they
 * are not repaired, and so have not been copied. */
static bool holds_unlisted_links(struct disk *disk, const struct seat *seat)
{
    struct block_address address;
    struct stripe stripe;

    for (uint64_t at = 0; inventory_next(&seat->report.held, &at, &address);)
        if (catalog_is_chained(disk->catalog, &address.stripe) &&
            !catalog_is_released(disk->catalog, &address.stripe) &&
            disk_stripe(disk, &address.stripe, &stripe) != ST_OK)
            return true;
    return false;
}

static enum status note_open_chain(void *found, const struct entry *chain)
{
    (void)chain;
    *(bool *)found = true;
    return ST_OK;
}

/* What a leaving partner has yet to wait for while a chain is open, or NULL. */
static const char *chain_obstacle(struct pass *pass, const struct seat *seat)
{
    int64_t leaving_ms = env_wall_ms(pass->disk->env) - (int64_t)seat->member.revision;

    if (seat->presence != PRESENCE_ONLINE)
        return "it is back, or `kith volume serve` has stopped cleanly";
    if (holds_unlisted_links(pass->disk, seat))
        return "`kith volume serve` has made a checkpoint of them";
    if (leaving_ms >= 0 && leaving_ms < WRITERS_LEARN_MS)
        return "`kith volume serve` has had two minutes to learn that it is leaving";
    return NULL;
}

static enum status can_spare(struct pass *pass, const struct seat *seat)
{
    bool has_open_chain = false;

    if (!is_being_replaced(seat))
        return ST_CONFLICT;

    enum status st =
        disk_each_stripe(pass->disk, check_stripe, &(struct reliance){pass->circle, seat});

    if (st == ST_OK && seat->member.standing == STANDING_LEAVING)
        st = disk_each(pass->disk, KIND_CHAIN, note_open_chain, &has_open_chain);

    const char *obstacle = st == ST_OK && has_open_chain ? chain_obstacle(pass, seat) : NULL;

    if (obstacle)
        env_note(pass->disk->env, NOTE_INFO,
                 "partner %s may have a volume's last writes, so it stays until %s",
                 seat_name(seat), obstacle);
    return obstacle ? ST_CONFLICT : st;
}

/* Gives a partner that still answers its space back. That is a courtesy, so it may fail. */
static void vacate(struct pass *pass, size_t index)
{
    struct orders orders = orders_new(pass->circle);
    uint64_t deleted = 0;

    inventory_copy(&orders.sets[index], &pass->circle->seats[index]->report.held);
    if (dispatch(pass->disk, OP_DELETE, &orders, &deleted) != ST_OK)
        env_note(pass->disk->env, NOTE_WARNING, "our blocks were not all deleted: %s",
                 status_text());
    orders_free(&orders);
}

static enum status let_go(struct pass *pass, size_t index)
{
    struct seat *seat = pass->circle->seats[index];
    enum status st = can_spare(pass, seat);

    if (st == ST_OK)
        st = home_edit_roster(pass->disk->home, mark_gone, &(struct reliance){pass->circle, seat});
    if (st != ST_OK)
        return st;
    vacate(pass, index);
    circle_reseat(pass->circle);
    env_note(pass->disk->env, NOTE_INFO, "partner %s has been replaced; print a new kit",
             seat_name(seat));
    return disk_spread_root(pass->disk, 0);
}

enum status pass_hand_over(struct pass *pass)
{
    enum status st = ST_OK;

    for (size_t i = 0; st == ST_OK && i < pass->circle->count; i++) {
        int lock = -1;

        st = can_spare(pass, pass->circle->seats[i]);
        if (st == ST_OK)
            st = pass_clear_to_delete(pass, &lock);
        if (st == ST_OK)
            st = let_go(pass, i);
        file_close(&lock);
        st = st == ST_CONFLICT ? ST_OK : st;
    }
    return st;
}
