/* Braids any number of pieces into one, as a tree of lists. Lists end where their content says, so
 * a change to a long file rewrites only the lists above it. */
#pragma once

#include "src/snapshot/node.h"
#include "src/snapshot/packer.h"

enum {
    LIST_FORMAT = 1,
    LIST_LEVELS_MAX = 12,
};

struct braid_level {
    struct buffer list;
    size_t count;
    uint64_t size;
    struct piece last;
};

/* Zeroed means empty. */
struct braid {
    struct braid_level *levels;
    size_t height;
};

MUST_CHECK enum status braid_add(struct braid *braid, struct packer *packer,
                                 const struct piece *piece);
/* Yields the one piece that stands for all, and leaves the braid empty. */
MUST_CHECK enum status braid_finish(struct braid *braid, struct packer *packer, struct piece *out);
void braid_free(struct braid *braid);
