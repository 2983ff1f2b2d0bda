/* What a volume's checkpoint and snapshots use of each of its stripes. It lives in a temporary
 * file, so memory stays flat. One thread at a time. */
#pragma once

#include "src/volume/revision.h"

struct stripe_usage {
    struct stripe stripe;
    uint64_t live_bytes; /* For the checkpoint. */
    bool is_pinned;      /* A snapshot needs some of it. */
};

struct usage_table;

/* Reads every leaf. The revision's map is open at its checkpoint. Any failure means that nothing
 * may be deleted (invariant 7). */
MUST_CHECK enum status usage_take(struct revision *revision, struct usage_table **out);
void usage_free(struct usage_table *table);

typedef enum status usage_visitor(void *context, const struct stripe_usage *usage);

/* Every stripe of the volume's that the catalog lists, used or not. */
MUST_CHECK enum status usage_each(struct usage_table *table, usage_visitor *visit, void *context);
/* Is this extent a leaf of the checkpoint or of a snapshot? */
bool usage_has_leaf(struct usage_table *table, const struct extent *extent);
