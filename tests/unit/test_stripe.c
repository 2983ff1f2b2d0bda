/* A stripe's geometry, and the checksums that bind each page to its place. */
#include "tests/unit/world.h"

enum {
    PAGE_BYTES = 1 << PAGE_SHIFT_MIN
};

static const struct secret_key master = {{1, 2, 3}};

static struct stripe stripe_of(uint8_t data, uint8_t parity, uint32_t bytes)
{
    return (struct stripe){.id = {{{4, 5}}, 6},
                           .shape = {data, parity, data},
                           .page_shift = PAGE_SHIFT_MIN,
                           .bytes = bytes};
}

static void seal(const struct stripe *stripe, const struct shared *plain,
                 struct shared *blocks[POSITIONS_MAX])
{
    struct coder *coder = coder_new();

    assert_ok(stripe_seal(coder, &master, stripe, shared_bytes(plain), NULL, blocks));
    coder_free(coder);
}

static void pages_tile_their_block_with_next_to_no_padding(void **state)
{
    (void)state;
    for (uint8_t data = 1; data <= 7; data++)
        for (uint32_t bytes = 1; bytes <= 3U * data * PAGE_BYTES + 1; bytes++) {
            struct stripe stripe = stripe_of(data, 0, bytes);
            uint32_t offset = BLOCK_HEADING_BYTES, room = 0;

            for (uint32_t row = 0; row < stripe_rows(&stripe); row++) {
                assert_int_equal(stripe_page_offset(&stripe, row), offset);
                assert_in_range(stripe_page_bytes(&stripe, row), 1, PAGE_BYTES);
                offset += stripe_page_bytes(&stripe, row) + TAG_BYTES;
                room += stripe_page_bytes(&stripe, row) * data;
            }
            assert_int_equal(stripe_block_bytes(&stripe), offset);
            assert_in_range(room, bytes, bytes + data - 1);
        }
}

static void the_largest_block_is_one_that_a_host_takes(void **state)
{
    struct stripe stripe = stripe_of(POSITIONS_MAX, 0, POSITIONS_MAX * BLOCK_PAGE_BYTES_MAX);

    (void)state;
    for (; stripe.page_shift <= PAGE_SHIFT_MAX; stripe.page_shift++)
        assert_in_range(stripe_block_bytes(&stripe), BLOCK_PAGE_BYTES_MAX, BLOCK_BYTES_MAX);
}

static void bytes_are_dealt_across_then_down_and_encrypted(void **state)
{
    struct stripe stripe = stripe_of(3, 2, 7 * PAGE_BYTES + 1);
    struct stripe_keys keys = stripe_keys(&master, &stripe);
    struct shared *plain = world_noise(*state, stripe.bytes), *blocks[POSITIONS_MAX];
    struct buffer opened = {0};

    seal(&stripe, plain, blocks);
    for (uint32_t row = 0; row < stripe_rows(&stripe); row++)
        for (unsigned position = 0; position < 3; position++) {
            struct bytes page = bytes_at(blocks[position]->data + stripe_page_offset(&stripe, row),
                                         stripe_page_bytes(&stripe, row));

            assert_null(memmem(plain->data, plain->size, page.data, 16));
            page_cipher(&keys, position, row, page, buffer_extend(&opened, page.size));
        }
    assert_memory_equal(opened.data, plain->data, plain->size);
    buffer_free(&opened);
    blocks_release(blocks);
    shared_release(plain);
}

static void a_page_is_sound_only_in_its_own_place(void **state)
{
    struct stripe stripe = stripe_of(2, 2, 6 * PAGE_BYTES);
    struct stripe_keys keys = stripe_keys(&master, &stripe);
    struct shared *zeros = shared_new(stripe.bytes), *blocks[POSITIONS_MAX];

    (void)state;
    memset(zeros->data, 0, zeros->size); /* So that only their places tell the pages apart. */
    seal(&stripe, zeros, blocks);
    for (unsigned from = 0; from < 4 * 3; from++)
        for (unsigned to = 0; to < 4 * 3; to++) {
            const uint8_t *page = blocks[from % 4]->data + stripe_page_offset(&stripe, from / 4);

            assert_int_equal(page_is_sound(&stripe, &keys, to % 4, to / 4, page), from == to);
        }
    blocks_release(blocks);
    shared_release(zeros);
}

static bool first_page_passes(const struct stripe *stripe, const struct secret_key *key,
                              const struct shared *block)
{
    struct stripe_keys keys = stripe_keys(key, stripe);

    return page_is_sound(stripe, &keys, 0, 0, block->data + BLOCK_HEADING_BYTES);
}

static void a_page_of_another_stripe_version_or_owner_is_refused(void **state)
{
    struct stripe stripe = stripe_of(2, 1, 8 * PAGE_BYTES);
    struct stripe others[] = {stripe, stripe, stripe, stripe, stripe};
    struct shared *plain = world_noise(*state, stripe.bytes), *blocks[POSITIONS_MAX];

    others[0].id.number++;
    others[1].id.version.bytes[0]++;
    others[2].id.version.bytes[VERSION_BYTES - 1]++;
    others[3].shape.data++;
    others[4].bytes--;
    seal(&stripe, plain, blocks);
    assert_true(first_page_passes(&stripe, &master, blocks[0]));
    assert_false(first_page_passes(&stripe, &(struct secret_key){{1, 2, 4}}, blocks[0]));
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(first_page_passes(&others[i], &master, blocks[0]));
    blocks_release(blocks);
    shared_release(plain);
}

static void a_block_with_any_byte_changed_is_refused(void **state)
{
    struct stripe stripe = stripe_of(2, 1, 2 * PAGE_BYTES + 99);
    struct stripe_keys keys = stripe_keys(&master, &stripe);
    struct shared *plain = world_noise(*state, stripe.bytes), *blocks[POSITIONS_MAX];

    seal(&stripe, plain, blocks);

    struct bytes parity = shared_bytes(blocks[2]);

    for (size_t at = 0; at < parity.size; at++) {
        blocks[2]->data[at] ^= 1;
        assert_false(block_is_sound(&stripe, &keys, 2, parity));
        blocks[2]->data[at] ^= 1;
        assert_false(block_is_sound(&stripe, &keys, 2, bytes_slice(parity, 0, at)));
    }
    assert_true(block_is_sound(&stripe, &keys, 2, parity));
    blocks_release(blocks);
    shared_release(plain);
}

static void more_parity_leaves_the_other_blocks_as_they_are(void **state)
{
    struct stripe narrow = stripe_of(3, 1, 20000), wide = stripe_of(3, 4, 20000);
    struct shared *plain = world_noise(*state, 20000), *few[POSITIONS_MAX], *many[POSITIONS_MAX];

    seal(&narrow, plain, few);
    seal(&wide, plain, many);
    for (unsigned position = 0; position < 4; position++)
        assert_true(bytes_equal(shared_bytes(few[position]), shared_bytes(many[position])));
    blocks_release(few);
    blocks_release(many);
    shared_release(plain);
}

static enum status reread(struct stripe stripe)
{
    struct buffer encoded = {0};

    stripe_write(&encoded, &stripe);

    struct cursor in = cursor_over(buffer_bytes(&encoded));

    stripe_read(&in, &stripe);

    enum status st = cursor_finish(&in);

    buffer_free(&encoded);
    return st;
}

static void an_impossible_stripe_is_not_read(void **state)
{
    struct stripe good = stripe_of(2, 1, 2 * BLOCK_PAGE_BYTES_MAX);
    struct stripe bad[] = {good, good, good, good, good, good, good, good, good};

    (void)state;
    bad[0].bytes = 0;
    bad[1].bytes++;
    bad[2].page_shift = PAGE_SHIFT_MIN - 1;
    bad[3].page_shift = PAGE_SHIFT_MAX + 1;
    bad[4].lane = LANE_COUNT;
    bad[5].shape.data = 0;
    bad[6].shape.quorum = 1;
    bad[7].shape.quorum = 4;
    bad[8].shape.parity = POSITIONS_MAX - 1;
    assert_ok(reread(good));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_status(reread(bad[i]), ST_MALFORMED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pages_tile_their_block_with_next_to_no_padding),
        cmocka_unit_test(the_largest_block_is_one_that_a_host_takes),
        world_test(bytes_are_dealt_across_then_down_and_encrypted),
        world_test(a_page_is_sound_only_in_its_own_place),
        world_test(a_page_of_another_stripe_version_or_owner_is_refused),
        world_test(a_block_with_any_byte_changed_is_refused),
        world_test(more_parity_leaves_the_other_blocks_as_they_are),
        cmocka_unit_test(an_impossible_stripe_is_not_read),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
