/* Bands are a short cut: they must give what going through every stripe would. */
#include "tests/unit/stripes.h"

#include "store/disk/health.h"
#include "store/disk/holders.h"
#include "store/disk/parts.h"

enum {
    HOSTS = 5,
    POSITIONS = 6,
};

static struct circle *add_hosts(struct world *world)
{
    for (size_t i = 0; i < HOSTS; i++)
        world_add_host(world, 1024 * MIB, 1e9);
    world_set_shape(world, "2", "2");
    assert_ok(disk_catch_up(world_run(world), DISK_EVERYONE));
    return world->disk->circle;
}

static bool is_plain(const struct circle *circle, const struct stripe_id *stripe, unsigned least,
                     unsigned most)
{
    unsigned blocks = 0;

    for (size_t i = 0; i < circle->count; i++) {
        const struct seat *seat = circle->seats[i];

        if (seat_is_callable(seat) && inventory_positions(&seat->report.damaged, stripe))
            return false;
        if (seat_is_callable(seat))
            blocks += positions_count(inventory_positions(&seat->report.held, stripe));
    }
    return blocks >= least && blocks <= most &&
           positions_count(holders_match(circle, stripe, HOLDERS_STAYING, NULL)) == blocks;
}

static void scatter_blocks(struct world *world, struct seat *seat, size_t rank)
{
    for (uint32_t number = 0; number < SWATH_STRIPES; number++)
        for (unsigned position = 0; position < POSITIONS; position++) {
            struct block_address address = {{.number = number}, (uint8_t)position};

            if (world_draw(world, 1, 100) <= (position == rank ? 70 : 2))
                inventory_add(&seat->report.held, &address);
            if (world_draw(world, 1, 200) == 1)
                inventory_add(&seat->report.damaged, &address);
        }
}

static void plain_stripes_are_those_whose_every_block_counts(void **state)
{
    struct circle *circle = add_hosts(*state);
    struct swath all = {0};

    memset(all.bits, 0xff, SWATH_BYTES);
    for (size_t i = 0; i < HOSTS; i++)
        scatter_blocks(*state, circle->seats[i], i);
    for (enum standing standing = STANDING_ACTIVE; standing <= STANDING_GONE; standing++)
        for (unsigned least = 1; least <= 3; least++) {
            circle->seats[0]->member.standing = standing;
            circle->seats[1]->report.away_since_ms = least == 2; /* Long ago. */

            struct swath plain = holders_plain(circle, &all, HOLDERS_COUNTED, least, least + 1);

            assert_in_range(swath_size(&plain), 1, SWATH_STRIPES - 1);
            for (struct stripe_id id = {0}; id.number < SWATH_STRIPES; id.number++)
                assert_int_equal(swath_has(&plain, id.number),
                                 is_plain(circle, &id, least, least + 1));
        }
}

struct sum {
    const struct circle *circle;
    uint64_t stripes, bytes, margins[MARGINS];
};

static enum status add_up(void *context, const struct stripe *stripe)
{
    struct sum *sum = context;

    sum->stripes++;
    sum->bytes += stripe->bytes;
    sum->margins[MAX(holders_margin(sum->circle, stripe, HOLDERS_COUNTED), -1) + 1]++;
    return ST_OK;
}

static void assert_health_adds_up(struct disk *disk, uint64_t least_stripes)
{
    struct sum sum = {.circle = disk->circle};
    struct health health;

    assert_ok(disk_catch_up(disk, DISK_EVERYONE));
    assert_ok(disk_each_stripe(disk, add_up, &sum));
    assert_ok(health_assess(disk, &health));
    assert_in_range(sum.stripes, least_stripes, least_stripes + 5);
    assert_int_equal(health.stripes, sum.stripes);
    assert_int_equal(health.used_bytes, sum.bytes);
    assert_memory_equal(health.margins, sum.margins, sizeof sum.margins);
    for (size_t margin = 1; margin < MARGINS; margin++) {
        uint64_t blocks = 0;

        for (size_t i = 0; i < health.partner_count; i++)
            blocks += health.partners[i].blocks[margin];
        assert_int_equal(blocks, sum.margins[margin] * (margin + 1));
    }
    health_free(&health);
}

static void bands_follow_commits_releases_and_recovery(void **state)
{
    struct world *world = *state;
    struct stripes stripes = {0};
    struct draft *draft;

    add_hosts(world);
    stripes_write(&stripes, world, LANE_DATA, SWATH_STRIPES + 20, 100);
    world->hosts[0].offline = world->hosts[1].offline = true;
    stripes_write(&stripes, world, LANE_DATA, 10, 200);
    world->hosts[0].offline = world->hosts[1].offline = false;
    assert_health_adds_up(world_run(world), stripes.count);

    assert_ok(draft_open(world->disk, 0, &draft));
    for (size_t i = SWATH_STRIPES - 30; i < SWATH_STRIPES + 20; i++)
        assert_ok(draft_release(draft, &stripes.items[i].extent.stripe));
    assert_ok(draft_commit(draft));
    draft_close(draft);
    assert_health_adds_up(world->disk, stripes.count - 50);
    assert_health_adds_up(world_run_afresh(world), stripes.count - 50);

    catalog_begin(world->disk->catalog);
    catalog_clear(world->disk->catalog);
    assert_ok(catalog_end(world->disk->catalog, ST_OK));

    struct health health;

    assert_ok(health_assess(world->disk, &health));
    assert_int_equal(health.stripes, catalog_state(world->disk->catalog)->log.count);
    health_free(&health);
    stripes_free(&stripes);
}

/* Sets one entry, and removes the one that was set two commits before. */
static void commit_change(struct world *world, uint8_t number, struct bytes value)
{
    struct draft *draft;

    assert_ok(draft_open(world_run(world), 0, &draft));
    assert_ok(draft_put(
        draft, &(struct entry){.kind = KIND_USER, .key = bytes_at(&number, 1), .value = value}));
    if (number % 4 == 3)
        assert_ok(draft_remove(draft, KIND_USER, bytes_at(&(uint8_t){(uint8_t)(number - 2)}, 1)));
    assert_ok(draft_commit(draft));
    draft_close(draft);
}

static void withhold_blocks(struct host *host, struct call *call)
{
    if (call->request.op == OP_GET)
        reply_conclude(&call->reply, (status_explain("not now"), ST_UNREACHABLE));
    else
        host_serve(host, call);
}

static void merge_beside_a_large_segment(struct world *world, bool fetches_work)
{
    struct shared *large = world_noise(world, 500 * KIB);
    struct host *host = world_add_host(world, 64 * MIB, 1e9);
    struct entry entry;

    commit_change(world, 0, shared_bytes(large));
    host->serve = fetches_work ? NULL : withhold_blocks;
    for (uint8_t number = 1; number < 20; number++)
        commit_change(world, number, LITERAL("small"));
    assert_in_range(catalog_state(world->disk->catalog)->log.count, 2, 10);
    assert_true(host->traffic.calls[OP_GET] > 0 && host->traffic.bytes[OP_GET] < 20 * KIB);
    host->serve = NULL;
    assert_ok(disk_catch_up(world_run_afresh(world), DISK_READ));
    for (uint8_t number = 0; number < 20; number++)
        assert_status(disk_get(world->disk, KIND_USER, bytes_at(&number, 1), &entry),
                      number % 4 == 1 ? ST_MISSING : ST_OK);
    shared_release(large);
}

static void small_segments_are_fetched_to_be_merged(void **state)
{
    merge_beside_a_large_segment(*state, true);
}

static void and_are_merged_from_the_cache_if_that_fails(void **state)
{
    merge_beside_a_large_segment(*state, false);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(plain_stripes_are_those_whose_every_block_counts),
        world_test(bands_follow_commits_releases_and_recovery),
        world_test(small_segments_are_fetched_to_be_merged),
        world_test(and_are_merged_from_the_cache_if_that_fails),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
