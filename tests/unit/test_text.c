/* Text as editors save it, and text that is safe to show. */
#include "tests/unit/unit.h"

#include "base/text.h"

static void every_way_of_saving_gives_the_same_text(void **state)
{
    const struct bytes saved[] = {
        LITERAL("x\n\xc3\xa9\n"),
        LITERAL("x\r\n\xc3\xa9\r\n"),
        LITERAL("x\r\xc3\xa9\r"),
        LITERAL("x\r\r\n\xc3\xa9\r\n\x1a"),
        LITERAL("\xef\xbb\xbfx\n\xef\xbb\xbf\xc3\xa9\n"),
        LITERAL("\xff\xfex\0\r\0\n\0\xe9\0\n\0"),
        LITERAL("\xfe\xff\0x\0\n\0\xe9\0\n"),
        LITERAL("x\0\n\0\xe9\0\n\0"),
        LITERAL("\0x\0\n\0\xe9\0\n"),
        LITERAL("\xff\xfe\0\0x\0\0\0\n\0\0\0\xe9\0\0\0\n\0\0\0"),
        LITERAL("\0\0\xfe\xff\0\0\0x\0\0\0\n\0\0\0\xe9\0\0\0\n"),
    };
    struct buffer text = {0};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(saved); i++) {
        buffer_set(&text, saved[i]);
        assert_ok(text_decode(&text));
        assert_string_equal(buffer_text(&text), "x\n\xc3\xa9\n");
    }
    buffer_set(&text, LITERAL("caf\xe9\n")); /* It may be a file's name. */
    assert_ok(text_decode(&text));
    assert_string_equal(buffer_text(&text), "caf\xe9\n");
    buffer_free(&text);
}

static void what_is_not_text_is_refused(void **state)
{
    struct buffer text = {0};

    (void)state;
    buffer_set(&text, LITERAL("text\0more"));
    assert_status(text_decode(&text), ST_USAGE);
    assert_explained("NUL");
    buffer_set(&text, LITERAL("\xff\xfex\0y"));
    assert_status(text_decode(&text), ST_USAGE);
    assert_explained("UTF-16");
    buffer_free(&text);
}

static void only_well_formed_utf8_passes(void **state)
{
    static const char *const bad[] = {"\x80",         "\xc3",         "\xc3x", "\xc0\xaf",
                                      "\xe0\x9f\xbf", "\xed\xa0\x80", "\xff",  "\xf4\x90\x80\x80"};

    (void)state;
    assert_true(text_is_utf8(LITERAL("\x7f\xc2\x80\xe0\xa0\x80\xf4\x8f\xbf\xbf")));
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        struct buffer repaired = {0};

        assert_false(text_is_utf8(bytes_of_text(bad[i])));
        text_repair(bytes_of_text(bad[i]), &repaired);
        assert_true(text_is_utf8(buffer_bytes(&repaired)));
        assert_memory_equal(repaired.data, "\xef\xbf\xbd", 3);
        buffer_free(&repaired);
    }
}

static void escaped_text_cannot_steer_a_terminal(void **state)
{
    struct bytes raw = LITERAL("\xc3\xa9\\\n\t\x1b[\0\xff\xc2\x9b\xe2\x80\xae\xe2\x80\xac");
    struct buffer out = {0};

    (void)state;
    text_escape(raw, &out);
    assert_string_equal(buffer_text(&out),
                        "\xc3\xa9\\\\n\\t\\x1b[\\x00\\xff\\xc2\\x9b\\xe2\\x80\\xae\\xe2\\x80\\xac");
    assert_true(text_is_printable(buffer_text(&out)));
    assert_false(text_is_printable("bell\a"));
    out.size = 0;
    text_escape_name(LITERAL("\\n\n"), &out);
    assert_string_equal(buffer_text(&out), "\\\\n\\n");
    buffer_free(&out);
}

static void trimming_takes_no_break_spaces_too(void **state)
{
    char padded[] = "\t\xc2\xa0 x y\xc2\xa0\r\n", blank[] = " \xc2\xa0", accent[] = "voil\xc3\xa0";

    (void)state;
    assert_string_equal(text_trim(padded), "x y");
    assert_string_equal(text_trim(blank), "");
    assert_string_equal(text_trim(accent), "voil\xc3\xa0");
}

static void lists_split_sort_and_join(void **state)
{
    struct strings list = {0};
    struct buffer out = {0};

    (void)state;
    strings_split(&list, ",pear, fig,,apple ", ", ");
    strings_sort(&list);
    strings_join(&list, "+", &out);
    assert_string_equal(buffer_text(&out), "apple+fig+pear");
    assert_true(strings_contain(&list, "fig"));
    assert_false(strings_contain(&list, "fi"));
    strings_free(&list);
    buffer_free(&out);
}

static void distance_counts_slips_in_any_case(void **state)
{
    (void)state;
    assert_int_equal(text_distance("Parity", "pARITY"), 0);
    assert_int_equal(text_distance("party", "parity"), 1);
    assert_int_equal(text_distance("kitten", "sitting"), 3);
    assert_int_equal(text_distance("", "four"), 4);
    assert_int_equal(text_distance("four", ""), 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_way_of_saving_gives_the_same_text),
        cmocka_unit_test(what_is_not_text_is_refused),
        cmocka_unit_test(only_well_formed_utf8_passes),
        cmocka_unit_test(escaped_text_cannot_steer_a_terminal),
        cmocka_unit_test(trimming_takes_no_break_spaces_too),
        cmocka_unit_test(lists_split_sort_and_join),
        cmocka_unit_test(distance_counts_slips_in_any_case),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
