/* What the snapshots use of each stripe. It lives in temporary files, so memory stays flat. */
#pragma once

#include "src/snapshot/library.h"
#include "src/snapshot/observer.h"
#include "src/snapshot/snapshot.h"

/* Bytes as stored. Hot chunks are those of the newest snapshot of each set of sources. */
struct stripe_use {
    struct stripe stripe;
    uint64_t live_bytes, hot_bytes;
    uint64_t hot_frame_bytes; /* What must be fetched to get the hot ones. */
};

struct live_chunk {
    struct digest id;
    struct location location;
    bool hot;
};

struct census;

/* Traces every snapshot. Any failure means that nothing may be deleted (invariant 7). */
MUST_CHECK enum status census_take(struct library *library, const struct observer *observer,
                                   struct census **out);
void census_free(struct census *census);

typedef enum status dead_chunk_visitor(void *context, const struct digest *id);
typedef enum status stripe_use_visitor(void *context, const struct stripe_use *use);

MUST_CHECK enum status census_each_dead(struct census *census, dead_chunk_visitor *visit,
                                        void *context);
/* Every stripe that the catalog lists, used or not. The visitor must not commit. */
MUST_CHECK enum status census_each_stripe(struct census *census, stripe_use_visitor *visit,
                                          void *context);
/* In the order in which they lie there, for the caller to free. */
MUST_CHECK enum status census_chunks_in(struct census *census, const struct stripe_id *stripe,
                                        struct live_chunk **chunks, size_t *count);
