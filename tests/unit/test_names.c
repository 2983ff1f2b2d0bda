/* The names of a folder come in the order of their bytes, however many there are. */
#include "tests/unit/world.h"

#include "base/file.h"
#include "src/snapshot/names.h"

#include <dirent.h>
#include <sys/stat.h>

static int make_folder(struct world *world)
{
    char *path = world_path(world, "listed");
    int dir = -1;

    assert_ok(folder_make(&world->env, AT_FDCWD, path, 0700, &dir));
    free(path);
    return dir;
}

static void add_file(int dir, const char *name, struct strings *expected)
{
    assert_int_equal(mknodat(dir, name, S_IFREG | 0600, 0), 0);
    strings_add(expected, name);
}

static void assert_lists(int dir, int spill_dir, const struct strings *expected)
{
    struct names *names;
    const char *name;
    unsigned char type;

    assert_ok(names_read(dir, spill_dir, &names));
    for (size_t i = 0; i < expected->count; i++) {
        assert_ok(names_next(names, &name, &type));
        assert_non_null(name);
        assert_string_equal(name, expected->items[i]);
        assert_true(type == DT_REG || type == DT_UNKNOWN);
    }
    assert_ok(names_next(names, &name, &type));
    assert_null(name);
    names_free(names);
}

static void odd_names_are_ordered_by_their_bytes(void **state)
{
    static const char *const rising[] = {"\n", " ",  "...",      "B",   "a",
                                         "a.", "ab", "\xc3\xa9", "\xff"};
    struct strings expected = {0};
    int dir = make_folder(*state);

    assert_lists(dir, dir, &expected);
    for (size_t i = 0; i < COUNT_OF(rising); i++)
        add_file(dir, rising[i], &expected);
    assert_lists(dir, dir, &expected);
    strings_free(&expected);
    file_close(&dir);
}

/* Five megabytes of names make three runs. */
static void a_huge_folder_is_merged_with_or_without_a_temporary_file(void **state)
{
    struct world *world = *state;
    struct strings expected = {0};
    int dir = make_folder(world);

    for (unsigned i = 0; i < 25000; i++) {
        size_t start = world_draw(world, 0, 999);
        char *name = memory_printf("%zu-%0*u", start, (int)world_draw(world, 150, 250), i);

        add_file(dir, name, &expected);
        free(name);
    }
    strings_sort(&expected);
    assert_lists(dir, world->home->dir, &expected);
    assert_lists(dir, -1, &expected);
    strings_free(&expected);
    file_close(&dir);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(odd_names_are_ordered_by_their_bytes),
        world_test(a_huge_folder_is_merged_with_or_without_a_temporary_file),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
