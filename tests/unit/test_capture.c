/* A short file that changes between the scan and its reading is saved as it is then. */
#include "tests/unit/world.h"

#include "src/snapshot/capture.h"
#include "src/snapshot/chunker.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

struct scene {
    struct world *world;
    int dir;
    struct beneath beneath;
    struct sighting sighting;
    struct buffer node, content;
};

static void write_file(const struct scene *scene, const char *name, const char *text, off_t size)
{
    int fd = openat(scene->dir, name, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    assert_int_equal(write(fd, text, strlen(text)), strlen(text));
    assert_int_equal(ftruncate(fd, size), 0);
    close(fd);
}

static int scan(void **state)
{
    struct scene *scene = *state = memory_zeroed(1, sizeof *scene);

    scene->world = world_new();
    scene->dir = open(scene->world->folder, O_PATH | O_CLOEXEC);
    write_file(scene, "file", "old", 3);
    write_file(scene, "other", "new", 3);
    scene->sighting = (struct sighting){.sight = SIGHT_ENTRY,
                                        .folder = shared_copy(bytes_of_text(scene->world->folder)),
                                        .trusted = strlen(scene->world->folder)};
    buffer_add_text(&scene->sighting.name, "file");
    sighting_complete(&scene->sighting, &(struct rules){0}, &scene->beneath);
    assert_int_equal(scene->sighting.info.st_size, 3);
    return 0;
}

static int clear_away(void **state)
{
    struct scene *scene = *state;

    close(scene->dir);
    beneath_free(&scene->beneath);
    sighting_free(&scene->sighting);
    buffer_free(&scene->node);
    buffer_free(&scene->content);
    world_free(scene->world);
    free(scene);
    return 0;
}

static bool capture(struct scene *scene)
{
    struct env env = env_system();

    return capture_short(&env, &scene->beneath, &scene->sighting, false, &scene->node,
                         &scene->content) == CAPTURE_DONE;
}

static void assert_saved_as_it_is(struct scene *scene, const char *text)
{
    struct stat now;

    assert_true(capture(scene));
    assert_null(scene->sighting.why);
    assert_string_equal(buffer_text(&scene->content), text);
    assert_int_equal(fstatat(scene->dir, "file", &now, 0), 0);

    struct node node = node_of(buffer_bytes(&scene->node));

    assert_int_equal(node.content.size, strlen(text));
    assert_int_equal(node.inode, now.st_ino);
    assert_int_equal(node.mode, now.st_mode & ALLPERMS);
    assert_int_equal(node.changed.nanoseconds, now.st_ctim.tv_nsec);
}

static void another_takes_its_place(void **state)
{
    struct scene *scene = *state;

    assert_int_equal(renameat(scene->dir, "other", scene->dir, "file"), 0);
    assert_saved_as_it_is(scene, "new");
}

static void it_grows(void **state)
{
    write_file(*state, "file", "longer", 6);
    assert_saved_as_it_is(*state, "longer");
}

static void its_mode_changes(void **state)
{
    struct scene *scene = *state;

    assert_int_equal(fchmodat(scene->dir, "file", 0640, 0), 0);
    assert_saved_as_it_is(scene, "old");
}

static void it_becomes_long(void **state)
{
    struct scene *scene = *state;

    write_file(scene, "file", "new", CHUNK_BYTES_MIN + 1);
    assert_false(capture(scene));
    assert_int_equal(scene->sighting.sight, SIGHT_ENTRY);
    assert_int_equal(scene->content.size, 0);
}

static void it_becomes_a_pipe(void **state)
{
    struct scene *scene = *state;

    assert_int_equal(unlinkat(scene->dir, "file", 0), 0);
    assert_int_equal(mkfifoat(scene->dir, "file", 0600), 0);
    assert_true(capture(scene));
    assert_int_equal(scene->sighting.sight, SIGHT_FAILED);
    assert_string_equal(scene->sighting.why, "it changed its type during the backup");
    assert_int_equal(scene->content.size, 0);
}

#define after_the_scan(test) cmocka_unit_test_setup_teardown(test, scan, clear_away)

int main(void)
{
    const struct CMUnitTest tests[] = {
        after_the_scan(another_takes_its_place), after_the_scan(it_grows),
        after_the_scan(its_mode_changes),        after_the_scan(it_becomes_long),
        after_the_scan(it_becomes_a_pipe),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
