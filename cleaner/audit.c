/* The window of verifications, and the choice of pages to challenge. */
#include "cleaner/audit.h"

#include "base/memory.h"
#include "store/disk/holders.h"

#include <stdlib.h>

#define WINDOW_BYTES (12 * MIB)

enum {
    WINDOW_ITEMS = 128,
    CHALLENGES = 16,
    WIDEN_BY = 16,
    SENDS_MAX = 4,
};

struct audit_item {
    struct seat *seat; /* NULL while the item is free. */
    struct stripe stripe;
    uint32_t row;
    struct request request;
    unsigned sends;
    bool on_its_way;
};

static bool is_sound(const struct audit *audit, const struct audit_item *item,
                     const struct call *call)
{
    struct stripe_keys keys = stripe_keys(&audit->circle->home->master, &item->stripe);
    struct bytes data = shared_bytes(call->reply.bulk);
    unsigned position = call->request.address.position;

    if (item->row == AUDIT_WHOLE_BLOCK)
        return block_is_sound(&item->stripe, &keys, position, data);
    return data.size == call->request.length &&
           page_is_sound(&item->stripe, &keys, position, item->row, data.data);
}

static void retire(struct audit *audit, struct audit_item *item)
{
    item->seat = NULL;
    audit->pending--;
    audit->pending_bytes -= item->request.length;
}

static void on_reply(struct errand *errand)
{
    struct audit *audit = errand->owner;
    struct audit_item *item = &audit->items[errand->tag];
    const struct block_address *address = &errand->call.request.address;
    enum status st = errand->call.reply.status;

    item->on_its_way = false;
    if (st == ST_UNREACHABLE || st == ST_DENIED)
        return;
    retire(audit, item);
    audit->bytes += shared_bytes(errand->call.reply.bulk).size;
    if (st == ST_OK && is_sound(audit, item, &errand->call)) {
        audit->verified++;
        if (item->row == AUDIT_WHOLE_BLOCK)
            circle_absolve(audit->circle, errand->seat, address);
    } else {
        audit->failed++;
        circle_blame(audit->circle, errand->seat, address, st == ST_OK ? ST_CORRUPT : st);
    }
}

/* An item whose partner has dropped out waits for as long as it is hoped for. */
static void advance(struct audit *audit, size_t slot)
{
    struct audit_item *item = &audit->items[slot];

    if (!item->seat || item->on_its_way)
        return;
    if (item->sends < SENDS_MAX && item->seat->presence == PRESENCE_ONLINE) {
        item->sends++;
        item->on_its_way = true;
        circle_send(audit->circle, item->seat, &item->request, on_reply, audit)->tag = slot;
    } else if (item->sends == SENDS_MAX ||
               !seat_is_hoped_for(item->seat, env_steady_us(audit->circle->env))) {
        audit->unanswered++;
        if (item->sends == SENDS_MAX && !audit->has_warned)
            env_note(audit->circle->env, NOTE_WARNING,
                     "%s keeps coming back, but fails to send one of its blocks: %s",
                     seat_name(item->seat), item->seat->why_dropped);
        audit->has_warned |= item->sends == SENDS_MAX;
        retire(audit, item);
    }
}

static enum status pump(struct audit *audit)
{
    enum status st = circle_pump(audit->circle, true);

    for (size_t slot = 0; st == ST_OK && slot < WINDOW_ITEMS; slot++)
        advance(audit, slot);
    return st;
}

enum status audit_add(struct audit *audit, struct seat *seat, const struct stripe *stripe,
                      unsigned position, uint32_t row)
{
    struct request request = {.op = OP_GET, .address = {stripe->id, (uint8_t)position}};
    enum status st = audit->may_go_on ? audit->may_go_on(audit->context) : ST_OK;
    size_t slot = 0;

    while (st == ST_OK && (audit->pending == WINDOW_ITEMS || audit->pending_bytes >= WINDOW_BYTES))
        st = pump(audit);
    if (st != ST_OK)
        return st;
    if (row == AUDIT_WHOLE_BLOCK) {
        request.length = stripe_block_bytes(stripe) + 1; /* One more would show a tail. */
    } else {
        request.offset = stripe_page_offset(stripe, row);
        request.length = stripe_page_offset(stripe, row + 1) - request.offset;
    }
    if (!audit->items)
        audit->items = memory_zeroed(WINDOW_ITEMS, sizeof *audit->items);
    while (audit->items[slot].seat)
        slot++;
    audit->items[slot] =
        (struct audit_item){.seat = seat, .stripe = *stripe, .row = row, .request = request};
    audit->pending++;
    audit->pending_bytes += request.length;
    advance(audit, slot);
    return ST_OK;
}

enum status audit_finish(struct audit *audit, enum status so_far)
{
    while (so_far == ST_OK && audit->pending)
        so_far = pump(audit);
    circle_abandon(audit->circle, audit);
    free(audit->items);
    audit->items = NULL;
    audit->pending = audit->pending_bytes = 0;
    return so_far;
}

/* A block that the catalog does not list is nobody's loss, and is passed over. */
static enum status challenge_block(struct disk *disk, struct audit *audit, struct seat *seat,
                                   const struct block_address *address)
{
    struct stripe stripe;
    enum status st = disk_stripe(disk, &address->stripe, &stripe);

    if (st != ST_OK || inventory_has(&seat->report.damaged, address))
        return st == ST_MISSING ? ST_OK : st;
    return audit_add(audit, seat, &stripe, address->position,
                     (uint32_t)env_random_below(disk->env, stripe_rows(&stripe)));
}

static enum status challenge_seat(struct disk *disk, struct audit *audit, struct seat *seat,
                                  uint64_t count)
{
    struct inventory held = {0};
    struct block_address address;
    enum status st = ST_OK;

    inventory_copy(&held, &seat->report.held);

    uint64_t size = inventory_size(&held);

    for (uint64_t at = 0; st == ST_OK && count >= size && inventory_next(&held, &at, &address);)
        st = challenge_block(disk, audit, seat, &address);
    for (uint64_t i = 0; st == ST_OK && count < size && i < count; i++) {
        address = inventory_select(&held, env_random_below(disk->env, size));
        st = challenge_block(disk, audit, seat, &address);
    }
    inventory_free(&held);
    return st;
}

/* One rotten page costs one wider round. Only a partner that goes on failing is read all over. */
enum status audit_challenge(struct disk *disk, struct audit *audit)
{
    struct circle *circle = disk->circle;
    uint64_t *faults = memory_zeroed(circle->count, sizeof *faults);
    enum status st = ST_OK;
    bool any = true;

    for (uint64_t count = CHALLENGES; st == ST_OK && any; count *= WIDEN_BY) {
        any = false;
        for (size_t i = 0; st == ST_OK && i < circle->count; i++) {
            struct seat *seat = circle->seats[i];
            bool due =
                count == CHALLENGES ||
                (seat->faults > faults[i] && count / WIDEN_BY < inventory_size(&seat->report.held));

            faults[i] = seat->faults;
            any |= due;
            if (due && holders_include(circle, seat, HOLDERS_ONLINE))
                st = challenge_seat(disk, audit, seat, count);
        }
        st = audit_finish(audit, st);
    }
    free(faults);
    return st;
}
