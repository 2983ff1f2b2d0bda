/* Acknowledged means durable (invariant 1), whichever write, sync or rename fails. */
#include "tests/unit/storage.h"

#include <errno.h>

enum {
    BLOCKS = 3,
    BLOCK_BYTES = 5000,
};

struct trial {
    struct world *world;
    struct host *host;
    struct storage storage;
    struct shared *contents[BLOCKS];
};

/* Each has a new world, which takes the place of the test's. */
static void begin_trial(struct trial *trial, void **state, unsigned failing_call, int error)
{
    world_free(*state);
    *state = world_new();
    *trial = (struct trial){*state, .storage = {.failing_call = failing_call, .error = error}};
    trial->host = world_add_host(trial->world, 16 * MIB, 1e6);
    host_usage(trial->host); /* Taking stock syncs too, and shrugs off a failure. */
    for (size_t i = 0; i < BLOCKS; i++)
        trial->contents[i] = world_noise(trial->world, BLOCK_BYTES);
    storage_watch(&trial->storage, trial->world);
}

static void end_trial(struct trial *trial)
{
    assert_int_equal(trial->storage.early_renames, 0);
    storage_release(trial->world);
    for (size_t i = 0; i < BLOCKS; i++)
        shared_release(trial->contents[i]);
}

static void assert_durable(const struct trial *trial, size_t index)
{
    if (!storage_keeps(&trial->storage, trial->host->folder, shared_bytes(trial->contents[index])))
        fail_msg("with call %u failing, a power cut would take what was acknowledged",
                 trial->storage.failing_call);
}

/* The first two share a folder. */
static struct block_address address_of(size_t index)
{
    return (struct block_address){.stripe.number = (uint32_t)index * 1000};
}

/* As one batch. Returns how many were acknowledged. */
static size_t put_all(struct trial *trial)
{
    struct call calls[BLOCKS] = {0};
    size_t acknowledged = 0;

    for (size_t i = 0; i < BLOCKS; i++) {
        struct block_address address = address_of(i);

        calls[i].request = put_request(&address, shared_bytes(trial->contents[i]), 0);
        account_handle(trial->host->account, &trial->host->terms, &calls[i]);
    }
    account_flush(trial->host->account);
    for (size_t i = 0; i < BLOCKS; i++) {
        if (calls[i].reply.status == ST_OK)
            assert_durable(trial, i);
        else
            assert_status(calls[i].reply.status, trial->storage.error == EIO ? ST_IO : ST_FULL);
        acknowledged += calls[i].reply.status == ST_OK;
        call_clear(&calls[i]);
    }
    return acknowledged;
}

/* Each block is absent or whole, and the inventory says which. Returns how many are there. */
static size_t count_whole(struct trial *trial)
{
    struct inventory held = {0};
    struct buffer found = {0};
    size_t count = 0;

    host_inventory(trial->host, &held);
    for (size_t i = 0; i < BLOCKS; i++) {
        struct request get = {.op = OP_GET, .address = address_of(i), .length = 2 * BLOCK_BYTES};
        bool listed = inventory_has(&held, &get.address);

        assert_status(host_ask(trial->host, get, &found), listed ? ST_OK : ST_MISSING);
        if (listed) {
            assert_true(bytes_equal(buffer_bytes(&found), shared_bytes(trial->contents[i])));
            assert_durable(trial, i); /* The owner takes a listing for an acknowledgment. */
        }
        count += listed;
    }
    inventory_free(&held);
    buffer_free(&found);
    return count;
}

/* Returns true if the batch got as far as the failing call. */
static bool try_blocks(void **state, unsigned failing_call, int error)
{
    struct trial trial;

    begin_trial(&trial, state, failing_call, error);

    size_t acknowledged = put_all(&trial);
    bool failed = trial.storage.calls >= failing_call;

    assert_int_equal(acknowledged < BLOCKS, failed);
    trial.storage.calls = MAX(trial.storage.calls, failing_call);
    assert_true(count_whole(&trial) >= acknowledged);
    host_restart(trial.world, trial.host, false);
    assert_true(count_whole(&trial) >= acknowledged);
    assert_int_equal(put_all(&trial), BLOCKS);
    assert_int_equal(count_whole(&trial), BLOCKS);
    end_trial(&trial);
    return failed;
}

static enum status put_root(struct trial *trial, size_t index)
{
    struct request request = {.op = OP_PUT_ROOT, .bulk = shared_hold(trial->contents[index])};

    if (index > 0)
        request.roots =
            (struct root_set){1, {root_id_of(shared_bytes(trial->contents[index - 1]))}};
    return host_ask(trial->host, request, NULL);
}

static bool try_roots(void **state, unsigned failing_call, int error)
{
    struct trial trial;
    struct buffer found = {0};
    unsigned refusals = 0;

    begin_trial(&trial, state, failing_call, error);
    for (size_t i = 0; i < BLOCKS; i++) {
        struct bytes root = shared_bytes(trial.contents[i]);

        while (put_root(&trial, i) != ST_OK)
            assert_int_equal(++refusals, 1);
        assert_durable(&trial, i);
        assert_ok(host_ask(trial.host,
                           (struct request){.op = OP_GET_ROOT, .root = root_id_of(root)}, &found));
        assert_true(bytes_equal(buffer_bytes(&found), root));
    }
    assert_int_equal(refusals, trial.storage.calls >= failing_call);
    end_trial(&trial);
    buffer_free(&found);
    return refusals > 0;
}

static void fail_each_call(void **state,
                           bool (*try)(void **state, unsigned failing_call, int error), int error)
{
    unsigned calls = 0;

    while (try(state, calls + 1, error))
        calls++;
    print_message("each of %u calls failed in turn\n", calls);
    assert_true(calls >= 3 * BLOCKS); /* A write, a sync and a rename at the least. */
}

static void blocks_are_absent_or_whole_after_any_error(void **state)
{
    fail_each_call(state, try_blocks, EIO);
}

static void and_a_full_disk_is_reported_as_full(void **state)
{
    fail_each_call(state, try_blocks, ENOSPC);
}

static void roots_are_durable_once_acknowledged(void **state)
{
    fail_each_call(state, try_roots, EIO);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(blocks_are_absent_or_whole_after_any_error),
        world_test(and_a_full_disk_is_reported_as_full),
        world_test(roots_are_durable_once_acknowledged),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
