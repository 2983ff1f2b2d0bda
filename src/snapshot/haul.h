/* Fetches the chunks that a restore wants and writes them where they go.
 *
 * Wants are gathered in batches of bounded size. Each batch is sorted by place on the logical disk,
 * so that every frame is fetched once and neighbours in one request, and its recently changed files
 * go first. The pool decompresses, verifies and writes, while the next batch is gathered. */
#pragma once

#include "src/snapshot/frame.h"
#include "src/snapshot/outfile.h"

struct haul_listener {
    void *context;
    /* The file is finished, well or not, and is the listener's to free. A failure ends the haul. */
    enum status (*finished)(void *context, struct outfile *file);
    void (*written)(void *context, uint64_t bytes);
};

struct haul;

struct haul *haul_new(struct disk *disk, struct pool *pool, struct site *site,
                      const struct haul_listener *listener);
/* Files that still lack chunks are finished as interrupted. */
void haul_free(struct haul *haul);

/* Takes over one of the file's holds, whatever it returns. It may run the batch. */
MUST_CHECK enum status haul_want(struct haul *haul, struct outfile *file, uint64_t offset,
                                 const struct piece *chunk);
/* Afterwards every wanted chunk has been written or lost. */
MUST_CHECK enum status haul_flush(struct haul *haul);
