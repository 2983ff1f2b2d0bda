/* What peers send each other. */
#include "tests/fuzz/fuzz.h"

#include "proto/whereabouts.h"

static const struct secret_key reply_key = {"the reply key"};
static const struct link_key temporary = {"an invitation's key"};

static bool feed_request(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct request request = {0};
    struct ticket ticket;

    (void)rig;
    if (request_decode(input, &ticket, &request) != ST_OK)
        return false;
    request_encode(&request, &ticket, again);
    return true;
}

static void sow_requests(struct rig *rig, struct seeds *seeds)
{
    struct buffer head = {0};

    (void)rig;
    for (enum operation op = OP_PING; op <= OP_FENCE; op++) {
        struct request request = sample_request(op);

        request_encode(&request, &(struct ticket){"ticket"}, &head);
        seed(seeds, &head);
    }
}

static void encode_untagged(struct rig *rig, const struct ticket *ticket, const struct reply *reply,
                            struct buffer *out)
{
    reply_encode(&rig->world->env, &reply_key, ticket, reply, out);
    out->size -= SEAL_OVERHEAD_BYTES;
}

static bool feed_reply(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct reply reply = {0};
    struct buffer head = {0};
    struct nonce nonce = {0};
    struct ticket ticket;

    assert_status(reply_decode(&reply_key, input, &ticket, &reply), ST_CORRUPT);
    buffer_add_bytes(&head, input);
    buffer_add(&head, nonce.bytes, NONCE_BYTES);
    crypto_tag(&reply_key, &nonce, input, buffer_extend(&head, TAG_BYTES));

    bool accepted = reply_decode(&reply_key, buffer_bytes(&head), &ticket, &reply) == ST_OK;

    if (accepted) {
        assert_status(reply_raise(&reply), reply.status);
        encode_untagged(rig, &ticket, &reply, again);
    }
    reply_clear(&reply);
    buffer_free(&head);
    return accepted;
}

static void sow_replies(struct rig *rig, struct seeds *seeds)
{
    struct reply reply = {0};
    struct buffer head = {0};

    encode_untagged(rig, &(struct ticket){"ticket"}, &reply, &head);
    seed(seeds, &head);
    status_explain("the quota is used up");
    reply_conclude(&reply, ST_FULL);
    encode_untagged(rig, &(struct ticket){"ticket"}, &reply, &head);
    seed(seeds, &head);
    reply_clear(&reply);
}

static bool feed_survey(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct survey survey;

    (void)rig;
    if (survey_decode(input, &survey) != ST_OK)
        return false;
    survey_encode(&survey, again);
    return true;
}

static void sow_survey(struct rig *rig, struct seeds *seeds)
{
    struct survey survey = {.clock_ms = env_wall_ms(&rig->world->env),
                            .usage = {1, 2, 3, 4, 5, 6},
                            .root_count = 2,
                            .roots = {{{"newest"}, 20, true}, {{"older"}, 10, false}},
                            .afresh = true,
                            .mark = {7, 8},
                            .digest = 9};
    struct buffer swaths = {0}, body = {0};

    sample_swaths(&swaths);
    survey.swaths = survey.damaged = buffer_bytes(&swaths);
    survey_encode(&survey, &body);
    seed(seeds, &body);
    buffer_free(&swaths);
}

/* The set must be what putting the swaths one by one makes. */
static bool feed_inventory(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct inventory set = {0}, model = {0};
    struct block_address address;
    uint64_t count = 0;
    bool accepted = inventory_apply(&set, input) == ST_OK;

    (void)rig;
    for (struct cursor in = cursor_over(input); accepted && cursor_more(&in);) {
        struct swath swath = swath_read(&in);

        inventory_put(&model, &swath);
    }
    for (uint64_t at = 0; inventory_next(&model, &at, &address); count++)
        assert_true(inventory_has(&set, &address));
    if (accepted) {
        assert_int_equal(inventory_size(&set), count);
        assert_int_equal(inventory_digest(&set), inventory_digest(&model));
        inventory_encode(&set, again);
    }
    inventory_free(&set);
    inventory_free(&model);
    return accepted;
}

static void sow_inventory(struct rig *rig, struct seeds *seeds)
{
    struct buffer swaths = {0};

    (void)rig;
    sample_swaths(&swaths);
    seed(seeds, &swaths);
}

static void encode_unsigned_offer(struct rig *rig, const struct party *party, struct buffer *out)
{
    offer_encode(&rig->world->home->identity, party, &temporary, out);
    out->size -= SIGNATURE_BYTES;
}

static bool feed_offer(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct buffer statement = {0}, offer = {0};
    struct party party = {0};

    buffer_string(&statement, "kith offer");
    buffer_add(&statement, temporary.bytes, KEY_BYTES);
    buffer_add_bytes(&statement, input);
    buffer_add_bytes(&offer, input);
    crypto_signature(&rig->world->home->identity, buffer_bytes(&statement),
                     buffer_extend(&offer, SIGNATURE_BYTES));

    bool accepted = offer_decode(buffer_bytes(&offer), &temporary, &party) == ST_OK;

    if (accepted)
        encode_unsigned_offer(rig, &party, again);
    card_free(&party.card);
    buffer_free(&statement);
    buffer_free(&offer);
    return accepted;
}

static void sow_offer(struct rig *rig, struct seeds *seeds)
{
    struct party party = {sample_card(rig, PARTNER_PEER), {MIB, DAY_MS}};
    struct buffer offer = {0};

    encode_unsigned_offer(rig, &party, &offer);
    seed(seeds, &offer);
    card_free(&party.card);
}

static bool feed_answer(struct rig *rig, struct bytes input, struct buffer *again)
{
    enum pairing_outcome outcome;

    (void)rig;
    if (answer_decode(input, &outcome) != ST_OK)
        return false;
    answer_encode(outcome, again);
    return true;
}

static void sow_answer(struct rig *rig, struct seeds *seeds)
{
    struct buffer body = {0};

    (void)rig;
    answer_encode(PAIRING_EXPIRED, &body);
    seed(seeds, &body);
}

static void encode_unsigned_whereabouts(struct rig *rig, uint64_t serial,
                                        const struct strings *routes, struct buffer *out)
{
    whereabouts_encode(&rig->world->home->identity, serial, routes, out);
    out->size -= SIGNATURE_BYTES;
}

static bool feed_whereabouts(struct rig *rig, struct bytes input, struct buffer *again)
{
    struct whereabouts said = {0};
    struct buffer statement = {0};

    buffer_add_bytes(&statement, input);
    crypto_signature(&rig->world->home->identity, input,
                     buffer_extend(&statement, SIGNATURE_BYTES));

    bool accepted = whereabouts_decode(buffer_bytes(&statement), &said) == ST_OK;

    if (accepted)
        encode_unsigned_whereabouts(rig, said.serial, &said.routes, again);
    strings_free(&said.routes);
    buffer_free(&statement);
    return accepted;
}

static void sow_whereabouts(struct rig *rig, struct seeds *seeds)
{
    struct card card = sample_card(rig, PARTNER_PEER);
    struct buffer statement = {0};

    encode_unsigned_whereabouts(rig, 1000, &card.routes, &statement);
    seed(seeds, &statement);
    card_free(&card);
}

static const struct decoder decoders[] = {
    {"request", feed_request, sow_requests},
    {"reply", feed_reply, sow_replies},
    {"survey", feed_survey, sow_survey},
    {"inventory", feed_inventory, sow_inventory},
    {"offer", feed_offer, sow_offer},
    {"answer", feed_answer, sow_answer},
    {"whereabouts", feed_whereabouts, sow_whereabouts},
};

const struct target messages_target = {"messages", decoders, COUNT_OF(decoders), NULL, 0};
