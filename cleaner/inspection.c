/* Verifying stripes and counting what is wrong with them. */
#include "cleaner/inspection.h"

#include "base/memory.h"
#include "cleaner/audit.h"
#include "store/disk/holders.h"
#include "store/disk/reader.h"

#include <inttypes.h>
#include <stdlib.h>

struct faults {
    uint64_t damaged, vanished;
};

struct inspector {
    struct circle *circle;
    const struct inspection_options *options;
    struct inspection *out;
    struct audit audit;
    double due; /* A stripe is read each time this passes 1, from a random start. */
    uint64_t total_bytes, done_bytes;
    struct faults *faults; /* One for each seat. */
};

void inspection_free(struct inspection *inspection)
{
    inventory_free(&inspection->weakened);
    inventory_free(&inspection->lost);
    strings_free(&inspection->findings);
    buffer_free(&inspection->absent);
}

static uint32_t held_positions(const struct seat *seat, const struct stripe *stripe)
{
    return seat_is_callable(seat) ? inventory_positions(&seat->report.held, &stripe->id) : 0;
}

static enum status measure_stripe(void *context, const struct stripe *stripe)
{
    struct inspector *inspector = context;

    inspector->out->stripes++;
    inspector->total_bytes += stripe->bytes;
    return ST_OK;
}

static enum status read_stripe(void *context, const struct stripe *stripe)
{
    struct inspector *inspector = context;
    const struct inspection_options *options = inspector->options;
    struct circle *circle = inspector->circle;
    enum status st = ST_OK;

    inspector->done_bytes += stripe->bytes;
    inspector->due += MAX(options->read_fraction, 1 / (double)inspector->out->stripes);
    if (inspector->due < 1)
        return ST_OK;
    inspector->due -= 1;
    for (size_t i = 0; i < circle->count; i++) {
        struct seat *seat = circle->seats[i];
        uint32_t held = held_positions(seat, stripe);

        for (; st == ST_OK && held; held &= held - 1)
            st = audit_add(&inspector->audit, seat, stripe, (unsigned)__builtin_ctz(held),
                           AUDIT_WHOLE_BLOCK);
    }
    if (options->progress)
        options->progress(options->context, inspector->done_bytes, inspector->total_bytes);
    return st;
}

/* Blocks that are damaged in different rows may still make a whole stripe. */
static enum status try_reading(struct circle *circle, const struct stripe *stripe)
{
    struct reading *reading = reading_start(circle, stripe, 0, stripe->bytes);
    enum status st = reading_wait(reading);

    reading_free(reading);
    return st;
}

static enum status judge_stripe(void *context, const struct stripe *stripe)
{
    struct inspector *inspector = context;
    struct circle *circle = inspector->circle;
    int margin = holders_margin(circle, stripe, HOLDERS_KNOWN), damaged = 0, unknown = 0;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        uint32_t held = held_positions(seat, stripe);
        unsigned bad =
            positions_count(held & inventory_positions(&seat->report.damaged, &stripe->id));

        damaged += (int)bad;
        unknown += seat_is_giver(seat) && !seat->report.asked_ms;
        inspector->faults[i].damaged += bad;
        inspector->faults[i].vanished +=
            positions_count(inventory_positions(&seat->report.vanished, &stripe->id));
    }

    int missing = MAX(stripe->shape.parity - margin - damaged - unknown, 0);
    enum status st = margin + unknown >= 0 ? ST_OK
                     : damaged             ? try_reading(circle, stripe)
                                           : ST_LOST;

    inspector->out->blocks_damaged += (unsigned)damaged;
    inspector->out->blocks_missing += (unsigned)missing;
    if (missing || damaged)
        inventory_add(st == ST_LOST ? &inspector->out->lost : &inspector->out->weakened,
                      &(struct block_address){.stripe = stripe->id});
    return st == ST_LOST || st == ST_NO_QUORUM ? ST_OK : st;
}

static void add_finding(struct strings *findings, const struct seat *seat, const char *verb,
                        uint64_t count, const char *adjective)
{
    char *text = memory_printf("partner %s %s %" PRIu64 " %sblock%s", seat_name(seat), verb, count,
                               adjective, text_plural(count));

    if (count)
        strings_add(findings, text);
    free(text);
}

static bool any_is_online(const struct circle *circle)
{
    for (size_t i = 0; i < circle->count; i++)
        if (circle->seats[i]->presence == PRESENCE_ONLINE)
            return true;
    return false;
}

enum status inspect(struct disk *disk, const struct inspection_options *options,
                    struct inspection *out)
{
    struct inspector inspector = {disk->circle, options, out, .audit.circle = disk->circle};
    enum status st = disk_catch_up(disk, DISK_EVERYONE);

    inspector.faults = memory_zeroed(disk->circle->count, sizeof *inspector.faults);
    inspector.due = ((double)env_random_below(disk->env, 1 << 20) + 0.5) / (1 << 20);
    if (st == ST_OK)
        st = disk_each_stripe(disk, measure_stripe, &inspector);
    if (st == ST_OK && options->read_fraction > 0)
        st = audit_finish(&inspector.audit, disk_each_stripe(disk, read_stripe, &inspector));
    if (st == ST_OK)
        st = disk_each_stripe(disk, judge_stripe, &inspector);
    for (size_t i = 0; st == ST_OK && i < disk->circle->count; i++) {
        add_finding(&out->findings, disk->circle->seats[i], "holds", inspector.faults[i].damaged,
                    "damaged ");
        if (out->blocks_missing)
            add_finding(&out->findings, disk->circle->seats[i], "has lost",
                        inspector.faults[i].vanished, "");
    }
    if (st == ST_OK && (out->catalog_lost = roots_check_sure(disk->roots) == ST_LOST))
        strings_add(&out->findings, status_text());
    out->blocks_read = inspector.audit.verified + inspector.audit.failed;
    out->blocks_unread = inspector.audit.unanswered;
    out->bytes_read = inspector.audit.bytes;
    circle_describe_absent(disk->circle, &out->absent);
    out->is_from_memory = out->absent.size && !any_is_online(disk->circle);
    free(inspector.faults);
    return st;
}
