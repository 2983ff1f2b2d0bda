/* A host's rules: nothing is overwritten, the quota holds, and the hold runs by its own clock. */
#include "tests/unit/world.h"

#define FIRST LITERAL("the first content")
#define SECOND LITERAL("other bytes")

static const struct block_address address = {{{{1}}, 2}, 3};

static struct host *new_host(struct world *world)
{
    struct host *host = world_add_host(world, MIB, 1e6);

    host->terms.hold_ms = HOLD_DEFAULT_MS;
    return host;
}

static enum status put(struct host *host, struct bytes block, uint8_t flags)
{
    return host_ask(host, put_request(&address, block, flags), NULL);
}

/* No bytes stand for no block. */
static void assert_holds(struct host *host, int64_t as_of_ms, struct bytes expected)
{
    struct request get = {.op = OP_GET, .address = address, .length = 99, .as_of_ms = as_of_ms};
    struct buffer found = {0};

    assert_status(host_ask(host, get, &found), expected.size ? ST_OK : ST_MISSING);
    assert_true(bytes_equal(buffer_bytes(&found), expected));
    buffer_free(&found);
}

static void delete_all(struct host *host)
{
    struct inventory held = {0};

    host_inventory(host, &held);
    host_delete(host, &held);
    inventory_free(&held);
}

static struct request naming_the_block(enum operation op)
{
    struct swath swath = swath_around(&address);
    struct buffer swaths = {0};
    struct request request = {.op = op};

    swath_mark(&swath, address.stripe.number, true);
    swath_write(&swaths, &swath);
    request.bulk = shared_copy(buffer_bytes(&swaths));
    buffer_free(&swaths);
    return request;
}

/* A moment that is strictly between what came before and what comes after. */
static int64_t pause_at(struct world *world)
{
    world_wait(world, 2 * MINUTE_MS);
    return env_wall_ms(&world->env) - MINUTE_MS;
}

static void an_address_names_one_content(void **state)
{
    struct host *host = new_host(*state);
    struct request damaged = put_request(&address, FIRST, 0);

    damaged.bulk->data[0] ^= 1;
    assert_status(host_ask(host, damaged, NULL), ST_CORRUPT);
    assert_holds(host, 0, LITERAL(""));
    assert_ok(put(host, FIRST, 0));

    uint64_t stored = host_usage(host).stored_bytes;

    assert_ok(put(host, FIRST, 0));
    assert_status(put(host, SECOND, 0), ST_CONFLICT);
    assert_holds(host, 0, FIRST);
    assert_int_equal(host_usage(host).stored_bytes, stored);
}

static void a_condemned_block_goes_on_hold(void **state)
{
    struct host *host = new_host(*state);

    assert_ok(put(host, FIRST, 0));

    int64_t before_ms = pause_at(*state);

    assert_ok(put(host, SECOND, PUT_CONDEMN));
    assert_ok(put(host, LITERAL("a third, in the same millisecond"), PUT_CONDEMN));
    assert_ok(put(host, SECOND, PUT_CONDEMN));
    assert_holds(host, 0, SECOND);
    assert_holds(host, before_ms, FIRST);
}

static void the_hold_ends_by_the_hosts_clock_and_no_sooner(void **state)
{
    struct world *world = *state;
    struct host *host = new_host(world);

    assert_ok(put(host, FIRST, 0));

    uint64_t charge = host_usage(host).stored_bytes;
    int64_t before_ms = pause_at(world);

    delete_all(host);
    assert_holds(host, 0, LITERAL(""));
    world_wait(world, HOLD_DEFAULT_MS - MINUTE_MS);
    host_restart(world, host, false);
    assert_ok(host_ask(host, naming_the_block(OP_DELETE), NULL));
    assert_ok(host_ask(host, (struct request){.op = OP_SURVEY, .as_of_ms = INT64_MAX / 2}, NULL));
    assert_ok(account_expire(host->account, HOLD_DEFAULT_MS));
    assert_holds(host, before_ms, FIRST);
    assert_int_equal(host_usage(host).stored_bytes, 0);
    assert_int_equal(host_usage(host).held_bytes, charge);
    assert_in_range(host_usage(host).frees_in_ms, MINUTE_MS - SECOND_MS, MINUTE_MS);
    world_wait(world, MINUTE_MS);
    assert_ok(host_ask(host, (struct request){.op = OP_SURVEY}, NULL));
    assert_holds(host, before_ms, LITERAL(""));
    assert_int_equal(host_usage(host).held_bytes, 0);
}

static void a_revived_block_outlives_the_hold(void **state)
{
    struct world *world = *state;
    struct host *host = new_host(world);
    struct request revive = naming_the_block(OP_REVIVE);

    assert_ok(put(host, FIRST, 0));
    revive.as_of_ms = pause_at(world);
    delete_all(host);
    pause_at(world);
    assert_ok(put(host, SECOND, 0));
    assert_ok(host_ask(host, revive, NULL));
    world_wait(world, 2 * HOLD_DEFAULT_MS);
    assert_ok(account_expire(host->account, HOLD_DEFAULT_MS));
    assert_holds(host, 0, FIRST);
    assert_int_equal(host_usage(host).held_bytes, 0);
}

static void a_deletion_must_name_the_newest_root(void **state)
{
    struct host *host = new_host(*state);
    struct root_set old = {1, {root_id_of(FIRST)}};
    struct request stale = naming_the_block(OP_DELETE);

    assert_ok(put(host, FIRST, 0));
    assert_ok(
        host_ask(host, (struct request){.op = OP_PUT_ROOT, .bulk = shared_copy(FIRST)}, NULL));
    assert_ok(host_ask(
        host, (struct request){.op = OP_PUT_ROOT, .roots = old, .bulk = shared_copy(SECOND)},
        NULL));
    stale.roots = old;
    assert_status(host_ask(host, stale, NULL), ST_STALE);
    assert_holds(host, 0, FIRST);
    delete_all(host);
    assert_holds(host, 0, LITERAL(""));
}

/* Returns how many small blocks went in before it was full. */
static uint32_t fill(struct host *host, uint8_t position, uint8_t flags)
{
    struct block_address next = {.position = position};
    enum status st;

    while ((st = host_ask(host, put_request(&next, FIRST, flags), NULL)) == ST_OK)
        next.stripe.number++;
    assert_status(st, ST_FULL);
    return next.stripe.number;
}

static void the_quota_counts_what_is_on_hold_and_keeps_a_reserve(void **state)
{
    struct host *host = new_host(*state);
    uint32_t usual = fill(host, 0, 0), reserve = fill(host, 1, PUT_RESERVE);

    assert_in_range(reserve, 1, usual / 10);
    assert_int_equal(host_usage(host).stored_bytes, MIB);
    assert_ok(
        host_ask(host, (struct request){.op = OP_PUT_ROOT, .bulk = shared_copy(FIRST)}, NULL));
    delete_all(host);
    assert_int_equal(fill(host, 2, PUT_RESERVE), 0);
    assert_explained("on hold");
    assert_ok(account_expire(host->account, 0));
    assert_int_equal(fill(host, 2, 0), usual);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(an_address_names_one_content),
        world_test(a_condemned_block_goes_on_hold),
        world_test(the_hold_ends_by_the_hosts_clock_and_no_sooner),
        world_test(a_revived_block_outlives_the_hold),
        world_test(a_deletion_must_name_the_newest_root),
        world_test(the_quota_counts_what_is_on_hold_and_keeps_a_reserve),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
