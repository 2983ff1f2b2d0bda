/* Fencing off older chains, and writing one. */
#include "store/disk/chain_parts.h"

#include "base/memory.h"
#include "store/disk/parts.h"
#include "store/disk/stash.h"
#include "store/disk/writer.h"

#include <assert.h>
#include <stdlib.h>

struct bid {
    struct version version;
    size_t pending, heeded, outbid;
    uint32_t lowest_rival; /* The epoch to beat, to win one more partner. */
    struct failure refusal;
};

static void on_fence_reply(struct errand *errand)
{
    struct bid *bid = errand->owner;
    struct cursor in = cursor_over(buffer_bytes(&errand->call.reply.body));
    enum status st = reply_raise(&errand->call.reply);
    struct version newest;

    bid->pending--;
    cursor_copy(&in, &newest, VERSION_BYTES);
    if (st == ST_OK)
        st = cursor_finish(&in);
    if (st != ST_OK) {
        failure_keep(&bid->refusal, fail_within(st, "%s", seat_name(errand->seat)));
    } else if (version_equal(&newest, &bid->version)) {
        errand->seat->fence = newest;
        errand->seat->fenced_us = errand->call.done_us;
        bid->heeded += seat_is_giver(errand->seat);
    } else if (seat_is_giver(errand->seat)) {
        bid->outbid++;
        bid->lowest_rival = MIN(bid->lowest_rival, version_counter(&newest));
    }
}

/* An older writer needs `quorum` partners, so that many less one may be left to it. It may still be
 * using those that we are replacing, and those may never answer us. */
static size_t needed_to_fence(const struct circle *circle, const struct shape *shape)
{
    size_t givers = circle_givers(circle), all = givers + circle_leaving(circle);

    return all >= shape->quorum ? MIN(all - shape->quorum + 1, givers) : 1;
}

static enum status place_bid(struct circle *circle, const struct chain_name *name, size_t needed,
                             struct bid *bid)
{
    struct request request = {
        .op = OP_FENCE, .tenant = name->tenant, .address.stripe.version = name->version};
    int64_t until_us = env_steady_us(circle->env) + STALL_US;
    enum status st = ST_OK;

    *bid = (struct bid){.version = name->version, .lowest_rival = UINT32_MAX};
    for (size_t i = 0; i < circle->count; i++)
        if (seat_may_hold_blocks(circle->seats[i]) &&
            circle->seats[i]->presence == PRESENCE_ONLINE) {
            bid->pending++;
            circle_send(circle, circle->seats[i], &request, on_fence_reply, bid);
        }
    while (st == ST_OK && bid->pending &&
           (bid->heeded < needed || env_steady_us(circle->env) < until_us))
        st = circle_pump(circle, true);
    circle_abandon(circle, bid);
    if (st != ST_OK || bid->heeded >= needed)
        return st;
    if (bid->heeded + bid->outbid >= needed)
        return fail(ST_STALE, "another machine is taking the volume over");
    return fail(ST_NO_QUORUM,
                "too few partners are reachable: %zu answered, and it takes %zu to shut out other "
                "writers (%s); try again later",
                bid->heeded, needed, bid->refusal.status ? bid->refusal.text : "the rest are away");
}

/* A higher fence with no commit behind it is what a run that failed has left. */
enum status chain_fence(struct disk *disk, const struct chain_name *last, struct chain_name *next)
{
    struct bid bid = {.lowest_rival = version_counter(&last->version)};

    *next = *last;

    enum status st = disk_shape(disk, &next->shape);
    size_t needed = MAX(next->shape.quorum, needed_to_fence(disk->circle, &last->shape));

    if (st != ST_OK)
        return st;
    for (size_t bids = 0; bids == 0 || (st == ST_STALE && bids <= disk->circle->count); bids++) {
        next->version = version_draw(disk->env, bid.lowest_rival + (bid.lowest_rival < UINT32_MAX));
        st = place_bid(disk->circle, next, needed, &bid);
    }
    return st;
}

/* Whoever has fenced it off has left it fewer partners than its quorum. */
enum status chain_check_fence(struct disk *disk, const struct chain_name *name)
{
    size_t needed = MIN(name->shape.quorum, circle_givers(disk->circle));

    return place_bid(disk->circle, name, needed, &(struct bid){0});
}

bool chain_has_room(const struct disk *disk)
{
    struct shape shape;
    size_t roomy = 0;

    for (size_t i = 0; i < disk->circle->count; i++)
        roomy += seat_is_giver(disk->circle->seats[i]) &&
                 seat_room(disk->circle->seats[i], false) >= BLOCK_BYTES_MAX;
    return disk_shape(disk, &shape) == ST_OK && roomy >= shape.quorum;
}

struct chain {
    struct disk *disk;
    struct chain_name name;
    struct writer *writer;
    uint32_t length, settled;
};

struct chain *chain_open(struct disk *disk, const struct chain_name *name)
{
    struct chain chain = {
        .disk = disk,
        .name = *name,
        .writer = writer_new(disk->circle, &name->shape, 0, NULL, NULL),
    };

    writer_rotate(chain.writer);
    writer_set_fence(chain.writer, &name->tenant, &name->version);
    return memory_copy(&chain, sizeof chain);
}

void chain_close(struct chain *chain)
{
    if (chain)
        writer_free(chain->writer);
    free(chain);
}

bool chain_is_short_handed(const struct chain *chain)
{
    return circle_givers_online(chain->disk->circle) < shape_width(&chain->name.shape);
}

uint32_t chain_length(const struct chain *chain)
{
    return chain->length;
}

void chain_stash_end(const struct disk *disk, const struct chain_name *name,
                     const struct stripe *stripe, struct bytes end)
{
    struct buffer copy = {0};

    buffer_u32(&copy, stripe->bytes);
    buffer_add_bytes(&copy, end);
    stash_put(disk->home, &name->tenant, &(struct extent){.stripe = stripe->id},
              buffer_bytes(&copy));
    buffer_free(&copy);
}

enum status chain_send(struct chain *chain, struct buffer *body, struct bytes note)
{
    struct stripe stripe = writer_open_stripe(chain->writer, LANE_DATA);
    size_t start = body->size;

    assert(note.size <= CHAIN_NOTE_BYTES_MAX && start <= stripe_bytes_usual(&stripe.shape));
    buffer_add_bytes(body, note);
    buffer_u32(body, chain->settled);
    buffer_u32(body, (uint32_t)note.size);
    buffer_u8(body, CHAIN_FORMAT);
    stripe.page_shift = chain->name.page_shift;
    stripe.bytes = (uint32_t)body->size;
    chain->length++;

    enum status st =
        writer_send(chain->writer, stripe, buffer_bytes(body), bytes_at(NULL, 0), false);

    chain_stash_end(chain->disk, &chain->name, &stripe,
                    bytes_slice(buffer_bytes(body), start, body->size - start));
    return st;
}

enum status chain_settle(struct chain *chain)
{
    enum status st = writer_settle(chain->writer);

    if (st == ST_OK)
        chain->settled = chain->length;
    return st;
}

enum status chain_poll(struct chain *chain)
{
    return writer_poll(chain->writer);
}

enum status chain_drain(struct chain *chain)
{
    return writer_drain(chain->writer);
}
