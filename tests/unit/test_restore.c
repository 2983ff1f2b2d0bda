/* A restore names what is not whole (invariant 9), whenever a partner is away or a chunk is wrong.
 */
#include "tests/unit/world.h"

#include "base/file.h"
#include "src/snapshot/backup.h"
#include "src/snapshot/library.h"
#include "src/snapshot/restore.h"

#include <unistd.h>

/* The only partner goes away at one read, and is back when the restore next tells of a file. */
struct outage {
    struct world *world;
    unsigned reads, failing_read;
    struct strings problems;
};

static void serve_until_outage(struct host *host, struct call *call)
{
    struct outage *outage = host->context;

    host->offline = call->request.op == OP_GET && ++outage->reads == outage->failing_read;
    if (host->offline)
        reply_conclude(&call->reply, ST_UNREACHABLE);
    else
        host_serve(host, call);
}

static void end_outage(void *context, const char *action, const char *path)
{
    struct outage *outage = context;

    (void)action, (void)path;
    if (!outage->world->hosts[0].offline)
        return;
    outage->world->hosts[0].offline = false;
    world_wait(outage->world, MINUTE_MS);
    assert_ok(disk_catch_up(outage->world->disk, DISK_READ));
}

static void note_problem(void *context, const char *path, const char *why)
{
    struct outage *outage = context;

    (void)why;
    assert_false(strings_contain(&outage->problems, path));
    strings_add(&outage->problems, path);
}

static void ignore_progress(void *context, const struct progress *progress)
{
    (void)context, (void)progress;
}

static void back_up_with(struct world *world, const char *source, const char *folder,
                         const char *name, struct bytes content)
{
    struct outage none = {.world = world};
    struct observer observer = {&none, ignore_progress, note_problem, end_outage};
    struct backup_options options = {0};
    struct backup_result result = {0};
    int dir = -1;

    assert_ok(folder_make(&world->env, AT_FDCWD, folder, 0700, &dir));
    assert_ok(file_replace(&world->env, dir, name, content, FILE_CACHED));
    assert_ok(sources_add(&options.sources, source, true));
    assert_ok(backup(world_run(world), &options, &observer, &result));
    snapshot_free(&result.snapshot);
    backup_options_free(&options);
    file_close(&dir);
}

static enum status restore_during(struct outage *outage, const struct restore_options *options)
{
    struct world *world = outage->world;
    struct observer observer = {outage, ignore_progress, note_problem, end_outage};
    struct snapshots snapshots = {0};
    struct restore_totals totals;

    assert_ok(disk_catch_up(world_run_afresh(world), DISK_READ));
    assert_ok(snapshots_load(world->disk, &snapshots));
    world->hosts[0].context = outage;
    world->hosts[0].serve = serve_until_outage;

    enum status st = restore(world->disk, &snapshots.items[1], options, &observer, &totals);

    world->hosts[0].serve = NULL;
    world->hosts[0].offline = false;
    snapshots_free(&snapshots);
    return st;
}

/* Two backups put the two folders' entries in different stripes. */
static void a_folder_that_any_pass_cannot_read_is_named(void **state)
{
    struct world *world = *state;
    char *source = world_path(world, "source"), *folder = world_path(world, "source/b");
    char *target = world_path(world, "target"), *urgent = world_path(world, "target/b/urgent");
    struct restore_options options = {.path = source, .target = target};
    unsigned times_named = 0;

    world_add_host(world, 64 * MIB, 1e6);
    back_up_with(world, source, folder, "urgent", LITERAL(""));
    back_up_with(world, source, source, "a", LITERAL(""));
    assert_ok(patterns_add(&options.first, "urgent", false));
    for (unsigned failing_read = 1, reads = 1; failing_read <= reads; failing_read++) {
        struct outage outage = {.world = world, .failing_read = failing_read};
        enum status st = restore_during(&outage, &options);

        assert_true(st != ST_OK || outage.problems.count || access(urgent, F_OK) == 0);
        times_named += strings_contain(&outage.problems, folder);
        reads = outage.reads + (outage.reads == failing_read);
        strings_free(&outage.problems);
        remove_tree(target);
    }
    assert_true(times_named > 0);
    patterns_free(&options.first);
    free(source);
    free(folder);
    free(target);
    free(urgent);
}

static void misdirect(struct disk *disk, const struct digest *id, const struct digest *to)
{
    struct location location;
    struct draft *draft;

    assert_ok(draft_open(disk, 0, &draft));
    assert_ok(location_find(disk, to, &location));
    assert_ok(location_put(draft, id, &location));
    assert_ok(draft_commit(draft));
    draft_close(draft);
}

/* Every page is sound, so only the chunk's id can tell (invariant 4). The two differ in one byte.
 */
static void a_chunk_with_other_content_is_not_restored(void **state)
{
    static uint8_t bytes[100001];

    bytes[100000] = 1;

    struct bytes wronged = bytes_at(bytes, 100000), other = bytes_at(bytes + 1, 100000), found;
    struct digest wronged_id = chunk_id(wronged), other_id = chunk_id(other);
    struct world *world = *state;
    char *source = world_path(world, "source"), *target = world_path(world, "target");
    char *absent = world_path(world, "target/wronged"),
         *present = world_path(world, "target/other");
    struct outage none = {.world = world};

    world_add_host(world, 64 * MIB, 1e6);
    back_up_with(world, source, source, "wronged", wronged);
    back_up_with(world, source, source, "other", other);
    misdirect(world_run(world), &wronged_id, &other_id);
    assert_ok(restore_during(&none, &(struct restore_options){.path = source, .target = target}));
    assert_int_equal(none.problems.count, 1);
    assert_true(access(absent, F_OK) != 0 && access(present, F_OK) == 0);

    struct library *library = library_new(world->disk);

    assert_status(library_chunk(library, &wronged_id, &found), ST_LOST);
    assert_explained("does not match its hash");
    library_free(library);
    strings_free(&none.problems);
    free(source);
    free(target);
    free(absent);
    free(present);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_folder_that_any_pass_cannot_read_is_named),
        world_test(a_chunk_with_other_content_is_not_restored),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
