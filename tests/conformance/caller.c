/* The asking side of the partner interface, with none of the logical disk's judgement. */
#include "tests/conformance/caller.h"

#include "base/memory.h"
#include "tests/unit/unit.h"

#include <string.h>

/* It only ends a test that would otherwise hang. */
#define PATIENCE_MS (5 * MINUTE_MS)

struct partner *caller_connect(struct caller *caller)
{
    return caller->hub->connect(caller->hub, &caller->home->roster.members[0]);
}

int caller_open(void **state)
{
    struct caller *caller = memory_zeroed(1, sizeof *caller);

    caller->env = env_system();
    assert_ok(home_open(&caller->env, *state, &caller->home));
    assert_int_equal(caller->home->roster.count, 1);

    char *cache = home_file(caller->home, HOME_CACHE);

    caller->hub = hub_new(&caller->env, &caller->home->identity, &caller->home->uplink, cache);
    caller->partner = caller_connect(caller);
    caller->version = version_draw(&caller->env, 1);
    free(cache);
    *state = caller;
    return 0;
}

int caller_close(void **state)
{
    struct caller *caller = *state;

    caller->partner->close(caller->partner);
    assert_null(caller->hub->collect(caller->hub, 0));
    caller->hub->close(caller->hub);
    home_close(caller->home);
    reply_clear(&caller->reply);
    inventory_free(&caller->held);
    free(caller);
    return 0;
}

void caller_run(struct caller *caller, struct call *calls, size_t count)
{
    for (size_t i = 0; i < count; i++)
        caller->partner->submit(caller->partner, &calls[i]);
    for (size_t i = 0; i < count; i++)
        assert_non_null(caller->hub->collect(caller->hub, PATIENCE_MS));
    for (size_t i = 0; i < count; i++)
        assert_true(calls[i].done_us > 0);
}

enum status caller_ask(struct caller *caller, struct request request)
{
    struct call call = {.request = request};

    caller_run(caller, &call, 1);
    reply_clear(&caller->reply);
    caller->reply = call.reply;
    shared_release(call.request.bulk);
    return reply_raise(&caller->reply);
}

void caller_survey(struct caller *caller)
{
    do {
        assert_ok(
            caller_ask(caller, (struct request){.op = OP_SURVEY, .since = caller->survey.mark}));
        assert_ok(survey_decode(buffer_bytes(&caller->reply.body), &caller->survey));
        if (caller->survey.afresh)
            inventory_free(&caller->held);
        assert_ok(inventory_apply(&caller->held, caller->survey.swaths));
    } while (caller->survey.more);
    assert_int_equal(inventory_digest(&caller->held), caller->survey.digest);
}

struct root_set caller_heads(const struct caller *caller)
{
    struct root_set heads = {0};

    for (size_t i = 0; i < caller->survey.root_count; i++)
        if (caller->survey.roots[i].newest)
            root_set_add(&heads, &caller->survey.roots[i].id);
    return heads;
}

struct block_address caller_address(const struct caller *caller, uint32_t number)
{
    return (struct block_address){{caller->version, number}, 0};
}

struct shared *sample_bytes(uint64_t seed, size_t size)
{
    struct shared *sample = shared_new(size);
    struct secret_key key = {0};

    store_be(key.bytes, seed, sizeof seed);
    memset(sample->data, 0, size);
    crypto_xor(&key, &(struct nonce){0}, shared_bytes(sample), sample->data);
    return sample;
}

struct request put_request(struct block_address address, uint64_t seed, size_t size)
{
    struct request request = {.op = OP_PUT, .address = address, .bulk = sample_bytes(seed, size)};

    request.checksum = block_checksum(&address, shared_bytes(request.bulk));
    return request;
}

struct request get_request(struct block_address address, uint32_t offset, uint32_t length)
{
    return (struct request){.op = OP_GET, .address = address, .offset = offset, .length = length};
}

struct request delete_request(const struct inventory *blocks, struct root_set roots)
{
    struct request request = {.op = OP_DELETE, .roots = roots};
    struct buffer swaths = {0};

    inventory_encode(blocks, &swaths);
    request.bulk = shared_copy(buffer_bytes(&swaths));
    buffer_free(&swaths);
    return request;
}
