/* What was fully placed stays so when the catalog's segments are merged into a weaker one. */
#include "tests/unit/stripes.h"

#include "store/disk/parts.h"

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

/* At 2+2, the last partner misses the checkpoint and all that follows. */
static void merge_weakly(struct world *world, struct stripes *placed, size_t commits)
{
    struct stripes later = {0};

    world_set_shape(world, "2", "2");
    for (size_t i = 0; i < 4; i++)
        world_add_host(world, 1024 * MIB, 1e6);
    commit(placed, world, COMMITS_UNTIL_MERGE);
    world->hosts[3].serve = refuse_blocks;
    commit(&later, world, 1);
    assert_int_equal(catalog_state(world->disk->catalog)->log.count, 1);
    commit(&later, world, commits);
    stripes_free(&later);
}

static void the_old_root_outlasts_any_number_of_commits(void **state)
{
    struct world *world = *state;
    struct stripes placed = {0};

    merge_weakly(world, &placed, 4 * ROOT_HEADS_MAX);
    world->hosts[0].offline = world->hosts[1].offline = true;
    stripes_verify(&placed, world);
    stripes_free(&placed);
}

static void it_goes_once_its_replacement_is_complete(void **state)
{
    struct world *world = *state;
    struct stripes placed = {0};

    merge_weakly(world, &placed, 1);
    assert_int_equal(newest_roots(world, &world->hosts[0]), 2);
    world->hosts[3].serve = NULL;
    world_clean(world);
    world_clean(world);
    assert_int_equal(newest_roots(world, &world->hosts[0]), 1);
    world->hosts[0].offline = world->hosts[1].offline = true;
    stripes_verify(&placed, world);
    stripes_free(&placed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(the_old_root_outlasts_any_number_of_commits),
        world_test(it_goes_once_its_replacement_is_complete),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
