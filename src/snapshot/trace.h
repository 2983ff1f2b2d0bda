/* Finds every chunk that snapshots need, their folders' own among them. What has been traced once
 * without trouble is not traced again, so many similar snapshots cost little more than one. */
#pragma once

#include "src/snapshot/walk.h"

struct trace_listener {
    void *context;
    /* Sets `*troubled` if this path is affected by something about the chunk. */
    enum status (*chunk)(void *context, const struct digest *id, const char *path, bool *troubled);
    /* What is below this path cannot be found, for `why`, which has this thread's explanation. */
    enum status (*broken)(void *context, const char *path, enum status why);
};

struct trace;

MUST_CHECK enum status trace_new(struct library *library, const struct trace_listener *listener,
                                 struct trace **out);
void trace_free(struct trace *trace);
/* A failure of the listener's ends it. */
MUST_CHECK enum status trace_tree(struct trace *trace, const struct node *root);
