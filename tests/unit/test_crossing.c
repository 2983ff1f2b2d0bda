/* A second machine with the key prunes between the steps of a commit. */
#include "tests/unit/stripes.h"
#include "tests/unit/tree.h"

#include "src/snapshot/backup.h"
#include "src/snapshot/prune.h"
#include "src/snapshot/restore.h"
#include "store/disk/health.h"
#include "store/disk/sweep.h"
#include "store/disk/tenancy.h"

enum {
    HOSTS = 3,
    FILES = 3,
    FILE_BYTES = 3000,
};

struct crossing {
    struct world *world;
    struct home *twin;
    char *source;
    struct tree tree;
    unsigned calls, prunes_at;
    bool goes_on; /* The twin also commits just before each later root of the backup's. */
    bool twin_is_running;
    unsigned roots; /* That the backup has sent to the first host. */
};

static void prune_all(struct disk *disk)
{
    struct prune_totals totals;

    assert_ok(prune(disk, &(struct prune_options){0}, &strict_observer, &totals));
}

static void commit_nothing(struct disk *disk)
{
    struct draft *draft;

    assert_ok(draft_open(disk, 0, &draft));
    assert_ok(draft_commit(draft));
    draft_close(draft);
}

static void on_twin(struct crossing *crossing, void (*command)(struct disk *disk))
{
    struct disk *disk;

    crossing->twin_is_running = true;
    assert_ok(disk_open(crossing->twin, world_hub(crossing->world), &disk));
    command(disk);
    disk_close(disk);
    crossing->twin_is_running = false;
}

static void serve_after_twin(struct host *host, struct call *call)
{
    struct crossing *crossing = host->context;

    if (!crossing->twin_is_running) {
        bool is_new_root = call->request.op == OP_PUT_ROOT && host == crossing->world->hosts;

        crossing->roots += is_new_root;
        if (++crossing->calls == crossing->prunes_at)
            on_twin(crossing, prune_all);
        else if (crossing->goes_on && is_new_root && crossing->roots > 1)
            on_twin(crossing, commit_nothing);
    }
    host_serve(host, call);
}

static void make_twin(struct crossing *crossing)
{
    struct world *world = crossing->world;
    char *path = world_path(world, "twin");

    world_end_run(world);
    copy_tree(world, world->home->path, path);
    assert_ok(home_open(&world->env, path, &crossing->twin));
    free(path);
}

static void set_serving(struct crossing *crossing,
                        void (*serve)(struct host *host, struct call *call))
{
    for (size_t i = 0; i < crossing->world->host_count; i++) {
        crossing->world->hosts[i].serve = serve;
        crossing->world->hosts[i].context = crossing;
    }
}

/* Each has a new world, which takes the place of the test's. */
static void begin(struct crossing *crossing, void **state)
{
    world_free(*state);

    struct world *world = crossing->world = *state = world_new();

    while (world->host_count < HOSTS)
        world_add_host(world, 16 * MIB, 1e6);
    crossing->source = world_path(world, "files");
    for (size_t i = 0; i < FILES; i++)
        tree_set_file(&crossing->tree, world, crossing->source, i, world_noise(world, FILE_BYTES));
    commit_nothing(world_run(world));
    make_twin(crossing);
}

static void end(struct crossing *crossing)
{
    home_close(crossing->twin);
    tree_free(&crossing->tree);
    free(crossing->source);
}

/* Frees the options. */
static enum status back_up(struct crossing *crossing, struct backup_options *options)
{
    struct world *world = crossing->world;
    struct backup_result result = {0};

    set_serving(crossing, serve_after_twin);

    enum status st = backup(world_run(world), options, &strict_observer, &result);

    set_serving(crossing, NULL);
    snapshot_free(&result.snapshot);
    backup_options_free(options);
    return st;
}

/* Restores `path` of the newest snapshot from the partners alone. Returns how many there are. */
static size_t restore_newest(struct crossing *crossing, const char *path)
{
    struct disk *disk = world_run_afresh(crossing->world);
    char *target = world_path(crossing->world, "restored");
    struct restore_options options = {.path = path, .target = target};
    struct snapshots snapshots = {0};
    struct restore_totals totals;

    assert_ok(disk_catch_up(disk, DISK_READ));
    assert_ok(snapshots_load(disk, &snapshots));

    size_t count = snapshots.count;

    if (count) {
        assert_ok(restore(disk, &snapshots.items[count - 1], &options, &strict_observer, &totals));
        if (path == crossing->source)
            tree_compare(&crossing->tree, target);
    }
    snapshots_free(&snapshots);
    free(target);
    return count;
}

static void back_up_files(struct crossing *crossing)
{
    struct backup_options options = {0};

    assert_ok(sources_add(&options.sources, crossing->source, true));
    assert_ok(back_up(crossing, &options));
}

static void files_are_sent_again_and_leave_one_whole_snapshot(struct crossing *crossing)
{
    struct health health;

    back_up_files(crossing);
    assert_int_equal(restore_newest(crossing, crossing->source), 1);
    prune_all(crossing->world->disk);
    assert_ok(health_assess(crossing->world->disk, &health));
    assert_int_equal(health.unreadable, 0);
    health_free(&health);
}

/* The twin has taken in the places that are gone, and the first snapshot, which a merge keeps. */
static void the_twin_merges_in_favour_of_what_was_sent_again(struct crossing *crossing)
{
    crossing->goes_on = true;
    back_up_files(crossing);
    on_twin(crossing, commit_nothing);
    assert_in_range(restore_newest(crossing, crossing->source), 1, 2);
}

static void a_stream_is_whole_or_leaves_no_snapshot(struct crossing *crossing)
{
    struct backup_options options = {.stream_name = memory_string("dump")};

    strings_split(&options.command, "echo content", " ");

    enum status st = back_up(crossing, &options);

    if (st != ST_OK)
        assert_status(st, ST_STALE);
    assert_int_equal(restore_newest(crossing, "/"), st == ST_OK);
}

static void cross_each_call(void **state, void (*trial)(struct crossing *crossing))
{
    bool recommitted = false, reached = true;

    for (unsigned call = 1; reached; call++) {
        struct crossing crossing = {.prunes_at = call};

        begin(&crossing, state);
        trial(&crossing);
        reached = crossing.calls >= call;
        recommitted |= crossing.roots > 1;
        end(&crossing);
    }
    assert_true(recommitted);
}

static void a_backup_of_files_outlasts_the_prune(void **state)
{
    cross_each_call(state, files_are_sent_again_and_leave_one_whole_snapshot);
}

static void it_outlasts_the_twins_next_commits_too(void **state)
{
    cross_each_call(state, the_twin_merges_in_favour_of_what_was_sent_again);
}

static void a_backup_that_fails_takes_its_snapshot_back(void **state)
{
    cross_each_call(state, a_stream_is_whole_or_leaves_no_snapshot);
}

static void sweep_strays(struct disk *disk)
{
    struct sweep_totals totals = {0};
    struct draft *draft;

    assert_ok(draft_open(disk, 0, &draft));
    assert_ok(sweep_unknown(draft, 0, &totals));
    draft_close(draft);
}

static void delete_later(struct host *host, struct call *call)
{
    if (call->request.op == OP_DELETE)
        reply_conclude(&call->reply, ST_OK);
    else
        host_serve(host, call);
}

static enum status allow(void *context)
{
    (void)context;
    return ST_OK;
}

static void a_tenant_commits_no_stripe_that_is_about_to_be_deleted(void **state)
{
    struct crossing crossing = {0};
    struct stripe_id stripe;
    struct draft *draft;

    begin(&crossing, state);
    assert_ok(tenancy_open(world_run(crossing.world), &(struct tenant){{1}}, allow, NULL, &draft));
    assert_ok(tenancy_write(draft, LITERAL("content"), PAGE_SHIFT_DEFAULT, LANE_DATA, &stripe));
    assert_ok(draft_flush(draft));
    set_serving(&crossing, delete_later);
    on_twin(&crossing, sweep_strays);
    assert_status(draft_commit(draft), ST_STALE);
    draft_close(draft);
    end(&crossing);
}

static void sweep_before_the_first_put(struct host *host, struct call *call)
{
    struct crossing *crossing = host->context;

    if (call->request.op == OP_PUT && !crossing->calls++)
        on_twin(crossing, sweep_strays);
    host_serve(host, call);
}

static struct draft *draft_new_place(struct world *world, struct stripes *place)
{
    struct draft *draft;

    assert_ok(draft_open(world_run(world), 0, &draft));
    assert_ok(stripes_add(place, world, draft, LANE_DATA, FILE_BYTES));
    assert_ok(draft_put(
        draft, &(struct entry){KIND_USER, LITERAL("key"), .extent = place->items->extent}));
    assert_ok(draft_flush(draft));
    return draft;
}

static void a_merge_prefers_a_place_that_is_away_to_one_that_is_gone(void **state)
{
    struct world *world = *state;
    struct crossing crossing = {.world = world};
    struct stripes old = {0}, swept = {0};
    struct entry entry;
    struct disk *twin;

    world_set_shape(world, "1", "1");
    while (world->host_count < 6)
        world_add_host(world, 16 * MIB, 1e6);

    struct draft *draft = draft_new_place(world, &old);

    assert_ok(draft_commit(draft));
    draft_close(draft);
    make_twin(&crossing);
    draft = draft_new_place(world, &swept);
    assert_ok(draft_release(draft, &old.items->extent.stripe));
    set_serving(&crossing, sweep_before_the_first_put);
    assert_status(draft_commit(draft), ST_LOST);
    draft_close(draft);

    for (size_t i = 0; i < world->host_count; i++)
        world->hosts[i].offline = stripes_held(&old, &world->hosts[i]);
    assert_ok(disk_open(crossing.twin, world_hub(world), &twin));
    assert_ok(disk_catch_up(twin, DISK_EVERYONE));
    assert_ok(disk_get(twin, KIND_USER, LITERAL("key"), &entry));
    assert_true(stripe_id_equal(&entry.extent.stripe, &old.items->extent.stripe));
    disk_close(twin);
    stripes_free(&old);
    stripes_free(&swept);
    end(&crossing);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_backup_of_files_outlasts_the_prune),
        world_test(it_outlasts_the_twins_next_commits_too),
        world_test(a_backup_that_fails_takes_its_snapshot_back),
        world_test(a_tenant_commits_no_stripe_that_is_about_to_be_deleted),
        world_test(a_merge_prefers_a_place_that_is_away_to_one_that_is_gone),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
