/* Whichever library does the work, the bytes are those of libsodium's constructions. */
#include "tests/unit/unit.h"

#include "base/crypto.h"
#include "base/memory.h"

#include <sodium.h>

static const size_t sizes[] = {0, 1, 63, 4096, 32767, 32768, 32769, 65535, 65536, 100003};

struct sample {
    struct secret_key key;
    struct nonce nonce;
    uint8_t input[100003];
};

static struct sample *draw_sample(void)
{
    static struct sample sample;
    struct env env = env_system();

    env_random(&env, &sample, sizeof sample);
    return &sample;
}

static void the_cipher_is_xchacha20(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct sample *sample = draw_sample();
        static uint8_t expected[sizeof sample->input];

        crypto_stream_xchacha20_xor(expected, sample->input, sizes[i], sample->nonce.bytes,
                                    sample->key.bytes);
        crypto_xor(&sample->key, &sample->nonce, bytes_at(sample->input, sizes[i]), sample->input);
        assert_memory_equal(sample->input, expected, sizes[i]);
    }
}

static void the_tag_is_that_of_xchacha20_poly1305(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct sample *sample = draw_sample();
        struct bytes input = bytes_at(sample->input, sizes[i]);
        uint8_t expected[TAG_BYTES];

        crypto_aead_xchacha20poly1305_ietf_encrypt(expected, NULL, sample->input, 0, input.data,
                                                   input.size, NULL, sample->nonce.bytes,
                                                   sample->key.bytes);
        assert_true(crypto_tag_holds(&sample->key, &sample->nonce, input, expected));
        sample->nonce.bytes[NONCE_BYTES - 1] ^= 1;
        assert_false(crypto_tag_holds(&sample->key, &sample->nonce, input, expected));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_cipher_is_xchacha20),
        cmocka_unit_test(the_tag_is_that_of_xchacha20_poly1305),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
