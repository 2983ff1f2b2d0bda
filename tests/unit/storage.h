/* One machine's storage. It watches writes, syncs and renames, knows what would survive a power
 * cut, and can fail any one call or stop the machine there. One thread at a time. */
#pragma once

#include "tests/unit/world.h"

/* A change that has not been synced. */
struct unsynced {
    enum {
        UNSYNCED_WRITE,
        UNSYNCED_RENAME,
        UNSYNCED_REMOVAL,
    } kind;
    ino_t inode;             /* The file or folder whose sync would keep it. */
    struct shared *replaced; /* The bytes or the file that were there. May be NULL. */
    size_t offset, size, length_before;
    char *from, *to; /* Absolute. A removal has only `to`. */
};

/* Tests may change all up to `stopped`. Calls are counted from 1, and 0 means none. */
struct storage {
    unsigned calls;
    unsigned failing_call;
    int error;           /* Its errno. */
    unsigned fatal_call; /* The machine stops just before it. */
    bool full;           /* No file can grow. */
    bool short_writes;
    /* No call has any effect now, and env_check_stop() fails. So the files stay as a kill would
     * leave them while the code runs on to its end. */
    atomic_bool stopped;

    struct env env; /* The world's, with these calls. */
    struct env unwatched;
    unsigned upheavals;     /* Removals, and changes behind the back of the code. */
    unsigned early_renames; /* Names that were given to bytes which had not been synced. */
    struct buffer names;    /* Marks of those that have been synced. */
    struct unsynced *changes;
    size_t change_count;
};

/* Fills in `env`. */
void storage_init(struct storage *storage, const struct world *world);
void storage_free(struct storage *storage);
/* Makes it the whole world's, with short writes, until storage_release(). */
void storage_watch(struct storage *storage, struct world *world);
void storage_release(struct world *world);

/* Does some file below `folder` end in these bytes, with its content, its name and the names of
 * the folders between all synced? */
bool storage_keeps(const struct storage *storage, const char *folder, struct bytes content);
bool storage_keeps_name(const struct storage *storage, int dir, const char *name);
void storage_keep_name(struct storage *storage, int dir, const char *name);
/* Takes all that is below `folder` to be synced, and forgets the rest. */
void storage_settle(struct storage *storage, const char *folder);
/* Leaves below `folder` one of the states that a power cut could. No file there may be in use. */
void storage_cut_power(struct storage *storage, const char *folder);
