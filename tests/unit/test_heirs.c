/* Who takes over from a partner that leaves. */
#include "tests/unit/stripes.h"

#include "cleaner/heirs.h"
#include "store/disk/parts.h"

#include <math.h>

/* In megabytes, and megabytes a second. */
struct figures {
    double held, up, down, availability;
};

/* The first `leaving` are being replaced, and still answer. */
static void seat_all(struct world *world, size_t count, size_t leaving, struct seat **seats)
{
    for (size_t i = 0; i < count; i++)
        world_add_host(world, 65536 * MIB, 1e6);
    for (size_t i = 0; i < leaving; i++)
        world_set_standing(world, &world->hosts[i], STANDING_LEAVING);
    assert_ok(disk_catch_up(world_run(world), DISK_EVERYONE));
    for (size_t i = 0; i < count; i++)
        seats[i] = circle_seat(world->disk->circle, &world->hosts[i].key);
}

static void impose(struct seat *seat, struct figures figures)
{
    seat->report.usage.stored_bytes = (uint64_t)(figures.held * 1e6);
    seat->report.pace[DIRECTION_UP] = (struct pace){figures.up * 1e6, 1};
    seat->report.pace[DIRECTION_DOWN] = (struct pace){figures.down * 1e6, 1};
    seat->report.pings = 999;
    seat->report.pings_answered = 1000 * figures.availability - 1;
}

static double formula(struct figures from, struct figures heir)
{
    double path = MIN(from.down * from.availability, heir.up * heir.availability);

    return sqrt(pow(from.held / path, 2) +
                pow((from.held + heir.held) / (heir.down * heir.availability), 2));
}

static void the_heir_has_the_least_cost_by_the_formula(void **state)
{
    enum {
        SEATS = 6
    };
    struct world *world = *state;
    struct seat *seats[SEATS];
    struct figures figures[SEATS];

    seat_all(world, SEATS, 1, seats);
    for (unsigned trial = 0; trial < 500; trial++) {
        size_t best = 1;

        for (size_t i = 0; i < SEATS; i++) {
            figures[i].held = (double)world_draw(world, 100, 9999);
            figures[i].up = (double)world_draw(world, 100, 9999) / 1000;
            figures[i].down = (double)world_draw(world, 100, 9999) / 1000;
            figures[i].availability = (double)world_draw(world, 200, 1000) / 1000;
            impose(seats[i], figures[i]);
            if (i > 1 && formula(figures[0], figures[i]) < formula(figures[0], figures[best]))
                best = i;
        }

        struct heirs *heirs = heirs_new(world->disk->circle, 0);

        assert_ptr_equal(heirs_choose(heirs, seats[0], seats + 1, SEATS - 1), seats[best]);
        heirs_free(heirs);
    }
}

static void the_largest_chooses_first_and_each_heir_once_a_round(void **state)
{
    static const struct figures figures[] = {
        {200, 9, 9, 1}, {300, 9, 9, 1}, {100, 9, 9, 1}, {50, 2, 2, 1}, {50, 8, 8, 1},
    };
    struct world *world = *state;
    struct seat *seats[COUNT_OF(figures)], **staying = seats + 3;

    seat_all(world, COUNT_OF(figures), 3, seats);
    for (size_t i = 0; i < COUNT_OF(figures); i++)
        impose(seats[i], figures[i]);

    struct heirs *heirs = heirs_new(world->disk->circle, 0);
    struct seat *slow = staying[0], *fast = staying[1];

    assert_ptr_equal(heirs_choose(heirs, seats[1], staying, 2), fast);
    assert_ptr_equal(heirs_choose(heirs, seats[0], staying, 2), slow);
    assert_ptr_equal(heirs_choose(heirs, seats[2], staying, 2), fast);
    /* Where the first choice has a block of the stripe already. */
    assert_ptr_equal(heirs_choose(heirs, seats[1], &slow, 1), slow);
    heirs_free(heirs);
}

/* The leaver's own link limits the copying, so the time of a later restore decides. */
static void a_leavers_blocks_are_copied_to_the_faster_heir(void **state)
{
    struct world *world = *state;
    struct stripes old = {0}, recent = {0};

    world_set_shape(world, "2", "1");
    world_configure(world, "cleaner.rebalance", "0");
    for (size_t i = 0; i < 3; i++)
        world_add_host(world, 65536 * MIB, 3e6);
    stripes_write(&old, world, LANE_DATA, 60, 128 * KIB);

    struct host *slow = world_add_host(world, 65536 * MIB, 2e6);
    struct host *fast = world_add_host(world, 65536 * MIB, 6e6);

    world_set_standing(world, &world->hosts[0], STANDING_LEAVING);
    stripes_write(&recent, world, LANE_DATA, 8, 128 * KIB); /* Measures the newcomers. */
    world_reset_traffic(world);
    world_clean(world);
    assert_int_equal(stripes_held(&old, fast), old.count);
    assert_int_equal(stripes_held(&old, slow), 0);
    assert_true(world->hosts[0].traffic.calls[OP_GET] >= old.count);
    assert_true(world->hosts[1].traffic.calls[OP_GET] < old.count / 2); /* Only challenges. */
    world->hosts[0].offline = world->hosts[1].offline = true;
    stripes_verify(&old, world);
    stripes_free(&old);
    stripes_free(&recent);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(the_heir_has_the_least_cost_by_the_formula),
        world_test(the_largest_chooses_first_and_each_heir_once_a_round),
        world_test(a_leavers_blocks_are_copied_to_the_faster_heir),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
