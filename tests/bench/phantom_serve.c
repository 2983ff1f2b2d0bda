/* A host with a real listener and a real shelf, which also answers for its phantom blocks. */
#include "tests/bench/phantom.h"

#include "base/memory.h"
#include "proto/inventory.h"
#include "proto/listener.h"
#include "store/shelf/shelf.h"

#include <stdio.h>
#include <stdlib.h>

struct server {
    const struct home *owner;
    struct account *account;
    struct terms terms;
    struct inventory phantoms;
    struct coder *coder;
};

static bool admits(void *context, const struct link_key *caller)
{
    const struct server *server = context;

    return bytes_equal(bytes_at(caller, KEY_BYTES),
                       bytes_at(&server->owner->identity.link_key, KEY_BYTES));
}

static enum status make_up(struct server *server, uint32_t index, struct call *call)
{
    const struct request *request = &call->request;
    struct stripe stripe = phantom_stripe(index);
    struct shared *blocks[POSITIONS_MAX] = {0};
    void *zeros = memory_zeroed(stripe.bytes, 1);
    enum status st = stripe_seal(server->coder, &server->owner->master, &stripe,
                                 bytes_at(zeros, stripe.bytes), NULL, blocks);
    struct bytes block = shared_bytes(blocks[request->address.position]);

    if (st == ST_OK)
        call->reply.bulk = shared_copy(bytes_slice(
            block, request->offset, MIN(request->length, block.size - request->offset)));
    blocks_release(blocks);
    free(zeros);
    return st;
}

/* Phantoms only ever go when the owner deletes them, so it is enough to list them afresh. */
static enum status amend_survey(const struct server *server, struct reply *reply)
{
    struct buffer swaths = {0}, body = {0};
    struct survey survey;
    enum status st = survey_decode(buffer_bytes(&reply->body), &survey);

    if (st != ST_OK)
        return st;
    buffer_add_bytes(&swaths, survey.swaths);
    if (survey.afresh)
        inventory_encode(&server->phantoms, &swaths);
    survey.swaths = buffer_bytes(&swaths);
    survey.digest += inventory_digest(&server->phantoms);
    survey_encode(&survey, &body);
    buffer_free(&swaths);
    buffer_free(&reply->body);
    reply->body = body;
    return ST_OK;
}

static enum status delete_phantoms(struct server *server, struct bytes swaths)
{
    struct inventory named = {0};
    struct block_address address;
    enum status st = inventory_apply(&named, swaths);

    for (uint64_t at = 0; inventory_next(&named, &at, &address);)
        inventory_remove(&server->phantoms, &address);
    inventory_free(&named);
    return st;
}

static enum status answer(struct server *server, struct call *call)
{
    const struct request *request = &call->request;
    uint32_t index;

    if (request->op == OP_GET && phantom_index(&request->address.stripe, &index))
        return make_up(server, index, call);
    account_handle(server->account, &server->terms, call);
    account_flush(server->account);

    enum status st = reply_raise(&call->reply);

    if (st == ST_OK && request->op == OP_SURVEY)
        st = amend_survey(server, &call->reply);
    if (st == ST_OK && request->op == OP_DELETE)
        st = delete_phantoms(server, shared_bytes(request->bulk));
    return st;
}

enum status phantom_serve(struct home *owner, uint32_t stripes, struct home *host, unsigned rank)
{
    const struct member *member = roster_find(&host->roster, &owner->identity.public_key);

    if (!member)
        return fail(ST_USAGE, "the two are not partners");

    struct server server = {.owner = owner, .terms = member->we_give, .coder = coder_new()};
    char *path = home_shelf(host);
    struct shelf *shelf = shelf_new(host->env, path, &host->identity.public_key);
    struct listener *listener = NULL;
    enum status st = shelf_account(shelf, &member->card.key, true, &server.account);

    for (uint32_t index = 0; index < stripes; index++) {
        uint8_t position = (uint8_t)((rank + index / PHANTOM_RUN) % PHANTOM_HOSTS);

        inventory_add(&server.phantoms,
                      &(struct block_address){phantom_stripe(index).id, position});
    }
    if (st == ST_OK)
        st = listener_open(host->env, &host->identity, host->settings.listen, admits, &server,
                           &listener);
    if (st == ST_OK && (puts("ready") < 0 || fflush(stdout) != 0))
        st = fail_errno("cannot write");
    while (st == ST_OK && (st = env_check_stop(host->env)) == ST_OK) {
        listener_wait(listener, SECOND_MS);
        for (struct visit visit; listener_next(listener, &visit);) {
            reply_conclude(&visit.call.reply, answer(&server, &visit.call));
            listener_reply(listener, &visit);
        }
    }
    listener_close(listener);
    shelf_free(shelf);
    inventory_free(&server.phantoms);
    coder_free(server.coder);
    free(path);
    return st;
}
