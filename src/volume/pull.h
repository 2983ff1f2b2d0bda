/* Bringing an image in line with a map, with nothing else using the image. Blocks are fetched in
 * the order in which they lie with the partners. */
#pragma once

#include "src/snapshot/observer.h"
#include "src/volume/bitset.h"
#include "src/volume/image.h"
#include "src/volume/map.h"

struct pull {
    const struct image *image;
    const struct observer *observer;
    void *context;
    /* Is called for every block, in order, and says whether it has to be written. */
    enum status (*choose)(void *context, uint32_t block, const struct slot *slot, bool *out);
    /* These may be NULL. `prepare` comes between choosing some blocks and overwriting the first of
     * them, `writing` before each write, and `landed` after it. */
    enum status (*prepare)(void *context);
    enum status (*writing)(void *context);
    slot_visitor *landed;

    /* Results. These add up over calls. */
    uint64_t blocks_written, bytes_fetched;
    struct bitset missed; /* Beyond repair, in the last call. The caller frees it. */
};

MUST_CHECK enum status pull_run(struct pull *pull, struct map *map);
