/* Looking through snapshots: ls, find, diff and dump. Folders that cannot be read are the
 * observer's problems, and the rest is shown all the same. */
#pragma once

#include "src/snapshot/library.h"
#include "src/snapshot/observer.h"
#include "src/snapshot/pattern.h"
#include "src/snapshot/snapshot.h"

/* A failure ends the work. */
typedef enum status node_visitor(void *context, const struct snapshot *snapshot, const char *path,
                                 const struct node *node);

struct browser {
    struct library *library;
    const struct observer *observer;
    node_visitor *visit;
    void *context;
};

/* What is at `path`, and in it. */
MUST_CHECK enum status browse_list(const struct browser *browser, const struct snapshot *snapshot,
                                   const char *path, bool recursive);
/* Up to `limit` entries of the folder at `path`, of those whose names sort after `after`. */
MUST_CHECK enum status browse_page(const struct browser *browser, const struct snapshot *snapshot,
                                   const char *path, const char *after, uint64_t limit);
/* In each of the snapshots that pass the filter, or in `only`. */
MUST_CHECK enum status browse_find(const struct browser *browser, const struct snapshots *snapshots,
                                   const struct snapshot_filter *filter,
                                   const struct snapshot *only, const struct patterns *patterns);

enum change {
    CHANGE_ADDED = '+',
    CHANGE_REMOVED = '-',
    CHANGE_CONTENT = 'M',
    CHANGE_TYPE = 'T',
    CHANGE_METADATA = 'U',
};

/* `node` is the newer one, except of a removal. */
typedef enum status change_visitor(void *context, enum change change, const char *path,
                                   const struct node *node);

struct subtree {
    const struct snapshot *snapshot;
    const char *path;
};

MUST_CHECK enum status browse_diff(struct library *library, const struct observer *observer,
                                   struct subtree before, struct subtree after,
                                   change_visitor *visit, void *context);

/* Writes a file's content to `fd`, and stops at the first part that cannot be had. A folder becomes
 * a tar archive, with names that start below `base`. */
MUST_CHECK enum status browse_dump(struct library *library, const struct observer *observer,
                                   struct subtree what, const char *base, int fd);
