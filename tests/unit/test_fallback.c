/* What was fully placed stays so when the catalog's segments are merged into a weaker one. */
#include "tests/unit/stripes.h"

#include "store/disk/parts.h"
#include "store/disk/revive.h"

enum {
    COMMITS_UNTIL_MERGE = 16
};

static void refuse_blocks(struct host *host, struct call *call)
{
    if (call->request.op == OP_PUT)
        call->reply.status = ST_IO;
    else
        host_serve(host, call);
}

static void commit(struct stripes *stripes, struct world *world, size_t times)
{
    for (size_t i = 0; i < times; i++)
        stripes_write(stripes, world, LANE_DATA, 1, 10 * KIB);
}

static size_t newest_roots(struct world *world, const struct host *host)
{
    assert_ok(disk_catch_up(world_run(world), DISK_EVERYONE));

    const struct seat *seat = circle_seat(world->disk->circle, &host->key);
    size_t count = 0;

    for (size_t i = 0; i < seat->root_count; i++)
        count += seat->roots[i].newest;
    return count;
}

static void begin(struct world *world, const char *data, const char *parity)
{
    world_set_shape(world, data, parity);
    world_configure(world, "stripe.quorum", "3");
    for (size_t i = 0; i < 4; i++)
        world_add_host(world, 1024 * MIB, 1e6);
}

/* The last partner misses the next checkpoint, and the commits that follow it. */
static void merge_weakly(struct world *world, size_t commits)
{
    struct stripes later = {0};

    world->hosts[3].serve = refuse_blocks;
    do
        commit(&later, world, 1);
    while (catalog_state(world->disk->catalog)->log.count > 1);
    commit(&later, world, commits);
    world->hosts[3].serve = NULL;
    stripes_free(&later);
}

static void verify_without_two(struct world *world, struct stripes *placed)
{
    world->hosts[0].offline = world->hosts[1].offline = true;
    stripes_verify(placed, world);
    stripes_free(placed);
}

static void the_old_root_outlasts_any_number_of_commits(void **state)
{
    struct stripes placed = {0};

    begin(*state, "2", "2");
    commit(&placed, *state, COMMITS_UNTIL_MERGE);
    merge_weakly(*state, 100);
    verify_without_two(*state, &placed);
}

static void it_goes_once_its_replacement_is_complete(void **state)
{
    struct world *world = *state;
    struct stripes placed = {0};

    begin(world, "2", "2");
    commit(&placed, world, COMMITS_UNTIL_MERGE);
    merge_weakly(world, 1);
    assert_int_equal(newest_roots(world, &world->hosts[0]), 2);
    world_clean(world);
    world_clean(world);
    assert_int_equal(newest_roots(world, &world->hosts[0]), 1);
    verify_without_two(world, &placed);
}

/* A pass publishes before it repairs, so the earlier fallbacks are still there at the next merge.
 */
static void a_root_that_has_been_repaired_displaces_weaker_ones(void **state)
{
    struct world *world = *state;
    struct stripes placed = {0};

    begin(world, "2", "2");
    commit(&placed, world, COMMITS_UNTIL_MERGE);
    merge_weakly(world, 0);
    merge_weakly(world, 0);
    world->hosts[3].serve = refuse_blocks;
    commit(&placed, world, COMMITS_UNTIL_MERGE - 1);
    world->hosts[3].serve = NULL;
    world_clean(world);
    merge_weakly(world, 2 * ROOTS_SPARE);
    verify_without_two(world, &placed);
}

static void a_revival_does_not_settle_for_it(void **state)
{
    struct world *world = *state;
    struct stripes placed = {0};

    begin(world, "3", "1");
    commit(&placed, world, COMMITS_UNTIL_MERGE);
    merge_weakly(world, 1);
    world_wait(world, MINUTE_MS);
    assert_ok(home_set_as_of(world->home, env_wall_ms(&world->env)));
    world->hosts[0].offline = true;
    assert_status(disk_revive(world_run_afresh(world)), ST_NO_QUORUM);
    world->hosts[0].offline = false;
    assert_ok(disk_revive(world_run(world)));
    stripes_free(&placed);
}

static void a_writer_does_not_build_on_it_even_after_new_settings(void **state)
{
    struct world *world = *state;
    struct stripes placed = {0};
    struct draft *draft = NULL;

    begin(world, "3", "1");
    commit(&placed, world, COMMITS_UNTIL_MERGE);
    merge_weakly(world, 1);
    world->hosts[0].offline = true;
    world_configure(world, "cleaner.rebalance", "0");
    assert_ok(disk_publish(world_run_afresh(world)));
    assert_status(draft_open(world_run(world), 0, &draft), ST_NO_QUORUM);
    assert_explained("--lost");
    world->hosts[0].offline = false;
    commit(&placed, world, 1);
    stripes_verify(&placed, world);
    stripes_free(&placed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(the_old_root_outlasts_any_number_of_commits),
        world_test(it_goes_once_its_replacement_is_complete),
        world_test(a_root_that_has_been_repaired_displaces_weaker_ones),
        world_test(a_revival_does_not_settle_for_it),
        world_test(a_writer_does_not_build_on_it_even_after_new_settings),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
