/* Who gets new blocks: by weight at first, and by free space as the circle fills. */
#include "tests/unit/stripes.h"

#include "store/disk/placement.h"

#include <math.h>

#define SPACE_UNIT (8 * MIB)
#define SHARE_TOLERANCE 0.03

enum {
    BLOCK_BYTES = 64 << 10
};

/* The largest can take only one block of each stripe: 5 of its 8 units, beside the others' 10.
 * Only stripes with all three blocks count, and only their content and parity. */
static void fill_unequal_partners(struct world *world, const double *rates)
{
    static const unsigned units[] = {1, 1, 2, 2, 4, 8};
    const size_t stripe_bytes = 2 * (2 * BLOCK_BYTES - 200);
    struct stripes stripes = {0};
    struct draft *draft;
    size_t blocks = 0;
    enum status st;

    world_set_shape(world, "2", "1");
    world_configure(world, "stripe.quorum", "3");
    for (size_t i = 0; i < COUNT_OF(units); i++)
        world_add_host(world, units[i] * SPACE_UNIT, rates[i]);
    assert_ok(draft_open(world_run(world), 0, &draft));
    while ((st = stripes_add(&stripes, world, draft, LANE_DATA, stripe_bytes)) == ST_OK)
        continue;
    assert_status(st, ST_FULL);
    draft_close(draft);
    for (size_t i = 0; i < COUNT_OF(units); i++)
        blocks += stripes_held(&stripes, &world->hosts[i]);
    assert_int_equal(blocks, 3 * stripes.count);

    double used = (double)(stripes.count * stripe_bytes) * 1.5 / SPACE_UNIT;

    print_message("%.2f of 15 units were used: %.1f%%\n", used, used / 15 * 100);
    assert_true(used >= 0.9 * 15 && used <= 15);
    stripes_free(&stripes);
}

static void unequal_partners_fill_up_together(void **state)
{
    fill_unequal_partners(*state, (const double[]){4e6, 4e6, 4e6, 4e6, 4e6, 4e6});
}

static void even_when_the_smallest_are_the_fastest(void **state)
{
    fill_unequal_partners(*state, (const double[]){8e6, 8e6, 4e6, 4e6, 2e6, 2e6});
}

/* Rates are measured on a first backup, and shares are counted on a second. */
static void check_shares(struct world *world, unsigned width, const double *expected, size_t count)
{
    struct stripes first = {0}, second = {0};

    stripes_write(&first, world, LANE_DATA, 40, BLOCK_BYTES);
    stripes_write(&second, world, LANE_DATA, 200, BLOCK_BYTES);
    for (size_t i = 0; i < count; i++) {
        double share =
            (double)stripes_held(&second, &world->hosts[i]) / (double)(second.count * width);

        print_message("host %zu has %.3f of the blocks, and is due %.3f\n", i, share, expected[i]);
        assert_true(fabs(share - expected[i]) <= SHARE_TOLERANCE);
    }
    stripes_free(&first);
    stripes_free(&second);
}

static void add_hosts(struct world *world, const double *rates, size_t count)
{
    for (size_t i = 0; i < count; i++)
        world_add_host(world, 65536 * MIB, rates[i]);
}

static void shares_follow_rates(void **state)
{
    world_set_shape(*state, "1", "0");
    add_hosts(*state, (const double[]){5e6, 3e6, 2e6}, 3);
    check_shares(*state, 1, (const double[]){0.5, 0.3, 0.2}, 3);
}

static void shares_follow_rate_times_availability(void **state)
{
    struct world *world = *state;

    world_set_shape(world, "1", "1");
    add_hosts(world, (const double[]){4e6, 4e6, 2e6, 4e6, 2e6}, 5);
    for (unsigned ping = 1; ping <= 100; ping++) {
        world->hosts[1].offline = world->hosts[4].offline = ping % 2 != 0;
        world->hosts[3].offline = ping % 4 != 0;
        world_wait(world, 10 * MINUTE_MS);
        assert_ok(cleaner_ping(world_run(world)));
    }
    check_shares(world, 2, (const double[]){0.4, 0.2, 0.2, 0.1, 0.1}, 5);
}

static void no_share_exceeds_one_block_a_stripe(void **state)
{
    world_set_shape(*state, "1", "1");
    add_hosts(*state, (const double[]){12e6, 4.5e6, 3e6}, 3);
    check_shares(*state, 2, (const double[]){0.5, 0.3, 0.2}, 3);
}

static void even_placement_ignores_rates(void **state)
{
    world_set_shape(*state, "1", "0");
    world_configure(*state, "stripe.placement", "even");
    add_hosts(*state, (const double[]){5e6, 3e6, 2e6}, 3);
    check_shares(*state, 1, (const double[]){1.0 / 3, 1.0 / 3, 1.0 / 3}, 3);
}

/* Against the definition: the greatest level L at which the sum of min(room, L) is width * L. */
static void the_level_is_the_most_that_fits(void **state)
{
    for (unsigned trial = 0; trial < 2000; trial++) {
        size_t count = world_draw(*state, 1, 8), width = world_draw(*state, 1, 9);
        uint64_t room[8], level = 0;

        for (size_t i = 0; i < count; i++)
            room[i] = world_draw(*state, 0, 40);
        for (uint64_t next = 1; level + 1 == next; next++) {
            uint64_t sum = 0;

            for (size_t i = 0; i < count; i++)
                sum += MIN(room[i], next);
            level += sum >= width * next;
        }
        assert_int_equal(placement_level(room, count, width), level);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(unequal_partners_fill_up_together),
        world_test(even_when_the_smallest_are_the_fastest),
        world_test(shares_follow_rates),
        world_test(shares_follow_rate_times_availability),
        world_test(no_share_exceeds_one_block_a_stripe),
        world_test(even_placement_ignores_rates),
        world_test(the_level_is_the_most_that_fits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
