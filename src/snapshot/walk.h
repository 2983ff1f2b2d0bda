/* Goes through a snapshot's tree, depth first, without recursion. */
#pragma once

#include "src/snapshot/listing.h"

enum step {
    STEP_ENTRY,  /* Anything but a folder. */
    STEP_ENTER,  /* A folder. Its entries follow unless walk_skip() is called, and then STEP_LEAVE.
                  */
    STEP_BROKEN, /* The rest of this folder cannot be read; `broken` says why. STEP_LEAVE follows.
                  */
    STEP_LEAVE,
    STEP_END,
};

struct walk_level {
    struct node folder;
    struct listing listing;
    size_t path_size;
    unsigned note; /* The caller's to use. */
};

struct walk {
    /* Valid until the next step. */
    enum step step;
    struct node node;
    const char *path;
    enum status broken; /* Its explanation is this thread's, right after the step. */
    /* The folders that the node is in, and for a folder that one too, outermost first. */
    struct walk_level *levels;
    size_t depth;

    struct library *library;
    struct buffer whole_path;
    bool begun;
};

/* The first step is `start` itself, which is borrowed, and is at `path`. */
struct walk walk_from(struct library *library, const struct node *start, const char *path);
void walk_free(struct walk *walk);
MUST_CHECK enum status walk_next(struct walk *walk);
/* Leaves the rest of the innermost folder out. */
void walk_skip(struct walk *walk);

/* Finds the node at an absolute, normalised path. `out` borrows from `room`, or from `root`.
 * ST_MISSING says how far the path got. */
MUST_CHECK enum status walk_to(struct library *library, const struct node *root, const char *path,
                               struct buffer *room, struct node *out);
