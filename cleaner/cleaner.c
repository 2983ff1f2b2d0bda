/* The order of a pass. */
#include "cleaner/pass.h"

#include "base/file.h"
#include "base/memory.h"
#include "cleaner/audit.h"
#include "store/disk/dispatch.h"
#include "store/disk/sweep.h"

#include <inttypes.h>
#include <string.h>

#define PROBE_BYTES (128 * KIB)

enum {
    LOOK_INTERVAL_MS = 200,
    /* Each further round takes what was written or found damaged during the one before. */
    REPAIR_ROUNDS = 3,
};

enum status pass_give_way(struct pass *pass)
{
    int64_t now_ms = env_steady_ms(pass->disk->env);
    struct strings others = {0};

    if (!pass->options->give_way ||
        (pass->looked_ms && now_ms - pass->looked_ms < LOOK_INTERVAL_MS))
        return ST_OK;
    pass->looked_ms = now_ms;

    enum status st = disk_other_pins(pass->disk, &others);

    pass->totals->gave_way = others.count > 0;
    strings_free(&others);
    return pass->totals->gave_way ? fail(ST_INTERRUPTED, "another run goes first") : st;
}

enum status pass_clear_to_delete(struct pass *pass, int *lock)
{
    struct strings others = {0};
    enum status st = disk_lock(pass->disk, lock);

    if (st == ST_OK)
        st = dispatch_clear_to_delete(pass->disk);
    if (st == ST_OK)
        st = disk_other_pins(pass->disk, &others);
    if (st == ST_OK && others.count)
        st = fail(ST_STALE, "another run may still use the blocks that could go");
    strings_free(&others);
    return st;
}

/* When nobody at all answers, it is more likely we who are offline. */
static void count_pings(struct circle *circle)
{
    size_t called = 0, answered = 0;

    for (size_t i = 0; i < circle->count; i++) {
        called += seat_is_callable(circle->seats[i]);
        answered += circle->seats[i]->presence == PRESENCE_ONLINE;
    }
    for (size_t i = 0; (answered || called == 1) && i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        if (seat_is_callable(seat)) {
            seat_note_ping(seat, seat->presence == PRESENCE_ONLINE);
            report_save_pings(circle->reports, &seat->member.card.key, &seat->report);
        }
    }
}

/* One at a time, so that they do not share our own link. */
static enum status probe_unmeasured(struct circle *circle)
{
    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        if (seat->member.card.kind != PARTNER_PEER || !seat_is_online_giver(seat) ||
            seat_rate(seat, DIRECTION_UP) > 0)
            continue;

        struct request request = {.op = OP_PING, .bulk = shared_new(PROBE_BYTES)};
        struct reply reply = {0};

        memset(request.bulk->data, 0, PROBE_BYTES);

        enum status st = circle_call(circle, seat, &request, &reply);

        reply_clear(&reply);
        if (st == ST_INTERRUPTED)
            return st;
    }
    return ST_OK;
}

enum status cleaner_ping(struct disk *disk)
{
    enum status st = inquiry_round(disk->circle, &PATIENCE_UNLIMITED);

    if (st == ST_OK)
        count_pings(disk->circle);
    return st == ST_OK ? probe_unmeasured(disk->circle) : st;
}

/* Drops marks on blocks that no longer matter, and says whose shelf has lost some that do. */
static enum status review_marks(struct pass *pass, struct seat *seat)
{
    struct inventory damaged = {0};
    struct block_address address;
    struct stripe stripe;
    enum status st = ST_OK;
    uint64_t lost = 0;

    inventory_copy(&damaged, &seat->report.damaged);
    for (uint64_t at = 0; inventory_next(&damaged, &at, &address);)
        if (!inventory_has(&seat->report.held, &address))
            circle_absolve(pass->circle, seat, &address);
    inventory_free(&damaged);
    for (uint64_t at = 0; st == ST_OK && inventory_next(&seat->report.vanished, &at, &address);) {
        st = disk_stripe(pass->disk, &address.stripe, &stripe);
        lost += st == ST_OK;
        st = st == ST_MISSING ? ST_OK : st;
    }
    if (lost)
        env_note(pass->disk->env, NOTE_WARNING,
                 "partner %s no longer has %" PRIu64
                 " block%s that it had: its shelf was wiped, damaged or rolled back",
                 seat_name(seat), lost, text_plural(lost));
    return st;
}

static enum status survey(struct pass *pass)
{
    struct circle *circle = pass->circle;
    struct buffer absent = {0};
    enum status st = disk_catch_up(pass->disk, DISK_EVERYONE);

    if (st == ST_OK)
        count_pings(circle);
    if (st == ST_OK)
        st = roots_challenge(pass->disk->roots);
    if (st == ST_OK)
        st = disk_publish(pass->disk);
    for (size_t i = 0; st == ST_OK && i < circle->count; i++)
        if (circle->seats[i]->presence == PRESENCE_ONLINE)
            st = review_marks(pass, circle->seats[i]);
    circle_describe_absent(circle, &absent);
    if (st == ST_OK && absent.size && !circle_givers_online(circle))
        st = fail(ST_NO_QUORUM, "no partner is reachable (%s); try again later",
                  buffer_text(&absent));
    buffer_free(&absent);
    return st;
}

static enum status may_go_on(void *context)
{
    return pass_give_way(context);
}

static enum status challenge(struct pass *pass)
{
    struct audit audit = {.circle = pass->circle, .may_go_on = may_go_on, .context = pass};
    enum status st = audit_challenge(pass->disk, &audit);

    pass->totals->pages_challenged = audit.verified + audit.failed;
    pass->totals->challenges_failed = audit.failed;
    return st;
}

/* A partner that has only just dropped out may be restarting. */
static enum status await_dropouts(struct pass *pass)
{
    enum status st = ST_OK;

    for (size_t i = 0; i < pass->circle->count; i++)
        while (st == ST_OK &&
               seat_is_hoped_for(pass->circle->seats[i], env_steady_us(pass->disk->env)) &&
               (st = pass_give_way(pass)) == ST_OK)
            st = circle_pump(pass->circle, true);
    return st;
}

static enum status repair(struct pass *pass)
{
    enum status st = ST_OK;
    bool again = true;

    for (unsigned round = 0; st == ST_OK && again && round < REPAIR_ROUNDS; round++) {
        st = pass_repair(pass, &again);
        if (st == ST_OK && again)
            st = await_dropouts(pass);
        if (st == ST_OK && again)
            st = disk_catch_up(pass->disk, DISK_WRITE);
    }
    for (size_t i = 0; st == ST_OK && i < pass->circle->count; i++) {
        struct seat *seat = pass->circle->seats[i];

        if (seat->presence == PRESENCE_ONLINE && seat->report.vanished.count) {
            inventory_free(&seat->report.vanished);
            report_save_holdings(pass->circle->reports, &seat->member.card.key, &seat->report);
        }
    }
    return st;
}

/* The steps that delete can all wait for a pass at which more partners answer. */
static enum status unless_later(const struct pass *pass, enum status st)
{
    if (st != ST_NO_QUORUM && st != ST_STALE && st != ST_UNREACHABLE)
        return st;
    env_note(pass->disk->env, NOTE_DETAIL, "left for a later pass: %s", status_text());
    return ST_OK;
}

static enum status rearrange(struct pass *pass)
{
    enum status st = unless_later(pass, pass_hand_over(pass));

    if (st == ST_OK)
        st = unless_later(pass, pass_trim(pass));
    return st == ST_OK ? unless_later(pass, pass_rebalance(pass)) : st;
}

enum status cleaner_pass(struct disk *disk, const struct clean_options *options,
                         struct clean_totals *totals)
{
    struct pass pass = {disk, disk->circle, options, totals, 0};
    struct sweep_totals swept = {0};
    enum status st = home_check_writable(disk->home);

    *totals = (struct clean_totals){0};
    if (st == ST_OK)
        st = pass_give_way(&pass);
    if (st == ST_OK)
        st = survey(&pass);
    if (st == ST_OK) /* First, since repair may need the room. */
        st = unless_later(&pass, sweep(disk, 0, &swept));
    totals->blocks_deleted = swept.blocks;
    if (st == ST_OK)
        st = disk_pin(disk);
    if (st == ST_OK)
        st = challenge(&pass);
    if (st == ST_OK)
        st = repair(&pass);
    /* Blocks on a disk that is on its way to a partner are no reason to give up others. */
    if (st == ST_OK && !circle_shipped_to(pass.circle))
        st = rearrange(&pass);
    return totals->gave_way ? ST_OK : st;
}
