/* Seats for the roster's members, and what is known of them all. */
#include "store/disk/circle.h"

#include "base/memory.h"
#include "store/disk/shipment.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE_US INT64_C(10000000)
#define RETRY_SOON_US INT64_C(500000)
#define RETRY_LATER_US INT64_C(20000000)
#define RATE_GUESS 1e6

static bool same_routes(const struct card *a, const struct card *b)
{
    for (size_t i = 0; i < a->routes.count; i++)
        if (!strings_contain(&b->routes, a->routes.items[i]))
            return false;
    return a->routes.count == b->routes.count;
}

struct seat *circle_seat(const struct circle *circle, const struct public_key *key)
{
    for (size_t i = 0; i < circle->count; i++)
        if (public_key_equal(&circle->seats[i]->member.card.key, key))
            return circle->seats[i];
    return NULL;
}

static struct seat *seat_for(struct circle *circle, const struct member *member)
{
    struct seat *seat = circle_seat(circle, &member->card.key);

    if (seat || member->standing == STANDING_GONE)
        return seat;
    seat = memory_zeroed(1, sizeof *seat);
    seat->position = -1;
    seat->shipment = shipment_open(circle->home, circle->hub, member);
    report_load(circle->reports, &member->card.key, &seat->report);
    circle->seats = memory_grow(circle->seats, circle->count, sizeof(struct seat *));
    return circle->seats[circle->count++] = seat;
}

/* Credentials are given up only once they have failed: a root's may be older than the user's. */
static bool needs_credentials(const struct seat *seat, const struct member *member)
{
    bool on_trial = seat->presence == PRESENCE_UNKNOWN && seat->inquiry.open &&
                    *seat->member.credentials.key_id;

    return seat->presence != PRESENCE_ONLINE && !on_trial &&
           !credentials_equal(&seat->member.credentials, &member->credentials);
}

/* A route that works now is kept for this process, whatever an older root says. */
static bool update_seat(struct circle *circle, struct seat *seat, const struct member *member)
{
    bool online = seat->presence == PRESENCE_ONLINE;
    bool moved = !seat->partner || (!online && !same_routes(&seat->member.card, &member->card));
    bool resized = member->card.kind != PARTNER_PEER &&
                   member->it_gives.space_bytes != seat->member.it_gives.space_bytes;
    bool rekeyed = needs_credentials(seat, member);
    struct credentials credentials = rekeyed ? member->credentials : seat->member.credentials;
    struct card card = seat->member.card;

    if (moved)
        card_copy(&card, &member->card);
    memcpy(card.name, member->card.name, sizeof card.name);
    circle->setbacks += member->standing > seat->member.standing;
    seat->member = *member;
    seat->member.card = card;
    seat->member.credentials = credentials;
    if (!moved && !resized && !rekeyed)
        return false;
    if (seat->partner)
        seat->partner->close(seat->partner);
    /* What it answered the old way, or failed to, says nothing about the new. */
    seat->settled_us = 0;
    if (moved || rekeyed)
        seat->presence = PRESENCE_UNKNOWN;
    seat->partner = circle->hub->connect(circle->hub, &seat->member);
    return seat_is_callable(seat);
}

bool circle_reseat(struct circle *circle)
{
    const struct roster *roster = &circle->home->roster;
    bool news = false;

    for (size_t i = 0; i < roster->count; i++) {
        struct seat *seat = seat_for(circle, &roster->members[i]);

        news |= seat && update_seat(circle, seat, &roster->members[i]);
    }
    return news;
}

/* It sits beside the partner that it came from, so it needs a key of its own. */
void circle_add_carried(struct circle *circle, const struct card *card)
{
    struct member member = {.card = *card, .standing = STANDING_LEAVING};
    struct seat *seat = memory_zeroed(1, sizeof *seat);

    seat->partner = circle->hub->connect(circle->hub, &member);
    seat->member = member;
    seat->member.card = (struct card){0};
    card_copy(&seat->member.card, card);
    seat->member.card.key.bytes[0] ^= 0xff;
    seat->position = -1;
    seat->carried = true;
    circle->seats = memory_grow(circle->seats, circle->count, sizeof(struct seat *));
    circle->seats[circle->count++] = seat;
}

enum status circle_open(struct home *home, struct hub *hub, struct circle **out)
{
    struct circle circle = {.env = home->env, .home = home, .hub = hub, .patience_us = PATIENCE_US};
    char *path = home_file(home, HOME_CACHE "/reports.db");
    enum status st = report_store_open(home->env, path, &circle.reports);

    free(path);
    *out = NULL;
    if (st == ST_OK) {
        circle.coder = coder_new();
        *out = memory_copy(&circle, sizeof circle);
        circle_reseat(*out);
    }
    return st;
}

void circle_close(struct circle *circle)
{
    if (!circle)
        return;
    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];

        seat->partner->close(seat->partner);
        shipment_close(seat->shipment);
        if (seat->measured)
            report_save_pace(circle->reports, &seat->member.card.key, &seat->report);
        report_free(&seat->report);
        inventory_free(&seat->inquiry.collected);
        card_free(&seat->member.card);
        free(seat);
    }
    circle_drop_errands(circle);
    report_store_close(circle->reports);
    coder_free(circle->coder);
    free(circle->seats);
    free(circle);
}

void circle_note_presence(struct circle *circle, struct seat *seat, enum status outcome)
{
    struct report *report = &seat->report;
    int64_t now_us = env_steady_us(circle->env), now_ms = env_wall_ms(circle->env);

    if (outcome == ST_OK) {
        report->seen_ms = now_ms;
        report->away_since_ms = 0;
    } else {
        if (seat->presence == PRESENCE_ONLINE)
            seat->hope_us = now_us + circle->patience_us;
        if (!report->away_since_ms || report->away_since_ms > now_ms)
            report->away_since_ms = now_ms;
        seat->retry_us = now_us + (now_us < seat->hope_us ? RETRY_SOON_US : RETRY_LATER_US);
        snprintf(seat->why_dropped, sizeof seat->why_dropped, "%.*s", REPLY_TEXT_MAX,
                 status_text());
    }
    snprintf(report->why_away, sizeof report->why_away, "%.*s", REPLY_TEXT_MAX,
             outcome == ST_OK ? "" : status_text());
    seat->presence = outcome == ST_OK ? PRESENCE_ONLINE : PRESENCE_OFFLINE;
    report_save_presence(circle->reports, &seat->member.card.key, report);
}

void circle_blame(struct circle *circle, struct seat *seat, const struct block_address *address,
                  enum status why)
{
    if (seat->faults++ == 0)
        env_note(circle->env, NOTE_WARNING, "partner %s %s; `kith clean` repairs that",
                 seat_name(seat), why == ST_MISSING ? "has lost a block" : "holds a damaged block");
    if (inventory_has(&seat->report.damaged, address))
        return;
    circle->setbacks++;
    inventory_add(&seat->report.damaged, address);
    report_save_damage(circle->reports, &seat->member.card.key, address, true);
}

void circle_absolve(struct circle *circle, struct seat *seat, const struct block_address *address)
{
    if (!inventory_has(&seat->report.damaged, address))
        return;
    inventory_remove(&seat->report.damaged, address);
    report_save_damage(circle->reports, &seat->member.card.key, address, false);
}

size_t circle_givers(const struct circle *circle)
{
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++)
        count += seat_is_giver(circle->seats[i]);
    return count;
}

size_t circle_givers_online(const struct circle *circle)
{
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++)
        count += seat_is_online_giver(circle->seats[i]);
    return count;
}

size_t circle_leaving(const struct circle *circle)
{
    size_t count = 0;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        enum standing standing = seat->member.standing;

        count +=
            (standing == STANDING_LEAVING || standing == STANDING_LOST) && seat_quota(seat) > 0;
    }
    return count;
}

const struct seat *circle_shipped_to(const struct circle *circle)
{
    for (size_t i = 0; i < circle->count; i++)
        if (circle->seats[i]->shipment && seat_is_giver(circle->seats[i]))
            return circle->seats[i];
    return NULL;
}

double circle_rate(const struct circle *circle, const struct seat *seat, enum direction direction)
{
    double sum = 0, count = 0;

    if (seat_rate(seat, direction) > 0)
        return seat_rate(seat, direction);
    if (seat_rate(seat, !direction) > 0)
        return seat_rate(seat, !direction);
    for (size_t i = 0; i < circle->count; i++) {
        sum += seat_rate(circle->seats[i], direction);
        count += seat_rate(circle->seats[i], direction) > 0;
    }
    return count > 0 ? sum / count : RATE_GUESS;
}

void circle_describe_absent(const struct circle *circle, struct buffer *out)
{
    size_t start = out->size;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        bool expected = seat_is_giver(seat) || (seat_is_callable(seat) && !seat->member.revision);

        if (expected && seat->presence != PRESENCE_ONLINE)
            buffer_printf(out, "%s%s: %s", out->size > start ? "; " : "", seat_name(seat),
                          seat->presence == PRESENCE_OFFLINE ? seat->report.why_away : "no answer");
    }
}
