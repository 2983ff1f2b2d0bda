/* The cleaner finds what partners have lost, and repairs in the order of need. */
#include "tests/unit/stripes.h"

#include "base/file.h"
#include "store/disk/replace.h"
#include "store/shelf/stored.h"

#include <inttypes.h>

enum {
    SMALL_BYTES = 1000,
    /* A tenth escapes 16 challenges with probability 0.19, and this many passes 1 in 700,000. */
    PASSES_MAX = 8,
};

static void add_hosts(struct world *world, size_t count)
{
    while (count--)
        world_add_host(world, 1024 * MIB, 1e7);
}

struct cheat {
    struct inventory dropped; /* Still listed in its surveys. */
    bool bluffs;              /* It answers with zeros instead of owning up. */
};

static void serve_what_is_left(struct host *host, struct call *call)
{
    struct cheat *cheat = host->context;

    host_serve(host, call);
    if (call->request.op == OP_PUT && call->reply.status == ST_OK)
        inventory_remove(&cheat->dropped, &call->request.address);
    if (call->request.op != OP_GET || !inventory_has(&cheat->dropped, &call->request.address))
        return;
    status_explain("it does not have the block");
    if (cheat->bluffs)
        memset(call->reply.bulk->data, 0, call->reply.bulk->size);
    else
        reply_conclude(&call->reply, ST_MISSING);
}

static void drop_a_tenth(struct host *host, struct cheat *cheat)
{
    struct inventory held = {0};
    struct block_address address;

    host_inventory(host, &held);
    for (uint64_t at = 0, count = 0; inventory_next(&held, &at, &address); count++)
        if (count % 10 == 0)
            inventory_add(&cheat->dropped, &address);
    host->serve = serve_what_is_left;
    host->context = cheat;
    inventory_free(&held);
}

static void catch_cheat(struct world *world, bool bluffs)
{
    struct cheat cheat = {.bluffs = bluffs};
    struct clean_totals totals = {0};
    struct stripes stripes = {0};
    unsigned passes = 0;

    add_hosts(world, 3);
    stripes_write(&stripes, world, LANE_DATA, 600, SMALL_BYTES);
    drop_a_tenth(&world->hosts[0], &cheat);

    uint64_t dropped = inventory_size(&cheat.dropped);

    assert_in_range(dropped, 60, 61);
    for (; !totals.challenges_failed && passes < PASSES_MAX; passes++)
        totals = world_clean(world);
    print_message("%" PRIu64 " blocks dropped; pass %u repaired %" PRIu64 "\n", dropped, passes,
                  totals.blocks_repaired);
    assert_int_equal(totals.blocks_repaired, dropped);
    assert_int_equal(inventory_size(&cheat.dropped), 0);
    world->hosts[1].offline = true; /* So every block of the cheat is needed. */
    stripes_verify(&stripes, world);
    inventory_free(&cheat.dropped);
    stripes_free(&stripes);
}

static void a_partner_that_drops_a_tenth_is_caught(void **state)
{
    catch_cheat(*state, false);
}

static void so_is_one_that_makes_up_answers(void **state)
{
    catch_cheat(*state, true);
}

/* Behind the owner's back, as a restore of the host's disk from an old copy would. */
static void lose_blocks(struct host *host, const struct stripes *stripes)
{
    struct inventory lost = {0};

    for (size_t i = 0; i < stripes->count; i++)
        for (unsigned position = 0; position < POSITIONS_MAX; position++)
            inventory_add(
                &lost, &(struct block_address){stripes->items[i].extent.stripe, (uint8_t)position});
    host_delete(host, &lost);
    assert_int_equal(stripes_held(stripes, host), 0);
    inventory_free(&lost);
}

/* In the order in which they are written, which is the reverse of their need. */
enum need {
    NEED_ORDINARY,
    NEED_OFTEN_READ,
    NEED_METADATA,
    NEED_NO_MARGIN,
    NEED_COUNT,
};

struct ward {
    struct stripes groups[NEED_COUNT];
    struct buffer order; /* The need of each stripe that was repaired, as a digit. */
};

static void note_repair(struct host *host, struct call *call)
{
    struct ward *ward = host->context;

    for (unsigned need = 0; call->request.op == OP_PUT && need < NEED_COUNT; need++)
        if (version_equal(&ward->groups[need].items[0].extent.stripe.version,
                          &call->request.address.stripe.version))
            buffer_printf(&ward->order, "%u", need);
    host_serve(host, call);
}

static void read_all(struct world *world, const struct stripes *stripes)
{
    struct buffer content = {0};

    assert_ok(disk_catch_up(world_run(world), DISK_READ));
    for (size_t i = 0; i < stripes->count; i++)
        assert_ok(disk_read(world->disk, &stripes->items[i].extent, &content));
    buffer_free(&content);
}

/* Several repairs are under way at once, so neighbours may overtake each other. */
static double mean_turn(const struct buffer *order, enum need need)
{
    double sum = 0, count = 0;

    for (size_t turn = 0; turn < order->size; turn++)
        if (order->data[turn] == '0' + need) {
            sum += (double)turn;
            count++;
        }
    return sum / count;
}

static void the_most_endangered_stripes_come_first(void **state)
{
    enum {
        EACH = 20
    };
    struct world *world = *state;
    struct ward ward = {0};

    add_hosts(world, 4);
    for (unsigned need = 0; need < NEED_COUNT; need++)
        stripes_write(&ward.groups[need], world, need == NEED_METADATA ? LANE_METADATA : LANE_DATA,
                      EACH, SMALL_BYTES);
    read_all(world, &ward.groups[NEED_OFTEN_READ]);
    for (unsigned need = 0; need < NEED_COUNT; need++)
        lose_blocks(&world->hosts[0], &ward.groups[need]);
    lose_blocks(&world->hosts[1], &ward.groups[NEED_NO_MARGIN]);
    world->hosts[0].serve = note_repair;
    world->hosts[0].context = &ward;
    assert_int_equal(world_clean(world).blocks_repaired, (NEED_COUNT + 1) * EACH);
    print_message("needs, in the order of repair: %s\n", buffer_text(&ward.order));
    assert_int_equal(ward.order.size, NEED_COUNT * EACH);
    for (unsigned need = 1; need < NEED_COUNT; need++)
        assert_true(mean_turn(&ward.order, need) + EACH * 0.75 < mean_turn(&ward.order, need - 1));
    world->hosts[0].serve = NULL;
    world->hosts[2].offline = world->hosts[3].offline = true;
    for (unsigned need = 0; need < NEED_COUNT; need++) {
        stripes_verify(&ward.groups[need], world);
        stripes_free(&ward.groups[need]);
    }
    buffer_free(&ward.order);
}

static void an_absent_partner_is_waited_for_until_its_grace_ends(void **state)
{
    struct world *world = *state;
    struct stripes stripes = {0};

    world_set_shape(world, "2", "2");
    world_configure(world, "cleaner.rebalance", "0");
    add_hosts(world, 4);
    stripes_write(&stripes, world, LANE_DATA, 20, SMALL_BYTES);
    add_hosts(world, 1);
    world->hosts[0].offline = true;
    world_clean(world);
    world_wait(world, 14 * DAY_MS - HOUR_MS);
    world_clean(world);
    assert_int_equal(stripes_held(&stripes, &world->hosts[4]), 0);
    world_wait(world, 2 * HOUR_MS);
    world_clean(world);
    assert_int_equal(stripes_held(&stripes, &world->hosts[4]), stripes.count);
    world->hosts[1].offline = world->hosts[2].offline = true;
    stripes_verify(&stripes, world);
    stripes_free(&stripes);
}

static void spoil_roots(struct world *world, const struct host *host)
{
    char *folder = memory_printf("%s/" ROOTS_FOLDER, host->folder);
    struct strings names = {0};
    int dir = -1;

    assert_ok(folder_open(AT_FDCWD, folder, &dir));
    list_sorted(dir, &names);
    assert_true(names.count > 0);
    for (size_t i = 0; i < names.count; i++)
        assert_ok(file_replace(&world->env, dir, names.items[i], LITERAL("rot"), FILE_CACHED));
    strings_free(&names);
    file_close(&dir);
    free(folder);
}

/* The owner knows that root, so nothing else would ever read it. */
static void a_rotten_root_is_replaced(void **state)
{
    struct world *world = *state;
    struct stripes stripes = {0};

    add_hosts(world, 2);
    stripes_write(&stripes, world, LANE_DATA, 1, SMALL_BYTES);
    spoil_roots(world, &world->hosts[0]);
    world_clean(world);
    world->hosts[1].offline = true;
    stripes_verify(&stripes, world);
    stripes_free(&stripes);
}

static void refuse_roots(struct host *host, struct call *call)
{
    status_explain("it has no room for another root");
    if (call->request.op == OP_PUT_ROOT)
        reply_conclude(&call->reply, ST_FULL);
    else
        host_serve(host, call);
}

/* With two partners a commit needs only one. The other's old root must go on leading somewhere. */
static void a_partner_without_the_new_root_keeps_what_its_old_one_needs(void **state)
{
    struct world *world = *state;
    struct stripes first = {0}, later = {0};

    add_hosts(world, 2);
    stripes_write(&first, world, LANE_DATA, 1, SMALL_BYTES);
    world->hosts[1].serve = refuse_roots;
    for (unsigned commit = 0; commit < 20; commit++) /* Enough for the log to be merged. */
        stripes_write(&later, world, LANE_DATA, 1, SMALL_BYTES);
    assert_true(world_clean(world).blocks_deleted > 0);
    world->hosts[0].offline = true;
    stripes_verify(&first, world);
    world->hosts[0].offline = false;
    world->hosts[1].serve = NULL;
    assert_true(world_clean(world).blocks_deleted > 0);
    stripes_free(&first);
    stripes_free(&later);
}

/* What the absent one holds may have been written by another machine, or before the cache was lost.
 */
static void an_absent_partner_may_hold_more_than_is_known(void **state)
{
    struct world *world = *state;
    struct stripes stripes = {0};
    struct stripe stripe;
    struct draft *draft;

    add_hosts(world, 3);
    stripes_write(&stripes, world, LANE_DATA, 1, SMALL_BYTES);
    for (int absent = 1; absent >= 0; absent--) {
        world->hosts[0].offline = absent;
        assert_ok(draft_open(world_run_afresh(world), 0, &draft));
        assert_ok(disk_stripe(world->disk, &stripes.items[0].extent.stripe, &stripe));
        assert_int_equal(draft_may_replace(draft, &stripe), !absent);
        draft_close(draft);
    }
    stripes_free(&stripes);
}

static bool trusts_all_afresh(struct world *world)
{
    struct draft *draft;

    assert_ok(draft_open(world_run_afresh(world), 0, &draft));

    bool trusts = draft_trusts_all(draft);

    draft_close(draft);
    return trusts;
}

/* With the partners that are left, the new copy would be the weaker. */
static void nor_is_that_a_reason_to_send_data_again(void **state)
{
    struct world *world = *state;
    struct stripes stripes = {0};

    world_set_shape(world, "2", "2");
    add_hosts(world, 4);
    stripes_write(&stripes, world, LANE_DATA, 1, SMALL_BYTES);
    add_hosts(world, 1);
    world->hosts[0].offline = world->hosts[1].offline = true;
    assert_true(trusts_all_afresh(world));
    lose_blocks(&world->hosts[2], &stripes);
    assert_false(trusts_all_afresh(world));
    stripes_free(&stripes);
}

/* Commits a new stripe as the place of the one entry that there is. */
static enum status send_entry(struct world *world, struct stripes *stripes)
{
    struct draft *draft;

    assert_ok(draft_open(world_run(world), 0, &draft));
    assert_ok(stripes_add(stripes, world, draft, LANE_DATA, SMALL_BYTES));
    assert_ok(
        draft_put(draft, &(struct entry){KIND_USER, LITERAL("key"),
                                         .extent = stripes->items[stripes->count - 1].extent}));

    enum status st = draft_commit(draft);

    draft_close(draft);
    return st;
}

static bool entry_is_in(struct world *world, const struct stripes *stripes)
{
    struct entry entry;

    assert_ok(disk_catch_up(world_run_afresh(world), DISK_READ));
    assert_ok(disk_get(world->disk, KIND_USER, LITERAL("key"), &entry));
    return stripe_id_equal(&entry.extent.stripe, &stripes->items[stripes->count - 1].extent.stripe);
}

/* Or the two partners that have lost the old copy could take the new one with them. */
static void data_that_is_sent_again_moves_only_to_those_who_have_kept_it(void **state)
{
    struct world *world = *state;
    struct stripes old = {0}, fresh = {0};

    world_set_shape(world, "2", "2");
    add_hosts(world, 4);
    assert_ok(send_entry(world, &old));
    world->hosts[3].offline = true;
    assert_ok(send_entry(world, &fresh));
    assert_true(entry_is_in(world, &old));
    world->hosts[3].offline = false;
    assert_ok(disk_catch_up(world_run(world), DISK_EVERYONE));

    lose_blocks(&world->hosts[0], &old);
    lose_blocks(&world->hosts[1], &old);
    world->hosts[3].offline = true;
    assert_status(send_entry(world, &fresh), ST_NO_QUORUM);
    world->hosts[3].offline = false;
    assert_true(entry_is_in(world, &old));

    assert_ok(disk_catch_up(world_run(world), DISK_EVERYONE));
    world->hosts[0].offline = true;
    assert_ok(send_entry(world, &fresh));
    assert_true(entry_is_in(world, &fresh));
    stripes_free(&old);
    stripes_free(&fresh);
}

static void refuse_deletions(struct host *host, struct call *call)
{
    status_explain("its disk is full");
    if (call->request.op == OP_DELETE)
        reply_conclude(&call->reply, ST_FULL);
    else
        host_serve(host, call);
}

static void a_partner_that_refuses_to_delete_does_not_stop_repairs(void **state)
{
    struct world *world = *state;
    struct stripes stripes = {0}, later = {0};

    add_hosts(world, 3);
    stripes_write(&stripes, world, LANE_DATA, 3, SMALL_BYTES);
    for (unsigned commit = 0; commit < 20; commit++) /* So that there are segments to sweep. */
        stripes_write(&later, world, LANE_DATA, 1, SMALL_BYTES);
    lose_blocks(&world->hosts[0], &stripes);
    world->hosts[1].serve = refuse_deletions;
    assert_int_equal(world_clean(world).blocks_repaired, stripes.count);
    assert_true(world->hosts[1].traffic.calls[OP_DELETE] > 0);
    stripes_free(&later);
    stripes_free(&stripes);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_partner_that_drops_a_tenth_is_caught),
        world_test(so_is_one_that_makes_up_answers),
        world_test(the_most_endangered_stripes_come_first),
        world_test(an_absent_partner_is_waited_for_until_its_grace_ends),
        world_test(a_rotten_root_is_replaced),
        world_test(a_partner_without_the_new_root_keeps_what_its_old_one_needs),
        world_test(an_absent_partner_may_hold_more_than_is_known),
        world_test(nor_is_that_a_reason_to_send_data_again),
        world_test(data_that_is_sent_again_moves_only_to_those_who_have_kept_it),
        world_test(a_partner_that_refuses_to_delete_does_not_stop_repairs),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
