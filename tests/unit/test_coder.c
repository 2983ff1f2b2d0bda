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
    uint8_t *pages[POSITIONS_MAX] = {0};

    env_random(&env, out->row, sizeof out->row);
    for (unsigned position = 0; position < width; position++)
        pages[position] = out->pages[position];
    assert_ok(coder_encode(coder, data, bytes_at(out->row, data * PAGE_BYTES), pages));
}

/* Returns how many patterns there were. */
static unsigned decode_every_pattern(struct coder *coder, unsigned data, unsigned parity)
{
    static struct sample sample;
    unsigned patterns = 0;

    encode(coder, data, data + parity, &sample);
    for (uint32_t lost = 0; lost < 1U << (data + parity); lost++) {
        const uint8_t *pages[POSITIONS_MAX] = {0};
        uint8_t row[POSITIONS_MAX * PAGE_BYTES];

        if (positions_count(lost) > parity)
            continue;
        for (unsigned position = 0; position < data + parity; position++)
            pages[position] = lost >> position & 1 ? NULL : sample.pages[position];
        memset(row, 0, sizeof row);
        assert_ok(coder_decode(coder, data, PAGE_BYTES, pages, row));
        assert_memory_equal(row, sample.row, data * PAGE_BYTES);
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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_default_shape_survives_every_loss),
        cmocka_unit_test(six_and_six_survives_every_loss),
        cmocka_unit_test(parity_is_cauchy_whatever_the_width),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
