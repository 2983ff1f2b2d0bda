/* What to leave out of a backup. */
#pragma once

#include "src/snapshot/pattern.h"
#include "store/disk/home.h"

#include <sys/stat.h>

struct own_folder {
    dev_t device;
    ino_t inode;
};

/* Zeroed means that nothing is left out. Rules apply only below a source. */
struct rules {
    struct patterns exclude;
    struct strings markers; /* "NAME" or "NAME:HEADER". A folder that has one keeps only that. */
    bool has_size_limit;
    uint64_t size_limit;
    bool one_file_system;
    struct own_folder *own; /* Kith's shelf, caches, mounts and folder partners. */
    size_t own_count;
};

#define CACHE_MARKER "CACHEDIR.TAG:Signature: 8a477f597d28d172789f06886806bc55"

void rules_free(struct rules *rules);
/* Adds the paths of the shelf, and of our part of each folder partner. Of a shelf that shares its
 * folder with other files, or with `by_entry`, only its own entries. */
void rules_list_block_stores(const struct home *home, bool by_entry, struct strings *out);
/* Backing these up would feed on itself, or copy what others have entrusted to us. */
void rules_spare_own(struct rules *rules, const struct home *home);
bool rules_is_own(const struct rules *rules, const struct stat *info);
/* The name of a marker in this folder, for the caller to free, or NULL. */
char *rules_find_marker(const struct rules *rules, int dir);
