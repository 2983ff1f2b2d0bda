/* Carries out one owner's requests on its own folder, within its terms. It can reach nothing else.
 * A shelf has an account for each partner, and a folder partner is a single account.
 * One thread at a time. */
#pragma once

#include "proto/pairing.h"
#include "proto/survey.h"

enum {
    /* Blocks that wait for one round of syncs. */
    ACCOUNT_BATCH_MAX = 32
};

struct account;

/* `path` must exist. The index at `ledger_path` is a cache. */
MUST_CHECK enum status account_open(const struct env *env, const char *path,
                                    const char *ledger_path, struct account **out);
/* Flushes first. */
void account_close(struct account *account);
/* False once the folder has been unmounted, removed or replaced. */
bool account_is_at(const struct account *account, const char *path);

/* Fills in the call's reply. For OP_PUT the call must stay where it is, and its reply is not final,
 * until account_flush(): only then does success mean that the block survives a power cut
 * (invariant 1). After a failure the block is absent or whole, and the call may be repeated. */
void account_handle(struct account *account, const struct terms *terms, struct call *call);
void account_flush(struct account *account);
/* Frees the memory that only makes requests quicker. */
void account_rest(struct account *account);

MUST_CHECK enum status account_usage(struct account *account, const struct terms *terms,
                                     struct usage *out);
/* The same from the index as it is, without looking at the files. */
MUST_CHECK enum status account_glance(struct account *account, const struct terms *terms,
                                      struct usage *out);
/* Frees what has been on hold for `hold_ms`. With 0, frees all of it. */
MUST_CHECK enum status account_expire(struct account *account, int64_t hold_ms);
/* Verifies the next block of a round that starts every `period_ms`. Damage is reported in surveys.
 * ST_CORRUPT if it found some, and ST_MISSING between rounds. */
MUST_CHECK enum status account_scrub(struct account *account, int64_t period_ms);
