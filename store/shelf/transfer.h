/* Copies one owner's blocks and newest roots from a folder into an account: off a carried disk onto
 * a shelf, or the other way. Each block is verified, and counts against the account's quota. */
#pragma once

#include "store/shelf/account.h"

struct transfer {
    void (*progress)(void *context, uint64_t done_bytes, uint64_t total_bytes);
    void *context;
    bool rotates_roots; /* The account is a disk's, where no owner ever supersedes a root. */

    uint64_t blocks, bytes;
    uint64_t held;   /* Deleted ones, which are left out. */
    uint64_t failed; /* Damaged where they were, or refused. */
    struct failure why;
};

/* Adds to the counts. It stops when the account is full, and can be repeated. */
MUST_CHECK enum status transfer_copy(const struct env *env, const char *from, struct account *to,
                                     const struct terms *terms, struct transfer *transfer);
