/* The survey of stripes, and the queue that repairs them in order of need. */
#include "cleaner/pass.h"

#include "base/memory.h"
#include "base/sql.h"
#include "cleaner/workshop.h"
#include "store/disk/holders.h"

/* After a partner is lost every stripe is in the queue, so it may spill to a temporary file. */
static const struct sql_schema queue_schema = {
    .cache_bytes = 2 * MIB,
    .tables = "CREATE TABLE work(margin INT, lane INT, reads INT, stripe BLOB)",
};

struct repair {
    struct pass *pass;
    struct sql *queue;
    unsigned parity_wanted;
    struct buffer room;
    uint64_t total_bytes, unowned_bytes;
};

static uint32_t positions_to_be_had(const struct circle *circle, const struct stripe *stripe,
                                    unsigned *former_holders)
{
    uint32_t positions = 0;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];
        uint32_t held = inventory_positions(&seat->report.held, &stripe->id);

        positions |= holders_include(circle, seat, HOLDERS_ONLINE) ? held : 0;
        *former_holders += held && !holders_include(circle, seat, HOLDERS_STAYING);
    }
    return positions;
}

static enum status survey_stripe(void *context, const struct stripe *stripe)
{
    struct repair *repair = context;
    struct circle *circle = repair->pass->circle;
    unsigned lacking = plan_lacking(circle, stripe, repair->parity_wanted), former = 0;

    if (!lacking && !plan_has_damage(circle, stripe))
        return ST_OK;
    /* Damaged blocks count here: their other pages may still be enough. So does a block that a
     * leaving partner can hand over as it is. */
    if (positions_count(positions_to_be_had(circle, stripe, &former)) < stripe->shape.data &&
        !former)
        return ST_OK;
    repair->room.size = 0;
    stripe_id_write(&repair->room, &stripe->id);
    stripe_write(&repair->room, stripe);
    repair->total_bytes += stripe->bytes;
    repair->unowned_bytes +=
        (uint64_t)(lacking - MIN(former, lacking)) * stripe_block_bytes(stripe);
    sql_run(repair->queue, "INSERT INTO work VALUES(?, ?, ?, ?)", "iiib",
            SQL_INT(holders_margin(circle, stripe, HOLDERS_ONLINE)), SQL_INT(stripe->lane),
            report_reads(circle->reports, &stripe->id), buffer_bytes(&repair->room));
    return sql_status(repair->queue);
}

static void pass_over_whole(void *context, const struct band *band, struct swath *left)
{
    const struct repair *repair = context;
    struct swath whole =
        holders_plain(repair->pass->circle, left, HOLDERS_RECENT,
                      holders_wanted(&band->shape, repair->parity_wanted), POSITIONS_MAX);

    swath_exclude(left, &whole);
}

static enum status work_through(struct repair *repair, const struct heirs *heirs,
                                struct workshop *workshop)
{
    const struct clean_options *options = repair->pass->options;
    struct sql_rows *rows = sql_query(
        repair->queue, "SELECT stripe FROM work ORDER BY margin, lane DESC, reads DESC, rowid", "");
    enum status st = ST_OK;

    for (uint64_t done_bytes = 0; st == ST_OK && sql_next(rows);) {
        struct cursor in = cursor_over(sql_bytes(rows, 0));
        struct stripe stripe = {.id = stripe_id_read(&in)};
        struct plan plan = {0};

        stripe_read(&in, &stripe);
        st = cursor_finish(&in);
        if (st == ST_OK)
            st = pass_give_way(repair->pass);
        if (st == ST_OK)
            st = workshop_await_room(workshop);
        if (st == ST_OK)
            plan_repair(workshop->circle, heirs, &stripe, repair->parity_wanted, &plan);
        if (plan.count)
            workshop_start(workshop, &plan);
        done_bytes += stripe.bytes;
        if (options->progress)
            options->progress(options->context, done_bytes, repair->total_bytes);
    }
    sql_done(rows);
    return workshop_finish(workshop, st == ST_OK ? sql_status(repair->queue) : st);
}

enum status pass_repair(struct pass *pass, bool *again)
{
    struct repair repair = {.pass = pass, .parity_wanted = holders_parity_wanted(pass->circle)};
    struct workshop workshop = {.circle = pass->circle};
    uint64_t setbacks = pass->circle->setbacks;
    enum status st = sql_open_scratch(&queue_schema, &repair.queue);

    if (st == ST_OK)
        st = disk_each_own_stripe(pass->disk, survey_stripe, &repair);
    if (st == ST_OK)
        st = disk_sift_stripes(pass->disk, pass_over_whole, survey_stripe, &repair);
    if (st == ST_OK) {
        struct heirs *heirs = heirs_new(pass->circle, repair.unowned_bytes);

        st = work_through(&repair, heirs, &workshop);
        heirs_free(heirs);
    }
    pass->totals->stripes_repaired += workshop.stripes;
    pass->totals->blocks_repaired += workshop.blocks;
    pass->totals->bytes_repaired += workshop.bytes;
    *again = workshop.blocks || workshop.refusals || pass->circle->setbacks != setbacks;
    sql_close(repair.queue);
    buffer_free(&repair.room);
    return st;
}
