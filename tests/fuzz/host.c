/* A host that is sent any series of requests. Whatever they are, they never make it fail. */
#include "tests/fuzz/fuzz.h"

#include "proto/whereabouts.h"
#include "store/disk/gossip.h"

static void prepare(struct rig *rig)
{
    rig->world->hosts[0].terms = (struct terms){.space_bytes = 128 * KIB, .hold_ms = HOUR_MS};
}

static void check_kept(struct host *host, const struct block_address *address, struct bytes block)
{
    struct request get = {.op = OP_GET, .address = *address, .length = BLOCK_BYTES_MAX};
    struct buffer kept = {0};

    assert_ok(host_ask(host, get, &kept));
    assert_true(bytes_equal(buffer_bytes(&kept), block));
    buffer_free(&kept);
}

static void check_survey(struct bytes body)
{
    struct inventory set = {0};
    struct survey survey;

    assert_ok(survey_decode(body, &survey));
    assert_ok(inventory_apply(&set, survey.swaths));
    if (survey.afresh && !survey.more)
        assert_int_equal(inventory_digest(&set), survey.digest);
    assert_true(survey.usage.stored_bytes <= survey.usage.quota_bytes);
    inventory_free(&set);
}

static bool serve(struct world *world, struct bytes head, struct bytes bulk)
{
    struct host *host = &world->hosts[0];
    struct call call = {0};

    if (request_decode(head, &call.ticket, &call.request) != ST_OK)
        return false;
    call.request.bulk = shared_copy(bulk);
    call.request.checksum = block_checksum(&call.request.address, bulk);
    if (call.request.op == OP_WHEREABOUTS)
        reply_conclude(&call.reply, gossip_answer(world->home, host->key, &call));
    else
        host_serve(host, &call);

    enum status st = reply_raise(&call.reply);

    if (st == ST_IO || st == ST_CACHE || st == ST_UNREACHABLE)
        fail_msg("a request made the host fail: %s", status_text());
    if (st == ST_OK && call.request.op == OP_PUT)
        check_kept(host, &call.request.address, bulk);
    if (st == ST_OK && call.request.op == OP_SURVEY)
        check_survey(buffer_bytes(&call.reply.body));
    call_clear(&call);
    return st == ST_OK;
}

/* For each request: the minutes that pass before it, its sized head and its sized bulk. */
static bool feed_requests(struct rig *rig, struct bytes input, struct buffer *again)
{
    bool accepted = true;

    (void)again;
    for (struct cursor in = cursor_over(input); cursor_more(&in);) {
        world_wait(rig->world, cursor_u8(&in) * MINUTE_MS);

        struct bytes head = cursor_sized(&in, input.size);

        accepted &= serve(rig->world, head, cursor_sized(&in, input.size));
    }
    return accepted;
}

static void add_request(struct buffer *input, enum operation op, struct bytes bulk)
{
    struct request request = sample_request(op);
    struct buffer head = {0};

    if (op == OP_GET)
        request.as_of_ms = 0;
    request_encode(&request, &(struct ticket){0}, &head);
    buffer_u8(input, 1);
    buffer_sized(input, buffer_bytes(&head));
    buffer_sized(input, bulk);
    buffer_free(&head);
}

static void sow_query(struct rig *rig, struct seeds *seeds)
{
    const struct identity *self = &rig->world->home->identity;
    struct buffer input = {0}, statement = {0}, query = {0};

    whereabouts_encode(self, 1, &(struct strings){0}, &statement);
    buffer_sized(&query, buffer_bytes(&statement));
    buffer_varint(&query, 1);
    buffer_add(&query, self->public_key.bytes, KEY_BYTES);
    add_request(&input, OP_WHEREABOUTS, buffer_bytes(&query));
    seed(seeds, &input);
    buffer_free(&statement);
    buffer_free(&query);
}

static void sow_requests(struct rig *rig, struct seeds *seeds)
{
    const struct bytes none = {0};
    struct buffer input = {0}, swaths = {0};

    sample_swaths(&swaths);
    add_request(&input, OP_FENCE, none);
    add_request(&input, OP_PUT, LITERAL("block"));
    add_request(&input, OP_PUT, LITERAL("other"));
    add_request(&input, OP_DELETE, buffer_bytes(&swaths));
    add_request(&input, OP_SURVEY, none);
    add_request(&input, OP_REVIVE, buffer_bytes(&swaths));
    add_request(&input, OP_GET, none);
    seed(seeds, &input);
    add_request(&input, OP_PUT_ROOT, LITERAL("root"));
    add_request(&input, OP_PUT_ROOT, LITERAL("its heir"));
    add_request(&input, OP_GET_ROOT, none);
    seed(seeds, &input);
    sow_query(rig, seeds);
    buffer_free(&swaths);
}

static const struct decoder decoders[] = {{"requests", feed_requests, sow_requests}};

const struct target host_target = {"host", decoders, COUNT_OF(decoders), prepare, 40};
