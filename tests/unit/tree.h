/* A folder of files that change from day to day, and a model of it to compare restores with.
 * Content is noise, so that its size is what it takes to store. */
#pragma once

#include "tests/unit/world.h"

#include "src/snapshot/observer.h"

enum {
    TREE_LARGE_FILES = 4,
    TREE_FILES = 400,
};

/* The first few are the large ones. NULL where there is no file. Zeroed means empty. */
struct tree {
    struct shared *files[TREE_FILES];
};

void tree_free(struct tree *tree);
struct tree tree_copy(const struct tree *tree);

/* Each changes the model and the folder at `path` alike. */
/* Takes over `content`. NULL removes the file. */
void tree_set_file(struct tree *tree, struct world *world, const char *path, size_t index,
                   struct shared *content);
void tree_plant(struct tree *tree, struct world *world, const char *path);
void tree_live_a_day(struct tree *tree, struct world *world, const char *path);

/* Fails unless the folder has these files, these bytes and no other file. */
void tree_compare(const struct tree *tree, const char *path);
/* The same, except that files may be absent or under a temporary name. Returns how many are. */
size_t tree_count_absent(const struct tree *tree, const char *path);
/* The bytes of the distinct chunks of all these trees: the least that could hold them. */
uint64_t trees_distinct_bytes(const struct tree *trees, size_t count, const struct disk *disk);

/* For backups and restores of such a folder. Any problem fails the test. */
extern const struct observer strict_observer;
