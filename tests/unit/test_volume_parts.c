/* The sets and stored records that volumes are made of. */
#include "tests/unit/world.h"

#include "src/volume/bitset.h"
#include "src/volume/parcel.h"
#include "src/volume/volume.h"

enum {
    BITS = 64 * 64 * 2 + 37,
    BLOCK_BYTES = 4096,
    SLOTS = 6,
};

static void assert_like(const struct bitset *set, const bool *model, uint32_t first, uint32_t end)
{
    uint32_t count = 0, within = 0, next = BITS, run_end = first;

    for (uint32_t i = BITS; i-- > 0;) {
        count += model[i];
        within += model[i] && first <= i && i < end;
        next = model[i] && i >= first ? i : next;
    }
    while (run_end < end && model[run_end] == model[first])
        run_end++;
    assert_int_equal(set->count, count);
    assert_int_equal(bitset_count_in(set, first, end), within);
    assert_int_equal(bitset_next(set, first), next);
    assert_int_equal(bitset_run_end(set, first, end), run_end);

    uint32_t in_runs = 0;
    for (struct range run = {0}; bitset_next_run(set, &run); in_runs += run.end - run.first) {
        assert_true(run.first == 0 || !model[run.first - 1]);
        assert_null(memchr(&model[run.first], false, run.end - run.first));
    }
    assert_int_equal(in_runs, count);
}

static void a_bitset_agrees_with_an_array(void **state)
{
    struct bitset set = bitset_new(BITS), copy = bitset_new(BITS);
    uint8_t *bytes = memory_zeroed(1, bitset_bytes(&set));
    bool model[BITS] = {0};

    for (int step = 0; step < 1500; step++) {
        uint32_t first = (uint32_t)world_draw(*state, 0, BITS - 1);
        bool adds = step % 3 == 0;
        size_t most = adds && step % 90 ? MIN(first + 70, BITS) : BITS;
        uint32_t end = (uint32_t)world_draw(*state, first + 1, most);

        assert_like(&set, model, first, end);
        (adds ? bitset_add : bitset_remove)(&set, first, end);
        for (uint32_t i = first; i < end; i++)
            model[i] = adds;
        bitset_export(&set, 0, bitset_bytes(&set), bytes);
        assert_int_equal(bytes[first / 8] >> first % 8 & 1, adds);
        bitset_import(&copy, 0, bitset_bytes(&set), bytes);
        assert_like(&copy, model, first, end);
    }
    free(bytes);
    bitset_free(&set);
    bitset_free(&copy);
}

static enum status keep_slot(void *slots, uint32_t block, const struct slot *slot)
{
    ((struct slot *)slots)[block] = *slot;
    return ST_OK;
}

static enum status decode_leaf(struct bytes leaf)
{
    struct slot slots[SLOTS];

    return leaf.size ? leaf_decode(leaf, BLOCK_BYTES, slots, SLOTS) : ST_MALFORMED;
}

/* Blocks 0 and 3 are zeros, 1 and 4 compress, and 2 and 5 do not. */
static void blocks_that_do_not_compress_fill_one_page_each(void **state)
{
    struct shared *content = world_noise(*state, SLOTS * BLOCK_BYTES);
    struct slot slots[SLOTS], again[SLOTS];
    struct buffer body = {0}, note = {0}, leaf = {0};
    struct geometry geometry;
    int64_t instant_ms;

    assert_ok(geometry_make(content->size, BLOCK_BYTES, &geometry));

    struct parcel *parcel = parcel_new(&geometry, &(struct shape){2, 1, 2});
    struct unpacker *unpacker = unpacker_new(&geometry);

    for (uint32_t i = SLOTS; i-- > 0;) {
        uint8_t *block = content->data + i * BLOCK_BYTES;

        memset(block, 0, i % 3 == 0 ? BLOCK_BYTES : i % 3 == 1 ? BLOCK_BYTES / 2 : 0);

        struct block_hash hash = block_hash_of(bytes_at(block, BLOCK_BYTES));

        parcel_add(parcel, i, bytes_at(block, BLOCK_BYTES), &hash);
    }
    parcel_seal(parcel, 77, &body, &note);
    assert_ok(parcel_read_note(buffer_bytes(&note), &geometry, &(struct stripe_id){.number = 9},
                               keep_slot, slots, &instant_ms));
    assert_int_equal(instant_ms, 77);
    assert_int_equal(slots[5].extent.offset, 0);
    assert_int_equal(slots[2].extent.offset, BLOCK_BYTES);
    assert_in_range(slots[1].extent.size, BLOCK_BYTES / 2, BLOCK_BYTES - 1);
    assert_int_equal(slots[3].extent.size, 0);
    for (uint32_t i = 1; i < SLOTS; i += i == 2 ? 2 : 1) {
        struct bytes stored = bytes_slice(buffer_bytes(&body), slots[i].extent.offset,
                                          slots[i].extent.size),
                     found;

        assert_ok(unpacker_open(unpacker, &slots[i], stored, &found));
        assert_memory_equal(found.data, content->data + i * BLOCK_BYTES, BLOCK_BYTES);
        assert_status(unpacker_open(unpacker, &slots[3], stored, &found), ST_LOST);
    }
    slots[4].extent.stripe.version.bytes[0] = 1;
    leaf_encode(slots, SLOTS, &leaf);
    assert_ok(leaf_decode(buffer_bytes(&leaf), BLOCK_BYTES, again, SLOTS));
    assert_memory_equal(again, slots, sizeof slots);
    assert_exact_length(buffer_bytes(&leaf), decode_leaf, ST_MALFORMED);
    assert_ok(geometry_make(content->size - BLOCK_BYTES, BLOCK_BYTES, &geometry));
    assert_status(parcel_read_note(buffer_bytes(&note), &geometry, &(struct stripe_id){0},
                                   keep_slot, slots, &instant_ms),
                  ST_MALFORMED);
    parcel_free(parcel);
    unpacker_free(unpacker);
    shared_release(content);
    buffer_free(&body);
    buffer_free(&note);
    buffer_free(&leaf);
}

static void the_largest_volume_fits_in_a_catalog_entry(void **state)
{
    const uint64_t bytes = (uint64_t)VOLUME_BLOCKS_MAX << VOLUME_SHIFT_MAX;
    struct world *world = *state;
    struct buffer value = {0};
    struct geometry geometry;
    struct volume volume;

    assert_status(geometry_make(bytes + 1, 1 << VOLUME_SHIFT_MAX, &geometry), ST_USAGE);
    assert_ok(geometry_make(bytes, 1 << VOLUME_SHIFT_MAX, &geometry));
    assert_ok(volume_make(&world->env, "large", &geometry, &volume));
    for (uint32_t leaf = 0; leaf < geometry.leaves; leaf++)
        volume.checkpoint.leaves[leaf] = (struct extent){.offset = 32 * MIB, .size = MIB};
    memset(volume.heat.zones, UINT8_MAX, geometry.zones * sizeof *volume.heat.zones);
    instant_write(&value, &geometry, &volume.checkpoint);
    heat_write(&value, &volume.heat);
    assert_in_range(value.size, 1, ENTRY_VALUE_MAX - 100 * KIB);
    assert_int_equal(geometry_leaf(&geometry, geometry.leaves - 1).end, geometry.blocks);
    assert_int_equal(geometry_zone(&geometry, geometry.zones - 1).end, geometry.blocks);
    buffer_free(&value);
    volume_free(&volume);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(a_bitset_agrees_with_an_array),
        world_test(blocks_that_do_not_compress_fill_one_page_each),
        world_test(the_largest_volume_fits_in_a_catalog_entry),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
