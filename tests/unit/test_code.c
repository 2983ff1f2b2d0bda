/* Codes survive mail and retyping, and every single slip is refused and located. */
#include "tests/unit/unit.h"

#include "proto/code.h"

#include <ctype.h>

#define PREFIX "kith-key-"
#define SYMBOLS "0123456789abcdefghjkmnpqrstvwxyz"
#define PAYLOAD LITERAL("thirty-two bytes, as a key has..")

enum {
    GROUP_SYMBOLS = 5
};

static void assert_decodes(const char *text, struct bytes expected)
{
    struct buffer payload = {0};

    assert_ok(code_decode("key", text, &payload));
    assert_true(bytes_equal(buffer_bytes(&payload), expected));
    buffer_free(&payload);
}

static void payloads_of_every_length_come_back(void **state)
{
    (void)state;
    for (size_t size = 0; size <= PAYLOAD.size; size++) {
        struct buffer text = {0};

        code_encode("key", bytes_slice(PAYLOAD, 0, size), &text);
        assert_decodes(buffer_text(&text), bytes_slice(PAYLOAD, 0, size));
        buffer_free(&text);
    }
}

static void case_spacing_and_look_alikes_mean_nothing(void **state)
{
    struct buffer text = {0}, mangled = {0};

    (void)state;
    code_encode("key", PAYLOAD, &text);
    buffer_add_text(&mangled, "Here it is: \"");
    for (const char *at = buffer_text(&text); *at; at++)
        if (*at == '-')
            buffer_add_text(&mangled, " \xe2\x80\x93\r\n> ");
        else
            buffer_u8(&mangled, (uint8_t)(*at == '0' ? 'O' : *at == '1' ? 'l' : toupper(*at)));
    buffer_add_text(&mangled, "\".\n");
    assert_decodes(buffer_text(&mangled), PAYLOAD);
    buffer_free(&text);
    buffer_free(&mangled);
}

/* Without the prefix and the dashes. For the caller to free. */
static char *sample_symbols(void)
{
    struct buffer text = {0}, symbols = {0};

    code_encode("key", PAYLOAD, &text);
    for (const char *at = buffer_text(&text) + strlen(PREFIX); *at; at++)
        if (*at != '-')
            buffer_add(&symbols, at, 1);
    buffer_free(&text);
    return buffer_text(&symbols);
}

/* Puts `put` in place of `dropped` symbols. In a run of one symbol, a slip of length is the same
 * wherever it is made, so the group in which the run starts is right too. */
static void assert_located(const char *symbols, size_t at, size_t dropped, const char *put,
                           const char *slip)
{
    char *text = memory_printf(PREFIX "%.*s%s%s", (int)at, symbols, put, symbols + at + dropped);
    const char *repeated = *put ? put : symbols + at;
    struct buffer payload = {0};
    size_t first = at;

    while (dropped != strlen(put) && first > 0 && symbols[first - 1] == *repeated)
        first--;
    assert_status(code_decode("key", text, &payload), ST_USAGE);
    assert_explained(slip);
    assert_explained("group ");
    assert_in_range(strtoul(strstr(status_text(), "group ") + strlen("group "), NULL, 10),
                    first / GROUP_SYMBOLS + 1, at / GROUP_SYMBOLS + 1);
    buffer_free(&payload);
    free(text);
}

static void every_wrong_or_extra_character_is_located(void **state)
{
    char *symbols = sample_symbols();

    (void)state;
    for (size_t at = 0; at <= strlen(symbols); at++)
        for (const char *symbol = SYMBOLS "u"; *symbol; symbol++) {
            char put[] = {*symbol, '\0'};

            if (symbols[at] && symbols[at] != *symbol)
                assert_located(symbols, at, 1, put, "wrong");
            assert_located(symbols, at, 0, put, "too many");
        }
    free(symbols);
}

static void every_missing_or_swapped_character_is_located(void **state)
{
    char *symbols = sample_symbols();

    (void)state;
    for (size_t at = 0; symbols[at]; at++) {
        assert_located(symbols, at, 1, "", "missing");
        if (symbols[at + 1] && symbols[at + 1] != symbols[at])
            assert_located(symbols, at, 2, (char[]){symbols[at + 1], symbols[at], 0}, "swapped");
    }
    free(symbols);
}

static void a_code_that_is_cut_short_or_of_another_kind_is_refused(void **state)
{
    char *symbols = sample_symbols(), *relabelled = memory_printf("kith-contact-%s", symbols);
    struct buffer payload = {0};

    (void)state;
    for (int size = 0; symbols[size]; size++) {
        char *text = memory_printf(PREFIX "%.*s", size, symbols);

        assert_status(code_decode("key", text, &payload), ST_USAGE);
        free(text);
    }
    assert_false(code_is_kind("key", relabelled));
    assert_status(code_decode("key", relabelled, &payload), ST_USAGE);
    assert_explained(PREFIX);
    assert_true(code_is_kind("contact", relabelled));
    assert_status(code_decode("contact", relabelled, &payload), ST_USAGE);
    buffer_free(&payload);
    free(symbols);
    free(relabelled);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(payloads_of_every_length_come_back),
        cmocka_unit_test(case_spacing_and_look_alikes_mean_nothing),
        cmocka_unit_test(every_wrong_or_extra_character_is_located),
        cmocka_unit_test(every_missing_or_swapped_character_is_located),
        cmocka_unit_test(a_code_that_is_cut_short_or_of_another_kind_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
