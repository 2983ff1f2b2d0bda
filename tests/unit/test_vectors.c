/* The protocol's test vectors: Kith makes each from its fields, and reads each back. */
#include "tests/unit/world.h"

#include "proto/berth.h"
#include "proto/whereabouts.h"

#include <jansson.h>

struct vectors {
    json_t *all;
    struct identity host, owner;
    struct buffer decoded; /* What hex() returned last. */
};

static json_t *part(const struct vectors *vectors, const char *name)
{
    return json_object_get(vectors->all, name);
}

/* Here and below, a field that is not there is zero. */
static uint64_t number(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

static const char *text(const json_t *object, const char *key)
{
    const char *value = json_string_value(key ? json_object_get(object, key) : object);

    return value ? value : "";
}

/* With no key, the object is the string itself. */
static void copy_hex(const json_t *object, const char *key, void *out, size_t size)
{
    memset(out, 0, size);
    assert_true(!*text(object, key) || bytes_from_hex(text(object, key), out, size));
}

/* Valid until the next call. */
static struct bytes hex(struct vectors *vectors, const json_t *object, const char *key)
{
    size_t size = strlen(text(object, key)) / 2;

    vectors->decoded.size = 0;
    copy_hex(object, key, buffer_extend(&vectors->decoded, size + 1), size);
    return bytes_at(vectors->decoded.data, size);
}

static void assert_hex(struct bytes found, const json_t *object, const char *key)
{
    char *digits = memory_zeroed(2 * found.size + 1, 1);

    assert_string_equal(bytes_to_hex(found, digits), text(object, key));
    free(digits);
}

static struct block_address address_of(const json_t *object, const char *key)
{
    uint8_t packed[BLOCK_ADDRESS_BYTES];
    struct cursor in = cursor_over(bytes_at(packed, sizeof packed));

    copy_hex(object, key, packed, sizeof packed);
    return block_address_read(&in);
}

static struct identity identity_of(const json_t *machine)
{
    struct world *world = world_new();
    char *path = world_path(world, "machine");
    struct secret_key master;
    struct home *home;

    copy_hex(machine, "master", &master, sizeof master);
    assert_ok(home_prepare(&world->env, path, &master, &home));

    struct identity identity = home->identity;

    home_close(home);
    world_free(world);
    free(path);
    return identity;
}

static int set_up(void **state)
{
    struct vectors *vectors = *state = memory_zeroed(1, sizeof *vectors);
    const char *top = getenv("srcdir");
    char *path = memory_printf("%s/docs/protocol-vectors.json", top ? top : ".");

    vectors->all = json_load_file(path, 0, NULL);
    assert_non_null(vectors->all);
    vectors->host = identity_of(part(vectors, "host"));
    vectors->owner = identity_of(part(vectors, "owner"));
    free(path);
    return 0;
}

static int tear_down(void **state)
{
    struct vectors *vectors = *state;

    json_decref(vectors->all);
    buffer_free(&vectors->decoded);
    free(vectors);
    return 0;
}

static void keys_and_root_ids(void **state)
{
    struct vectors *vectors = *state;
    const struct identity *both[] = {&vectors->host, &vectors->owner};
    struct secret_key key;
    json_t *item;

    for (size_t i = 0; i < COUNT_OF(both); i++) {
        item = part(vectors, i ? "owner" : "host");
        assert_hex(bytes_at(&both[i]->public_key, KEY_BYTES), item, "public_key");
        assert_hex(bytes_at(&both[i]->link_key, KEY_BYTES), item, "link_key");
        assert_true(crypto_reply_key(both[i], &both[0]->link_key, &both[1]->link_key, &key));
        assert_hex(bytes_at(&key, KEY_BYTES), vectors->all, "reply_key");
    }
    for (size_t i = 0; (item = json_array_get(part(vectors, "root_ids"), i)); i++)
        assert_hex(bytes_at(root_id_of(hex(vectors, item, "root")).bytes, ROOT_ID_BYTES), item,
                   "id");
}

static struct request request_of(struct vectors *vectors, const json_t *item)
{
    struct request request = {.op = (enum operation)number(item, "operation"),
                              .address = address_of(item, "address"),
                              .flags = (uint8_t)number(item, "flags"),
                              .offset = (uint32_t)number(item, "offset"),
                              .length = (uint32_t)number(item, "length"),
                              .as_of_ms = (int64_t)number(item, "as_of_ms"),
                              .since = {number(item, "epoch"), number(item, "counter")}};
    json_t *root;

    request.checksum = block_checksum(&request.address, hex(vectors, item, "block"));
    if (request.op == OP_FENCE)
        copy_hex(item, "version", &request.address.stripe.version, VERSION_BYTES);
    copy_hex(item, "tenant", &request.tenant, TENANT_BYTES);
    copy_hex(item, "root", &request.root, ROOT_ID_BYTES);
    for (size_t i = 0; (root = json_array_get(json_object_get(item, "roots"), i)); i++)
        copy_hex(root, NULL, &request.roots.ids[request.roots.count++], ROOT_ID_BYTES);
    return request;
}

static void requests(void **state)
{
    struct vectors *vectors = *state;
    json_t *item;

    assert_true(json_array_size(part(vectors, "requests")) >= OP_FENCE);
    for (size_t i = 0; (item = json_array_get(part(vectors, "requests"), i)); i++) {
        struct request request = request_of(vectors, item), decoded = {0};
        struct buffer head = {0};
        struct ticket ticket;

        copy_hex(item, "ticket", &ticket, sizeof ticket);
        request_encode(&request, &ticket, &head);
        assert_hex(buffer_bytes(&head), item, "head");
        assert_ok(request_decode(buffer_bytes(&head), &ticket, &decoded));
        head.size = 0;
        request_encode(&decoded, &ticket, &head);
        assert_hex(buffer_bytes(&head), item, "head");
        buffer_free(&head);
    }
}

static void draw_nonce(void *item, void *out, size_t size)
{
    copy_hex(item, "nonce", out, size);
}

static void replies(void **state)
{
    static const enum status statuses[] = {ST_OK,      ST_UNREACHABLE, ST_MALFORMED,
                                           ST_CORRUPT, ST_MISSING,     ST_FULL,
                                           ST_DENIED,  ST_CONFLICT,    ST_STALE};
    struct vectors *vectors = *state;
    struct secret_key key;
    json_t *item;

    assert_int_equal(json_array_size(part(vectors, "replies")), COUNT_OF(statuses));
    copy_hex(vectors->all, "reply_key", &key, sizeof key);
    for (size_t i = 0; (item = json_array_get(part(vectors, "replies"), i)); i++) {
        struct reply reply = {0};
        struct buffer head = {0};
        struct ticket ticket;

        assert_ok(reply_decode(&key, hex(vectors, item, "head"), &ticket, &reply));
        assert_int_equal(reply.status, statuses[number(item, "status")]);
        assert_hex(bytes_at(&ticket, sizeof ticket), item, "ticket");
        assert_hex(buffer_bytes(&reply.body), item, "body");
        reply_encode(&(struct env){.context = item, .random = draw_nonce}, &key, &ticket, &reply,
                     &head);
        assert_hex(buffer_bytes(&head), item, "head");
        reply_clear(&reply);
        buffer_free(&head);
    }
}

/* Returns their digest. */
static uint64_t encode_addresses(const json_t *addresses, struct buffer *out)
{
    struct inventory set = {0};
    json_t *item;

    for (size_t i = 0; (item = json_array_get(addresses, i)); i++) {
        struct block_address address = address_of(item, NULL);

        inventory_add(&set, &address);
    }
    inventory_encode(&set, out);

    uint64_t digest = inventory_digest(&set);

    inventory_free(&set);
    return digest;
}

static void a_survey(void **state)
{
    struct vectors *vectors = *state;
    json_t *item = part(vectors, "survey"), *root;
    struct buffer swaths = {0}, damaged = {0}, body = {0};
    struct survey survey = {
        .clock_ms = (int64_t)number(item, "clock_ms"),
        .usage = {number(item, "quota"), number(item, "stored"), number(item, "held"),
                  number(item, "free"), (int64_t)number(item, "hold_ms"),
                  (int64_t)number(item, "frees_in_ms")},
        .afresh = number(item, "flags") == 1,
        .mark = {number(item, "epoch"), number(item, "counter")},
        .digest = encode_addresses(json_object_get(item, "addresses"), &swaths)};

    for (size_t i = 0; (root = json_array_get(json_object_get(item, "roots"), i)); i++) {
        struct root_listing *listing = &survey.roots[survey.root_count++];

        copy_hex(root, "id", &listing->id, ROOT_ID_BYTES);
        listing->arrived_ms = (int64_t)number(root, "arrived_ms");
        listing->newest = number(root, "newest");
    }
    encode_addresses(json_object_get(item, "damaged"), &damaged);
    survey.swaths = buffer_bytes(&swaths);
    survey.damaged = buffer_bytes(&damaged);
    survey_encode(&survey, &body);
    assert_hex(buffer_bytes(&body), item, "body");
    survey = (struct survey){0};
    assert_ok(survey_decode(hex(vectors, item, "body"), &survey));
    body.size = 0;
    survey_encode(&survey, &body);
    assert_hex(buffer_bytes(&body), item, "body");
    buffer_free(&swaths);
    buffer_free(&damaged);
    buffer_free(&body);
}

static void assert_routes(const struct strings *routes, const json_t *machine)
{
    const json_t *listed = json_object_get(machine, "routes");

    assert_int_equal(routes->count, json_array_size(listed));
    for (size_t i = 0; i < routes->count; i++)
        assert_string_equal(routes->items[i], text(json_array_get(listed, i), NULL));
}

static void assert_party(const struct party *party, const json_t *machine)
{
    assert_string_equal(party->card.name, text(machine, "name"));
    assert_hex(bytes_at(&party->card.key, KEY_BYTES), machine, "public_key");
    assert_routes(&party->card.routes, machine);
    assert_int_equal(party->gives.space_bytes, number(machine, "gives_space"));
    assert_int_equal(party->gives.hold_ms, number(machine, "gives_hold_ms"));
}

static void pairing(void **state)
{
    struct vectors *vectors = *state;
    struct buffer code = {0}, offer = {0}, answer = {0};
    struct invitation invitation = {0};
    enum pairing_outcome outcome;
    struct identity temporary;
    struct party guest = {0};
    json_t *item = part(vectors, "pairing");

    assert_ok(invitation_decode(text(item, "invitation"), &invitation));
    assert_party(&invitation.host, part(vectors, "host"));
    assert_int_equal(invitation.expires_ms, number(item, "expires_ms"));
    invitation_encode(&invitation, &code);
    assert_string_equal(buffer_text(&code), text(item, "invitation"));
    invitation_identity(&invitation, &temporary);
    assert_hex(bytes_at(&temporary.link_key, KEY_BYTES), item, "temporary_link_key");

    assert_ok(offer_decode(hex(vectors, item, "offer"), &temporary.link_key, &guest));
    assert_party(&guest, part(vectors, "owner"));
    offer_encode(&vectors->owner, &guest, &temporary.link_key, &offer);
    assert_hex(buffer_bytes(&offer), item, "offer");

    assert_ok(answer_decode(hex(vectors, item, "answer"), &outcome));
    assert_int_equal(outcome, PAIRING_REPEATED);
    answer_encode(outcome, &answer);
    assert_hex(buffer_bytes(&answer), item, "answer");
    card_free(&invitation.host.card);
    card_free(&guest.card);
    buffer_free(&code);
    buffer_free(&offer);
    buffer_free(&answer);
}

static void whereabouts(void **state)
{
    struct vectors *vectors = *state;
    json_t *item = part(vectors, "whereabouts");
    struct whereabouts said = {0};
    struct buffer statement = {0};

    assert_ok(whereabouts_decode(hex(vectors, item, "statement"), &said));
    assert_int_equal(said.serial, number(item, "serial"));
    assert_routes(&said.routes, part(vectors, "host"));
    whereabouts_encode(&vectors->host, said.serial, &said.routes, &statement);
    assert_hex(buffer_bytes(&statement), item, "statement");
    strings_free(&said.routes);
    buffer_free(&statement);
}

static void a_berth(void **state)
{
    struct vectors *vectors = *state;
    json_t *item = part(vectors, "relay");
    struct berth berth;

    assert_true(berth_derive(&vectors->owner, &vectors->host.public_key, &vectors->owner.public_key,
                             &berth));
    assert_hex(bytes_at(berth.token, RELAY_TOKEN_BYTES), item, "token");
    assert_hex(bytes_at(berth_proof(&berth, hex(vectors, item, "challenge").data).bytes, KEY_BYTES),
               item, "proof");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_and_root_ids), cmocka_unit_test(requests),
        cmocka_unit_test(replies),           cmocka_unit_test(a_survey),
        cmocka_unit_test(pairing),           cmocka_unit_test(whereabouts),
        cmocka_unit_test(a_berth),
    };

    return cmocka_run_group_tests(tests, set_up, tear_down);
}
