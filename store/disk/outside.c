/* Dial-backs, and the peers' clocks. */
#include "store/disk/outside.h"

#include "base/memory.h"
#include "store/disk/parts.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct asking {
    struct dial_back_results *out;
    size_t pending;
    bool refused;
};

static bool is_witness(const struct seat *seat)
{
    return seat->member.card.kind == PARTNER_PEER && seat->presence == PRESENCE_ONLINE &&
           !seat->shipment;
}

static void on_reply(struct errand *errand)
{
    struct asking *asking = errand->owner;
    struct reply *reply = &errand->call.reply;

    asking->pending--;
    asking->refused |= reply->status != ST_OK;
    snprintf(asking->out->why_not[errand->tag], sizeof asking->out->why_not[0], "%s",
             buffer_text(&reply->body));
}

static enum status ask(struct circle *circle, struct seat *seat, const struct strings *routes,
                       struct dial_back_results *out)
{
    struct asking asking = {out, routes->count, false};
    enum status st = ST_OK;

    for (size_t i = 0; i < routes->count; i++) {
        struct request request = {.op = OP_DIAL_BACK,
                                  .bulk = shared_copy(bytes_of_text(routes->items[i]))};

        circle_send(circle, seat, &request, on_reply, &asking)->tag = i;
    }
    while (st == ST_OK && asking.pending)
        st = circle_pump(circle, true);
    circle_abandon(circle, &asking);
    memcpy(out->by, seat_name(seat), sizeof out->by);
    return st == ST_OK && asking.refused ? ST_MISSING : st;
}

/* A peer with a public address is asked first: one on our own network proves little. */
enum status outside_dial_back(struct disk *disk, const struct strings *routes,
                              struct dial_back_results *out)
{
    struct circle *circle = disk->circle;
    enum status st = ST_MISSING;

    for (int nearby = 0; nearby <= 1; nearby++)
        for (size_t i = 0; st == ST_MISSING && i < circle->count; i++) {
            struct seat *seat = circle->seats[i];

            if (is_witness(seat) && route_is_private(seat->member.card.routes.items[0]) == nearby)
                st = ask(circle, seat, routes, out);
        }
    return st;
}

static int ascending(const void *a, const void *b)
{
    int64_t first = *(const int64_t *)a, second = *(const int64_t *)b;

    return (first > second) - (first < second);
}

size_t outside_clock(const struct disk *disk, int64_t *ahead_ms)
{
    const struct circle *circle = disk->circle;
    int64_t *offsets = memory_zeroed(circle->count, sizeof *offsets);
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++)
        if (is_witness(circle->seats[i]))
            offsets[count++] = circle->seats[i]->clock_lag_ms;
    qsort(offsets, count, sizeof *offsets, ascending);
    /* Of two in the middle, the nearer, so that one wrong partner of two does not put us in the
     * wrong. */
    *ahead_ms = count && llabs(offsets[(count - 1) / 2]) < llabs(offsets[count / 2])
                    ? offsets[(count - 1) / 2]
                    : offsets[count / 2];
    free(offsets);
    return count;
}
