/* Patterns for paths. */
#include "tests/unit/world.h"

#include "base/file.h"
#include "src/snapshot/pattern.h"
#include "src/snapshot/wildcard.h"

#include <fnmatch.h>

/* `list` is patterns with spaces between. */
static struct patterns patterns_of(const char *list, bool ignore_case)
{
    struct patterns patterns = {0};
    struct strings words = {0};

    strings_split(&words, list, " ");
    for (size_t i = 0; i < words.count; i++)
        assert_ok(patterns_add(&patterns, words.items[i], ignore_case));
    strings_free(&words);
    return patterns;
}

static bool matches(const char *list, const char *path, size_t floor, bool ignore_case)
{
    struct patterns patterns = patterns_of(list, ignore_case);
    bool found = patterns_match(&patterns, path, floor);

    patterns_free(&patterns);
    return found;
}

static void each_pattern_takes_one_path_and_leaves_another(void **state)
{
    static const struct {
        const char *list, *taken, *left;
    } examples[] = {
        {"*.o", "/a/b/.x.o", "/a/x.old"},
        {"cache", "/a/cache", "/a/caches"},
        {"cache/", "/cache", "/a/Cache"},
        {"./b/c", "/a/b/b/c", "/a/b/x/c"},
        {"/a/b", "/a/b", "/x/a/b"},
        {"/a/*/c", "/a/b/c", "/a/b/b/c"},
        {"/a/**/c", "/a/c", "/a/cc"},
        {"/a/**/c", "/a/c/b/c", "/b/a/c"},
        {"a/**/b/**/c", "/x/a/b/y/b/z/c", "/b/a/c"},
        {"/a/**", "/a/b/c", "/b/a"},
        {"?.[ch]", "/a/x.h", "/a/xy.c"},
        {"[x]", "/a/[x]", "/a/[y]"},
        {"[2019-2020]", "/a/[2019-2020]", "/a/5"},
        {"\\[!z-a]", "/[!z-a]", "/b"},
        {"\\*", "/a/*", "/a/b"},
        {"*.log !keep.log", "/a/x.log", "/a/keep.log"},
        {"*.log !keep.log /b/*", "/b/keep.log", "/a/keep.log"},
        {"?.txt", "/É.txt", "/ÉÉ.txt"},
        {"??.txt", "/ÉÉ.txt", "/É.txt"},
        {"[éü]*", "/üx", "/èx"},
        {"[!é]*", "/èx", "/éx"},
        {"[[:upper:]]*", "/Файл", "/файл"},
        {"*[\xe9]", "/é\xe9", "/\xe9é"},
        {"[а-я]*", "/файл", "/Файл"},
        {"caf?", "/caf\xe9", "/caf\xe9\xe9"},
        {"caf*", "/caf\xe9\n", "/\xe9"},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(examples); i++)
        if (!matches(examples[i].list, examples[i].taken, 0, false) ||
            matches(examples[i].list, examples[i].left, 0, false))
            fail_msg("'%s' is wrong", examples[i].list);
    assert_true(matches("*.JPG", "/a/x.jpg", 0, true));
    assert_true(matches("é.txt", "/a/É.TXT", 0, true));
    assert_true(matches("[а-я]*", "/Файл", 0, true));
    assert_false(matches("[!Ѐ-ӿ]*", "/файл", 0, true));
}

static void a_set_that_would_take_everything_is_refused(void **state)
{
    struct patterns patterns = {0};

    (void)state;
    assert_int_equal(patterns_add(&patterns, "*[![:digt:]]*", false), ST_USAGE);
    assert_explained("does not exist");
    assert_int_equal(patterns_add(&patterns, "[x/[ab][!a-Z]*", true), ST_USAGE);
    assert_explained("runs backwards");
    assert_int_equal(patterns.count, 0);
}

static void wildcards_agree_with_the_c_library_on_ascii(void **state)
{
    static const char *const parts[] = {
        "*",    "?",    "a",      "B",    "-",    "]",           "\\*",           "\\[",
        "[ab]", "[!a]", "[^a-c]", "[]a]", "[a-]", "[[:upper:]]", "[![:alpha:]-]", "[\\]B-C]",
    };
    static const char letters[] = "abcBC-[]*1";
    unsigned seed = 1, matched = 0;

    (void)state;
    for (unsigned round = 0; round < 200000; round++) {
        struct buffer wildcard = {0};
        char name[6] = {0};
        bool ignore_case = round % 2;

        for (int left = rand_r(&seed) % 5; left > 0; left--)
            buffer_add_text(&wildcard, parts[(size_t)rand_r(&seed) % COUNT_OF(parts)]);
        buffer_add_text(&wildcard, round % 7 ? "" : "[a");
        for (int left = rand_r(&seed) % 6; left > 0; left--)
            name[left - 1] = letters[(size_t)rand_r(&seed) % strlen(letters)];

        const char *text = buffer_text(&wildcard);
        bool expected = fnmatch(text, name, ignore_case ? FNM_CASEFOLD : 0) == 0;

        if (wildcard_matches(text, name, ignore_case) != expected)
            fail_msg("'%s' is wrong about '%s'", text, name);
        matched += expected;
        buffer_free(&wildcard);
    }
    assert_in_range(matched, 10000, 190000);
}

static void a_loose_pattern_does_not_start_above_the_floor(void **state)
{
    (void)state;
    assert_true(matches("tmp/x", "/home/tmp/x", strlen("/home"), false));
    assert_false(matches("tmp/x", "/home/tmp/x", strlen("/home/tmp"), false));
    assert_false(matches("tmp", "/home/tmp", strlen("/home/tmp"), false));
    assert_true(matches("/home/tmp/x", "/home/tmp/x", strlen("/home/tmp"), false));
}

/* Trying every way to share the path out among the stars would never end. */
static void many_stars_are_no_trap(void **state)
{
    struct buffer pattern = {0}, path = {0};

    (void)state;
    for (unsigned i = 0; i < 40; i++) {
        buffer_add_text(&pattern, "/**/a");
        buffer_add_text(&path, "/a/a/a");
    }
    buffer_add_text(&pattern, "/b");
    assert_false(matches(buffer_text(&pattern), buffer_text(&path), 0, false));
    buffer_add_text(&path, "/b");
    assert_true(matches(buffer_text(&pattern), buffer_text(&path), 0, false));
    buffer_free(&pattern);
    buffer_free(&path);
}

static void only_folders_on_the_way_are_worth_entering(void **state)
{
    struct patterns patterns = patterns_of("/a/*/c /d/**/e", false);

    (void)state;
    assert_true(patterns_reach_below(&patterns, "/"));
    assert_true(patterns_reach_below(&patterns, "/a/b"));
    assert_true(patterns_reach_below(&patterns, "/d/x/y/z"));
    assert_false(patterns_reach_below(&patterns, "/a/b/x"));
    assert_false(patterns_reach_below(&patterns, "/b"));
    assert_ok(patterns_add(&patterns, "loose", false));
    assert_true(patterns_reach_below(&patterns, "/b"));
    patterns_free(&patterns);
}

static enum status load(struct world *world, struct bytes text, struct patterns *out)
{
    char *path = home_file(world->home, "excludes");

    assert_ok(file_replace(&world->env, world->home->dir, "excludes", text, FILE_CACHED));

    enum status st = patterns_add_file(out, path, false);

    free(path);
    return st;
}

static void a_file_has_comments_and_variables(void **state)
{
    static const char *const taken[] = {"/a/x.o", "/set/one", "/setting", "/a/$KITH_UNSET.BIN",
                                        "/a/$KITH_SET"};
    struct patterns patterns = {0};

    setenv("KITH_SET", "/set", 1);
    assert_ok(load(*state,
                   LITERAL("\xef\xbb\xbf# c\r\n\r\n  *.o \r\n$KITH_SET/one\n${KITH_SET}ting\n"
                           "$KITH_UNSET.BIN\n$$KITH_SET"),
                   &patterns));
    assert_int_equal(patterns.count, COUNT_OF(taken));
    for (size_t i = 0; i < COUNT_OF(taken); i++)
        assert_true(patterns_match(&patterns, taken[i], 0));
    assert_false(patterns_match(&patterns, "/a/.BIN", 0));
    assert_status(load(*state, LITERAL("fine\n!\n"), &patterns), ST_USAGE);
    assert_explained("line 2");
    patterns_free(&patterns);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_pattern_takes_one_path_and_leaves_another),
        cmocka_unit_test(a_set_that_would_take_everything_is_refused),
        cmocka_unit_test(wildcards_agree_with_the_c_library_on_ascii),
        cmocka_unit_test(a_loose_pattern_does_not_start_above_the_floor),
        cmocka_unit_test(many_stars_are_no_trap),
        cmocka_unit_test(only_folders_on_the_way_are_worth_entering),
        world_test(a_file_has_comments_and_variables),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
