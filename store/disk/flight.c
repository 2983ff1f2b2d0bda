/* One stripe on its way: who is given which block, and when to give up. */
#include "base/memory.h"
#include "base/units.h"
#include "store/disk/placement.h"
#include "store/disk/writer_parts.h"
#include "store/shelf/locker.h"

#include <stdlib.h>

#define SLOWER_BY 5
/* A partner is not judged on less than this much of its time, nor at all when it is this fast. */
#define JUDGED_SECONDS_MIN 2.0
#define FAST_ENOUGH_RATE 20e6

static bool has_stalled(const struct writer *writer, const struct seat *seat)
{
    double block_seconds = writer->pace_rate > 0 ? BLOCK_PAGE_BYTES_USUAL / writer->pace_rate : 0;
    int64_t allowed_us = STALL_US + (int64_t)(SLOWER_BY * block_seconds * 1e6);

    return seat_quiet_us(seat, env_steady_us(writer->circle->env)) > allowed_us;
}

static bool lags(const struct writer *writer, const struct seat *seat)
{
    double rate = seat_rate(seat, DIRECTION_UP);
    bool slow = seat->measured && seat->report.pace[DIRECTION_UP].seconds >= JUDGED_SECONDS_MIN &&
                rate < FAST_ENOUGH_RATE && rate * SLOWER_BY < writer->pace_rate;

    return slow || has_stalled(writer, seat);
}

static bool was_tried(const struct flight *flight, const struct seat *seat)
{
    for (size_t i = 0; i < flight->tried_count; i++)
        if (flight->tried[i] == seat)
            return true;
    return false;
}

/* One that answers surveys and fails every put must not be forgiven for ever. */
static bool may_forgive(const struct flight *flight)
{
    return flight->sends <= 4 * (size_t)shape_width(&flight->stripe.shape);
}

/* A partner that dropped out may be given the stripe again when it is back. It may have stored the
 * block all the same; then it holds two, and counts once. */
static void forgive(struct flight *flight, const struct seat *seat)
{
    for (size_t i = 0; i < flight->tried_count; i++)
        if (flight->tried[i] == seat)
            flight->tried[i] = flight->tried[--flight->tried_count];
}

static void on_reply(struct errand *errand)
{
    struct flight *flight = errand->owner;
    unsigned position = errand->call.request.address.position;
    enum status st = reply_raise(&errand->call.reply);

    if (flight->carrier[position] == errand->seat)
        flight->carrier[position] = NULL;
    if (st == ST_OK) {
        flight->acknowledged |= 1U << position;
        flight->carrier[position] = NULL;
        shared_release(flight->blocks[position]);
        flight->blocks[position] = NULL;
        flight->writer->bytes_sent += errand->bytes;
    } else if (st == ST_UNREACHABLE && may_forgive(flight)) {
        forgive(flight, errand->seat);
    } else {
        failure_keep(&flight->refusal, fail_within(st, "%s", seat_name(errand->seat)));
    }
}

static void send_block(struct flight *flight, struct seat *seat, unsigned position)
{
    const struct writer *writer = flight->writer;
    struct request put = {
        .address = {flight->stripe.id, (uint8_t)position},
        .flags = (flight->reserve ? PUT_RESERVE : 0) | (writer->fenced ? PUT_FENCED : 0),
        .tenant = writer->tenant,
    };

    circle_put(writer->circle, seat, put, flight->blocks[position], on_reply, flight);
    flight->sends++;
    flight->carrier[position] = seat;
    flight->tried = memory_grow(flight->tried, flight->tried_count, sizeof(struct seat *));
    flight->tried[flight->tried_count++] = seat;
    seat->position = (int)position;
}

static bool has_room(const struct flight *flight, const struct seat *seat)
{
    return seat_room(seat, flight->reserve) >=
           locker_block_charge(stripe_block_bytes(&flight->stripe));
}

/* A partner that lags still gets what it can take, but is never queued for. */
static bool may_take(const struct flight *flight, const struct seat *seat, bool needed)
{
    const struct writer *writer = flight->writer;

    if (!seat_is_online_giver(seat) || was_tried(flight, seat) || !has_room(flight, seat))
        return false;
    return needed || !lags(writer, seat) || (seat->busy < 2 && !has_stalled(writer, seat));
}

/* Each partner keeps its position where it can, which keeps its inventory to one bitmap. */
static void offer(struct flight *flight, uint32_t positions, size_t wanted, bool needed)
{
    struct circle *circle = flight->writer->circle;
    struct seat **seats = memory_zeroed(circle->count, sizeof(struct seat *));
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++)
        if (may_take(flight, circle->seats[i], needed))
            seats[count++] = circle->seats[i];
    count = placement_choose(circle, seats, count, wanted);
    for (size_t i = 0; i < count; i++)
        if (seats[i]->position >= 0 && positions >> seats[i]->position & 1) {
            positions &= ~(1U << seats[i]->position);
            send_block(flight, seats[i], (unsigned)seats[i]->position);
            seats[i] = NULL;
        }
    for (size_t i = 0; i < count; i++)
        if (seats[i]) {
            send_block(flight, seats[i], (unsigned)__builtin_ctz(positions));
            positions &= positions - 1;
        }
    free(seats);
}

enum carriers {
    CARRIERS_ALL,
    CARRIERS_MOVING,
    CARRIERS_KEEPING_PACE,
};

static uint32_t on_their_way(const struct flight *flight, enum carriers which)
{
    uint32_t positions = 0;

    for (unsigned position = 0; position < POSITIONS_MAX; position++) {
        const struct seat *seat = flight->carrier[position];

        if (seat && (which != CARRIERS_MOVING || !has_stalled(flight->writer, seat)) &&
            (which != CARRIERS_KEEPING_PACE || !lags(flight->writer, seat)))
            positions |= 1U << position;
    }
    return positions;
}

static void explain_fullness(const struct seat *seat, struct buffer *out)
{
    const struct usage *usage = &seat->report.usage;
    bool quota = usage->stored_bytes + usage->held_bytes > usage->quota_bytes / 10 * 9 ||
                 usage->quota_bytes < 16 * MIB;

    buffer_printf(out, "%s%s: ", out->size ? "; " : "", seat_name(seat));
    if (quota)
        buffer_printf(out, "its quota of %s is used up", units_size(usage->quota_bytes).text);
    else if (usage->quota_bytes >= SIZE_BYTES_MAX)
        buffer_add_text(out, "its disk is full");
    else
        buffer_printf(out, "its disk is full, or this run has used up its quota of %s",
                      units_size(usage->quota_bytes).text);
    if (usage->held_bytes)
        buffer_printf(out, ", with %s on hold for up to %s more",
                      units_size(usage->held_bytes).text, units_duration(usage->frees_in_ms).text);
}

/* Full, if the stripe could not be placed even with every absent partner back. */
static enum status give_up(const struct flight *flight)
{
    const struct circle *circle = flight->writer->circle;
    unsigned quorum = flight->stripe.shape.quorum;
    struct buffer full = {0}, absent = {0};
    size_t could = positions_count(flight->acknowledged | on_their_way(flight, CARRIERS_ALL));
    enum status st;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];

        could += seat_is_giver(seat) && !seat_is_online_giver(seat);
        if (seat_is_online_giver(seat) && !has_room(flight, seat))
            explain_fullness(seat, &full);
    }
    circle_describe_absent(circle, &absent);
    if (flight->refusal.status == ST_STALE)
        st = failure_raise(&flight->refusal);
    else if (could >= quorum)
        st = fail(ST_NO_QUORUM,
                  "too few partners are reachable: a stripe needs %u (%s%s%s); try again later",
                  quorum, buffer_text(&absent), full.size ? "; " : "", buffer_text(&full));
    else if (full.size || flight->refusal.status == ST_FULL)
        st = fail(ST_FULL, "the partners are full (%s); %s",
                  full.size ? buffer_text(&full) : flight->refusal.text,
                  flight->reserve ? "even the room kept for forget and prune is gone, so make room "
                                    "there or ask for more, if only until those have run"
                                  : "free space with `kith forget --prune`, or ask for more");
    else
        st = fail(ST_NO_QUORUM, "too few partners took a stripe: it needs %u (%s)", quorum,
                  flight->refusal.text);
    buffer_free(&full);
    buffer_free(&absent);
    return st;
}

static bool anyone_is_hoped_for(const struct circle *circle)
{
    for (size_t i = 0; i < circle->count; i++)
        if (seat_is_giver(circle->seats[i]) &&
            seat_is_hoped_for(circle->seats[i], env_steady_us(circle->env)))
            return true;
    return false;
}

enum status flight_advance(struct flight *flight)
{
    struct writer *writer = flight->writer;
    unsigned quorum = flight->stripe.shape.quorum;
    uint32_t lacking = positions_below(shape_width(&flight->stripe.shape)) & ~flight->acknowledged;
    uint32_t unsent = lacking & ~on_their_way(flight, CARRIERS_MOVING);

    if (unsent)
        offer(flight, unsent, positions_count(unsent), false);
    if (writer->thorough && (unsent = lacking & ~on_their_way(flight, CARRIERS_ALL)))
        offer(flight, unsent, positions_count(unsent), true);
    if (positions_count(flight->acknowledged) >= quorum) {
        bool news = !flight->placed;

        flight->placed = true;
        return news && writer->placed
                   ? writer->placed(writer->context, &flight->stripe, buffer_bytes(&flight->note))
                   : ST_OK;
    }

    unsigned expected = positions_count(flight->acknowledged | on_their_way(flight, CARRIERS_ALL));

    if (expected < quorum)
        offer(flight, lacking & ~on_their_way(flight, CARRIERS_ALL), quorum - expected, true);
    if (on_their_way(flight, CARRIERS_ALL) || anyone_is_hoped_for(writer->circle))
        return ST_OK;
    return give_up(flight);
}

bool flight_is_over(const struct flight *flight)
{
    return flight->placed &&
           !on_their_way(flight, flight->writer->thorough ? CARRIERS_ALL : CARRIERS_KEEPING_PACE);
}

void flight_free(struct flight *flight)
{
    circle_abandon(flight->writer->circle, flight);
    blocks_release(flight->blocks);
    buffer_free(&flight->note);
    free(flight->tried);
    free(flight);
}
