/* Reading INI text, and changing it without disturbing the rest. */
#include "tests/unit/unit.h"

#include "base/conf.h"
#include "store/disk/settings.h"

static enum status describe(void *out, const struct conf_line *line)
{
    buffer_printf(out, "%u:%s.%s=<%s>", line->number, line->section, line->key, line->value);
    return ST_OK;
}

static void assert_reads_as(const char *text, const char *expected)
{
    struct buffer seen = {0};

    assert_ok(conf_read(text, "test.conf", describe, &seen));
    assert_string_equal(buffer_text(&seen), expected);
    buffer_free(&seen);
}

static void settings_come_with_their_lines(void **state)
{
    (void)state;
    assert_reads_as("# one\n; two\n\n[ a b ]\n  x = 1 # three\n\ty=p#q\nz =",
                    "5:a b.x=<1>6:a b.y=<p#q>7:a b.z=<>");
    assert_reads_as("[s]\nx = \" \\x41 \"\ny = 'b'\nz = \"a\" \"b\"\nw = C:\\x41\n",
                    "2:s.x=< A >3:s.y=<b>4:s.z=<\"a\" \"b\">5:s.w=<C:\\x41>");
}

static void a_bad_line_is_named(void **state)
{
    char *long_line = memory_printf("[s]\nx = %0*d\n", CONF_LINE_MAX, 0);
    struct buffer seen = {0};

    (void)state;
    assert_status(conf_read("[s]\nx = 1\nnonsense\n", "test.conf", describe, &seen), ST_USAGE);
    assert_explained("test.conf, line 3");
    assert_status(conf_read("\n[s\n", "test.conf", describe, &seen), ST_USAGE);
    assert_explained("test.conf, line 2");
    assert_status(conf_read(long_line, "test.conf", describe, &seen), ST_USAGE);
    assert_explained("line 2: it is longer");
    buffer_free(&seen);
    free(long_line);
}

/* Every value of up to four of the characters that mean something. */
static void any_value_comes_back_as_it_was_set(void **state)
{
    static const char letters[] = " \n\"'\\#;=[x4\xa0\xc2";
    const size_t base = sizeof letters; /* The terminator makes the shorter ones. */
    struct buffer text = {0};

    (void)state;
    for (size_t number = 0; number < base * base * base * base; number++) {
        char value[5] = "";

        for (size_t i = 0, rest = number; i < 4; i++, rest /= base)
            value[i] = letters[rest % base];

        char *expected = memory_printf("2:s.k=<%s>", value);

        conf_set(&text, "s", "k", value);
        assert_reads_as(buffer_text(&text), expected);
        free(expected);
    }
    buffer_free(&text);
}

static void a_change_leaves_the_rest_as_it_is(void **state)
{
    struct buffer text = {0};

    (void)state;
    buffer_add_text(&text, "# mine\n[A]\nX = 1\n  y=2 ; why\n\n[b]\nx = 3");
    conf_set(&text, "a", "x", "4");
    conf_set(&text, "a", "z", "5");
    conf_set(&text, "c", "x", "6");
    conf_set(&text, "d", "x", NULL);
    assert_string_equal(buffer_text(&text),
                        "# mine\n[A]\nx = 4\n  y=2 ; why\nz = 5\n\n[b]\nx = 3\n\n[c]\nx = 6\n");
    conf_set(&text, "a", "x", NULL);
    conf_remove_section(&text, "b");
    assert_string_equal(buffer_text(&text), "# mine\n[A]\n  y=2 ; why\nz = 5\n\n[c]\nx = 6\n");
    buffer_free(&text);
}

static void an_unknown_setting_names_its_line_and_the_nearest(void **state)
{
    struct settings settings = {0};

    (void)state;
    assert_status(settings_parse("[stripe]\ndata = 2\nparty = 1\n", &settings), ST_USAGE);
    assert_explained("line 3");
    assert_explained("parity");
    settings_free(&settings);
}

static void a_refused_value_changes_nothing(void **state)
{
    struct buffer text = {0};

    (void)state;
    assert_ok(settings_set(&text, "stripe.data", "2"));
    assert_status(settings_set(&text, "stripe.data", "0"), ST_USAGE);
    assert_status(settings_set(&text, "cleaner.grace", "soon"), ST_USAGE);
    assert_string_equal(buffer_text(&text), "[stripe]\ndata = 2\n");
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(settings_come_with_their_lines),
        cmocka_unit_test(a_bad_line_is_named),
        cmocka_unit_test(any_value_comes_back_as_it_was_set),
        cmocka_unit_test(a_change_leaves_the_rest_as_it_is),
        cmocka_unit_test(an_unknown_setting_names_its_line_and_the_nearest),
        cmocka_unit_test(a_refused_value_changes_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
