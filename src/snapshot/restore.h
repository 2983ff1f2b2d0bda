/* Writes a snapshot, or part of one, into a folder. */
#pragma once

#include "src/snapshot/observer.h"
#include "src/snapshot/pattern.h"
#include "src/snapshot/snapshot.h"

enum overwrite {
    OVERWRITE_ALWAYS,     /* Compares content, and fetches what differs. */
    OVERWRITE_IF_CHANGED, /* Takes a file of the same size and time to have the same content. */
    OVERWRITE_IF_NEWER,
    OVERWRITE_NEVER,
};

/* Patterns match a path in the snapshot, or one below `path`. A folder stands for all that is in
 * it. */
struct restore_options {
    const char *path; /* What is in this folder lands in the target. "/" for all. */
    const char *target;
    struct patterns include, exclude, first;
    struct strings only; /* Included too: normalised paths within `path`, sorted. */
    enum overwrite overwrite;
    bool delete_extras; /* What the snapshot knows was not there. */
    bool keep_damaged;
    bool dry_run;
};

struct restore_totals {
    uint64_t files, bytes; /* Restored, or found to be right already. */
    uint64_t files_unchanged, files_skipped, deleted;
    uint64_t bytes_fetched; /* Of the files' content, before compression. */
    uint64_t problems;
    uint64_t unfetched;   /* Those of the problems that are data which could not be had. */
    bool awaits_partners; /* Some of the problems may go when more partners answer. */
    bool kept_owner;      /* Some entries are ours, since only root can give files away. */
};

/* ST_OK with problems: all else was restored. The totals are those of the last attempt. */
MUST_CHECK enum status restore(struct disk *disk, const struct snapshot *snapshot,
                               const struct restore_options *options,
                               const struct observer *observer, struct restore_totals *out);
