/* Adding up stripes and partners. */
#include "store/disk/health.h"

#include "base/memory.h"
#include "base/units.h"
#include "store/disk/holders.h"
#include "store/disk/parts.h"
#include "store/disk/placement.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

struct assessment {
    const struct circle *circle;
    struct health *health;
    unsigned parity_wanted;
    /* For each seat. */
    int *positions;
    uint64_t (*blocks)[MARGINS];
};

static void count_blocks(struct assessment *assessment, const struct stripe *stripe, int margin)
{
    holders_match(assessment->circle, &stripe->id, HOLDERS_COUNTED, assessment->positions);
    assessment->health->margins[margin + 1]++;
    for (size_t i = 0; i < assessment->circle->count; i++)
        assessment->blocks[i][margin + 1] += assessment->positions[i] >= 0;
}

static bool has_a_home(const struct circle *circle, const struct stripe *stripe)
{
    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        /* It has a block that is damaged, or only on its way to it. */
        bool expects = inventory_positions(&seat->report.held, &stripe->id) &&
                       !seat_reported_positions(seat, &stripe->id);

        if (seat_is_giver(seat) && holders_include(circle, seat, HOLDERS_STAYING) &&
            (!seat->report.asked_ms || expects || holders_has_place(circle, seat, stripe)))
            return true;
    }
    return false;
}

static enum status assess_stripe(void *context, const struct stripe *stripe)
{
    struct assessment *assessment = context;
    struct health *health = assessment->health;
    unsigned wanted = holders_wanted(&stripe->shape, assessment->parity_wanted);
    int margin = holders_margin(assessment->circle, stripe, HOLDERS_COUNTED);
    int staying = circle_leaving(assessment->circle)
                      ? MIN(margin, holders_margin(assessment->circle, stripe, HOLDERS_STAYING))
                      : margin;

    /* However long a partner has been away, offline is not lost (invariant 8). */
    if (margin < 0)
        margin = holders_margin(assessment->circle, stripe, HOLDERS_KNOWN) < 0 ? -1 : 0;
    count_blocks(assessment, stripe, margin);
    health->stripes++;
    health->survives = MIN(health->survives, margin);
    if (margin < 0) {
        health->unreadable++;
    } else if (staying + stripe->shape.data >= (int)wanted) {
        health->complete++;
    } else {
        health->incomplete++;
        if (!has_a_home(assessment->circle, stripe)) {
            health->homeless++;
            health->widest = MAX(health->widest, wanted);
        }
    }
    return ST_OK;
}

/* Counts the bytes of all the band's stripes, and the rest for those that are plainly complete. */
static void assess_band(void *context, const struct band *band, struct swath *left)
{
    struct assessment *assessment = context;
    const struct circle *circle = assessment->circle;
    struct health *health = assessment->health;
    unsigned wanted = holders_wanted(&band->shape, assessment->parity_wanted);
    struct swath complete = holders_plain(circle, left, HOLDERS_STAYING, wanted, wanted);
    unsigned count = swath_size(&complete), margin = wanted - band->shape.data;

    health->used_bytes += band->bytes;
    if (!count)
        return;
    swath_exclude(left, &complete);
    health->stripes += count;
    health->complete += count;
    health->margins[margin + 1] += count;
    health->survives = MIN(health->survives, (int)margin);
    for (size_t i = 0; i < circle->count; i++) {
        struct swath part = holders_part(circle->seats[i], &complete);

        assessment->blocks[i][margin + 1] +=
            seat_is_callable(circle->seats[i]) ? swath_size(&part) : 0;
    }
}

static uint64_t usable_bytes(const struct seat *seat)
{
    const struct usage *usage = &seat->report.usage;

    if (seat_quota(seat) < SIZE_BYTES_MAX)
        return seat_quota(seat);
    return usage->stored_bytes + usage->held_bytes + usage->free_bytes;
}

static void describe(const struct circle *circle, const struct seat *seat,
                     struct partner_health *out)
{
    const struct report *report = &seat->report;

    out->online = report->seen_ms && !report->away_since_ms && seat_is_callable(seat);
    out->past_grace = seat_is_callable(seat) && !holders_include(circle, seat, HOLDERS_COUNTED);
    out->seen_ms = report->seen_ms;
    out->away_since_ms = report->away_since_ms;
    memcpy(out->why_away, report->why_away, sizeof out->why_away);
    out->usage = report->usage;
    out->usage.quota_bytes = usable_bytes(seat);
    out->usage.frees_in_ms -=
        MIN(out->usage.frees_in_ms, MAX(env_wall_ms(circle->env) - report->asked_ms, 0));
    if (!report->asked_ms)
        out->usage.hold_ms = seat->member.it_gives.hold_ms;
    out->damaged_blocks = inventory_size(&report->damaged);
    out->availability = seat_availability(seat);
    out->weight = seat_is_giver(seat) ? placement_weight(circle, seat, DIRECTION_UP) : 0;
    out->upload_rate = seat_rate(seat, DIRECTION_UP);
    out->download_rate = seat_rate(seat, DIRECTION_DOWN);
}

static int by_name(const void *a, const void *b)
{
    return strverscmp(((const struct partner_health *)a)->member->card.name,
                      ((const struct partner_health *)b)->member->card.name);
}

static void list_partners(const struct assessment *assessment, struct health *out)
{
    const struct circle *circle = assessment->circle;
    const struct roster *roster = &circle->home->roster;
    double total_weight = 0;

    out->partners = memory_zeroed(roster->count, sizeof *out->partners);
    for (size_t i = 0; i < roster->count; i++) {
        const struct seat *seat = circle_seat(circle, &roster->members[i].card.key);
        struct partner_health *partner = &out->partners[out->partner_count];

        if (!member_is_present(&roster->members[i]))
            continue;
        out->partner_count++;
        partner->member = &roster->members[i];
        if (seat)
            describe(circle, seat, partner);
        for (size_t j = 0; j < circle->count; j++)
            if (circle->seats[j] == seat)
                memcpy(partner->blocks, assessment->blocks[j], sizeof partner->blocks);
        total_weight += partner->weight;
    }
    for (size_t i = 0; total_weight > 0 && i < out->partner_count; i++)
        out->partners[i].weight /= total_weight;
    qsort(out->partners, out->partner_count, sizeof *out->partners, by_name);
}

/* Both space and rate are limited by invariant 5: no partner carries more than one block's part. */
static void estimate(const struct circle *circle, struct health *out)
{
    uint64_t *room = memory_zeroed(circle->count, sizeof *room);
    uint64_t *rates = memory_zeroed(circle->count, sizeof *rates);
    size_t givers = 0, online = 0, data = MAX(out->shape.data, 1);

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];

        if (seat_is_giver(seat))
            room[givers++] = usable_bytes(seat);
        if (seat_is_callable(seat) && seat->report.usage.stored_bytes &&
            !seat->report.away_since_ms)
            rates[online++] = (uint64_t)circle_rate(circle, seat, DIRECTION_DOWN);
    }
    out->givers = givers;
    out->capacity_bytes = MIN(placement_level(room, givers, MIN(shape_width(&out->shape), givers)),
                              CAPACITY_UNLIMITED) *
                          out->shape.data;
    data = MIN(data, online);
    out->restore_rate = (double)placement_level(rates, online, data) * (double)data;
    free(room);
    free(rates);
}

enum status health_assess(struct disk *disk, struct health *out)
{
    struct assessment assessment = {
        disk->circle, out, holders_parity_wanted(disk->circle),
        memory_zeroed(disk->circle->count, sizeof *assessment.positions),
        memory_zeroed(disk->circle->count, sizeof *assessment.blocks)};

    *out = (struct health){.survives = INT_MAX};
    failure_keep(&out->shape_problem, disk_shape(disk, &out->shape));
    if (out->shape_problem.status != ST_OK)
        out->shape = (struct shape){0};

    enum status st = disk_each_own_stripe(disk, assess_stripe, &assessment);

    out->used_bytes = disk_catalog_bytes(disk);
    if (st == ST_OK)
        st = disk_sift_stripes(disk, assess_band, assess_stripe, &assessment);
    if (!out->stripes) /* Either nothing was ever committed, or no catalog can be read. */
        out->survives = roots_check_sure(disk->roots) == ST_LOST ? -1 : 0;
    list_partners(&assessment, out);
    estimate(disk->circle, out);
    free(assessment.positions);
    free(assessment.blocks);
    return st;
}

void health_free(struct health *health)
{
    free(health->partners);
    *health = (struct health){0};
}
