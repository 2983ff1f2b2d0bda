/* This machine's copy of a volume: the image and its change bitmap, with the station occupied. */
#pragma once

#include "src/volume/changes.h"

/* Zeroed means none. */
struct replica {
    const struct env *env;
    struct volume volume; /* As it was when the replica was opened. */
    struct station *station;
    struct image image;      /* None at first. */
    struct changes *changes; /* NULL at first. */
};

/* Close it whatever the outcome. replica_look_up() catches up and leaves the station unoccupied.
 * replica_open() occupies it, and asks the partners only for a name that the cache lacks. */
MUST_CHECK enum status replica_look_up(struct disk *disk, const char *name, struct replica *out);
MUST_CHECK enum status replica_open(struct disk *disk, const char *name, struct replica *out);
void replica_close(struct replica *replica);

enum replica_state {
    REPLICA_AS_LEFT,
    REPLICA_UNRECORDED, /* There is no change bitmap. */
    REPLICA_OTHER,      /* The change bitmap is that of another file, and has not been opened. */
    REPLICA_CHANGED,    /* Something other than Kith may have written to the image. */
    REPLICA_FOREIGN,    /* Most of it differs: it looks like another disk. */
};

/* What is the matter with an image that is not as it was left. */
const char *replica_state_text(enum replica_state state);
/* With the image open: opens the change bitmap, if there is one, and sees whether it holds. */
MUST_CHECK enum status replica_judge(struct replica *replica, enum replica_state *out,
                                     uint64_t *blocks_read);
/* ST_USAGE unless the image has the volume's size. A device may be larger. */
MUST_CHECK enum status replica_check_size(struct replica *replica);
/* Before a path is taken for the volume with that name. ST_USAGE if it is the image of
 * another that this machine holds, or has writes for that the partners lack. */
MUST_CHECK enum status replica_check_unshared(struct disk *disk, const struct volume *volume,
                                              const char *path);
/* Lists the blocks for a person, durably, in a text file of that name in the station. */
MUST_CHECK enum status replica_list_blocks(const struct replica *replica, const char *name,
                                           const struct bitset *blocks);
/* A whole tidying, for when nothing else goes on and all is placed. */
MUST_CHECK enum status replica_tidy(struct replica *replica, const struct log_mark *placed);
/* For an image that lacks nothing and is not being written: seals the change bitmap, binds the
 * image, and only then has the station hold the volume. */
MUST_CHECK enum status replica_hold(struct replica *replica, const struct volume *volume);
