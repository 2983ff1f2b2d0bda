/* Choosing where to fetch pages from, until every row has enough sound ones. */
#include "store/disk/reading_parts.h"

#include "base/memory.h"
#include "store/disk/inquiry.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

/* A fetch is late after this long, and LATE_FACTOR times what it should take, without a reply. */
#define LATE_US 400000
#define LATE_FACTOR 4
/* Costs in seconds that rank sources: decoding is a little work, a disk that was carried here is
 * meant to spare the network, and doubtful ones come last. */
#define PARITY_COST 0.001
#define NOT_CARRIED_COST 1e3
#define LATE_COST 1e6
#define DAMAGED_COST 1e9

enum {
    DROPOUTS_MAX = 3
};

uint32_t reading_wanted(const struct reading *reading, uint32_t row)
{
    uint32_t start = row * stripe_row_bytes(&reading->stripe);
    uint32_t page_bytes = stripe_page_bytes(&reading->stripe, row);
    uint32_t first = (MAX(reading->offset, start) - start) / page_bytes;
    uint32_t last = (reading->offset + reading->size - 1 - start) / page_bytes;

    if (reading->size == reading->stripe.bytes) /* Rebuilding takes pages of padding too. */
        return positions_below(reading->stripe.shape.data);
    return positions_below(MIN(last + 1, reading->stripe.shape.data)) & ~positions_below(first);
}

const uint8_t *reading_page(const struct reading *reading, const struct fetch *fetch, uint32_t row)
{
    return fetch->data->data + stripe_page_offset(&reading->stripe, row) -
           stripe_page_offset(&reading->stripe, fetch->first_row);
}

static bool suffices(const struct reading *reading, uint32_t row, uint32_t positions)
{
    return positions_count(positions) >= reading->stripe.shape.data ||
           !(reading_wanted(reading, row) & ~positions);
}

static bool covers(const struct fetch *fetch, uint32_t row)
{
    return fetch->first_row <= row && row < fetch->end_row;
}

static void on_reply(struct errand *errand)
{
    struct reading *reading = errand->owner;
    struct fetch *fetch = &reading->fetches[errand->tag];
    const struct request *request = &errand->call.request;
    enum status st = errand->call.reply.status;

    fetch->pending = false;
    fetch->dropped_out = st == ST_UNREACHABLE || st == ST_DENIED;
    fetch->data = errand->call.reply.bulk;
    errand->call.reply.bulk = NULL;
    for (uint32_t row = fetch->first_row; !fetch->dropped_out && row < fetch->end_row; row++) {
        size_t needed = stripe_page_offset(&reading->stripe, row + 1) - request->offset;

        fetch->sound[row] = fetch->data && fetch->data->size >= needed &&
                            page_is_sound(&reading->stripe, &reading->keys, fetch->position, row,
                                          reading_page(reading, fetch, row));
        if (!fetch->sound[row] && st == ST_OK)
            st = ST_CORRUPT;
    }
    if (st != ST_OK && !fetch->dropped_out)
        circle_blame(reading->circle, fetch->seat, &request->address, st);
}

static uint32_t bytes_of_rows(const struct reading *reading, uint32_t first_row, uint32_t end_row)
{
    return stripe_page_offset(&reading->stripe, end_row) -
           stripe_page_offset(&reading->stripe, first_row);
}

static void launch(struct reading *reading, const struct fetch *fetch)
{
    struct request request = {
        .op = OP_GET,
        .address = {reading->stripe.id, (uint8_t)fetch->position},
        .offset = stripe_page_offset(&reading->stripe, fetch->first_row),
        .length = bytes_of_rows(reading, fetch->first_row, fetch->end_row),
    };

    reading->fetches = memory_grow(reading->fetches, reading->count, sizeof *fetch);
    reading->fetches[reading->count] = *fetch;
    reading->fetches[reading->count].pending = true;
    circle_send(reading->circle, fetch->seat, &request, on_reply, reading)->tag = reading->count++;
}

static bool is_late(const struct reading *reading, const struct seat *seat)
{
    double next_bytes = (double)MIN(seat->queued_bytes, BLOCK_PAGE_BYTES_MAX);
    double expected_us = 1e6 * next_bytes / circle_rate(reading->circle, seat, DIRECTION_DOWN);

    return seat_quiet_us(seat, env_steady_us(reading->circle->env)) >
           LATE_US + LATE_FACTOR * (seat->latency_us + (int64_t)expected_us);
}

/* The row's positions that we have, or expect in good time. */
static uint32_t positions_at_hand(const struct reading *reading, uint32_t row, bool or_coming)
{
    uint32_t positions = 0;

    for (const struct fetch *fetch = reading->fetches;
         fetch && fetch < reading->fetches + reading->count; fetch++)
        if (fetch->sound[row] ||
            (or_coming && fetch->pending && covers(fetch, row) && !is_late(reading, fetch->seat)))
            positions |= 1U << fetch->position;
    return positions;
}

/* The positions that it would be pointless to ask this partner for. */
static uint32_t positions_asked(const struct reading *reading, const struct seat *seat,
                                uint32_t row)
{
    uint32_t asked = 0, dropped = 0;
    unsigned dropouts = 0;

    for (size_t i = 0; i < reading->count; i++) {
        const struct fetch *fetch = &reading->fetches[i];

        if (fetch->seat == seat && covers(fetch, row)) {
            *(fetch->dropped_out ? &dropped : &asked) |= 1U << fetch->position;
            dropouts += fetch->dropped_out;
        }
    }
    return dropouts < DROPOUTS_MAX ? asked : asked | dropped;
}

/* Fills in the seat and position that would deliver the fetch's rows soonest; returns the cost. */
static double find_source(const struct reading *reading, uint32_t allowed, struct fetch *fetch)
{
    const struct circle *circle = reading->circle;
    double bytes = bytes_of_rows(reading, fetch->first_row, fetch->end_row), least = INFINITY;

    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        if (seat->presence != PRESENCE_ONLINE || !seat_is_callable(seat))
            continue;

        uint32_t held = inventory_positions(&seat->report.held, &reading->stripe.id) & allowed &
                        ~positions_asked(reading, seat, fetch->first_row);
        uint32_t sound = held & seat_sound_positions(seat, &reading->stripe.id);

        if (!held)
            continue;

        unsigned position = (unsigned)__builtin_ctz(sound ? sound : held);
        double cost =
            ((double)seat->queued_bytes + bytes) / circle_rate(circle, seat, DIRECTION_DOWN) +
            (double)seat->latency_us / 1e6 + (sound ? 0 : DAMAGED_COST) +
            (position < reading->stripe.shape.data ? 0 : PARITY_COST) +
            (seat->carried ? 0 : NOT_CARRIED_COST) + (is_late(reading, seat) ? LATE_COST : 0);

        if (cost < least) {
            least = cost;
            fetch->seat = seat;
            fetch->position = position;
        }
    }
    return least;
}

static unsigned carried_blocks(const struct reading *reading)
{
    uint32_t positions = 0;

    for (size_t i = 0; i < reading->circle->count; i++)
        if (reading->circle->seats[i]->carried)
            positions |= seat_sound_positions(reading->circle->seats[i], &reading->stripe.id);
    return positions_count(positions);
}

/* For a small read, its own pages are fewer than whole rows. */
static void try_own_pages(struct reading *reading)
{
    struct fetch fetches[POSITIONS_MAX];
    unsigned data = reading->stripe.shape.data, count = 0, pages = 0;

    for (unsigned position = 0; position < data; position++) {
        struct fetch fetch = {.first_row = reading->first_row, .end_row = reading->end_row};

        if (!(reading_wanted(reading, fetch.first_row) >> position & 1))
            fetch.first_row++;
        if (!(reading_wanted(reading, fetch.end_row - 1) >> position & 1))
            fetch.end_row--;
        if (fetch.first_row >= fetch.end_row)
            continue;
        if (find_source(reading, 1U << position, &fetch) >= LATE_COST || !fetch.seat ||
            (!fetch.seat->carried && carried_blocks(reading) >= data))
            return;
        pages += fetch.end_row - fetch.first_row;
        fetches[count++] = fetch;
    }
    if (4 * pages <= 3 * data * (reading->end_row - reading->first_row))
        for (unsigned i = 0; i < count; i++)
            launch(reading, &fetches[i]);
}

/* Asks for more until every row is provided for, or there is nobody left to ask. */
static void provide(struct reading *reading)
{
    for (uint32_t row = reading->first_row; row < reading->end_row;) {
        uint32_t coming = positions_at_hand(reading, row, true);
        struct fetch fetch = {.first_row = row, .end_row = row + 1};

        if (suffices(reading, row, coming)) {
            row++;
            continue;
        }
        while (fetch.end_row < reading->end_row &&
               !suffices(reading, fetch.end_row, positions_at_hand(reading, fetch.end_row, true)))
            fetch.end_row++;
        if (isinf(find_source(reading, ~coming, &fetch)))
            row++;
        else
            launch(reading, &fetch);
    }
}

struct reading *reading_start(struct circle *circle, const struct stripe *stripe, uint32_t offset,
                              uint32_t size)
{
    struct reading *reading = memory_zeroed(1, sizeof *reading);

    assert(size > 0 && offset < stripe->bytes && size <= stripe->bytes - offset);
    reading->circle = circle;
    reading->stripe = *stripe;
    reading->keys = stripe_keys(&circle->home->master, stripe);
    reading->offset = offset;
    reading->size = size;
    reading->first_row = offset / stripe_row_bytes(stripe);
    reading->end_row = (offset + size - 1) / stripe_row_bytes(stripe) + 1;
    reading->next = circle->readings;
    circle->readings = reading;
    try_own_pages(reading);
    provide(reading);
    return reading;
}

void reading_free(struct reading *reading)
{
    if (!reading)
        return;

    struct reading **link = &reading->circle->readings;

    while (*link != reading)
        link = &(*link)->next;
    *link = reading->next;
    circle_abandon(reading->circle, reading);
    for (size_t i = 0; i < reading->count; i++)
        shared_release(reading->fetches[i].data);
    free(reading->fetches);
    free(reading);
}

static bool might_hold(const struct reading *reading, const struct seat *seat)
{
    /* Its last report may be older than the stripe, and a kit does not say who gives us space. */
    return seat_is_callable(seat) && (seat_quota(seat) > 0 || !seat->member.revision ||
                                      inventory_positions(&seat->report.held, &reading->stripe.id));
}

/* Before giving up, asks again who has what: the stripe may be newer than our surveys. */
static bool may_yet_succeed(struct reading *reading)
{
    struct circle *circle = reading->circle;
    int64_t now_us = env_steady_us(circle->env);
    bool first = !reading->resurveyed_us, hope = false;

    for (size_t i = 0; i < reading->count; i++)
        if (reading->fetches[i].pending)
            return true;
    if (first)
        reading->resurveyed_us = now_us;
    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        if (!might_hold(reading, seat))
            continue;
        if (first && seat->presence != PRESENCE_OFFLINE)
            inquiry_start(circle, seat);
        hope |= seat_is_hoped_for(seat, now_us) ||
                (seat->presence == PRESENCE_ONLINE && seat->settled_us < reading->resurveyed_us &&
                 seat->inquiry.open);
    }
    return hope;
}

static enum status explain_failure(const struct reading *reading, uint32_t row)
{
    const struct circle *circle = reading->circle;
    unsigned found = positions_count(positions_at_hand(reading, row, false)), absent = 0;
    struct buffer why = {0};
    enum status st = ST_LOST;

    circle_describe_absent(circle, &why);
    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        bool dropped_out = false;

        for (size_t j = 0; j < reading->count; j++)
            dropped_out |= reading->fetches[j].seat == seat && reading->fetches[j].dropped_out;
        absent += might_hold(reading, seat) && (seat->presence != PRESENCE_ONLINE || dropped_out);
        if (dropped_out && seat->presence == PRESENCE_ONLINE)
            buffer_printf(&why, "%s%s: %s", why.size ? "; " : "", seat_name(seat),
                          seat->why_dropped);
    }
    if (found + absent >= reading->stripe.shape.data)
        st = fail(ST_NO_QUORUM,
                  "too few partners are reachable: %u of the %u blocks needed are to be had (%s)",
                  found, reading->stripe.shape.data, buffer_text(&why));
    else
        status_explain("its data is damaged beyond repair: %u of the %u blocks needed are intact",
                       found, reading->stripe.shape.data);
    buffer_free(&why);
    return st;
}

static void advance(struct reading *reading)
{
    uint32_t row = reading->first_row;

    while (row < reading->end_row && suffices(reading, row, positions_at_hand(reading, row, false)))
        row++;
    if (row < reading->end_row) {
        provide(reading);
        if (may_yet_succeed(reading))
            return;
        failure_keep(&reading->failure, explain_failure(reading, row));
    }
    circle_abandon(reading->circle, reading);
    reading->over = true;
}

enum status reader_pump(struct circle *circle, bool wait)
{
    enum status st = circle_pump(circle, wait);

    for (struct reading *reading = circle->readings; st == ST_OK && reading;
         reading = reading->next)
        if (!reading->over)
            advance(reading);
    return st;
}

bool reading_is_over(const struct reading *reading)
{
    return reading->over;
}

enum status reading_wait(struct reading *reading)
{
    enum status st = reader_pump(reading->circle, false);

    while (st == ST_OK && !reading->over)
        st = reader_pump(reading->circle, true);
    return st == ST_OK ? failure_raise(&reading->failure) : st;
}
