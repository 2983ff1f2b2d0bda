/* One owner's block files. They are the truth about what is stored; the ledger only indexes them.
 * Reading needs no write access. One thread at a time.
 *
 * A full disk is ST_FULL. Changes are durable only after locker_settle(). */
#pragma once

#include "store/shelf/stored.h"

/* A block that is written but has no name yet. */
struct incoming {
    int fd;
    char name[32];
};

struct locker;

/* `dir` is the owner's folder, borrowed, like `env`. */
struct locker *locker_new(const struct env *env, int dir);
void locker_free(struct locker *locker);

/* What a file of `size` bytes counts against a quota. */
uint64_t locker_charge(uint64_t size);
uint64_t locker_block_charge(size_t block_size);
/* Turns ST_IO into ST_FULL where errno says so. */
enum status locker_classify(enum status status);

/* Starts the write and does not wait for it. Follow with locker_place() or locker_abandon(). */
MUST_CHECK enum status locker_receive(struct locker *locker, const struct block_address *address,
                                      uint64_t checksum, struct bytes block, struct incoming *out);
/* Syncs the block, so that a name never points at bytes that a power cut could tear. */
MUST_CHECK enum status locker_sync(struct locker *locker, struct incoming *incoming);
/* Makes a synced block the live copy. */
MUST_CHECK enum status locker_place(struct locker *locker, struct incoming *incoming,
                                    const struct block_address *address);
void locker_abandon(struct locker *locker, struct incoming *incoming);
/* Removes what killed writers left behind. */
void locker_sweep(struct locker *locker);

/* Gives a copy another `deleted_ms`: onto hold, or off it. */
MUST_CHECK enum status locker_move(struct locker *locker, const struct copy *copy,
                                   int64_t deleted_ms);
MUST_CHECK enum status locker_remove(struct locker *locker, const struct copy *copy);
MUST_CHECK enum status locker_settle(struct locker *locker);

/* A writer that was killed, or whose sync failed, leaves names that a power cut would still take.
 * The owner takes a listing for an acknowledgment, so they are synced before anything is said of
 * them, or put beneath them (invariant 1). A new locker doubts all but the bins. */
void locker_doubt_bin(struct locker *locker, unsigned bin);
void locker_doubt_folders(struct locker *locker);
MUST_CHECK enum status locker_confirm(struct locker *locker);

/* Up to `length` bytes from `offset`, unverified: the owner checks each page. */
MUST_CHECK enum status locker_read(struct locker *locker, const struct copy *copy, uint32_t offset,
                                   uint32_t length, struct shared **out);
/* The whole block, or ST_CORRUPT if it fails its checksum. */
MUST_CHECK enum status locker_load(struct locker *locker, const struct copy *copy,
                                   struct shared **out);
MUST_CHECK enum status locker_measure(struct locker *locker, const struct copy *copy,
                                      uint64_t *charge);

/* When each bin's entries last changed, in nanoseconds: 0 if there is no such bin, and INT64_MAX if
 * that cannot be told. */
void locker_bin_stamps(struct locker *locker, int64_t stamps[BLOCK_BINS]);
/* The bin's copies in the order of copy_compare(), for the caller to free. */
MUST_CHECK enum status locker_list(struct locker *locker, unsigned bin, struct copy **copies,
                                   size_t *count);
int copy_compare(const struct copy *a, const struct copy *b);
