/* A revival, against an intruder who writes the catalog as no release of Kith would. */
#include "tests/unit/stripes.h"

#include "store/disk/parts.h"
#include "store/disk/revive.h"

/* Points the one entry of these tests at a new stripe. */
static void put_noise(struct world *world, struct draft *draft, struct stripes *stripes)
{
    assert_ok(stripes_add(stripes, world, draft, LANE_DATA, 3000));
    assert_ok(draft_put(draft, &(struct entry){.kind = KIND_USER,
                                               .key = LITERAL("key"),
                                               .extent = stripes->items->extent}));
}

static void commit_and_close(struct draft *draft)
{
    assert_ok(draft_commit(draft));
    draft_close(draft);
}

static void outlasts_a_forgery(struct world *world, bool poses_as_fork)
{
    struct stripes good = {0}, forged = {0};
    struct draft *draft;
    struct entry entry;

    while (world->host_count < 3)
        world_add_host(world, 16 * MIB, 1e6)->terms.hold_ms = 14 * DAY_MS;
    assert_ok(draft_open(world_run(world), 0, &draft));
    put_noise(world, draft, &good);
    commit_and_close(draft);
    world_wait(world, MINUTE_MS);

    struct version tip = *log_tip(&catalog_state(world->disk->catalog)->log);
    int64_t before_ms = env_wall_ms(&world->env);

    world_wait(world, MINUTE_MS);
    assert_ok(draft_open(world_run(world), 0, &draft));
    put_noise(world, draft, &forged);
    assert_ok(draft_release(draft, &good.items->extent.stripe));
    if (poses_as_fork)
        assert_ok(draft_remove(draft, KIND_COMMIT, bytes_at(&tip, VERSION_BYTES)));
    commit_and_close(draft);

    assert_ok(home_set_as_of(world->home, before_ms));
    assert_ok(disk_revive(world_run_afresh(world)));
    assert_ok(disk_catch_up(world_run_afresh(world), DISK_EVERYONE));
    assert_ok(disk_get(world->disk, KIND_USER, LITERAL("key"), &entry));
    assert_true(stripe_id_equal(&entry.extent.stripe, &good.items->extent.stripe));
    stripes_verify(&good, world);
    stripes_free(&good);
    stripes_free(&forged);
}

static void an_entry_outlasts_a_later_one_that_points_elsewhere(void **state)
{
    outlasts_a_forgery(*state, false);
}

static void it_does_so_too_if_the_later_catalog_poses_as_a_fork(void **state)
{
    outlasts_a_forgery(*state, true);
}

static void go_away_after_the_root(struct host *host, struct call *call)
{
    host_serve(host, call);
    host->offline = call->request.op == OP_PUT_ROOT;
}

static void a_revival_that_cannot_be_read_back_says_so(void **state)
{
    struct world *world = *state;
    struct stripes good = {0};

    while (world->host_count < 3)
        world_add_host(world, 16 * MIB, 1e6);
    stripes_write(&good, world, LANE_DATA, 1, 3000);
    world_wait(world, MINUTE_MS);
    assert_ok(home_set_as_of(world->home, env_wall_ms(&world->env)));
    for (size_t i = 0; i < world->host_count; i++)
        world->hosts[i].serve = go_away_after_the_root;
    assert_status(disk_revive(world_run_afresh(world)), ST_NO_QUORUM);
    assert_non_null(strstr(status_text(), "stored, but cannot be read back"));
    assert_int_equal(world->home->as_of_ms, 0);
    stripes_free(&good);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(an_entry_outlasts_a_later_one_that_points_elsewhere),
        world_test(it_does_so_too_if_the_later_catalog_poses_as_a_fork),
        world_test(a_revival_that_cannot_be_read_back_says_so),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
