/* A locker and its ledger, changed together and kept in step. One thread at a time.
 *
 * The files are the truth. So trouble with the ledger fails no change that reached the files: the
 * ledger is rebuilt by the next stock_take(). */
#pragma once

#include "store/shelf/ledger.h"

struct stock {
    const struct env *env;
    int dir;
    char *ledger_path;
    struct locker *locker;
    struct ledger *ledger; /* NULL until stock_take(), and again after it has failed. */
    int64_t stamps[BLOCK_BINS];
    uint64_t root_bytes; /* As of the last stock_weigh_roots(). */
};

/* Opens the owner's folder, which must exist. */
MUST_CHECK enum status stock_open(struct stock *stock, const struct env *env, const char *path,
                                  const char *ledger_path);
void stock_close(struct stock *stock);

/* Brings the ledger in line with the files, whoever has added or removed some. */
MUST_CHECK enum status stock_take(struct stock *stock);

/* Measures the roots, which the ledger does not index. Call it when they have changed. */
void stock_weigh_roots(struct stock *stock);
/* Opens the ledger, if its file exists, without comparing it with the blocks' files. */
void stock_trust_ledger(struct stock *stock);
/* Reports a failure of the ledger since the last look, and has it rebuilt. */
MUST_CHECK enum status stock_verdict(struct stock *stock);

/* The changes below go between these two. stock_end() follows a stock_begin() that succeeded,
 * makes the changes durable, and passes on `so_far`. */
MUST_CHECK enum status stock_begin(struct stock *stock);
MUST_CHECK enum status stock_end(struct stock *stock, enum status so_far);

MUST_CHECK enum status stock_place(struct stock *stock, struct incoming *incoming,
                                   const struct block_address *address, uint64_t charge);
MUST_CHECK enum status stock_remove(struct stock *stock, const struct copy *copy);
/* Puts the live copy, if there is one, on hold. With a `hold_ms` of 0, removes it. */
MUST_CHECK enum status stock_retire(struct stock *stock, const struct block_address *address,
                                    int64_t hold_ms);
/* Makes the copy that was live at `as_of_ms` live again, retiring any that has taken its place.
 * That may take space, which comes off `room_bytes`. */
MUST_CHECK enum status stock_revive(struct stock *stock, const struct block_address *address,
                                    int64_t as_of_ms, int64_t hold_ms, uint64_t *room_bytes);
