/* The inside of the sender, for the code that keeps a log going and the code that fills it. */
#pragma once

#include "base/memory.h"
#include "src/volume/mirror_parts.h"

/* With nobody waiting, a batch is cut at this size or age. */
#define BATCH_BYTES_RIPE (2 * MIB)
#define BATCH_RIPE_MS SECOND_MS

struct sender {
    struct mirror *mirror;
    struct chain *chain;
    struct chain_name log;
    struct parcel *parcel;
    struct buffer body, note;
    uint8_t *content;
    struct block_hash *hashes;
    bool owes_instant; /* The log does not end with a whole batch. */
    uint64_t bytes, stripes;
    int64_t sent_ms, caught_up_ms, retry_ms, yield_until_ms;
};

/* With the lock held: cuts a batch, sends it, and waits for its quorum. One that is torn meanwhile
 * is no failure. */
MUST_CHECK enum status batch_send(struct sender *sender);
