/* At folders and buckets, a second machine with the key gives up a stripe just as our root is on
 * its way, and may delete it after our commit. */
#include "tests/unit/stripes.h"

#include "store/disk/parts.h"
#include "store/disk/revive.h"

#define KEY LITERAL("key")

struct scene {
    struct world *world;
    struct stripes old;
    struct home *twin; /* NULL once it has acted. */
    bool twin_is_running;
    size_t deleters;       /* The first hosts, at which its deletion lands at once. */
    int64_t survey_ms;     /* From then on: how long a survey takes, */
    enum operation broken; /* and what fails. */
};

static void put_noise(struct world *world, struct draft *draft, struct stripes *stripes)
{
    assert_ok(stripes_add(stripes, world, draft, LANE_DATA, 3000));
    assert_ok(draft_put(draft, &(struct entry){KIND_USER, KEY, .extent = stripes->items->extent}));
}

static void delete_old(const struct scene *scene, struct host *host)
{
    struct inventory blocks = {0};

    for (uint8_t position = 0; position < (uint8_t)scene->world->host_count; position++)
        inventory_add(&blocks, &(struct block_address){scene->old.items->extent.stripe, position});
    host_delete(host, &blocks);
    inventory_free(&blocks);
}

static void release_on_twin(struct scene *scene)
{
    struct draft *draft;
    struct disk *disk;

    scene->twin_is_running = true;
    assert_ok(disk_open(scene->twin, world_hub(scene->world), &disk));
    assert_ok(draft_open(disk, 0, &draft));
    assert_ok(draft_remove(draft, KIND_USER, KEY));
    assert_ok(draft_release(draft, &scene->old.items->extent.stripe));
    assert_ok(draft_commit(draft));
    draft_close(draft);
    disk_close(disk);
    home_close(scene->twin);
    scene->twin = NULL;
    scene->twin_is_running = false;
    for (size_t i = 0; i < scene->deleters; i++)
        delete_old(scene, &scene->world->hosts[i]);
}

static void serve(struct host *host, struct call *call)
{
    struct scene *scene = host->context;

    if (scene->twin && !scene->twin_is_running && call->request.op == OP_PUT_ROOT)
        release_on_twin(scene);
    if (!scene->twin && call->request.op == OP_SURVEY)
        host->busy_until_us += scene->survey_ms * 1000;
    if (!scene->twin && call->request.op == scene->broken)
        reply_conclude(&call->reply, scene->broken == OP_GET ? ST_UNREACHABLE : ST_MISSING);
    else
        host_serve(host, call);
}

/* The twin acts when the next root is sent. */
static void make_twin(struct scene *scene)
{
    struct world *world = scene->world;
    char *path = world_path(world, "twin");

    world_end_run(world);
    copy_tree(world, world->home->path, path);
    assert_ok(home_open(&world->env, path, &scene->twin));
    free(path);
    for (size_t i = 0; i < world->host_count; i++) {
        world->hosts[i].serve = serve;
        world->hosts[i].context = scene;
    }
}

static void begin(struct scene *scene, size_t hosts)
{
    struct draft *draft;

    while (scene->world->host_count < hosts)
        world_add_host(scene->world, 16 * MIB, 1e6);
    assert_ok(draft_open(world_run(scene->world), 0, &draft));
    put_noise(scene->world, draft, &scene->old);
    assert_ok(draft_commit(draft));
    draft_close(draft);
    make_twin(scene);
}

static struct disk *as_kind(struct disk *disk, enum partner_kind kind)
{
    for (size_t i = 0; i < disk->circle->count; i++)
        disk->circle->seats[i]->member.card.kind = kind;
    return disk;
}

static struct draft *open_draft(const struct scene *scene, unsigned flags)
{
    struct draft *draft;

    assert_ok(draft_open(as_kind(world_run(scene->world), PARTNER_BUCKET), flags, &draft));
    return draft;
}

static bool can_reuse(struct draft *draft)
{
    bool reusable;

    assert_ok(draft_can_reuse(draft, KIND_USER, KEY, &reusable));
    return reusable;
}

/* Ends the scene. */
static void assert_backup_sends_again(struct scene *scene)
{
    struct draft *draft = open_draft(scene, DRAFT_REUSE);
    struct stripes fresh = {0};
    struct entry entry;

    assert_true(can_reuse(draft));
    assert_status(draft_commit(draft), ST_LOST);
    assert_true(draft_was_undermined(draft));
    assert_false(can_reuse(draft));
    put_noise(scene->world, draft, &fresh);
    assert_ok(draft_commit(draft));
    draft_close(draft);
    assert_ok(disk_get(scene->world->disk, KIND_USER, KEY, &entry));
    assert_true(stripe_id_equal(&entry.extent.stripe, &fresh.items->extent.stripe));
    stripes_free(&fresh);
    stripes_free(&scene->old);
}

static void a_backup_sends_again_what_it_reused(void **state)
{
    struct scene scene = {.world = *state};

    begin(&scene, 3);
    assert_backup_sends_again(&scene);
}

static void it_waits_for_a_slow_listing_to_learn_of_that(void **state)
{
    struct scene scene = {.world = *state, .survey_ms = MINUTE_MS};

    begin(&scene, 3);
    assert_backup_sends_again(&scene);
}

static void it_does_not_wait_for_a_folder_that_hangs(void **state)
{
    struct scene scene = {.world = *state, .survey_ms = DAY_MS};
    struct draft *draft;

    begin(&scene, 3);
    assert_ok(draft_open(as_kind(world_run(scene.world), PARTNER_FOLDER), DRAFT_REUSE, &draft));

    int64_t began_ms = env_steady_ms(&scene.world->env);

    assert_ok(draft_commit(draft));
    assert_in_range(env_steady_ms(&scene.world->env) - began_ms, 0, MINUTE_MS);
    draft_close(draft);
    stripes_free(&scene.old);
}

/* At 2+2, with the fourth block away, the old stripe still seems safer than a new one of three. */
static void it_leaves_a_stripe_that_is_half_deleted(void **state)
{
    struct scene scene = {.world = *state, .deleters = 2};

    begin(&scene, 4);
    scene.world->hosts[3].offline = true;
    assert_backup_sends_again(&scene);
}

/* The first merge leaves the stripe both listed and released. */
static void a_commit_that_reuses_nothing_passes_and_a_second_release_counts(void **state)
{
    struct scene scene = {.world = *state};

    begin(&scene, 3);

    struct draft *draft = open_draft(&scene, 0);

    assert_ok(draft_commit(draft));
    assert_null(scene.twin);
    assert_ok(draft_commit(draft));
    draft_close(draft);
    make_twin(&scene);
    assert_backup_sends_again(&scene);
}

static void assert_backup_is_unsure(struct world *world, enum operation broken)
{
    struct scene scene = {.world = world, .broken = broken};

    begin(&scene, 3);

    struct draft *draft = open_draft(&scene, DRAFT_REUSE);

    assert_status(draft_commit(draft), ST_NO_QUORUM);
    assert_non_null(strstr(status_text(), "another machine"));
    assert_true(draft_totals(draft).saved_at_risk);
    draft_close(draft);
    stripes_free(&scene.old);
}

static void a_backup_that_cannot_read_the_other_root_says_so(void **state)
{
    assert_backup_is_unsure(*state, OP_GET_ROOT);
}

static void so_does_one_that_cannot_read_the_other_catalog(void **state)
{
    assert_backup_is_unsure(*state, OP_GET);
}

static void a_root_that_stays_unreadable_does_not_fail_later_backups(void **state)
{
    struct scene scene = {.world = *state, .broken = OP_GET_ROOT};

    begin(&scene, 1);
    release_on_twin(&scene);

    struct draft *draft = open_draft(&scene, DRAFT_REUSE);

    assert_ok(draft_commit(draft));
    draft_close(draft);
    stripes_free(&scene.old);
}

static void assert_bystander_learns(struct world *world, bool merge_is_committed)
{
    struct scene scene = {.world = world};
    struct draft *bystander;
    struct disk *disk;

    begin(&scene, 3);
    assert_ok(disk_open(world->home, world_hub(world), &disk));
    assert_ok(draft_open(as_kind(disk, PARTNER_FOLDER), DRAFT_REUSE, &bystander));
    assert_true(can_reuse(bystander));

    struct draft *crossed = open_draft(&scene, 0);

    assert_ok(draft_commit(crossed));
    if (merge_is_committed)
        assert_ok(draft_commit(crossed));
    draft_close(crossed);
    assert_status(draft_commit(bystander), ST_STALE);
    assert_false(can_reuse(bystander));
    draft_close(bystander);
    disk_close(disk);
    stripes_free(&scene.old);
}

static void a_backup_learns_of_what_crossed_another_process(void **state)
{
    assert_bystander_learns(*state, false);
}

static void it_does_so_too_after_that_one_has_committed_the_merge(void **state)
{
    assert_bystander_learns(*state, true);
}

static void a_revival_fails_and_leaves_the_home_in_the_past(void **state)
{
    struct world *world = *state;
    struct scene scene = {.world = world};

    begin(&scene, 3);
    world_wait(world, MINUTE_MS);
    assert_ok(home_set_as_of(world->home, env_wall_ms(&world->env)));
    world_wait(world, MINUTE_MS);
    assert_status(disk_revive(as_kind(world_run_afresh(world), PARTNER_FOLDER)), ST_LOST);
    assert_int_not_equal(world->home->as_of_ms, 0);
    stripes_free(&scene.old);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_backup_sends_again_what_it_reused),
        world_test(it_waits_for_a_slow_listing_to_learn_of_that),
        world_test(it_does_not_wait_for_a_folder_that_hangs),
        world_test(it_leaves_a_stripe_that_is_half_deleted),
        world_test(a_commit_that_reuses_nothing_passes_and_a_second_release_counts),
        world_test(a_backup_that_cannot_read_the_other_root_says_so),
        world_test(so_does_one_that_cannot_read_the_other_catalog),
        world_test(a_root_that_stays_unreadable_does_not_fail_later_backups),
        world_test(a_backup_learns_of_what_crossed_another_process),
        world_test(it_does_so_too_after_that_one_has_committed_the_merge),
        world_test(a_revival_fails_and_leaves_the_home_in_the_past),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
