/* Making, changing and comparing a folder of files. */
#include "tests/unit/tree.h"

#include "base/file.h"
#include "src/snapshot/chunker.h"

#include <fnmatch.h>
#include <string.h>
#include <sys/stat.h>

enum {
    FOLDERS = 8,
    /* Most changes go to these first files, and the rest lie still for months. */
    BUSY_FILES = 40,
    CHANGES_A_DAY = 6,
};

void tree_free(struct tree *tree)
{
    for (size_t i = 0; i < TREE_FILES; i++)
        shared_release(tree->files[i]);
    *tree = (struct tree){0};
}

struct tree tree_copy(const struct tree *tree)
{
    struct tree copy = {0};

    for (size_t i = 0; i < TREE_FILES; i++)
        copy.files[i] = tree->files[i] ? shared_hold(tree->files[i]) : NULL;
    return copy;
}

void tree_set_file(struct tree *tree, struct world *world, const char *path, size_t index,
                   struct shared *content)
{
    char *folder = memory_printf("%s/%zu", path, index % FOLDERS);
    char *name = memory_printf("%zu", index);
    struct timespec now = {.tv_sec = env_wall_ms(&world->env) / SECOND_MS};
    int dir = -1;

    assert_ok(folder_make(&world->env, AT_FDCWD, folder, 0700, &dir));
    if (content) {
        assert_ok(file_replace(&world->env, dir, name, shared_bytes(content), FILE_CACHED));
        assert_int_equal(utimensat(dir, name, (struct timespec[]){now, now}, 0), 0);
    } else {
        assert_ok(file_remove(&world->env, dir, name));
    }
    shared_release(tree->files[index]);
    tree->files[index] = content;
    file_close(&dir);
    free(folder);
    free(name);
}

static struct shared *new_content(struct world *world, size_t index)
{
    if (index < TREE_LARGE_FILES)
        return world_noise(world, world_draw(world, 3 * MIB / 2, 3 * MIB));
    return world_noise(world, world_draw(world, 0, world_draw(world, 1, 48) * KIB));
}

/* Some bytes anywhere give way to a different number of new ones. */
static struct shared *edited(struct world *world, const struct shared *old)
{
    size_t at = world_draw(world, 0, old->size), added = world_draw(world, 1, 2 * KIB);
    size_t cut = world_draw(world, 0, MIN(old->size - at, 2 * KIB));
    struct shared *content = shared_new(old->size - cut + added);

    memcpy(content->data, old->data, at);
    env_random(&world->env, content->data + at, added);
    memcpy(content->data + at + added, old->data + at + cut, old->size - at - cut);
    return content;
}

void tree_plant(struct tree *tree, struct world *world, const char *path)
{
    for (size_t i = 0; i < TREE_FILES; i++)
        if (i % 5 != 3)
            tree_set_file(tree, world, path, i, new_content(world, i));
}

static void change_file(struct tree *tree, struct world *world, const char *path, size_t index)
{
    if (!tree->files[index])
        tree_set_file(tree, world, path, index, new_content(world, index));
    else if (world_draw(world, 1, index < TREE_LARGE_FILES ? 12 : 4) == 1)
        tree_set_file(tree, world, path, index, NULL);
    else
        tree_set_file(tree, world, path, index, edited(world, tree->files[index]));
}

void tree_live_a_day(struct tree *tree, struct world *world, const char *path)
{
    if (world_draw(world, 0, 1))
        change_file(tree, world, path, world_draw(world, 0, TREE_LARGE_FILES - 1));
    for (unsigned i = 0; i < CHANGES_A_DAY; i++)
        change_file(tree, world, path,
                    world_draw(world, TREE_LARGE_FILES, (i % 2 ? BUSY_FILES : TREE_FILES) - 1));
}

struct entries {
    size_t all, unfinished;
};

static enum status count_entry(void *context, const char *name, unsigned char type)
{
    struct entries *entries = context;

    (void)type;
    entries->all++;
    entries->unfinished += fnmatch(".kith-*.part", name, 0) == 0;
    return ST_OK;
}

/* All but the folders that we make. */
static struct entries count_entries(const char *path)
{
    struct entries found = {0};

    if (folder_list(AT_FDCWD, path, count_entry, &found) == ST_MISSING)
        return found;
    for (size_t i = 0; i < FOLDERS; i++) {
        char *folder = memory_printf("%s/%zu", path, i);

        if (folder_list(AT_FDCWD, folder, count_entry, &found) == ST_OK)
            found.all--;
        free(folder);
    }
    return found;
}

size_t tree_count_absent(const struct tree *tree, const char *path)
{
    struct buffer content = {0};
    size_t present = 0, absent = 0;

    for (size_t i = 0; i < TREE_FILES; i++) {
        if (!tree->files[i])
            continue;

        char *name = memory_printf("%s/%zu/%zu", path, i % FOLDERS, i);

        content.size = 0;
        if (file_load(AT_FDCWD, name, 16 * MIB, &content) != ST_OK)
            absent++;
        else if (bytes_equal(buffer_bytes(&content), shared_bytes(tree->files[i])))
            present++;
        else
            fail_msg("%s has wrong bytes", name);
        free(name);
    }

    struct entries found = count_entries(path);

    assert_int_equal(found.all, present + MIN(found.unfinished, absent));
    buffer_free(&content);
    return absent;
}

void tree_compare(const struct tree *tree, const char *path)
{
    assert_int_equal(tree_count_absent(tree, path), 0);
}

struct chunk {
    uint64_t checksum, size;
};

struct chunks {
    struct chunk *items;
    size_t count;
};

/* Returns the bytes of the chunks that are new. */
static uint64_t add_chunks(struct chunks *chunks, const struct chunker *chunker, struct bytes rest)
{
    uint64_t added = 0;

    while (rest.size) {
        size_t size = chunker_cut(chunker, bytes_slice(rest, 0, MIN(rest.size, CHUNK_BYTES_MAX)));
        struct chunk chunk = {checksum_of(bytes_slice(rest, 0, size), 0), size};
        size_t at = 0;

        while (at < chunks->count && memcmp(&chunks->items[at], &chunk, sizeof chunk) != 0)
            at++;
        if (at == chunks->count) {
            chunks->items = memory_grow(chunks->items, chunks->count, sizeof chunk);
            chunks->items[chunks->count++] = chunk;
            added += size;
        }
        rest = bytes_slice(rest, size, rest.size - size);
    }
    return added;
}

uint64_t trees_distinct_bytes(const struct tree *trees, size_t count, const struct disk *disk)
{
    struct chunks chunks = {0};
    struct chunker chunker;
    uint64_t bytes = 0;

    chunker_init(&chunker, disk);
    for (size_t file = 0; file < TREE_FILES; file++)
        for (size_t i = 0; i < count; i++)
            if (i == 0 || trees[i].files[file] != trees[i - 1].files[file])
                bytes += add_chunks(&chunks, &chunker, shared_bytes(trees[i].files[file]));
    free(chunks.items);
    return bytes;
}

static void ignore_progress(void *context, const struct progress *progress)
{
    (void)context, (void)progress;
}

static void refuse_problem(void *context, const char *path, const char *why)
{
    (void)context;
    fail_msg("%s: %s", path, why);
}

static void ignore_item(void *context, const char *action, const char *path)
{
    (void)context, (void)action, (void)path;
}

const struct observer strict_observer = {NULL, ignore_progress, refuse_problem, ignore_item};
