/* Requests, replies and surveys come back as they were sent, and damaged ones are refused. */
#include "tests/unit/unit.h"

#include "proto/survey.h"

static const struct ticket sample_ticket = {{1, 2, 3, [TICKET_BYTES - 1] = 4}};
static const struct secret_key reply_key = {{5, 6, 7}};

#define ADDRESS                                                       \
    {                                                                 \
        {{{9, 8, [VERSION_BYTES - 1] = 7}}, 70000}, POSITIONS_MAX - 1 \
    }

static const struct request requests[] = {
    {.op = OP_PING},
    {.op = OP_PAIR},
    {.op = OP_SURVEY, .since = {UINT64_MAX, 12}, .as_of_ms = 1773480600000},
    {.op = OP_PUT, .address = ADDRESS, .flags = PUT_RESERVE | PUT_CONDEMN, .checksum = UINT64_MAX},
    {.op = OP_GET, .address = ADDRESS, .offset = 8, .length = BLOCK_BYTES_MAX, .as_of_ms = 5},
    {.op = OP_DELETE, .roots = {2, {{{1}}, {{2}}}}},
    {.op = OP_PUT_ROOT, .roots = {ROOT_HEADS_MAX, {[ROOT_HEADS_MAX - 1] = {{3}}}}},
    {.op = OP_GET_ROOT, .root = {{4, [ROOT_ID_BYTES - 1] = 5}}},
    {.op = OP_REVIVE, .as_of_ms = 6},
    {.op = OP_PUT, .address = ADDRESS, .flags = PUT_FENCED, .tenant = {{7}}},
    {.op = OP_FENCE, .address.stripe.version = {{8}}, .tenant = {{9}}},
};

static enum status decode_request(struct bytes head)
{
    return request_decode(head, &(struct ticket){0}, &(struct request){0});
}

static void assert_same_request(const struct request *a, const struct request *b)
{
    assert_int_equal(a->op, b->op);
    assert_true(block_address_equal(&a->address, &b->address));
    assert_int_equal(a->flags, b->flags);
    assert_int_equal(a->checksum, b->checksum);
    assert_int_equal(a->offset, b->offset);
    assert_int_equal(a->length, b->length);
    assert_int_equal(a->as_of_ms, b->as_of_ms);
    assert_memory_equal(&a->since, &b->since, sizeof a->since);
    assert_true(root_id_equal(&a->root, &b->root));
    assert_memory_equal(&a->roots, &b->roots, sizeof a->roots);
}

static void every_request_comes_back_and_only_whole(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(requests); i++) {
        struct buffer head = {0};
        struct request decoded = {0};
        struct ticket ticket;

        request_encode(&requests[i], &sample_ticket, &head);
        assert_ok(request_decode(buffer_bytes(&head), &ticket, &decoded));
        assert_memory_equal(&ticket, &sample_ticket, sizeof ticket);
        assert_same_request(&decoded, &requests[i]);
        assert_exact_length(buffer_bytes(&head), decode_request, ST_MALFORMED);
        buffer_free(&head);
    }
}

/* The ticket is still read, so that the refusal can be sent back. */
static void requests_beyond_the_protocol_are_refused(void **state)
{
    static const struct request beyond[] = {
        {.op = 0},
        {.op = 200},
        {.op = OP_PUT, .flags = 0x80},
        {.op = OP_PUT, .address.position = POSITIONS_MAX},
        {.op = OP_GET, .length = BLOCK_BYTES_MAX + 1},
        {.op = OP_GET, .offset = UINT32_MAX},
        {.op = OP_REVIVE, .as_of_ms = -1},
    };
    struct buffer head = {0};
    struct ticket ticket;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(beyond); i++) {
        head.size = 0;
        request_encode(&beyond[i], &sample_ticket, &head);
        assert_status(request_decode(buffer_bytes(&head), &ticket, &(struct request){0}),
                      ST_MALFORMED);
        assert_memory_equal(&ticket, &sample_ticket, sizeof ticket);
    }
    head.size = 0;
    request_encode(&requests[0], &sample_ticket, &head);
    head.data[0]++;
    assert_status(decode_request(buffer_bytes(&head)), ST_MALFORMED);
    assert_explained("version");
    buffer_free(&head);
}

static void encode_reply(enum status status, const char *body, struct buffer *head)
{
    struct env env = env_system();
    struct reply reply = {.status = status};

    buffer_add_text(&reply.body, body);
    reply_encode(&env, &reply_key, &sample_ticket, &reply, head);
    reply_clear(&reply);
}

static void assert_arrives(enum status sent, const char *body, enum status status, size_t size)
{
    struct buffer head = {0};
    struct reply reply = {0};
    struct ticket ticket;

    encode_reply(sent, body, &head);
    assert_ok(reply_decode(&reply_key, buffer_bytes(&head), &ticket, &reply));
    assert_memory_equal(&ticket, &sample_ticket, sizeof ticket);
    assert_int_equal(reply.status, status);
    assert_true(bytes_equal(buffer_bytes(&reply.body), bytes_at(body, size)));
    reply_clear(&reply);
    buffer_free(&head);
}

static void replies_keep_the_kinds_of_failure_apart(void **state)
{
    static const enum status kept[] = {ST_UNREACHABLE, ST_MALFORMED, ST_CORRUPT,  ST_MISSING,
                                       ST_FULL,        ST_DENIED,    ST_CONFLICT, ST_STALE};
    char *body = memory_printf("%0*d", 2 * REPLY_TEXT_MAX, 1);

    (void)state;
    assert_arrives(ST_OK, body, ST_OK, strlen(body));
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        assert_arrives(kept[i], body, kept[i], REPLY_TEXT_MAX);
    /* The host's own troubles must not pass for ours. */
    assert_arrives(ST_IO, "why", ST_UNREACHABLE, 3);
    assert_arrives(ST_CACHE, "why", ST_UNREACHABLE, 3);
    free(body);
}

static enum status decode_reply(struct bytes head)
{
    struct reply reply = {0};
    enum status st = reply_decode(&reply_key, head, &(struct ticket){0}, &reply);

    reply_clear(&reply);
    return st;
}

static void a_reply_with_any_bit_changed_is_refused(void **state)
{
    struct buffer head = {0};

    (void)state;
    encode_reply(ST_OK, "an answer", &head);
    assert_exact_length(buffer_bytes(&head), decode_reply, ST_CORRUPT);
    for (size_t bit = 0; bit < 8 * head.size; bit++) {
        head.data[bit / 8] ^= (uint8_t)(1U << bit % 8);
        assert_status(decode_reply(buffer_bytes(&head)), ST_CORRUPT);
        head.data[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
    assert_status(reply_decode(&(struct secret_key){{1}}, buffer_bytes(&head), &(struct ticket){0},
                               &(struct reply){0}),
                  ST_CORRUPT);
    buffer_free(&head);
}

static enum status decode_survey(struct bytes body)
{
    return survey_decode(body, &(struct survey){0});
}

static void a_survey_comes_back_and_only_whole(void **state)
{
    struct survey sent = {
        .clock_ms = 1773480600000,
        .usage = {UINT64_C(1) << 40, 2000, 3000, 4000, 5000, 6000},
        .root_count = 2,
        .roots = {{{{1}}, 10, false}, {{{2}}, 20, true}},
        .more = true,
        .mark = {7, 8},
        .digest = UINT64_MAX,
        .swaths = LITERAL("held"),
        .damaged = LITERAL("damaged"),
    };
    struct survey found = {0};
    struct buffer body = {0};

    (void)state;
    survey_encode(&sent, &body);
    assert_ok(survey_decode(buffer_bytes(&body), &found));
    assert_int_equal(found.clock_ms, sent.clock_ms);
    assert_memory_equal(&found.usage, &sent.usage, sizeof sent.usage);
    assert_int_equal(found.root_count, sent.root_count);
    for (size_t i = 0; i < sent.root_count; i++) {
        assert_true(root_id_equal(&found.roots[i].id, &sent.roots[i].id));
        assert_int_equal(found.roots[i].arrived_ms, sent.roots[i].arrived_ms);
        assert_int_equal(found.roots[i].newest, sent.roots[i].newest);
    }
    assert_true(found.more && !found.afresh);
    assert_memory_equal(&found.mark, &sent.mark, sizeof sent.mark);
    assert_int_equal(found.digest, sent.digest);
    assert_true(bytes_equal(found.swaths, sent.swaths) && bytes_equal(found.damaged, sent.damaged));
    assert_exact_length(buffer_bytes(&body), decode_survey, ST_MALFORMED);
    buffer_free(&body);
}

static void a_survey_with_impossible_figures_is_refused(void **state)
{
    static const struct survey impossible[] = {
        {.clock_ms = -1},
        {.usage.stored_bytes = UINT64_MAX},
        {.usage.hold_ms = INT64_MAX},
        {.root_count = 1, .roots = {{.arrived_ms = INT64_MAX}}},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(impossible); i++) {
        struct buffer body = {0};

        survey_encode(&impossible[i], &body);
        assert_status(decode_survey(buffer_bytes(&body)), ST_MALFORMED);
        buffer_free(&body);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_request_comes_back_and_only_whole),
        cmocka_unit_test(requests_beyond_the_protocol_are_refused),
        cmocka_unit_test(replies_keep_the_kinds_of_failure_apart),
        cmocka_unit_test(a_reply_with_any_bit_changed_is_refused),
        cmocka_unit_test(a_survey_comes_back_and_only_whole),
        cmocka_unit_test(a_survey_with_impossible_figures_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
