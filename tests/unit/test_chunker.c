/* Chunks keep their bounds, and their boundaries follow the content and the owner's secret. */
#include "tests/unit/world.h"

#include "src/snapshot/chunker.h"

#define SAMPLE_BYTES (32 * MIB)

/* Each chunk by its checksum. */
struct cuts {
    uint64_t checksums[SAMPLE_BYTES / CHUNK_BYTES_MIN + 2];
    size_t count;
};

static struct cuts cut_up(struct world *world, struct bytes rest)
{
    struct chunker chunker;
    struct cuts cuts = {0};

    chunker_init(&chunker, world_run(world));
    while (rest.size) {
        size_t most = MIN(rest.size, CHUNK_BYTES_MAX);
        size_t size = chunker_cut(&chunker, bytes_slice(rest, 0, most));

        assert_in_range(size, MIN(most, CHUNK_BYTES_MIN), most);
        cuts.checksums[cuts.count++] = checksum_of(bytes_slice(rest, 0, size), 0);
        rest = bytes_slice(rest, size, rest.size - size);
    }
    return cuts;
}

static size_t count_new(const struct cuts *before, const struct cuts *after)
{
    size_t count = 0;

    for (size_t i = 0; i < after->count; i++)
        count += !memmem(before->checksums, before->count * sizeof(uint64_t), &after->checksums[i],
                         sizeof(uint64_t));
    return count;
}

static void chunks_of_noise_are_about_half_a_mebibyte(void **state)
{
    struct shared *noise = world_noise(*state, SAMPLE_BYTES);

    assert_in_range(SAMPLE_BYTES / cut_up(*state, shared_bytes(noise)).count, 440 * KIB, 600 * KIB);
    shared_release(noise);
}

static void short_and_featureless_input_keeps_the_bounds(void **state)
{
    uint8_t *zeros = memory_zeroed(3, CHUNK_BYTES_MAX);

    assert_int_equal(cut_up(*state, bytes_at(zeros, 1)).count, 1);
    assert_int_equal(cut_up(*state, bytes_at(zeros, CHUNK_BYTES_MIN)).count, 1);

    struct cuts cuts = cut_up(*state, bytes_at(zeros, 3 * CHUNK_BYTES_MAX));

    assert_int_equal(cuts.checksums[0], cuts.checksums[1]);
    free(zeros);
}

static void an_insertion_changes_only_the_chunks_around_it(void **state)
{
    struct shared *noise = world_noise(*state, SAMPLE_BYTES);
    struct cuts before = cut_up(*state, shared_bytes(noise));
    struct buffer edited = {0};

    for (size_t at = 0; at < SAMPLE_BYTES; at += SAMPLE_BYTES / 4) {
        buffer_set(&edited, bytes_at(noise->data, at));
        buffer_add_text(&edited, "inserted");
        buffer_add(&edited, noise->data + at, SAMPLE_BYTES - at);

        struct cuts after = cut_up(*state, buffer_bytes(&edited));

        assert_in_range(count_new(&before, &after), 1, 2);
    }
    buffer_free(&edited);
    shared_release(noise);
}

static void another_owner_cuts_elsewhere(void **state)
{
    struct world *world = *state;
    struct shared *noise = world_noise(world, SAMPLE_BYTES / 4);
    struct cuts ours = cut_up(world, shared_bytes(noise));

    world->home->master.bytes[0] ^= 1;

    struct cuts theirs = cut_up(world, shared_bytes(noise));

    assert_true(count_new(&ours, &theirs) >= theirs.count - 1);
    shared_release(noise);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(chunks_of_noise_are_about_half_a_mebibyte),
        world_test(short_and_featureless_input_keeps_the_bounds),
        world_test(an_insertion_changes_only_the_chunks_around_it),
        world_test(another_owner_cuts_elsewhere),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
