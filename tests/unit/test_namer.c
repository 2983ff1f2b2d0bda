/* A chunk has the same id on every machine, however it is hashed and whatever it is hashed with. */
#include "tests/unit/unit.h"

#include "base/memory.h"
#include "src/snapshot/namer.h"

#include <sodium.h>
#include <stdlib.h>

static uint8_t noise[2 * NAMED_BYTES_MAX];

/* As docs/format.md has it, and with another library's SHA-256. */
static struct digest id_by_the_book(struct bytes chunk)
{
    crypto_hash_sha256_state outer;
    struct digest digest;

    crypto_hash_sha256_init(&outer);
    for (size_t at = 0; at < chunk.size; at += 4096) {
        crypto_hash_sha256(digest.bytes, chunk.data + at, MIN(chunk.size - at, 4096));
        crypto_hash_sha256_update(&outer, digest.bytes, DIGEST_BYTES);
    }
    crypto_hash_sha256_final(&outer, digest.bytes);
    return digest;
}

static void assert_named(const struct digest *id, struct bytes chunk)
{
    struct digest expected = id_by_the_book(chunk);

    assert_memory_equal(id, &expected, DIGEST_BYTES);
}

static void one_chunk_alone(void **state)
{
    static const size_t sizes[] = {1, 4095, 4096, 4097, 20480, 20481, 65536, 1048575};
    struct namer namer = {0};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct bytes chunk = bytes_at(noise + i, sizes[i]);
        struct digest plain = chunk_id(chunk), named = namer_name(&namer, chunk);

        assert_named(&plain, chunk);
        assert_named(&named, chunk);
    }
    namer_free(&namer);
}

/* Runs of tiny ones fill the table of chunks, and the long ones that of slices. */
static struct bytes mixed_chunk(size_t index)
{
    size_t most = index % 400 < 300 ? 200 : index % 10 ? 30000 : NAMED_BYTES_MAX - 1;

    return bytes_at(noise + index, 1 + load_be(noise + 4 * index, 4) % most);
}

static void more_chunks_than_the_namer_holds(void **state)
{
    static struct digest ids[1200];
    struct namer namer = {0};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        namer_add(&namer, mixed_chunk(i), &ids[i]);
    namer_finish(&namer);
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        assert_named(&ids[i], mixed_chunk(i));
    namer_free(&namer);
}

/* Otherwise a file of hashes could be made to pass for the file that they are of. */
static void a_list_of_hashes_has_an_id_of_its_own(void **state)
{
    struct digest hashes[] = {crypto_sha256(bytes_at(noise, SLICE_BYTES)),
                              crypto_sha256(bytes_at(noise + SLICE_BYTES, 1))};
    struct digest id = chunk_id(bytes_at(noise, SLICE_BYTES + 1));
    struct digest other = chunk_id(bytes_at(hashes, sizeof hashes));

    (void)state;
    assert_memory_not_equal(&id, &other, DIGEST_BYTES);
}

static void every_kind_is_sha256_at_every_length(void **state)
{
    static struct digest found[SLICE_BYTES];
    struct digest expected;
    unsigned kinds = 0;

    (void)state;
    for (enum multihash_kind kind = 0; kind < MULTIHASH_KIND_COUNT; kind++) {
        struct multihash *multihash = multihash_new(kind);

        if (!multihash)
            continue;
        for (size_t i = 0; i < SLICE_BYTES; i++)
            multihash_add(multihash, bytes_at(noise + i, 1 + i * 997 % SLICE_BYTES), &found[i]);
        multihash_finish(multihash);
        multihash_free(multihash);
        for (size_t i = 0; i < SLICE_BYTES; i++) {
            crypto_hash_sha256(expected.bytes, noise + i, 1 + i * 997 % SLICE_BYTES);
            assert_memory_equal(&found[i], &expected, DIGEST_BYTES);
        }
        print_message("kind %u agrees\n", kind);
        kinds++;
    }
    if (!kinds)
        skip();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_chunk_alone),
        cmocka_unit_test(more_chunks_than_the_namer_holds),
        cmocka_unit_test(a_list_of_hashes_has_an_id_of_its_own),
        cmocka_unit_test(every_kind_is_sha256_at_every_length),
    };

    randombytes_buf_deterministic(noise, sizeof noise, (uint8_t[randombytes_SEEDBYTES]){0});
    return cmocka_run_group_tests(tests, NULL, NULL);
}
