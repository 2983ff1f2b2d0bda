/* What every kind of partner must do. It fills the partner with rubbish.
 *
 * Usage: partner HOME PATTERN     The home has one partner, which gives 8 MiB and has no hold.
 * The tests are named basic_*, many_* and, for a partner whose marker is gone, away_*. */
#include "base/memory.h"
#include "tests/conformance/caller.h"
#include "tests/unit/unit.h"

#include <stdio.h>

#define QUOTA_BYTES (8 * MIB)

enum {
    SMALL = 1000,
    SMALL_CHARGE = 4096,
    MANY = 1030, /* More than a page of an S3 listing. */
};

static void assert_sample(const struct shared *found, uint64_t seed, size_t offset, size_t size)
{
    struct shared *sample = sample_bytes(seed, offset + size);

    assert_int_equal(shared_bytes(found).size, size);
    assert_true(!size || bytes_equal(shared_bytes(found), bytes_at(sample->data + offset, size)));
    shared_release(sample);
}

static void assert_block(struct caller *caller, struct block_address address, uint64_t seed,
                         size_t size)
{
    assert_ok(caller_ask(caller, get_request(address, 0, BLOCK_BYTES_MAX)));
    assert_sample(caller->reply.bulk, seed, 0, size);
}

static void assert_no_block(struct caller *caller, struct block_address address)
{
    assert_status(caller_ask(caller, get_request(address, 0, 1)), ST_MISSING);
    caller_survey(caller);
    assert_false(inventory_has(&caller->held, &address));
}

static void delete_all(struct caller *caller)
{
    caller_survey(caller);
    if (inventory_size(&caller->held))
        assert_ok(caller_ask(caller, delete_request(&caller->held, caller_heads(caller))));
    caller_survey(caller);
    assert_int_equal(inventory_size(&caller->held), 0);
    assert_int_equal(caller->survey.usage.stored_bytes, 0);
}

static struct root_id root_id_for(uint64_t seed)
{
    struct shared *root = sample_bytes(seed, SMALL);
    struct root_id id = root_id_of(shared_bytes(root));

    shared_release(root);
    return id;
}

static struct request root_request(uint64_t seed, struct root_set supersedes)
{
    return (struct request){
        .op = OP_PUT_ROOT, .roots = supersedes, .bulk = sample_bytes(seed, SMALL)};
}

/* Supersedes all that are there. */
static struct root_id commit(struct caller *caller, uint64_t seed)
{
    caller_survey(caller);
    assert_ok(caller_ask(caller, root_request(seed, caller_heads(caller))));
    return root_id_for(seed);
}

static void basic_ping_and_terms(void **state)
{
    struct caller *caller = *state;

    assert_ok(caller_ask(caller, (struct request){.op = OP_PING}));
    delete_all(caller);
    assert_int_equal(caller->survey.usage.quota_bytes, QUOTA_BYTES);
    assert_int_equal(caller->survey.usage.free_bytes, QUOTA_BYTES - QUOTA_BYTES / 32);
    assert_int_equal(caller->survey.usage.hold_ms, 0);
}

static void basic_blocks_come_back_whole_and_in_parts(void **state)
{
    struct caller *caller = *state;
    struct block_address tiny = caller_address(caller, 0),
                         large = caller_address(caller, UINT32_MAX);

    large.position = POSITIONS_MAX - 1;
    assert_ok(caller_ask(caller, put_request(tiny, 1, 1)));
    assert_ok(caller_ask(caller, put_request(large, 2, BLOCK_BYTES_MAX)));
    assert_block(caller, tiny, 1, 1);
    assert_block(caller, large, 2, BLOCK_BYTES_MAX);

    const uint32_t parts[][3] = {{0, 1, 1},
                                 {70001, 4099, 4099},
                                 {BLOCK_BYTES_MAX - 5, 100, 5},
                                 {BLOCK_BYTES_MAX, 100, 0},
                                 {7, 0, 0}};

    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        assert_ok(caller_ask(caller, get_request(large, parts[i][0], parts[i][1])));
        assert_sample(caller->reply.bulk, 2, parts[i][0], parts[i][2]);
    }
    assert_no_block(caller, caller_address(caller, 1));
    assert_true(inventory_has(&caller->held, &tiny) && inventory_has(&caller->held, &large));
}

static void basic_an_address_names_one_content(void **state)
{
    struct caller *caller = *state;
    struct block_address address = caller_address(caller, 0);

    delete_all(caller);
    assert_ok(caller_ask(caller, put_request(address, 1, SMALL)));
    assert_ok(caller_ask(caller, put_request(address, 1, SMALL)));
    assert_status(caller_ask(caller, put_request(address, 2, SMALL)), ST_CONFLICT);
    caller->partner->close(caller->partner);
    caller->partner = caller_connect(caller);
    assert_status(caller_ask(caller, put_request(address, 2, SMALL)), ST_CONFLICT);
    assert_block(caller, address, 1, SMALL);

    struct request condemning = put_request(address, 2, SMALL);

    condemning.flags = PUT_CONDEMN;
    assert_ok(caller_ask(caller, condemning));
    assert_block(caller, address, 2, SMALL);
    caller_survey(caller);
    assert_int_equal(caller->survey.usage.stored_bytes, SMALL_CHARGE);
}

static void basic_of_rival_puts_one_wins(void **state)
{
    struct caller *caller = *state;
    struct block_address address = caller_address(caller, 0);
    struct call calls[] = {{.request = put_request(address, 0, SMALL)},
                           {.request = put_request(address, 1, SMALL)}};

    caller_run(caller, calls, COUNT_OF(calls));

    size_t winner = calls[0].reply.status != ST_OK;

    assert_ok(reply_raise(&calls[winner].reply));
    assert_status(reply_raise(&calls[!winner].reply), ST_CONFLICT);
    assert_block(caller, address, winner, SMALL);
    call_clear(&calls[0]);
    call_clear(&calls[1]);
}

static void basic_faulty_requests_store_nothing(void **state)
{
    struct caller *caller = *state;
    struct block_address address = caller_address(caller, 0);
    struct request damaged = put_request(address, 1, SMALL);

    damaged.checksum ^= 1;
    assert_status(caller_ask(caller, damaged), ST_CORRUPT);
    assert_status(caller_ask(caller, put_request(address, 1, 0)), ST_MALFORMED);
    assert_status(caller_ask(caller, put_request(address, 1, BLOCK_BYTES_MAX + 1)), ST_MALFORMED);
    assert_status(caller_ask(caller, (struct request){.op = OP_PUT_ROOT}), ST_MALFORMED);
    assert_status(caller_ask(caller, (struct request){.op = OP_PUT_ROOT,
                                                      .bulk = sample_bytes(1, ROOT_BYTES_MAX + 1)}),
                  ST_MALFORMED);
    assert_status(caller_ask(caller, (struct request){.op = OP_DELETE, .bulk = sample_bytes(1, 3)}),
                  ST_MALFORMED);
    assert_no_block(caller, address);
}

static void basic_a_survey_tells_of_all_sent_before_it(void **state)
{
    struct caller *caller = *state;
    struct call calls[12] = {0};
    struct inventory wanted = {0};
    struct survey survey = {0};

    delete_all(caller);
    for (uint32_t i = 0; i < 10; i++) {
        calls[i].request = put_request(caller_address(caller, 700 * i), i, SMALL);
        inventory_add(&wanted, &calls[i].request.address);
    }
    calls[10].request = root_request(10, caller_heads(caller));
    calls[11].request.op = OP_SURVEY;
    caller_run(caller, calls, COUNT_OF(calls));
    assert_ok(survey_decode(buffer_bytes(&calls[11].reply.body), &survey));
    assert_int_equal(survey.digest, inventory_digest(&wanted));
    assert_int_equal(survey.usage.stored_bytes, 10 * SMALL_CHARGE);

    struct root_id id = root_id_for(10);

    assert_true(survey.roots[0].newest && root_id_equal(&survey.roots[0].id, &id));
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        call_clear(&calls[i]);
    inventory_free(&wanted);
}

static void basic_a_deletion_must_know_the_newest_roots(void **state)
{
    struct caller *caller = *state;
    struct block_address doomed = caller_address(caller, 0), kept = caller_address(caller, 1);
    struct block_address absent = caller_address(caller, 2);
    struct root_set known = {1, {commit(caller, 20)}};
    struct inventory named = {0};

    inventory_add(&named, &doomed);
    inventory_add(&named, &absent);
    assert_ok(caller_ask(caller, put_request(doomed, 1, SMALL)));
    assert_ok(caller_ask(caller, put_request(kept, 2, SMALL)));
    assert_ok(caller_ask(caller, root_request(21, (struct root_set){0})));
    assert_status(caller_ask(caller, delete_request(&named, known)), ST_STALE);
    assert_block(caller, doomed, 1, SMALL);
    known.ids[known.count++] = root_id_for(21);
    assert_ok(caller_ask(caller, delete_request(&named, known)));
    assert_ok(caller_ask(caller, delete_request(&named, known)));

    struct request revival = delete_request(&named, known);

    revival.op = OP_REVIVE;
    revival.as_of_ms = 1;
    assert_ok(caller_ask(caller, revival));
    assert_no_block(caller, doomed);
    assert_block(caller, kept, 2, SMALL);
    inventory_free(&named);
}

static struct version raise_fence(struct caller *caller, struct tenant tenant,
                                  struct version version)
{
    struct version newest;

    assert_ok(caller_ask(
        caller,
        (struct request){.op = OP_FENCE, .tenant = tenant, .address.stripe.version = version}));
    assert_int_equal(caller->reply.body.size, VERSION_BYTES);
    memcpy(&newest, caller->reply.body.data, VERSION_BYTES);
    return newest;
}

static enum status put_fenced(struct caller *caller, struct tenant tenant, struct version version,
                              uint32_t number)
{
    struct request request = put_request((struct block_address){{version, number}, 0}, 1, SMALL);

    request.flags = PUT_FENCED;
    request.tenant = tenant;
    return caller_ask(caller, request);
}

static void basic_a_fence_shuts_out_older_writers(void **state)
{
    struct caller *caller = *state;
    struct version old = version_draw(&caller->env, 1), new = version_draw(&caller->env, 2), found;
    struct tenant tenant, other;

    env_random(&caller->env, &tenant, sizeof tenant);
    env_random(&caller->env, &other, sizeof other);
    found = raise_fence(caller, tenant, old);
    assert_true(version_equal(&found, &old));
    assert_ok(put_fenced(caller, tenant, old, 0));
    found = raise_fence(caller, tenant, new);
    assert_true(version_equal(&found, &new));
    found = raise_fence(caller, tenant, old);
    assert_true(version_equal(&found, &new));
    assert_status(put_fenced(caller, tenant, old, 1), ST_STALE);
    assert_ok(put_fenced(caller, tenant, new, 0));
    assert_ok(put_fenced(caller, other, old, 2));
    /* The cleaner still repairs the old writer's stripes. */
    assert_ok(caller_ask(caller, put_request((struct block_address){{old, 0}, 1}, 1, SMALL)));
}

static void basic_roots_supersede_and_leave_spares(void **state)
{
    struct caller *caller = *state;
    const uint64_t first = 30, last = first + ROOTS_SPARE + 3;

    for (uint64_t seed = first; seed <= last; seed++)
        commit(caller, seed);
    commit(caller, last); /* A repeat, which names itself among those that it supersedes. */
    caller_survey(caller);
    assert_int_equal(caller->survey.root_count, 1 + ROOTS_SPARE);
    for (size_t i = 0; i <= ROOTS_SPARE; i++) {
        struct root_id id = root_id_for(last - i);

        assert_true(root_id_equal(&caller->survey.roots[i].id, &id));
        assert_int_equal(caller->survey.roots[i].newest, i == 0);
        assert_ok(caller_ask(caller, (struct request){.op = OP_GET_ROOT, .root = id}));
        assert_sample(caller->reply.bulk, last - i, 0, SMALL);
    }
    assert_status(caller_ask(caller, (struct request){.op = OP_GET_ROOT, .root = root_id_for(0)}),
                  ST_MISSING);
}

static void basic_roots_are_listed_as_they_stood(void **state)
{
    struct caller *caller = *state;
    struct root_id old = commit(caller, 40);
    struct survey then = {0};

    commit(caller, 41);
    assert_ok(caller_ask(
        caller, (struct request){.op = OP_SURVEY, .as_of_ms = caller->survey.roots[0].arrived_ms}));
    assert_ok(survey_decode(buffer_bytes(&caller->reply.body), &then));
    assert_true(then.roots[0].newest && root_id_equal(&then.roots[0].id, &old));
}

static void basic_forks_are_kept_up_to_a_limit(void **state)
{
    struct caller *caller = *state;

    commit(caller, 100);
    for (uint64_t i = 1; i <= ROOT_HEADS_MAX; i++)
        assert_status(caller_ask(caller, root_request(100 + i, (struct root_set){0})),
                      i < ROOT_HEADS_MAX ? ST_OK : ST_FULL);
    commit(caller, 99);
    assert_int_equal(caller_heads(caller).count, ROOT_HEADS_MAX);
    caller_survey(caller);
    assert_int_equal(caller_heads(caller).count, 1);
}

static void basic_the_quota_holds_and_has_a_reserve(void **state)
{
    struct caller *caller = *state;
    const size_t size = QUOTA_BYTES / 32 - SMALL; /* It is charged as one part in 32. */
    struct call calls[36] = {0};
    size_t taken = 0;

    delete_all(caller);
    for (uint32_t i = 0; i < COUNT_OF(calls); i++)
        calls[i].request = put_request(caller_address(caller, i), i, size);
    caller_run(caller, calls, COUNT_OF(calls));
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        if (calls[i].reply.status == ST_OK)
            taken++;
        else
            assert_status(reply_raise(&calls[i].reply), ST_FULL);
        call_clear(&calls[i]);
    }
    assert_int_equal(taken, 31);
    for (uint32_t i = 0; i < 2; i++) {
        struct request request = put_request(caller_address(caller, 100 + i), i, size);

        request.flags = PUT_RESERVE;
        assert_status(caller_ask(caller, request), i ? ST_FULL : ST_OK);
    }
    commit(caller, 50); /* A full partner still takes the root that lets it be pruned. */
    assert_int_equal(caller->survey.usage.stored_bytes, QUOTA_BYTES);
    assert_int_equal(caller->survey.usage.free_bytes, 0);
    delete_all(caller);
    assert_ok(caller_ask(caller, put_request(caller_address(caller, 200), 1, size)));
}

static void basic_closing_brings_every_call_back(void **state)
{
    struct caller *caller = *state;
    struct partner *other = caller_connect(caller);
    struct call calls[30] = {0};

    for (uint32_t i = 0; i < COUNT_OF(calls); i++) {
        calls[i].request = i % 3 ? put_request(caller_address(caller, i), i, SMALL)
                                 : (struct request){.op = OP_SURVEY};
        other->submit(other, &calls[i]);
    }
    assert_non_null(caller->hub->collect(caller->hub, 5 * MINUTE_MS));
    other->close(other);
    for (size_t i = 1; i < COUNT_OF(calls); i++)
        assert_non_null(caller->hub->collect(caller->hub, 0));
    for (uint32_t i = 0; i < COUNT_OF(calls); i++) {
        if (calls[i].reply.status != ST_OK)
            assert_status(reply_raise(&calls[i].reply), ST_UNREACHABLE);
        else if (i % 3)
            assert_block(caller, caller_address(caller, i), i, SMALL);
        call_clear(&calls[i]);
    }
}

static void many_blocks_are_all_listed(void **state)
{
    struct caller *caller = *state;
    struct call *calls = memory_zeroed(MANY, sizeof *calls);
    struct inventory wanted = {0}, doomed = {0};

    delete_all(caller);
    for (uint32_t i = 0; i < MANY; i++) {
        struct block_address address = caller_address(caller, i / 2);

        address.position = i % 2;
        calls[i].request = put_request(address, i, SMALL);
        inventory_add(i % 7 ? &wanted : &doomed, &address);
    }
    caller_run(caller, calls, MANY);
    for (size_t i = 0; i < MANY; i++) {
        assert_ok(reply_raise(&calls[i].reply));
        call_clear(&calls[i]);
    }
    caller_survey(caller);
    assert_int_equal(inventory_size(&caller->held), MANY);
    assert_int_equal(caller->survey.usage.stored_bytes, MANY * SMALL_CHARGE);
    assert_ok(caller_ask(caller, delete_request(&doomed, caller_heads(caller))));
    caller_survey(caller);
    assert_int_equal(caller->survey.digest, inventory_digest(&wanted));
    assert_block(caller, calls[MANY - 2].request.address, MANY - 2, SMALL);
    inventory_free(&wanted);
    inventory_free(&doomed);
    free(calls);
}

/* Invariant 8: an empty place with no marker is not a partner that has lost everything. */
static void away_is_not_missing(void **state)
{
    struct caller *caller = *state;
    struct block_address address = caller_address(caller, 0);
    struct inventory named = {0};

    inventory_add(&named, &address);

    const struct request requests[] = {
        {.op = OP_SURVEY},
        {.op = OP_GET_ROOT},
        get_request(address, 0, 1),
        put_request(address, 1, SMALL),
        root_request(1, (struct root_set){0}),
        delete_request(&named, (struct root_set){0}),
    };

    for (size_t i = 0; i < COUNT_OF(requests); i++)
        assert_status(caller_ask(caller, requests[i]), ST_UNREACHABLE);
    inventory_free(&named);
}

#define TEST(name) \
    cmocka_unit_test_prestate_setup_teardown(name, caller_open, caller_close, words[1])

int main(int count, char **words)
{
    if (count != 3) {
        fputs("usage: partner HOME PATTERN\n", stderr);
        return 2;
    }

    const struct CMUnitTest tests[] = {
        TEST(basic_ping_and_terms),
        TEST(basic_blocks_come_back_whole_and_in_parts),
        TEST(basic_an_address_names_one_content),
        TEST(basic_of_rival_puts_one_wins),
        TEST(basic_faulty_requests_store_nothing),
        TEST(basic_a_survey_tells_of_all_sent_before_it),
        TEST(basic_a_deletion_must_know_the_newest_roots),
        TEST(basic_a_fence_shuts_out_older_writers),
        TEST(basic_roots_supersede_and_leave_spares),
        TEST(basic_roots_are_listed_as_they_stood),
        TEST(basic_forks_are_kept_up_to_a_limit),
        TEST(basic_the_quota_holds_and_has_a_reserve),
        TEST(basic_closing_brings_every_call_back),
        TEST(many_blocks_are_all_listed),
        TEST(away_is_not_missing),
    };

    cmocka_set_test_filter(words[2]);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
