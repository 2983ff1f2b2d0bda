/* Deletions and revivals, in portions that a host gets through well within a call's time. */
#include "store/disk/dispatch.h"

#include "base/memory.h"
#include "store/disk/holders.h"

#include <stdlib.h>

enum {
    SWATHS_PER_REQUEST = 8
};

struct dispatch {
    struct disk *disk;
    enum operation op;
    const struct orders *orders;
    size_t *next_swath;
    size_t pending;
    uint64_t done;
    struct failure refusal;
};

struct orders orders_new(const struct circle *circle)
{
    return (struct orders){memory_zeroed(circle->count, sizeof(struct inventory)), circle->count};
}

void orders_free(struct orders *orders)
{
    for (size_t i = 0; i < orders->count; i++)
        inventory_free(&orders->sets[i]);
    free(orders->sets);
    *orders = (struct orders){0};
}

static struct inventory portion_for(const struct dispatch *dispatch, size_t index)
{
    const struct inventory *set = &dispatch->orders->sets[index];
    size_t first = MIN(dispatch->next_swath[index], set->count);

    return (struct inventory){first < set->count ? &set->swaths[first] : NULL,
                              MIN(set->count - first, SWATHS_PER_REQUEST)};
}

static void on_reply(struct errand *errand);

static void send_portion(struct dispatch *dispatch, size_t index)
{
    struct disk *disk = dispatch->disk;
    struct seat *seat = disk->circle->seats[index];
    struct inventory portion = portion_for(dispatch, index);
    struct buffer swaths = {0};

    if (!portion.count) {
        if (dispatch->next_swath[index])
            inquiry_start(disk->circle, seat); /* For the space that it has now. */
        return;
    }
    inventory_encode(&portion, &swaths);

    struct request request = {
        .op = dispatch->op,
        .as_of_ms = disk->home->as_of_ms,
        .roots = roots_accounted_for(disk->roots, seat),
        .bulk = shared_copy(buffer_bytes(&swaths)),
    };

    dispatch->pending++;
    circle_send(disk->circle, seat, &request, on_reply, dispatch)->tag = index;
    buffer_free(&swaths);
}

static void on_reply(struct errand *errand)
{
    struct dispatch *dispatch = errand->owner;
    struct inventory portion = portion_for(dispatch, errand->tag);
    enum status st = reply_raise(&errand->call.reply);
    struct block_address address;

    dispatch->pending--;
    if (st != ST_OK) {
        /* Whatever its reason, one partner must not hold up a prune or the cleaner's repairs. */
        if (dispatch->op == OP_DELETE && st != ST_UNREACHABLE)
            st = ST_STALE;
        failure_keep(&dispatch->refusal, fail_within(st, "partner %s", seat_name(errand->seat)));
        return;
    }
    for (uint64_t at = 0; dispatch->op == OP_DELETE && inventory_next(&portion, &at, &address);) {
        inventory_remove(&errand->seat->report.held, &address);
        circle_absolve(dispatch->disk->circle, errand->seat, &address);
    }
    dispatch->done += inventory_size(&portion);
    dispatch->next_swath[errand->tag] += portion.count;
    send_portion(dispatch, errand->tag);
}

/* A quorum may be m or fewer. If those were lost, a recovery would find only an older root, and so
 * whoever lacks the new one has to keep what that leads to (invariant 2). */
static bool root_outlasts_losses(const struct disk *disk)
{
    const struct circle *circle = disk->circle;
    size_t copies = 0;

    for (size_t i = 0; i < circle->count; i++)
        copies +=
            seat_is_giver(circle->seats[i]) && roots_is_current_at(disk->roots, circle->seats[i]);
    return copies > holders_parity_wanted(circle);
}

static void send_first_portions(struct dispatch *dispatch)
{
    const struct disk *disk = dispatch->disk;
    bool to_anyone = dispatch->op != OP_DELETE || root_outlasts_losses(disk);

    for (size_t i = 0; i < dispatch->orders->count; i++) {
        const struct seat *seat = disk->circle->seats[i];

        if (seat->presence != PRESENCE_ONLINE || !dispatch->orders->sets[i].count)
            continue;
        if (to_anyone || roots_is_current_at(disk->roots, seat))
            send_portion(dispatch, i);
        else
            failure_keep(
                &dispatch->refusal,
                fail(ST_STALE, "partner %s has not taken the newest root", seat_name(seat)));
    }
}

enum status dispatch(struct disk *disk, enum operation op, const struct orders *orders,
                     uint64_t *done)
{
    struct dispatch work = {disk, op, orders,
                            .next_swath = memory_zeroed(orders->count, sizeof(size_t))};
    int64_t since_us = env_steady_us(disk->env);
    enum status st = ST_OK;

    send_first_portions(&work);
    while (st == ST_OK && work.pending)
        st = circle_pump(disk->circle, true);
    circle_abandon(disk->circle, &work);
    if (st == ST_OK)
        st = inquiry_await(disk->circle, since_us,
                           &(struct patience){.grace_us = STALL_US, .everyone = true});
    *done += work.done;
    free(work.next_swath);
    return st == ST_OK ? failure_raise(&work.refusal) : st;
}

/* A commit that we only found may have reached a single partner. Deleting on its word would leave
 * the root before it, which a recovery might find, without its data. */
enum status dispatch_clear_to_delete(struct disk *disk)
{
    struct shape shape;
    enum status st = disk_catch_up(disk, DISK_WRITE);
    const struct seat *shipped = circle_shipped_to(disk->circle);

    if (st == ST_OK)
        st = roots_check_sure(disk->roots);
    if (st == ST_OK && catalog_state(disk->catalog)->unsaved)
        st = fail(ST_STALE, "another machine's commits have to be merged first");
    if (st == ST_OK && shipped)
        st = fail(ST_STALE,
                  "nothing is deleted while blocks are being shipped to %s; end that with `kith "
                  "partner ship %s --done`",
                  seat_name(shipped), seat_name(shipped));
    if (st == ST_OK)
        st = catalog_verify(disk->catalog);
    if (st == ST_OK && disk_shape(disk, &shape) != ST_OK)
        shape = shape_default(circle_givers(disk->circle));
    return st == ST_OK ? disk_spread_root(disk, shape.quorum) : st;
}
