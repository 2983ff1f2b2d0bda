/* The blocks that have arrived from one owner and wait for a round of syncs (invariant 1).
 * One thread at a time. */
#pragma once

#include "store/shelf/account.h"
#include "store/shelf/stock.h"

struct staged {
    struct call *call;
    struct incoming incoming;
    uint64_t charge;
    bool is_new, condemns;
    int64_t hold_ms;
};

/* Zeroed but for the borrowed stock means empty. */
struct intake {
    struct stock *stock;
    struct staged batch[ACCOUNT_BATCH_MAX];
    size_t count;
    uint64_t growth_bytes; /* What the batch will add to the account. */
};

/* After ST_OK the call must stay where it is until intake_flush(), which may still fail it.
 * A block that puts other bytes on hold is flushed at once, so that the usage shows it. */
MUST_CHECK enum status intake_put(struct intake *intake, const struct terms *terms,
                                  struct call *call);
void intake_flush(struct intake *intake);
