/* An owner that recovers from a partner which says anything. It gets its own bytes, or an error. */
#include "tests/fuzz/fuzz.h"

static void prepare(struct rig *rig)
{
    struct host *other = world_add_host(rig->world, 64 * MIB, 1e9);

    stripes_write(&rig->stripes, rig->world, LANE_DATA, 1, 100);
    other->offline = true; /* So that the owner asks where it is, too. */
}

/* For each call: a status, a sized body and a sized bulk. After the last, the host is honest. */
static void follow_script(struct host *host, struct call *call)
{
    static const enum status statuses[] = {ST_OK,      ST_UNREACHABLE, ST_MALFORMED,
                                           ST_CORRUPT, ST_MISSING,     ST_FULL,
                                           ST_DENIED,  ST_CONFLICT,    ST_STALE};
    struct cursor *script = host->context;

    if (!cursor_more(script)) {
        host_serve(host, call);
        return;
    }
    call->reply.status = statuses[cursor_u8(script) % COUNT_OF(statuses)];
    buffer_set(&call->reply.body,
               cursor_sized(script, call->reply.status ? REPLY_TEXT_MAX : FRAME_BYTES_MAX));

    struct bytes bulk = cursor_sized(script, FRAME_BYTES_MAX);

    call->reply.bulk = bulk.size ? shared_copy(bulk) : NULL;
}

static void write_script(struct host *host, struct call *call)
{
    host_serve(host, call);
    assert_ok(reply_raise(&call->reply));
    buffer_u8(host->context, 0);
    buffer_sized(host->context, buffer_bytes(&call->reply.body));
    buffer_sized(host->context, shared_bytes(call->reply.bulk));
}

static bool recover(struct rig *rig, void (*serve)(struct host *, struct call *), void *context)
{
    const struct written *written = rig->stripes.items;
    struct host *host = &rig->world->hosts[0];
    struct buffer content = {0};

    host->serve = serve;
    host->context = context;

    struct disk *disk = world_run_afresh(rig->world);
    bool recovered = disk_catch_up(disk, DISK_READ) == ST_OK &&
                     disk_read(disk, &written->extent, &content) == ST_OK;

    if (recovered)
        assert_int_equal(checksum_of(buffer_bytes(&content), 0), written->checksum);
    world_end_run(rig->world);
    buffer_free(&content);
    return recovered;
}

static bool feed_replies(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct cursor script = cursor_over(input);

    (void)again;
    return recover(rig, follow_script, &script);
}

static void sow_replies(struct rig *rig, struct seeds *seeds)
{
    struct buffer script = {0};

    assert_true(recover(rig, write_script, &script));
    seed(seeds, &script);
}

static const struct decoder decoders[] = {{"replies", feed_replies, sow_replies}};

const struct target partner_target = {"partner", decoders, COUNT_OF(decoders), prepare, 0};
