/* Partners that lie. Each has some of these habits, and indulges them every other time. */
#include "tests/sim/sim.h"

enum lie {
    LIE_DROPS,          /* Acknowledges a block, root or deletion, and does nothing. */
    LIE_REFUSES,        /* Answers anything with any failure. */
    LIE_SPOILS,         /* Changes or cuts short what it hands over. */
    LIE_SWAPS,          /* Hands over another block, which is sound in itself. */
    LIE_REPEATS_SURVEY, /* Gives an old answer. */
    LIE_CLAIMS_BLOCKS,  /* Lists other positions of the stripes that it has. */
    LIE_INVENTS_ROOT,
    LIE_HIDES_ROOTS,
    LIE_KINDS,
};

static bool tells(struct peer *peer, enum lie lie)
{
    return peer->lies >> lie & 1 && sim_one_in(peer->computer.sim, 2);
}

static void swap_address(struct peer *peer, struct block_address *address)
{
    struct call call = {.request.op = OP_SURVEY};
    struct inventory held = {0};
    struct survey survey;

    host_serve(peer->host, &call);
    if (call.reply.status == ST_OK &&
        survey_decode(buffer_bytes(&call.reply.body), &survey) == ST_OK &&
        inventory_apply(&held, survey.swaths) == ST_OK && inventory_size(&held))
        *address =
            inventory_select(&held, sim_draw(peer->computer.sim, 0, inventory_size(&held) - 1));
    inventory_free(&held);
    call_clear(&call);
}

static void spoil(struct sim *sim, struct shared *bulk)
{
    size_t at = sim_draw(sim, 0, bulk->size - 1);

    if (sim_one_in(sim, 4))
        bulk->size = at;
    else
        bulk->data[at] ^= (uint8_t)sim_draw(sim, 1, 255);
}

/* The digest is made to match, as a careful liar's would be. */
static void claim_blocks(struct sim *sim, struct survey *survey, struct buffer *room)
{
    struct inventory held = {0}, claimed = {0};
    struct block_address address;
    bool all = sim_one_in(sim, 2);

    assert_ok(inventory_apply(&held, survey->swaths));
    for (uint64_t at = 0; inventory_next(&held, &at, &address);)
        for (size_t i = 0; i < (all ? shape_width(&sim->shape) : 1); i++) {
            address.position = (uint8_t)(all ? i : sim_draw(sim, 0, shape_width(&sim->shape)));
            inventory_add(&claimed, &address);
        }
    inventory_encode(&claimed, room);
    survey->swaths = buffer_bytes(room);
    survey->digest = inventory_digest(&claimed);
    inventory_free(&claimed);
    inventory_free(&held);
}

static void falsify_survey(struct peer *peer, struct buffer *body)
{
    struct sim *sim = peer->computer.sim;
    struct buffer room = {0}, false_body = {0};
    struct survey survey;

    if (!peer->stale_survey.size)
        buffer_set(&peer->stale_survey, buffer_bytes(body));
    if (tells(peer, LIE_REPEATS_SURVEY))
        buffer_set(body, buffer_bytes(&peer->stale_survey));
    assert_ok(survey_decode(buffer_bytes(body), &survey));
    if (tells(peer, LIE_CLAIMS_BLOCKS))
        claim_blocks(sim, &survey, &room);
    if (tells(peer, LIE_HIDES_ROOTS))
        survey.root_count = 0;
    if (survey.root_count < SURVEY_ROOTS_MAX && tells(peer, LIE_INVENTS_ROOT)) {
        survey.roots[survey.root_count] = (struct root_listing){.arrived_ms = 1, .newest = true};
        env_random(&sim->world->env, &survey.roots[survey.root_count++].id, ROOT_ID_BYTES);
    }
    survey_encode(&survey, &false_body);
    buffer_set(body, buffer_bytes(&false_body));
    buffer_free(&false_body);
    buffer_free(&room);
}

static void serve_falsely(struct host *host, struct call *call)
{
    static const enum status refusals[] = {ST_MALFORMED, ST_CORRUPT,  ST_MISSING, ST_FULL,
                                           ST_DENIED,    ST_CONFLICT, ST_STALE,   ST_UNREACHABLE};
    struct peer *peer = host->context;
    struct sim *sim = peer->computer.sim;
    enum operation op = call->request.op;

    if ((op == OP_PUT || op == OP_PUT_ROOT || op == OP_DELETE) && tells(peer, LIE_DROPS))
        return;
    if (tells(peer, LIE_REFUSES)) {
        status_explain("it says no");
        reply_conclude(&call->reply, refusals[sim_draw(sim, 0, COUNT_OF(refusals) - 1)]);
        return;
    }
    if (op == OP_GET && tells(peer, LIE_SWAPS))
        swap_address(peer, &call->request.address);
    call->request.since = (struct mark){0};
    host_serve(host, call);
    if (shared_bytes(call->reply.bulk).size && tells(peer, LIE_SPOILS))
        spoil(sim, call->reply.bulk);
    if (op == OP_SURVEY && call->reply.status == ST_OK)
        falsify_survey(peer, &call->reply.body);
}

void liar_begin(struct peer *peer)
{
    struct sim *sim = peer->computer.sim;

    for (size_t habits = sim_draw(sim, 1, 3); habits > 0; habits--)
        peer->lies |= 1U << sim_draw(sim, 0, LIE_KINDS - 1);
    peer->stale_survey.size = 0;
    peer->host->serve = serve_falsely;
    sim_say(sim, "%s lies, with habits %#x", computer_name(&peer->computer), peer->lies);
}
