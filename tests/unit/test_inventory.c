/* Sets of block addresses, against a plain table. */
#include "tests/unit/world.h"

enum {
    VERSIONS = 2,
    NUMBERS = 2 * SWATH_STRIPES + 10,
    POSITIONS = 3,
    ADDRESSES = VERSIONS * NUMBERS * POSITIONS,
};

/* They include the last stripe and the last position that there can be. */
static struct block_address address_at(size_t index)
{
    uint8_t version = (uint8_t)(index / POSITIONS / NUMBERS);
    uint32_t number = (uint32_t)(index / POSITIONS % NUMBERS);

    return (struct block_address){{{{version}}, version ? UINT32_MAX - number : number},
                                  (uint8_t)(index % POSITIONS * (POSITIONS_MAX - 1) / 2)};
}

static void shuffle(struct world *world, struct inventory *set, bool *table)
{
    for (unsigned step = 0; step < 2 * ADDRESSES; step++) {
        size_t index = world_draw(world, 0, ADDRESSES - 1);
        struct block_address address = address_at(index);

        table[index] = world_draw(world, 0, 1);
        (table[index] ? inventory_add : inventory_remove)(set, &address);
    }
}

static void assert_matches(const struct inventory *set, const bool *table)
{
    uint64_t size = 0;

    for (size_t index = 0; index < ADDRESSES; index++) {
        struct block_address address = address_at(index);

        assert_int_equal(inventory_has(set, &address), table[index]);
        size += table[index];
    }
    assert_int_equal(inventory_size(set), size);
}

static void a_set_agrees_with_a_table(void **state)
{
    struct inventory set = {0}, visited = {0};
    struct block_address address;
    bool table[ADDRESSES] = {0};
    uint64_t rank = 0;

    shuffle(*state, &set, table);
    assert_matches(&set, table);
    for (uint64_t at = 0; inventory_next(&set, &at, &address); rank++) {
        struct block_address selected = inventory_select(&set, rank);

        assert_true(block_address_equal(&selected, &address));
        inventory_add(&visited, &address);
    }
    assert_int_equal(rank, inventory_size(&set));
    assert_matches(&visited, table);
    inventory_free(&set);
    inventory_free(&visited);
}

static void a_set_comes_back_from_its_encoding(void **state)
{
    struct inventory set = {0}, decoded = {0};
    struct buffer encoded = {0};
    bool table[ADDRESSES] = {0};

    shuffle(*state, &set, table);
    inventory_encode(&set, &encoded);
    assert_ok(inventory_apply(&decoded, buffer_bytes(&encoded)));
    assert_matches(&decoded, table);
    assert_int_equal(inventory_digest(&decoded), inventory_digest(&set));
    assert_true(encoded.size < ADDRESSES / 4);
    inventory_free(&set);
    inventory_free(&decoded);
    buffer_free(&encoded);
}

static void the_digest_follows_every_address_and_no_history(void **state)
{
    struct inventory set = {0};
    bool table[ADDRESSES] = {0};

    shuffle(*state, &set, table);
    for (size_t index = 0; index < ADDRESSES; index++) {
        struct block_address address = address_at(index);
        uint64_t before = inventory_digest(&set);

        inventory_remove(&set, &address);
        assert_int_equal(inventory_digest(&set) != before, table[index]);
    }
    assert_int_equal(inventory_digest(&set), inventory_digest(&(struct inventory){0}));
    inventory_free(&set);
}

static void a_change_replaces_only_its_own_swath(void **state)
{
    struct block_address near = {.stripe.number = 1}, far = {.stripe.number = SWATH_STRIPES};
    struct swath emptied = swath_around(&near);
    struct inventory set = {0};
    struct buffer change = {0};

    (void)state;
    inventory_add(&set, &near);
    inventory_add(&set, &far);
    swath_write(&change, &emptied);
    assert_ok(inventory_apply(&set, buffer_bytes(&change)));
    assert_false(inventory_has(&set, &near));
    assert_true(inventory_has(&set, &far));
    inventory_free(&set);
    buffer_free(&change);
}

static void a_malformed_swath_is_refused_and_adds_nothing(void **state)
{
    struct swath swath = {.bits = {1, [SWATH_BYTES - 1] = 1}};
    struct inventory set = {0};
    struct buffer encoded = {0};

    (void)state;
    swath_write(&encoded, &swath);
    while (--encoded.size)
        assert_status(inventory_apply(&set, buffer_bytes(&encoded)), ST_MALFORMED);
    swath.first.stripe.number = 8;
    swath_write(&encoded, &swath);
    assert_status(inventory_apply(&set, buffer_bytes(&encoded)), ST_MALFORMED);
    assert_explained("misaligned");
    assert_int_equal(set.count, 0);
    buffer_free(&encoded);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_set_agrees_with_a_table),
        world_test(a_set_comes_back_from_its_encoding),
        world_test(the_digest_follows_every_address_and_no_history),
        cmocka_unit_test(a_change_replaces_only_its_own_swath),
        cmocka_unit_test(a_malformed_swath_is_refused_and_adds_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
