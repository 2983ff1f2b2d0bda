/* Every loss pattern of every default shape decodes. */
#include "tests/unit/unit.h"

#include "base/memory.h"
#include "store/disk/stripe.h"

#include <isa-l/erasure_code.h>
#include <string.h>

enum {
    PAGE_BYTES = 1001 /* Odd, as the pages of a last row can be. */
};

struct sample {
    uint8_t row[POSITIONS_MAX * PAGE_BYTES];
    uint8_t pages[POSITIONS_MAX][PAGE_BYTES];
};

static void encode(struct coder *coder, unsigned data, unsigned width, struct sample *out)
{
    struct env env = env_system();
    const uint8_t *row[POSITIONS_MAX];
    uint8_t *pages[POSITIONS_MAX] = {0};

    env_random(&env, out->row, sizeof out->row);
    for (unsigned position = 0; position < width; position++) {
        row[position] = out->row + position * PAGE_BYTES;
        pages[position] = out->pages[position];
    }
    assert_ok(coder_encode(coder, data, PAGE_BYTES, row, pages));
}

/* Returns how many patterns there were. */
static unsigned decode_every_pattern(struct coder *coder, unsigned data, unsigned parity)
{
    static struct sample sample;
    unsigned patterns = 0;

    encode(coder, data, data + parity, &sample);
    for (uint32_t lost = 0; lost < 1U << (data + parity); lost++) {
        const uint8_t *pages[POSITIONS_MAX] = {0};

        if (positions_count(lost) > parity)
            continue;
        for (unsigned position = 0; position < data + parity; position++)
            pages[position] = lost >> position & 1 ? NULL : sample.pages[position];
        assert_ok(coder_decode(coder, data, PAGE_BYTES, pages));
        for (unsigned position = 0; position < data; position++)
            assert_memory_equal(pages[position], sample.row + position * PAGE_BYTES, PAGE_BYTES);
        patterns++;
    }
    return patterns;
}

static void every_default_shape_survives_every_loss(void **state)
{
    static const unsigned expected[] = {1, 3, 4, 11, 16, 22, 22, 22, 22, 130};
    struct coder *coder = coder_new();

    (void)state;
    for (size_t partners = 1; partners <= COUNT_OF(expected); partners++) {
        struct shape shape = shape_default(partners);

        assert_int_equal(decode_every_pattern(coder, shape.data, shape.parity),
                         expected[partners - 1]);
    }
    coder_free(coder);
}

/* The Vandermonde back end fails on some of these. */
static void six_and_six_survives_every_loss(void **state)
{
    struct coder *coder = coder_new();

    (void)state;
    assert_int_equal(decode_every_pattern(coder, 6, 6), 2510);
    coder_free(coder);
}

/* docs/format.md specifies parity by this matrix, and adding parity later rests on it. */
static void parity_is_cauchy_whatever_the_width(void **state)
{
    static struct sample sample;
    struct coder *coder = coder_new();

    (void)state;
    for (unsigned width = 5; width <= POSITIONS_MAX; width += 9) {
        encode(coder, 4, width, &sample);
        for (unsigned position = 4; position < width; position++) {
            uint8_t sum = 0;

            for (unsigned column = 0; column < 4; column++)
                sum ^= gf_mul(gf_inv((uint8_t)(position ^ column)), sample.pages[column][7]);
            assert_int_equal(sample.pages[position][7], sum);
        }
    }
    coder_free(coder);
}

/* As a repair does it. The widest shape also tries the last bit of the library's masks. */
static void the_last_parity_page_is_made_alone_and_decodes(void **state)
{
    static struct sample sample;
    const uint8_t *row[POSITIONS_MAX] = {sample.pages[0], sample.pages[1], sample.pages[2]};
    uint8_t last[PAGE_BYTES], *wanted[POSITIONS_MAX] = {[POSITIONS_MAX - 1] = last};
    struct coder *coder = coder_new();

    (void)state;
    encode(coder, 3, POSITIONS_MAX, &sample);
    assert_ok(coder_encode(coder, 3, PAGE_BYTES, row, wanted));
    assert_memory_equal(last, sample.pages[POSITIONS_MAX - 1], PAGE_BYTES);
    row[1] = NULL;
    row[POSITIONS_MAX - 1] = last;
    assert_ok(coder_decode(coder, 3, PAGE_BYTES, row));
    assert_memory_equal(row[1], sample.pages[1], PAGE_BYTES);
    coder_free(coder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_default_shape_survives_every_loss),
        cmocka_unit_test(six_and_six_survives_every_loss),
        cmocka_unit_test(parity_is_cauchy_whatever_the_width),
        cmocka_unit_test(the_last_parity_page_is_made_alone_and_decodes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
