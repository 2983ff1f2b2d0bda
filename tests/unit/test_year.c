/* A year of nightly backups, retention, prunes and cleaner passes, while partners come and go. */
#include "tests/unit/tree.h"

#include "cleaner/cleaner.h"
#include "src/snapshot/backup.h"
#include "src/snapshot/forget.h"
#include "src/snapshot/prune.h"
#include "src/snapshot/restore.h"

#define STRIPE_OVERHEAD (5.0 / 3)
#define STORED_RATIO_MAX 1.2
#define FETCHED_RATIO_MAX 1.5

enum {
    NIGHTS = UNIT_SANITIZED ? 73 : 365,
    /* Space is measured after each of these, and everything is restored after every fourth. */
    NIGHTS_A_PERIOD = NIGHTS / 16,
    FIRST_HOSTS = 6,
    KEPT_MAX = 32,

    LONG_ABSENCE_NIGHT = NIGHTS * 2 / 16 + 1,
    HAND_OVER_NIGHT = NIGHTS * 7 / 16,
    LOSS_NIGHT = NIGHTS * 11 / 16,
};

struct year {
    struct world *world;
    char *source;
    struct tree now;
    struct tree kept[KEPT_MAX]; /* What each snapshot holds, oldest first. */
    size_t kept_count;
    unsigned away_until[HOSTS_MAX];
    unsigned nights_missed;
    double worst_stored, worst_fetched;
};

static void add_host(struct world *world)
{
    double rate = 1e6 * (double)(2 + world->host_count % 3);

    world_add_host(world, 1024 * MIB, rate)->terms.hold_ms = HOLD_DEFAULT_MS;
}

static void form_circle(struct world *world)
{
    world_configure(world, "stripe.data", "3");
    world_configure(world, "stripe.parity", "2");
    while (world->host_count < FIRST_HOSTS)
        add_host(world);
}

/* Anyone may be off for a few nights. One stays away beyond the grace period and comes back, one
 * hands over to a newcomer, and one is lost with all that it holds. */
static void come_and_go(struct year *year, unsigned night, bool all_home)
{
    struct world *world = year->world;

    if (night == LONG_ABSENCE_NIGHT)
        year->away_until[0] = night + 19;
    if (night == HAND_OVER_NIGHT || night == LOSS_NIGHT)
        add_host(world);
    if (night == HAND_OVER_NIGHT)
        world_set_standing(world, &world->hosts[1], STANDING_LEAVING);
    if (night == LOSS_NIGHT) {
        world_set_standing(world, &world->hosts[2], STANDING_LOST);
        year->away_until[2] = UINT32_MAX;
    }
    for (size_t i = 0; i < world->host_count; i++) {
        if (night >= year->away_until[i] && world_draw(world, 1, 16) == 1)
            year->away_until[i] = night + (unsigned)world_draw(world, 1, 4);
        if (all_home && year->away_until[i] <= night + 4)
            year->away_until[i] = 0;
        world->hosts[i].offline = night < year->away_until[i];
    }
}

static size_t count_present(const struct world *world)
{
    size_t count = 0;

    for (size_t i = 0; i < world->host_count; i++)
        count +=
            !world->hosts[i].offline &&
            roster_find(&world->home->roster, &world->hosts[i].key)->standing == STANDING_ACTIVE;
    return count;
}

static enum status back_up(struct world *world, const char *source)
{
    struct backup_options options = {0};
    struct backup_result result = {0};

    assert_ok(sources_add(&options.sources, source, true));

    enum status st = backup(world_run(world), &options, &strict_observer, &result);

    assert_true(st != ST_OK || result.snapshot.state == SNAPSHOT_COMPLETE);
    snapshot_free(&result.snapshot);
    backup_options_free(&options);
    return st;
}

static void apply_retention(struct year *year)
{
    struct forget_options options = {
        .policy.counts = {[PERIOD_DAY] = 7, [PERIOD_WEEK] = 4, [PERIOD_MONTH] = 12}};
    struct forget_result result = {0};

    assert_ok(forget(year->world->disk, &options, &result));
    assert_int_equal(result.snapshots.count, year->kept_count);
    year->kept_count = 0;
    for (size_t i = 0; i < result.snapshots.count; i++)
        if (result.verdicts[i].kept)
            year->kept[year->kept_count++] = year->kept[i];
        else
            tree_free(&year->kept[i]);
    forget_result_free(&result);
}

static void run_night(struct year *year)
{
    struct world *world = year->world;
    struct prune_options pruning = {.max_unused = PRUNE_MAX_UNUSED_DEFAULT,
                                    .max_repack_bytes = UINT64_MAX};
    struct prune_totals pruned;
    struct clean_totals cleaned;

    if (count_present(world) < 4) {
        assert_status(back_up(world, year->source), ST_NO_QUORUM);
        year->nights_missed++;
    } else {
        assert_ok(back_up(world, year->source));
        assert_true(year->kept_count < KEPT_MAX);
        year->kept[year->kept_count++] = tree_copy(&year->now);
        apply_retention(year);
        assert_ok(prune(world->disk, &pruning, &strict_observer, &pruned));
    }
    assert_status(cleaner_pass(world_run(world), &(struct clean_options){0}, &cleaned),
                  count_present(world) ? ST_OK : ST_NO_QUORUM);
    assert_int_equal(cleaned.challenges_failed, 0);
}

/* By the hosts' own accounts and the model of the files. Prune's figures play no part. */
static void measure_space(struct year *year, unsigned night)
{
    struct world *world = year->world;
    uint64_t live = trees_distinct_bytes(year->kept, year->kept_count, world->disk), stored = 0;

    for (size_t i = 0; i < world->host_count; i++)
        if (roster_find(&world->home->roster, &world->hosts[i].key)->standing == STANDING_ACTIVE)
            stored += host_usage(&world->hosts[i]).stored_bytes;

    double ratio = (double)stored / ((double)live * STRIPE_OVERHEAD);

    print_message("night %3u: %2zu snapshots, %4.1f MiB live, stored %.3f times its stripes\n",
                  night, year->kept_count, (double)live / MIB, ratio);
    year->worst_stored = MAX(year->worst_stored, ratio);
}

/* Restores snapshots from `first` on, with no cache. Returns what was exchanged for that. */
static uint64_t restore_from(struct world *world, const char *source, const struct tree *trees,
                             size_t first, size_t count)
{
    char *target = world_path(world, "restored");
    struct restore_options options = {.path = source, .target = target};
    struct snapshots snapshots = {0};
    struct restore_totals totals;
    uint64_t bytes = 0;

    world_reset_traffic(world);
    assert_ok(disk_catch_up(world_run_afresh(world), DISK_READ));
    assert_ok(snapshots_load(world->disk, &snapshots));
    assert_int_equal(snapshots.count, count);
    for (size_t i = first; i < count; i++) {
        assert_ok(restore(world->disk, &snapshots.items[i], &options, &strict_observer, &totals));
        tree_compare(&trees[i], target);
        remove_tree(target);
    }
    for (size_t i = 0; i < world->host_count; i++)
        bytes += traffic_bytes(&world->hosts[i].traffic);
    snapshots_free(&snapshots);
    free(target);
    return bytes;
}

static void measure_restore(struct year *year, unsigned night)
{
    struct world *fresh = world_new();

    form_circle(fresh);
    assert_ok(back_up(fresh, year->source));

    uint64_t least = restore_from(fresh, year->source, &year->now, 0, 1);

    world_free(fresh);

    uint64_t fetched =
        restore_from(year->world, year->source, year->kept, year->kept_count - 1, year->kept_count);
    double ratio = (double)fetched / (double)least;

    print_message("night %3u: the last snapshot fetches %.3f times what a fresh one does\n", night,
                  ratio);
    year->worst_fetched = MAX(year->worst_fetched, ratio);
}

/* The promise of 3+2 is put to the test too: two of the partners are off. */
static void restore_all(struct year *year)
{
    struct world *world = year->world;
    struct host *first = &world->hosts[3], *second = &world->hosts[world->host_count - 1];

    first->offline = second->offline = true;
    restore_from(world, year->source, year->kept, 0, year->kept_count);
    first->offline = second->offline = false;
}

static void a_year_of_nights_stays_restorable_and_compact(void **state)
{
    struct year *year = memory_zeroed(1, sizeof *year);

    year->world = *state;
    year->source = world_path(year->world, "files");
    form_circle(year->world);
    tree_plant(&year->now, year->world, year->source);
    for (unsigned night = 1; night <= NIGHTS; night++) {
        unsigned left = NIGHTS - night;

        come_and_go(year, night, left % NIGHTS_A_PERIOD == 0);
        tree_live_a_day(&year->now, year->world, year->source);
        run_night(year);
        if (left % NIGHTS_A_PERIOD == 0)
            measure_space(year, night);
        if (left % (4 * NIGHTS_A_PERIOD) == 0) {
            measure_restore(year, night);
            restore_all(year);
        }
        world_wait(year->world, DAY_MS - env_wall_ms(&year->world->env) % DAY_MS);
    }
    print_message("%u nights had no quorum; at worst, stored %.3f and fetched %.3f\n",
                  year->nights_missed, year->worst_stored, year->worst_fetched);
    assert_true(year->worst_stored <= STORED_RATIO_MAX);
    assert_true(year->worst_fetched <= FETCHED_RATIO_MAX);
    tree_free(&year->now);
    for (size_t i = 0; i < year->kept_count; i++)
        tree_free(&year->kept[i]);
    free(year->source);
    free(year);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_year_of_nights_stays_restorable_and_compact),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
