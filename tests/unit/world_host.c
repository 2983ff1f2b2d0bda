/* Dealing with a host's account directly. */
#include "tests/unit/world.h"

#include "base/sql.h"

void host_restart(struct world *world, struct host *host, bool keep_index)
{
    const struct env *env = host->env ? host->env : &world->env;
    char *ledger = memory_printf("%s.db", host->folder);

    account_close(host->account);
    if (!keep_index)
        assert_ok(sql_discard(env, ledger));
    assert_ok(account_open(env, host->folder, ledger, &host->account));
    free(ledger);
}

void host_serve(struct host *host, struct call *call)
{
    if (call->request.op == OP_WHEREABOUTS) /* The daemon's business. Nobody here moves. */
        return;
    account_handle(host->account, &host->terms, call);
    account_flush(host->account);
}

struct usage host_usage(struct host *host)
{
    struct usage usage;

    assert_ok(account_usage(host->account, &host->terms, &usage));
    return usage;
}

void host_inventory(struct host *host, struct inventory *out)
{
    struct survey survey = {.more = true};

    inventory_free(out);
    while (survey.more) {
        struct call call = {.request = {.op = OP_SURVEY, .since = survey.mark}};

        host_serve(host, &call);
        assert_ok(reply_raise(&call.reply));
        assert_ok(survey_decode(buffer_bytes(&call.reply.body), &survey));
        assert_ok(inventory_apply(out, survey.swaths));
        call_clear(&call);
    }
}

struct request put_request(const struct block_address *address, struct bytes block, uint8_t flags)
{
    return (struct request){.op = OP_PUT,
                            .address = *address,
                            .flags = flags,
                            .checksum = block_checksum(address, block),
                            .bulk = shared_copy(block)};
}

enum status host_ask(struct host *host, struct request request, struct buffer *bulk)
{
    struct call call = {.request = request};

    host_serve(host, &call);
    if (bulk)
        buffer_set(bulk, shared_bytes(call.reply.bulk));

    enum status st = reply_raise(&call.reply);

    call_clear(&call);
    return st;
}

void host_delete(struct host *host, const struct inventory *blocks)
{
    struct call call = {.request.op = OP_SURVEY};
    struct request request = {.op = OP_DELETE};
    struct buffer swaths = {0};
    struct survey survey;

    host_serve(host, &call);
    assert_ok(survey_decode(buffer_bytes(&call.reply.body), &survey));
    for (size_t i = 0; i < survey.root_count; i++)
        if (survey.roots[i].newest)
            root_set_add(&request.roots, &survey.roots[i].id);
    inventory_encode(blocks, &swaths);
    request.bulk = shared_copy(buffer_bytes(&swaths));
    assert_ok(host_ask(host, request, NULL));
    call_clear(&call);
    buffer_free(&swaths);
}
